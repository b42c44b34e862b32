PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test install

demo: install
	$(BIN)/unfolded-ce train --steps 150 --validation-setups 8 --out runs/demo --overwrite
	rm -rf runs/demo/evaluation
	$(BIN)/unfolded-ce evaluate --ckpt runs/demo/best.ckpt --setups 8 --out runs/demo/evaluation

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest --numprocesses 2

install: .venv/installed

.venv/installed: pyproject.toml pins.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint pins.txt --editable ".[coding,test]"
	touch $@

PYTHON ?= python3
BIN := .venv/bin
# A low power and a dense constellation, so that even the best network makes errors to count.
DEMO := --antenna-power 2mW --modulation 256qam

.PHONY: demo test quick lint install

demo: install
	$(BIN)/unfolded-ce train $(DEMO) --steps 150 --validation-setups 8 --out runs/demo --overwrite
	rm -rf runs/demo/evaluation
	$(BIN)/unfolded-ce evaluate $(DEMO) --ckpt runs/demo/best.ckpt 2bit-v3 --subcarriers 500 \
		--setups 20 --out runs/demo/evaluation

test: lint
	$(BIN)/pytest --numprocesses 2

# The algorithms, the link's blocks and the readers, without training runs and whole commands.
quick: lint
	$(BIN)/pytest --numprocesses 2 tests/signal tests/channel tests/precoding tests/readers \
		tests/link/test_estimates.py tests/link/test_transmitter.py tests/test_layout.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/installed

.venv/installed: pyproject.toml pins.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint pins.txt --editable ".[coding,test]"
	touch $@

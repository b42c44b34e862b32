"""An evaluation from a0fbb73, which kept its waterfall in a subfolder. Never remake it."""

import json
import shutil
from pathlib import Path

import pytest

from tests.support import FIXTURES, results, table

FOLDER = FIXTURES / "results-1"


def test_it_opens_with_its_waterfall_and_its_crossings(study):
    shown = study("report --out out", FOLDER).succeeded().out
    assert "needs 0.5 dB more power than the paper's algorithm" in shown
    for then, now in zip(table(FOLDER / "crossings.csv"), table("out/crossings.csv"), strict=True):
        assert now.keys() >= then.keys()
        for column, text in then.items():
            assert now[column] == text or float(now[column]) == pytest.approx(float(text), 1e-9)


def test_a_waterfall_that_other_code_made_is_left_out(study):
    shutil.copytree(FOLDER, "old")
    waterfall = results("old/waterfall")
    waterfall["provenance"]["your code"] = "as it was before an edit"
    Path("old/waterfall/results.json").write_text(json.dumps(waterfall))
    study("report old --out out").succeeded()
    assert not Path("out/crossings.csv").exists()


def test_a_rerun_moves_all_of_it_aside(study):
    shutil.copytree(FOLDER, "out")
    system = "--aps 4 --antennas-per-ap 2 --users 2 --subcarriers 8 --side 100"
    command = f"evaluate --ckpt 2bit-fast {system} --setups 2 --no-waterfall --out out"
    assert "Reusing no setups" in study(command).succeeded().err
    assert results("out/earlier-1/waterfall") == results(FOLDER / "waterfall")
    assert not Path("out/waterfall").exists()

import json
import sys
from pathlib import Path

import pytest

from tests.support import SMALL, counts, results
from unfolded_ce.evaluation.journal import Journal
from unfolded_ce.reporting.tables import summary_rows

pytestmark = pytest.mark.usefixtures("brief_baselines")
SWEEP = f"study sweep {SMALL} --vary bits --values 2 --methods zf"
OWN = """
def precode(channel, symbols, bits):
    import helper_of_own, unfolded_ce as uce
    return helper_of_own.SIGN * uce.quantise(channel.adjoint(symbols), bits)
"""


def test_a_rerun_says_what_it_reuses(study):
    assert "Reusing" not in study(f"{SWEEP} --setups 3 --out out").succeeded().err
    assert "Reusing 3 setups" in study(f"{SWEEP} --setups 3 --out out").succeeded().err


@pytest.mark.parametrize("edit", ["SIGN = -1", "SIGN = 1  # with no effect on the first setup"])
def test_a_changed_helper_module_is_other_code(study, monkeypatch, edit):
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("own.py").write_text(OWN)

    def run(helper):
        Path("helper_of_own.py").write_text(helper)
        try:
            return study(f"{SWEEP} --setups 2 --precoder own.py:precode --out out").succeeded().err
        finally:
            del sys.modules["helper_of_own"]

    run("SIGN = 1")
    before = counts("out")
    assert "Reusing no setups, since this has changed: your code" in run(edit)
    assert counts("out/earlier-1") == before
    assert (counts("out") == before) == ("-1" not in edit)


def test_an_edit_to_the_precoders_own_file_starts_afresh(study):
    command = f"{SWEEP} --setups 2 --precoder edited.py:precode --out out"
    code = "import unfolded_ce as uce\ndef precode(channel, symbols, bits):\n"
    code += "    return SIZE * uce.quantise(channel.adjoint(symbols), bits)\n"
    Path("edited.py").write_text(code.replace("SIZE", "1"))
    study(command).succeeded()
    before = counts("out")
    Path("edited.py").write_text(code.replace("SIZE", "0.5"))
    study(command, "--seed", 1).refused("seed")
    assert "Reusing no setups, since this has changed: your code" in study(command).succeeded().err
    assert counts("out/earlier-1") == before != counts("out")


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize("key", ["torch", "device", "our code", None])
def test_setups_from_elsewhere_are_never_reused(study, monkeypatch, finished, key):
    command = f"{SWEEP} --setups 3 --out out"
    with monkeypatch.context() as patch:
        if not finished:
            patch.setattr(Journal, "finish", lambda *_: None)
            patch.setattr("unfolded_ce.cli.study._present", lambda *_: None)
        study(command).succeeded()
    path = Path("out", "results.json" if finished else "unfinished/settings.json")
    saved = json.loads(path.read_text())
    if key:
        saved["provenance"][key] = "other"
    else:
        del saved["provenance"]  # as the first release wrote it
    path.write_text(json.dumps(saved))
    message = study(command).succeeded().err
    assert f"Reusing no setups, since this has changed: {key or 'our code'}." in message
    assert json.loads(Path("out/earlier-1", path.relative_to("out")).read_text()) == saved
    assert results("out")["provenance"].get(key) != "other"


def test_a_sweep_goes_on_until_it_has_an_interval(study):
    """Past its usual 100 setups, but not for a method that shows no errors."""
    flags = "--layout co-located --antennas-per-ap 8 --users 2 --taps 1 --subcarriers 1"
    command = f"study sweep {flags} --methods zf-linear --vary snr --values 2 30 --errors 1"
    outcome = study(f"{command} --out out").succeeded()
    rare, clean = summary_rows(results("out"))
    assert (rare["setups_with_errors"], rare["interval"]) == (10, "95%") and rare["setups"] > 100
    assert (clean["setups"], clean["errors"]) == (100, 0)
    assert "too few setups with errors" in " ".join(outcome.out.split()) and "<" not in outcome.out
    for name in ("results.csv", "users.csv", "report.html"):
        assert "too few setups with errors" in Path("out", name).read_text()

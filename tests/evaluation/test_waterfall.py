"""The BER against the power, which goes with an evaluation that names no power."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

import unfolded_ce as uce
from tests.processes import finish, two_ranks
from tests.support import ANY_POWER, ROOT, SMALL, TINY, counts, plan_of, results, table
from unfolded_ce.evaluation.journal import Journal
from unfolded_ce.reporting.conclusion import conclusions
from unfolded_ce.reporting.crossings import relapse_notes
from unfolded_ce.reporting.figures import drawings

pytestmark = pytest.mark.usefixtures("brief_baselines")
EVALUATE = "evaluate --ckpt 2bit-fast --aps 16 --users 4 --side 200 --subcarriers 80 --batch 10"


@pytest.mark.whole_baselines
def test_it_ends_with_what_the_network_saves(cli, monkeypatch):
    def only_the_waterfall(*results):
        return (each for each in drawings(*results) if each.name == "waterfall")

    monkeypatch.setattr("unfolded_ce.reporting.report.drawings", only_the_waterfall)
    shown = cli(f"{EVALUATE} --setups 10 --out out").succeeded().out
    assert max(map(len, shown.splitlines())) <= 100
    last = " ".join(shown.strip().split("\n\n")[-2].split())
    said = re.fullmatch(
        r"Unfolded SQUID \(2bit-fast\) needs ([\d.]+) dB (less|more) power than the paper's "
        r"algorithm \(95% .*\) for a BER of 1e-3, with 5 iterations against 200\.",
        last,
    )
    rows = [row for row in table("out/crossings.csv") if row["target_ber"] == "0.001"]
    papers, network, _ = (float(row["power_db"]) for row in rows)
    saving = float(said[1]) * (1 if said[2] == "less" else -1)
    assert saving == pytest.approx(papers - network, abs=0.051)
    assert float(rows[1]["saving_db"]) == pytest.approx(papers - network)
    assert {(row["setups"], row["span_db"]) for row in rows} == {("10", "3.0")}
    assert results("out")["waterfall"]["subcarriers"] == 64

    cli("report out --out again").succeeded()
    for name in ("waterfall.png", "waterfall.csv", "crossings.csv", "report.html"):
        assert Path("again", name).read_bytes() == Path("out", name).read_bytes()


def test_it_leaves_the_evaluation_as_it_is_and_can_be_added_later(study):
    command = f"evaluate --ckpt 2bit-fast {ANY_POWER} --setups 2 --out"
    study(command, "out", "--no-waterfall").succeeded()
    study(command, "named", "--antenna-power", "50mW").succeeded()
    assert not [*Path().glob("*/crossings.csv"), *Path().glob("*/waterfall*")]
    before = Path("out/results.csv").read_bytes()
    assert "Reusing 2 setups" in study(command, "out").succeeded().err
    assert Path("out/crossings.csv").exists() and Path("out/results.csv").read_bytes() == before
    assert counts("out")[:1] == counts("named")


@pytest.mark.parametrize(
    ("flags", "subcarriers"),
    [
        ("--ckpt 2bit-ber@iterations=4 --pilots 3 --filter-order 4 --refine 1", 64),
        ("--ckpt 2bit-fast 1bit --filter-order 4 --prefix 8", 80),
        (f"--precoder {ROOT}/examples/matched_filter.py:precode --code-rate 0.5", 64),
    ],
)
def test_it_follows_the_link_the_bits_and_a_users_code(study, flags, subcarriers):
    command = f"evaluate {ANY_POWER} --subcarriers 80 --setups 1 {flags} --out out"
    study(command).succeeded()
    settings, waterfall = results("out")["settings"], results("out")["waterfall"]
    assert waterfall["subcarriers"] == subcarriers
    assert all(waterfall["settings"].get(key) == settings.get(key) for key in ("link", "receiver"))
    assert len(conclusions(waterfall)) == 1 + ("1bit" in flags)


def test_code_that_needs_the_whole_grid_still_gets_its_waterfall_there(study):
    Path("own.py").write_text(
        "import torch\ndef fixed(channel, symbols, bits):\n"
        "    return torch.full((1, 8, 80), (1 + 1j) / 2**0.5)\n"
    )
    outcome = study(f"evaluate {ANY_POWER} --subcarriers 80 --setups 1 --precoder own.py:fixed")
    shown = " ".join(outcome.succeeded().out.split())
    assert "keeps the full grid" in shown and "of 80 subcarriers" in shown and "| fixed" in shown


def test_a_fault_in_the_waterfall_or_in_drawing_is_not_hidden(cli, monkeypatch):
    Path("own.py").write_text(
        "import unfolded_ce as uce\ndef loud(channel, symbols, bits):\n"
        "    assert channel.antenna_power > 0.04, 'too quiet'\n"
        "    return uce.quantise(channel.adjoint(symbols), bits)\n"
    )
    command = f"evaluate {ANY_POWER} --setups 1 --precoder own.py:loud --out out"
    cli(command).refused("too quiet")
    monkeypatch.setattr("unfolded_ce.reporting.report.drawings", lambda *_: {}["our bug"])
    for drawing in (f"{command} --no-waterfall", "report out"):
        with pytest.raises(KeyError, match="our bug"):
            cli(drawing)


def test_it_has_the_papers_setups_unless_the_grid_stays_long(capsys):
    def setups(*flags):
        plan = plan_of("evaluate", "--methods", "zf", "--aps", "4", "--users", "2", *flags)
        return [part.points[0].setups for part in plan.parts]

    assert setups() == setups("--waterfall", "--antenna-power", "1mW") == [20, 300]
    assert setups("--setups", "7") == [7, 7] and setups("--antenna-power", "1mW") == [20]
    assert setups("--filter-order", "4", "--prefix", "8") == [20, 20]
    assert "needs all 2000 subcarriers" in capsys.readouterr().out


@pytest.mark.usefixtures("no_further_symbols")
def test_python_workers_ranks_and_a_resume_give_the_commands_counts(study, monkeypatch, tmp_path):
    command = f"evaluate {ANY_POWER} --ckpt 2bit-fast --setups 18 --batch 2 --out"
    ranks = two_ranks(command, tmp_path / "ranks")
    study(command, "workers", "--workers", 2).succeeded()
    save = Journal.save

    def until_full(journal, task, index, records):
        if "waterfall" in task and index == 12:
            raise OSError("full")
        save(journal, task, index, records)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "save", until_full)
        study(command, "resumed").refused("full")
    found = uce.evaluate("2bit-fast", TINY, setups=18, batch=2, waterfall=True, out="resumed")
    finish(ranks)
    assert counts("resumed") == counts("workers") == counts("ranks")
    assert {len(m["mse"]) for point in counts("ranks") for m in point["methods"]} > {5, 18}
    saved = [float(row["saving_db"]) for row in table("workers/crossings.csv")]
    np.testing.assert_array_equal([row["saving_db"] for row in found.crossings], saved)
    assert "Power needed" in repr(found)


def test_any_precoder_can_be_the_baseline_and_a_rerun_can_change_it(study):
    command = f"evaluate {ANY_POWER} --ckpt 2bit-fast --methods zf-linear --setups 2 --out out"
    study(command, "--baseline", "nobody").refused("'nobody'", "SQUID at full power")
    assert not Path("out/unfinished").exists()
    for text, label in [("ZF-linear", "ZF unquantised"), ("SQUID at full power", "Maximum power")]:
        shown = " ".join(study(command, "--baseline", text).succeeded().out.split())
        rows, crossings = table("out/results.csv"), table("out/crossings.csv")
        assert {row["baseline"] for row in rows + crossings} == {label}
        (own,) = (row for row in rows if row["method"] == label)
        for row in rows:
            assert float(row["gain_db"]) == pytest.approx(
                float(own["mse_db"]) - float(row["mse_db"])
            )
        assert own["title"] in shown.rpartition("Unfolded SQUID (2bit-fast) ")[2]
    assert "only in the waterfall" in study("report out --baseline unquantised").succeeded().err
    for row in table("out/crossings.csv"):
        assert float(row["saving_db"]) == pytest.approx(-float(row["gap_db"]), nan_ok=True)


def _study(own_db, papers_db, step=3):
    """Two Gaussian channels, which reach 1e-3 so many dB above 9.8."""

    def method(name, family, iterations, snr_db):
        errors = [[float(ndtr(-(10 ** (snr_db / 20))))]]
        title = "The paper's algorithm" if family == "exact" else name
        entry = {"label": name, "title": title, "family": family}
        entry |= {"iterations": iterations, "phase_bits": 2}
        spec = {"name": name, "source": "built-in", "refine": 0, "held": 0}
        return entry | {"method": spec, "expected_errors": errors, "bits_per_user": 1}

    points = [
        {
            "value": power,
            "methods": [
                method("power-control", "exact", 200, power - papers_db),
                method("Net", "unfolded", 20, power - own_db),
            ],
        }
        for power in np.arange(0.0, 21, step)
    ]
    return {"settings": {"targets": [1e-4, 1e-3]}, "points": points}


@pytest.mark.parametrize(
    ("own", "papers", "words"),
    [
        (0, 2, "needs 2.0 dB less power than the paper's algorithm for a BER of 1e-3"),
        (3, 2, "needs 1.0 dB more power than the paper's algorithm for a BER of 1e-3"),
        (0, 30, "reaches a BER of 1e-3, which the paper's algorithm does at none of these powers"),
        (0, 30, "(it has 4.6e-1 at the same power)"),
        (30, 0, "at none of these powers, although the paper's algorithm does"),
        (30, 30, "at none of these powers, and neither does the paper's algorithm"),
        (-20, 0, "needs less power than the paper's algorithm"),
        (-20, -20, "is below a BER of 1e-3 at all these powers"),
    ],
)
def test_the_sentence_is_true_whoever_crosses(own, papers, words):
    (sentence,) = conclusions(_study(own, papers))
    assert words in sentence and sentence.endswith(" 20 iterations against 200.")


def test_the_sentence_says_when_a_crossing_is_only_interpolated():
    assert "(interpolated across 10 dB)" in conclusions(_study(0, 2, step=10))[0]


def test_a_curve_that_loses_its_target_again_is_pointed_out():
    study = _study(0, 2)
    assert not relapse_notes(study)
    study["points"][-1]["methods"][0]["expected_errors"] = [[5e-4]]
    (note,) = relapse_notes(study)
    assert note.startswith("The paper's algorithm reaches 1e-4, but is above it again")


def test_a_ber_study_with_a_code_prints_its_block_errors(study):
    command = f"study ber {SMALL} --subcarriers 100 --ckpt 2bit-fast --methods zf --code-rate 0.5"
    shown = study(f"{command} --powers -40 10 --setups 2 --out out").succeeded().out
    table = shown.partition("Block errors behind the code, of 6 blocks")[2]
    assert re.search(r"\| Method +\| -40 \| 10 +\|", table)
    assert re.search(r"\| Unquantised +\| 6 +\| 0 +\|", table)

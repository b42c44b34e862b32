import csv
import signal
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from tests.processes import KILL, Process, finish, posix_only, two_ranks
from tests.programs import dawdling
from tests.support import ROOT, SMALL, counts, results
from unfolded_ce.evaluation.journal import Journal
from unfolded_ce.reporting.tables import summary_rows

pytestmark = pytest.mark.usefixtures("brief_baselines")
SWEEP = (
    f"study sweep {SMALL} --methods zf power-control@rounds=2 --ckpt 2bit-fast --modulation 16qam "
    "--vary antenna-power --values 1e-5 1e-1 --errors 400 --min-setups 9 --setups 17"
)


def rows(folder):
    return {row["method"]: row for row in summary_rows(results(folder))}


def test_a_point_stops_at_its_errors_within_its_bounds(study, no_further_symbols):
    study(f"{SWEEP} --setups 41 --out a").succeeded()
    for point in results("a")["points"]:
        fewest = np.min([np.cumsum(np.sum(m["errors"], 1)) for m in point["methods"]], 0)
        assert 9 < len(fewest) <= 41
        assert fewest[-2] < 400
        assert fewest[-1] >= 400 or len(fewest) == 41
    study(f"{SWEEP} --errors 0 --out b").succeeded()
    assert rows("b")["ZF"]["setups"] == 9


@posix_only
@pytest.mark.parametrize("number", [KILL, signal.SIGINT])
def test_a_killed_study_resumes_to_the_same_counts(study, no_further_symbols, tmp_path, number):
    process = Process(SWEEP, "--out", tmp_path / "killed", program=dawdling)
    process.wait_for(Path("killed/unfinished/0-3.json").exists)
    process.send_signal(signal.SIGSTOP)
    study(f"{SWEEP} --out killed").refused("killed is in use by another run")
    process.send_signal(number)
    process.send_signal(signal.SIGCONT)
    output = process.finish(-number if number == KILL else 130)
    assert number == KILL or "same command again" in output
    assert not Path("killed/results.json").exists()
    first = Path("killed/unfinished/0-0.json").read_text()
    study(f"{SWEEP} --seed 1 --out killed").refused("seed was 0")
    study(f"{SWEEP} --out killed").succeeded()
    study(f"{SWEEP} --out whole").succeeded()
    assert counts("killed") == counts("whole")
    assert repr(results("killed")["points"][0]["methods"][0]["milliseconds"][0]) in first
    study(f"{SWEEP} --users 2 --out killed").refused("users was 3")


def test_two_ranks_give_the_counts_of_one_process(study, tmp_path):
    ranks = two_ranks(SWEEP, "--batch", 4, "--out", tmp_path / "two")
    study(f"{SWEEP} --batch 4 --out one").succeeded()
    finish(ranks)
    assert results("two")["processes"] == 2
    assert counts("two") == counts("one")


def test_a_study_that_stopped_within_a_batch_resumes_to_the_same_counts(study, monkeypatch):
    command = f"{SWEEP} --batch 4 --estimate-error 0.01 --out"
    save = Journal.save

    def until_full(journal, point, index, records):
        if index == 6:
            raise OSError("full")
        save(journal, point, index, records)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "save", until_full)
        study(command, "stopped").refused("full")
    study(command, "stopped").succeeded()
    study(command, "whole").succeeded()
    assert counts("stopped") == counts("whole")
    study(command, "whole", "--batch", 1).refused("batch was 4, and now is 1")


@pytest.mark.whole_baselines
def test_a_batch_changes_nothing_but_rounding(study):
    command = f"study paper {SMALL} --setups 3 --refine 1 --precision float64 --ckpt 2bit --out"
    study(command, "single").succeeded()
    study(command, "batched", "--batch", 2).succeeded()
    methods = (results(folder)["points"][0]["methods"] for folder in ("single", "batched"))
    for single, batched in zip(*methods, strict=True):
        assert single["errors"] == batched["errors"]
        assert single["mse"] == pytest.approx(batched["mse"], rel=1e-6)


def test_a_changed_checkpoint_is_another_setting(study):
    Path("net.ckpt").write_bytes((ROOT / "checkpoints/2bit.ckpt").read_bytes())
    command = f"evaluate --ckpt net.ckpt {SMALL} --setups 1 --out out"
    assert study(command).succeeded().out == study(command).succeeded().out
    Path("net.ckpt").write_bytes((ROOT / "checkpoints/2bit-fast.ckpt").read_bytes())
    study(command).refused("net.ckpt was")


@pytest.mark.whole_baselines
def test_evaluate_runs_the_baselines_and_refines_both_sides(study):
    study(f"evaluate --ckpt 2bit {SMALL} --setups 2 --refine 2 --out out").succeeded()
    table = rows("out")
    plain = {
        "Maximum power": 20,
        "Power control": 200,
        next(name for name in table if " x " in name): table[[*table][2]]["iterations"],
        "Unfolded 2bit": 20,
    }
    assert len(table) == 2 * len(plain) and 20 <= table[[*table][2]]["iterations"] <= 22
    for name, iterations in plain.items():
        assert (table[name]["iterations"], table[name]["bits"]) == (iterations, 2 * 3 * 12 * 2)
        assert table[f"{name} + 2 sweeps"]["mse_db"] < table[name]["mse_db"]
    assert table["Maximum power"]["power_w"] == 0.05


def test_generated_files_hold_the_setups_that_evaluate_draws(study):
    study(f"generate {SMALL} --setups 3 --seed 5 --out own.mat").succeeded()
    study(f"evaluate --ckpt 2bit-fast {SMALL} --setups 3 --seed 5 --out a").succeeded()
    outcome = study("evaluate --ckpt 2bit-fast --channels own.mat --seed 5 --out b").succeeded()
    assert "3 setups, 5 taps, 3 users" in outcome.out
    assert counts("a") == counts("b")
    study("evaluate --ckpt 2bit --channels own.mat --setups 4").refused("has 3")
    study("evaluate --ckpt 2bit --channels own.mat --users 4").refused("--users")


def test_evaluating_on_the_training_file_warns(study):
    study(f"generate {SMALL} --setups 2 --out own.npz").succeeded()
    study("train --init 2bit-fast --channels own.npz --steps 0 --out run").succeeded()
    outcome = study("evaluate --ckpt run/best.ckpt --channels own.npz").succeeded()
    assert "was trained on these channels" in outcome.err


@pytest.mark.whole_baselines
@pytest.mark.parametrize(
    ("vary", "values"),
    [
        ("estimate-error", "0.3 0.03 0"),
        ("bits", "1 2 inf"),
        ("iterations", "1 3 20"),
        ("users", "8 4 1"),
        ("refine", "0 1 3"),
    ],
)
def test_each_setting_reaches_the_precoder(study, vary, values):
    command = (
        f"study sweep {SMALL} --methods power-control --rounds 2 --setups 4 --batch 4 --out out"
    )
    study(f"{command} --vary {vary} --values {values}").succeeded()
    assert (np.diff([row["mse_db"] for row in summary_rows(results("out"))]) < 0).all()


@pytest.mark.whole_baselines
def test_the_ridge_search_uses_validation_setups_and_both_orders(study):
    command = f"study tune {SMALL} --bits 2 --methods max-power --factors 1e-3 1 1e3 --setups 3"
    shown = study(f"{command} --out out").succeeded().out
    lines = [line for line in shown.splitlines() if line.startswith("|")]
    assert results("out")["settings"]["stream"] == "validation"
    assert [cell.strip() for cell in lines[2].split("|")[1:3]] == ["SQUID at full power", "1"]
    assert "published order" in lines[3]


OWN = """
import unfolded_ce as uce
def same(channel, symbols, bits): return uce.max_power(bits)(channel, symbols).waveform
def loud(channel, symbols, bits): return 2 * same(channel, symbols, bits)
def turned(channel, symbols, bits): return same(channel, symbols, bits) * (0.8 + 0.6j)
def short(channel, symbols, bits): return symbols
def broken(channel, symbols, bits): return 1 / 0
"""


def test_an_imported_precoder_meets_the_same_draws_and_rules(study):
    Path("own.py").write_text(OWN)
    command = f"study sweep {SMALL} --methods max-power --vary bits --values 1 2 --setups 2"
    study(f"{command} --precoder own.py:same --out out").succeeded()
    for point in results("out")["points"]:
        ours, theirs = point["methods"]
        assert (theirs["label"], theirs["errors"], theirs["mse"]) == (
            "same",
            ours["errors"],
            ours["mse"],
        )
    causes = {
        "loud": "power limit",
        "turned": "alphabet",
        "short": "shape",
        "broken": "ZeroDivision",
    }
    for name, cause in {**causes, "absent": "cannot import"}.items():
        study(f"{command} --precoder own.py:{name}").refused(name, cause)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data)


def test_the_paper_study_writes_its_figures_and_redraws_them(cli):
    cli(f"study paper {SMALL} --setups 2 --held-symbols 2 --out out").succeeded()
    table = rows("out")
    fresh, held = table["Power control, 2 bits"], table["Power control, 2 bits, held"]
    assert (held["power_w"], held["bits"], held["iterations"]) == (
        fresh["power_w"],
        2 * fresh["bits"],
        20,
    )
    cli("report out --out again").succeeded()
    for name in ("power_map.png", "ber_by_user.pdf", "results.csv", "report.html"):
        assert Path("again", name).read_bytes() == Path("out", name).read_bytes()
    assert b"/Subtype /Image" not in Path("out/ber_by_user.pdf").read_bytes()
    sources = [
        value
        for _, given in Page("out/report.html").tags
        for k, value in given.items()
        if k in ("src", "href")
    ]
    assert len(sources) == 8
    assert all(source.startswith("data:image/png") for source in sources)


def test_users_text_stays_text(cli):
    label = r"=<script>$\x{$&amp;"
    command = f"study sweep {SMALL} --vary modulation --values QPSK 8psk --setups 1 --out out"
    cli(command, "--methods", f"zf@label={label}").succeeded()
    page = Page("out/report.html")
    assert label in page.text
    assert "script" not in [tag for tag, _ in page.tags]
    with open("out/results.csv") as file:
        assert next(csv.DictReader(file))["method"] == f"'{label}"


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text[:200], "truncated"),
        (lambda text: "[]", "not an unfolded-ce results file"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 9'), "newer"),
        (lambda text: text.replace('"mse": [', '"mse": [1, '), "one for each setup"),
        (lambda text: text.replace('"constellation": [', '"constellation": ["x", '), "numbers"),
        (lambda text: text.replace('"mse"', '"other"'), "damaged"),
    ],
)
def test_bad_results_are_refused(cli, edit, cause):
    Path("results.json").write_text(
        edit((ROOT / "tests/fixtures/format-1/results.json").read_text())
    )
    cli("report results.json").refused(cause)


@pytest.mark.whole_baselines
@pytest.mark.parametrize("name", ["1bit", "2bit"])
def test_the_papers_order_of_merit_holds_in_its_network(study, name):
    study(
        f"evaluate --ckpt {name} --subcarriers 100 --setups 6 --batch 6 --no-waterfall --out out"
    ).succeeded()
    table = rows("out")
    maximum, control, network = (
        table[k] for k in ("Maximum power", "Power control", f"Unfolded {name}")
    )
    assert maximum["errors"] > 3 * control["errors"]
    assert control["errors"] > network["errors"]
    assert network["mse_db"] < control["mse_db"] - 4

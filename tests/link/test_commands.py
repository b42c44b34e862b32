from pathlib import Path

import numpy as np
import pytest

import unfolded_ce as uce
from tests.networks import Layered
from tests.support import SMALL, TINY, counts, problem, results
from unfolded_ce.reporting.tables import summary_rows

pytestmark = pytest.mark.usefixtures("brief_baselines")
REAL = "--pilots 2 --speed 5 --phase-error 2 --filter-order 6 --filter-position before --back-off 6"


@pytest.mark.parametrize(
    ("vary", "values", "more", "column"),
    [
        ("pilots", "1 2 3", "", "mse_db"),
        ("pilot-power", "1e-7 1e-5 1e-1", "--pilots 3", "mse_db"),
        ("pilots", "3 4 12", "--pilot-power 1e-5", "mse_db"),
        ("converter-bits", "2 4 6", "", "mse_db"),
        ("converter-bits", "8 6 2", "", "total_power_w"),
        ("predistortion", "off on", "--back-off 4", "mse_db"),
        ("prefix", "4 8 32", "--filter-order 2", "mse_db"),
        ("standard", "lte nr", "--filter-order 8", "worst_aclr_db"),
        ("speed", "200 50 0", "", "mse_db"),
        ("delay", "2e-3 5e-4 0", "--speed 50", "mse_db"),
        ("phase-error", "30 10 0", "", "mse_db"),
        ("filter-order", "8 2 0", "", "aclr_db"),
        ("filter-cutoff", "1e7 1.2e7 1.5e7", "--filter-order 4", "aclr_db"),
        ("back-off", "0 6 12", "", "consumed_power_w"),
    ],
)
def test_each_setting_reaches_the_result(study, no_further_symbols, vary, values, more, column):
    command = f"study sweep {SMALL} --methods wf-aware --setups 6 --batch 6 --out out {more}"
    study(f"{command} --vary {vary} --values {values}").succeeded()
    assert (np.diff([row[column] for row in summary_rows(results("out"))]) < 0).all()


def test_flags_a_config_and_python_agree(study):
    Path("c.yaml").write_text("link: {pilots: 2, speed: 5, filter_order: 4}")
    command = f"evaluate {SMALL} --ckpt 2bit-fast --setups 2 --out"
    study(f"{command} a --pilots 2 --speed 5 --filter-order 4").succeeded()
    study(f"{command} b --config c.yaml").succeeded()
    uce.evaluate(
        "2bit-fast", TINY, setups=2, link=uce.Link(pilots=2), speed=5, filter_order=4, out="c"
    )
    assert counts("a") == counts("b") == counts("c")


def test_a_file_goes_through_the_whole_link(study):
    np.savez("in.npz", **problem(subcarriers=32) | {"occupied": np.r_[1:11, 23:32]})
    study(f"evaluate --channels in.npz --ckpt 2bit-v3 --refine 1 {REAL} --out out").succeeded()
    assert all(row["aclr_db"] > 20 and row["mse_db"] < 0 for row in summary_rows(results("out")))


@pytest.mark.parametrize(
    "build", [lambda: Layered(2), lambda: uce.Propagation(2, 4, controller="adaptive")]
)
def test_training_sees_the_link_and_learns(build):
    link = uce.Link(pilots=3, phase_error=8, filter_order=6, filter_position="before", back_off=3)
    settings = {"validation_setups": 16, "learning_rate": 0.04, "progress": False}
    ideal = uce.train(build(), TINY, steps=0, **settings).curve
    real = uce.train(build(), TINY, steps=25, validate_every=25, link=link, **settings).curve
    assert ideal[0]["mse_db"] + 0.2 < real[0]["mse_db"] > real[-1]["mse_db"] + 0.15


def test_the_link_study_draws_its_frontiers_and_figures(cli):
    grids = "--back-offs 3 9 --leakage-weights 10 --resolutions 3 7 --power-steps -10"
    shown = cli(f"study link {SMALL} --setups 1 --ckpt 2bit-v3 {grids} --out out").succeeded().out
    low, own = (
        {row["label"]: row for row in point["methods"]} for point in results("out")["points"]
    )
    assert len(low) == 6 and len(own) == 10 and "Unquantised, 9 dB back-off" in own
    label = "Unquantised, 9 dB back-off, predistorted, 7-bit converters"
    assert low[label]["power"][0] == pytest.approx(own[label]["power"][0] / 10, rel=0.3)
    assert low[label]["mse"][0] > 2 * own[label]["mse"][0]
    assert "Linear, within limits" in shown and Path("out/frontiers.csv").exists()
    for name in ("frontiers", "mse_by_aclr", "mse_by_power", "radiated_spectrum"):
        assert Path(f"out/{name}.pdf").exists()


@pytest.mark.whole_baselines
def test_the_paper_study_holds_the_powers_over_new_fading(study):
    system = "--aps 16 --users 6 --subcarriers 40"
    study(f"study paper {system} --setups 8 --batch 8 --ckpt 2bit-fast --out out").succeeded()
    rows = {row["method"]: row for row in summary_rows(results("out"))}
    fresh, moved = (
        rows["Power control, 2 bits"],
        rows["Power control, 2 bits, held over new fading"],
    )
    assert moved["power_w"] == fresh["power_w"]
    assert fresh["mse_db"] != moved["mse_db"] < rows["Maximum power, 2 bits"]["mse_db"] - 1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--filter-order 8 --filter-cutoff 5e6", "inside the data band"),
        ("--filter-order 8 --neighbour-spacing 1e8", "raise bandwidth or oversampling"),
        ("--filter-order 8 --neighbour-spacing 1e6", "overlap"),
        ("--pilot-power 1", "no effect without pilots"),
        ("--filter-position before", "no effect without filter_order"),
        ("--standard nr", "no effect without filter_order"),
        ("--prefix 64", "no effect without filter_order"),
        ("--methods zf-linear@converter-bits=3", "needs a transmitter"),
        ("--methods zf-linear@back-off=3", "needs a transmitter"),
        ("--layout co-located --bandwidth 1e6", "bandwidth has no effect"),
    ],
)
def test_impossible_settings_get_one_message(cli, flags, cause):
    cli(f"evaluate --methods zf --subcarriers 40 {flags}").refused(cause)

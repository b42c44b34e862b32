import csv
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

import unfolded_ce as uce
from tests.support import SMALL, counts, results
from unfolded_ce.measures.curves import Curve, bound_curves, crossing, curves, gap

QUIET = {"baselines": False, "progress": False}
ARRAY = {"layout": "co-located", "antennas_per_ap": 32, "users": 4, "taps": 1, "subcarriers": 40}
POWERS = np.arange(0.0, 21, 3)


def qpsk(snr_db):
    return ndtr(-(10 ** (snr_db / 20)))


def test_a_crossing_is_exact_on_a_gaussian_channel():
    assert crossing(POWERS, qpsk(POWERS), 1e-3) == pytest.approx(9.80, abs=0.01)
    assert crossing(POWERS, qpsk(POWERS) + 2e-3, 1e-3) == math.inf
    assert crossing(POWERS, qpsk(POWERS + 15), 1e-3) == -math.inf


def test_a_gap_is_paired_so_the_setups_spread_drops_out():
    offsets = np.random.default_rng(0).normal(size=30)
    first, second = (Curve({}, POWERS, qpsk(POWERS[:, None] + offsets - loss)) for loss in (2, 0))
    assert gap(first, second, 1e-3) == pytest.approx((2, 2, 2), abs=0.03)


def test_one_user_alone_needs_what_theory_says():
    """With 8 antennas of gain 1 and all bins occupied, the array gain is 9.03 dB."""
    grid = {"subcarriers": 40, "occupied": 40, "axes": "setups,users,antennas"}
    channels = np.exp(2j * np.pi * np.random.default_rng(0).random((10, 1, 8)))
    study = uce.ber_study("zf-linear", channels=channels, snr=30, **grid, **QUIET)
    for row in study.crossings:
        needed = {1e-3: 9.80, 1e-4: 11.41}[row["target_ber"]] - 9.03
        assert (row["setting"], row["verdict"]) == ("snr", "crosses")
        assert row["power_db"] == pytest.approx(needed, abs=0.02)
        assert row["power_db_low"] - 1e-3 <= row["power_db"] <= row["power_db_high"] + 1e-3
        assert row["gap_db"] == pytest.approx(0, abs=0.02)


def test_it_tells_a_floor_from_powers_that_do_not_reach():
    scenario = uce.Scenario(**ARRAY, modulation="16qam")

    def verdicts(**settings):
        settings |= {"setups": 4, "targets": 1e-3, "bound": False, **QUIET}
        rows = uce.ber_study("zf", scenario, **settings).crossings
        assert all(math.isnan(row["power_db_low"]) for row in rows)  # too few setups
        return [row["verdict"] for row in rows]

    assert verdicts() == ["floor", "crosses"]
    assert verdicts(powers=[-5, 0]) == ["above the powers"] * 2
    assert verdicts(powers=[30, 40]) == ["floor", "below the powers"]


def test_the_command_draws_the_waterfall_resumes_and_agrees_with_python(cli):
    command = (
        f"study ber {SMALL} --ckpt 2bit-ber@iterations=4,label=Ours --out out "
        "--methods power-control@rounds=1 --powers -25 -15 -5 --targets 0.05 --setups 10 --batch 10"
    )
    shown = cli(command).succeeded().out
    assert "Power needed, dBm" in shown and "limit |" not in shown
    assert "| ~-" in shown and "A power marked ~" in " ".join(shown.split())
    assert max(map(len, shown.splitlines())) <= 100
    assert {"waterfall.png", "waterfall.pdf"} <= {path.name for path in Path("out").iterdir()}
    before = counts("out")
    assert "Reusing 30 setups" in cli(command).succeeded().err and counts("out") == before
    cli(f"{command} --no-tuned").refused("out")

    scenario = uce.Scenario.from_mapping(results("out")["settings"]["scenario"])
    settings = {"powers": [-25, -15, -5], "targets": [0.05], "setups": 10, "batch": 10}
    study = uce.ber_study(
        "2bit-ber@iterations=4",
        scenario,
        methods="power-control@rounds=1",
        progress=False,
        **settings,
    )
    with open("out/crossings.csv") as file:
        saved = [float(row["power_db"]) for row in csv.DictReader(file)]
    np.testing.assert_array_equal(saved, [row["power_db"] for row in study.crossings])
    assert np.isfinite(saved[1:]).all()
    lines = study.figures["waterfall"].axes[0].get_lines()
    assert len(lines) == 3 + 2  # the methods, the bound and the target


def test_it_runs_on_a_file_behind_a_link(study):
    study(f"generate {SMALL} --setups 3 --out in.npz").succeeded()
    command = "study ber --channels in.npz --ckpt 2bit-ber@iterations=4 --methods zf --out out"
    study(f"{command} --modulation 16qam --pilots 3 --filter-order 4 --batch 3").succeeded()
    points = results("out")["points"]
    first, last = (np.mean(p["methods"][-1]["expected_errors"]) for p in (points[0], points[-1]))
    assert len(points) == 13 and first > 10 * last


def test_the_bound_and_a_tuned_method_get_their_own_powers():
    scenario = uce.Scenario(aps=9, users=4, subcarriers=54, taps=1)
    study = uce.ber_study("qcm", scenario, setups=15, batch=5, targets=0.01, **QUIET)
    points = study.data["points"]
    for curve in (*curves(points), *bound_curves(points).values()):
        assert curve.setups[curve.around(0.01)].tolist() == [15, 15] and curve.setups.min() == 10
    assert 0 < study.crossings[0]["bound_gap_db"] < study.crossings[0]["gap_db"]


def test_bad_settings_are_refused(study):
    study("study ber --targets 0").refused("targets")
    study("study ber --powers much").refused("powers")
    with pytest.raises(uce.InputError, match="ber_study"):
        uce.evaluate("zf", uce.Scenario(**ARRAY), setups=1, **QUIET).crossings  # noqa: B018


def test_powers_take_units_and_arrays_and_a_layer_can_be_left_out_by_name(study):
    command = f"study ber {SMALL} --ckpt 2bit-ber@iterations=4,levels=False --methods zf --setups 1"
    command += " --powers 1mW -10dBm 3 --refine 1 --out out"
    study(command).succeeded()
    assert "Reusing 3 setups" in study(command).succeeded().err
    points = results("out")["points"]
    assert [point["value"] for point in points] == [-10, 0, 3]
    assert [method["method"]["refine"] for method in points[0]["methods"]] == [0, 0, 0, 1, 1]
    rows = uce.ber_study("zf", uce.Scenario(**ARRAY), powers=np.arange(2), setups=1, **QUIET).rows
    assert [row["value"] for row in rows] == [0, 0, 1, 1]

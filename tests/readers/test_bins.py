"""The occupied bins must reach the users, the others do not matter, and a band keeps its place."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import unfolded_ce as uce
from tests.support import normal, results
from unfolded_ce.files.checkpoint import read_checkpoint
from unfolded_ce.signal.ofdm import thinned_bins

FLAGS = "--axes setups,users,antennas,subcarriers --occupied 52 --snr 10"
GUARDS = [0, *range(27, 38)]


def with_guards(value):
    response = normal(np.random.default_rng(0), 2, 2, 16, 64)
    response[..., GUARDS] = value
    return response


def test_occupied_bins_that_reach_nobody_are_refused(study):
    np.save("in.npy", with_guards(0))
    for command in ("evaluate --methods zf-linear", "train --steps 1"):
        study(f"{command} --channels in.npy {FLAGS} --dc middle").refused("--dc", "--occupied")


@pytest.mark.parametrize("junk", [1e3, np.nan])
def test_what_the_other_bins_hold_changes_nothing(study, junk):
    found = []
    for name, value in (("clean", 0), ("filled", junk)):
        np.save(f"{name}.npy", with_guards(value))
        command = f"evaluate --methods zf-linear --channels {name}.npy {FLAGS} --dc first"
        assert "warning" not in study(f"{command} --out {name}").succeeded().err
        found.append(results(name)["points"][0]["methods"][0]["errors"])
    assert found[0] == found[1]
    assert "--snr 10" in study("inspect filled.npy").out


def band_pass(setups):
    """Taps with gain only around the bins 64 to 191 of 512."""
    taps = np.zeros((setups, 24, 2, 12), complex)
    flat = normal(np.random.default_rng(0), setups, 1, 2, 12)
    window = np.hamming(24) * np.sinc(0.3 * (np.arange(24) - 11.5)) * 0.3
    return taps + flat * (window * np.exp(0.5j * np.pi * np.arange(24)))[:, None, None]


OFF_CENTRE = {"axes": "setups,taps,users,antennas", "subcarriers": 512, "bins": "64:191"}


@given(st.integers(100, 600), st.floats(0.1, 0.9), st.integers(0, 599))
def test_a_thinned_band_keeps_its_share_and_its_place(size, share, first):
    band = (first + np.arange(round(share * size))) % size
    count = round(64 * len(band) / size)
    thinned = thinned_bins(SimpleNamespace(occupied=band, subcarriers=size), 64, count)
    assert count - len(thinned) in (0, 1)  # the ends of a band may meet at half the sample rate
    middles = [np.exp(2j * np.pi * bins / n).mean() for bins, n in ((band, size), (thinned, 64))]
    assert abs(middles[0] - middles[1]) < 0.1


def test_the_short_grid_keeps_a_band_in_its_place(brief_baselines):
    options = {"channels": band_pass(10), "progress": False, "baselines": False, **OFF_CENTRE}
    short = uce.evaluate("wf-linear", snr=0, waterfall=True, **options)
    full = uce.ber_study("wf-linear", snr=0, tuned=False, bound=False, **options)
    on_short, on_full = (each.crossings[0]["power_db"] for each in (short, full))
    assert on_short == pytest.approx(on_full, abs=0.3)


def test_a_training_sees_that_band(study):
    np.save("in.npy", band_pass(12))
    flags = " ".join(f"--{name} {value}" for name, value in OFF_CENTRE.items())
    study(f"train --channels in.npy {flags} --snr 10 --steps 0 --out run").succeeded()
    assert read_checkpoint(Path("run/best.ckpt")).training["best"] < -10  # dB; about 0 at DC

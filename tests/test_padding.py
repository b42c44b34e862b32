"""Padding with dead antennas or dead APs changes nothing, for any method and in any column."""

import numpy as np
import pytest

import unfolded_ce as uce
from tests.support import ROUNDING, normal, precoder
from unfolded_ce.precoding.catalogue import METHODS

pytestmark = pytest.mark.usefixtures("brief_baselines")

EVERY = [
    *(name for name in METHODS if name != "gemm"),
    "gemm@iterations=20",
    "ide2@amplitudes=ours",
    *("2bit", "2bit-v2", "2bit-v3", "2bit-ber", "1bit-ber", ROUNDING),
]
GRID = {"subcarriers": 16, "occupied": 10}
POWERS = {"antenna_power": 0.1, "noise_power": 0.05}
LIVE = np.s_[..., 1:-1, 1:3]


def unpadded():
    """[setups, taps, users, APs, antennas]."""
    return normal(np.random.default_rng(0), 2, 2, 3, 4, 2)


def padded(taps):
    wider = np.zeros((*taps.shape[:3], 6, 5), complex)
    wider[LIVE] = taps
    return wider


def rows(taps, **settings):
    axes = "setups,taps,users,aps,antennas"
    quiet = {"baselines": False, "progress": False, "precision": "float64"}
    return uce.evaluate(EVERY, channels=taps, axes=axes, **GRID, **quiet, **settings).rows


@pytest.mark.parametrize(
    "settings",
    [
        {**POWERS, "filter_order": 0, "refine": 1},
        {"snr": 10, "estimate_error": 0.01, "known_aps": 3, "phase_error": 3},
        {**POWERS, "pilots": 2, "speed": 10},
    ],
)
def test_no_column_moves(settings):
    both = rows(unpadded(), **settings), rows(padded(unpadded()), **settings)
    for plain, wider in zip(*both, strict=True):
        # Without a quantiser, all that leaks is rounding.
        unsteady = [name for name in plain if "narrow" in name and plain["phase_bits"] is None]
        for name in plain.keys() - {"ms_per_symbol", "multiplications", *unsteady}:
            is_number = isinstance(plain[name], float)
            same = pytest.approx(plain[name], 1e-3, 1e-6, True) if is_number else plain[name]
            assert wider[name] == same, (plain["method"], name)


@pytest.mark.parametrize("name", EVERY)
def test_an_ap_with_fewer_antennas_keeps_their_limit_and_dead_ones_are_silent(name):
    taps = padded(unpadded())
    taps[..., 2, 1] = 0
    system = {"antennas_per_ap": 5, "subcarriers": 16, "occupied": range(1, 11), **POWERS}
    channel = uce.channel_from_taps(taps.reshape(2, 2, 3, 30), **system)
    symbols = np.exp(0.5j * np.pi * (np.random.default_rng(1).integers(4, size=(2, 3, 10)) + 0.5))
    waveform = uce.precode(precoder(name), channel, symbols).waveform.reshape(2, 6, 5, 16)
    is_live = np.abs(taps).sum((1, 2)) > 0
    assert not waveform[~is_live].any()
    of_each_ap = (np.abs(waveform) ** 2).mean(-1).sum(-1)
    assert (of_each_ap <= 0.1 * is_live.sum(-1) * (1 + 1e-5)).all()

"""The bound on the BER, against a convex solver, exhaustive search and closed forms."""

import csv
import itertools
import math
import warnings

import cvxpy as cp
import numpy as np
import pytest
import torch
from scipy.special import erfc

import unfolded_ce as uce
from tests import dense
from tests.support import SMALL, normal, problem, results, system
from unfolded_ce.signal.modulation import BITS_PER_SYMBOL, NEEDED_SNR_DB, constellation
from unfolded_ce.signal.regions import expected_bit_errors

QUIET = {"baselines": False, "progress": False}
UNIT = {"antennas_per_ap": 1, "noise_power": 1, "antenna_power": 1}
ARRAY = uce.Scenario(layout="co-located", antennas_per_ap=32, users=4, taps=2, subcarriers=64)


def alphabet(bits):
    return np.exp(1j * np.pi * (2 * np.arange(2**bits) + 1) / 2**bits)


def tiny(modulation, users, antennas, size, taps, below_need_db):
    """Taps, symbols and their channel, with every bin occupied."""
    rng = np.random.default_rng([users, antennas, BITS_PER_SYMBOL[modulation]])
    gain = 10 ** ((NEEDED_SNR_DB[modulation] - below_need_db) / 20) / math.sqrt(taps)
    gains = gain * normal(rng, taps, users, antennas)
    symbols = rng.choice(constellation(modulation), (users, size))
    grid = {"occupied": np.arange(size), "subcarriers": size, "dtype": torch.float64}
    return gains, symbols, uce.channel_from_taps(gains, **grid, **UNIT)


def margins_of(received, symbol, gain, modulation):
    """From the constellation alone: to the bisector with each of the nearest neighbours."""
    points = constellation(modulation)
    distances = np.abs(points - symbol)
    for other in points[np.isclose(distances, np.sort(distances)[1])]:
        towards = np.conj(symbol - other) / abs(symbol - other)
        yield cp.real(towards * received) - gain * (towards * (symbol + other) / 2).real


def solved(taps, symbols, bits, modulation):
    """The least mean chance, which is here the highest of many of its tangents."""
    (users, size), antennas = symbols.shape, taps.shape[-1]
    signal, gains = cp.Variable((antennas, size), complex=True), cp.Variable(users, nonneg=True)
    dft = np.fft.fft(np.eye(size), norm="ortho")
    responses = dense.response(taps, np.arange(size), size)
    margins = cp.hstack(
        [
            margin
            for (user, at), symbol in np.ndenumerate(symbols)
            for margin in margins_of(
                responses[at, user] @ signal @ dft[at], symbol, gains[user], modulation
            )
        ]
    )
    knots = np.linspace(0, 5, 126)[:, None]
    slopes = -np.exp(-(knots**2)) / math.sqrt(math.pi)
    tangents = slopes @ margins[None] + (erfc(knots) / 2 - slopes * knots)
    limits = [cp.abs(signal) <= 1]
    if bits != math.inf:
        sides = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
        limits += [cp.real(side * signal) <= math.cos(math.pi / 2**bits) for side in sides]
    total = cp.Problem(cp.Minimize(1e3 * cp.sum(cp.pos(cp.max(tangents, axis=0)))), limits).solve()
    return total / 1e3 / symbols.size / BITS_PER_SYMBOL[modulation]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("modulation", "bits"),
    [*zip(BITS_PER_SYMBOL, (1, 2, 3, 2, math.inf, 4), strict=True), ("16qam", 1), ("8psk", 2)],
)
def test_it_is_a_convex_solvers_optimum(modulation, bits):
    taps, symbols, channel = tiny(modulation, 2, 6, 5, 2, below_need_db=12)
    optimum = solved(taps, symbols, bits, modulation)
    assert 1e-5 < optimum < 0.2
    assert 0.96 * optimum < uce.ber_bound(channel, symbols, bits, modulation) < 1.002 * optimum


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("bits", [1, 2])
@pytest.mark.parametrize("modulation", BITS_PER_SYMBOL)
def test_no_waveform_and_no_gain_beats_it(modulation, bits):
    _, symbols, channel = tiny(modulation, 1, 6 // bits, 2, 2, below_need_db=10)
    waveforms = np.array([*itertools.product(alphabet(bits), repeat=2 * channel.antennas)])
    received = channel.apply(torch.tensor(waveforms).view(-1, channel.antennas, 2))
    gains = torch.logspace(-0.5, 1.7, 45 if "qam" in modulation else 1).double()[
        :, None, None, None
    ]
    wanted = torch.tensor(symbols).expand(len(gains), *received.shape)
    errors = expected_bit_errors(received / gains, wanted, gains**-2, modulation)
    best = float(errors.mean((2, 3)).min()) / BITS_PER_SYMBOL[modulation]
    bound = uce.ber_bound(channel, symbols, bits, modulation)
    assert 0 < bound <= best * (1 + 1e-9)
    assert "qam" in modulation or bound > best / 5


def test_one_antenna_and_one_user_have_the_gaussian_channels_rate():
    grid = {"occupied": [0], "subcarriers": 1}
    channel = uce.channel_from_taps(np.full((1, 1, 1), 3.0), **grid, **UNIT)
    bound = uce.ber_bound(channel, constellation("qpsk")[:1, None], modulation="qpsk")
    assert bound.shape == () and bound == pytest.approx(erfc(3 / math.sqrt(2)) / 2, rel=1e-4)


def test_a_response_a_batch_and_the_precision_change_nothing_and_finer_alphabets_lower_it():
    data = problem(setups=3, aps=6) | {"antenna_power": 0.0003}
    on_taps = uce.channel_from_taps(data["taps"], **system(data)).carrying("qpsk")
    response = [dense.response(taps, data["occupied"], 16) for taps in data["taps"]]
    on_bins = uce.channel_from_response(response, **system(data), dtype=torch.float64)
    symbols = data["symbols"]
    bounds = np.array([uce.ber_bound(on_taps, symbols, bits) for bits in (1, 2, 3, "inf")])
    assert (np.diff(bounds, axis=0) < 0).all() and bounds.min() > 1e-9
    np.testing.assert_allclose(uce.ber_bound(on_bins, symbols, 2, "qpsk"), bounds[1], rtol=0.04)
    alone = uce.ber_bound(on_taps.select(slice(1, 2)), symbols[1:2])
    np.testing.assert_allclose(alone, bounds[1, 1], rtol=0.04)


def test_it_returns_what_is_certified_and_warns_if_that_is_far_from_what_it_reached(monkeypatch):
    inputs = uce.draw(uce.Scenario(subcarriers=32, modulation="16qam", antenna_power="-9dBm"), 2)
    with warnings.catch_warnings(action="error"):
        tight = uce.ber_bound(*inputs)
    monkeypatch.setattr("unfolded_ce.precoding.bound.STEPS", 25)
    with pytest.warns(UserWarning, match="holds but is loose on 2 setups"):
        assert (uce.ber_bound(*inputs) < 0.7 * tight).all()


def test_it_says_where_its_condition_is_in_doubt():
    inputs = uce.draw(uce.Scenario(aps=4, users=16, subcarriers=32, antenna_power="-20dBm"), 2)
    with pytest.warns(UserWarning, match="in doubt on 2 setups"):
        assert (uce.ber_bound(*inputs) > 0.1).all()


def test_bad_input_is_named():
    data = problem()
    channel, symbols = uce.channel_from_taps(data["taps"], **system(data)), data["symbols"]
    for arguments, cause in (
        ((channel, symbols), "must know the symbols' modulation"),
        ((channel, symbols, 2, "16qam"), "not 16QAM"),
        ((channel, symbols, 0, "qpsk"), "bits"),
        ((channel, symbols[:1], 2, "qpsk"), "2 setups"),
        ((data["taps"], symbols), "must be a Channel"),
    ):
        with pytest.raises(uce.InputError, match=cause):
            uce.ber_bound(*arguments)


def test_a_study_gives_each_alphabets_bound_and_each_methods_gap_to_it():
    settings = {"powers": [-3, 4, 8, 12], "setups": 10, "batch": 10, "targets": 1e-3}
    study = uce.ber_study(["2bit-ber", "2bit-v3", "1bit-ber"], ARRAY, **settings, **QUIET)
    ours, other, coarser, unquantised = study.crossings
    assert 0 < ours["bound_gap_db_low"] < ours["bound_gap_db"] < ours["bound_gap_db_high"] < 0.8
    assert ours["bound_gap_db"] == pytest.approx(ours["power_db"] - ours["bound_power_db"])
    assert ours["bound_power_db"] == other["bound_power_db"] < coarser["bound_power_db"] - 2
    assert math.isnan(unquantised["bound_gap_db"]) and other["gap_db"] > other["bound_gap_db"]
    at_4_db = uce.draw(uce.Scenario.from_mapping(ARRAY.to_mapping() | {"snr": 4}), 10)
    assert study.rows[4]["ber_bound"] == pytest.approx(uce.ber_bound(*at_4_db).mean(), rel=0.03)
    legend = [text.get_text() for text in study.figures["waterfall"].legends[0].texts]
    assert legend[-2:] == ["Bound for 2 phase bits", "Bound for 1 phase bit"]


def test_the_command_marks_it_on_a_real_link_and_one_flag_leaves_it_out(study):
    command = f"study ber {SMALL} --ckpt 2bit-fast --methods zf --no-tuned --setups 2"
    command += " --powers -60 -25 -15"
    assert "ideal link" not in study(f"{command} --out ideal").succeeded().out
    shown = " ".join(
        study(f"{command} --pilots 1 --filter-order 4 --out real").succeeded().out.split()
    )
    assert "Bound for 2 phase bits, ideal" in shown
    assert "in doubt at -60" in shown
    ideal, real = (results(each)["points"][1]["methods"][0]["bound"] for each in ("ideal", "real"))
    assert real == pytest.approx(ideal, rel=0.03)
    assert "bound" not in study(f"{command} --no-bound --out without").succeeded().out.lower()
    with open("without/crossings.csv") as earlier, open("ideal/crossings.csv") as now:
        without, with_it = next(csv.reader(earlier)), next(csv.reader(now))
    assert [name for name in with_it if not name.startswith("bound_")] == without

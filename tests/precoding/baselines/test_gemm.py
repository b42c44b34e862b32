"""GEMM, and our networks where it showed them to be behind."""

import numpy as np
import pytest
import torch

import unfolded_ce as uce
from tests.support import SMALL, TINY, assert_legal, precoder
from unfolded_ce.precoding.error_rate import expected_ber

QUIET = {"baselines": False, "progress": False}


def array(size=50, **settings):
    return uce.Scenario(layout="co-located", taps=1, subcarriers=size, occupied=size, **settings)


@torch.inference_mode()
def rates(names, scenario, setups=2):
    inputs = uce.draw(scenario, setups)
    sent = (precoder(name)(*inputs) for name in names)
    return [float(expected_ber(*inputs, s, torch.ones(1, 1), "per-user").mean()) for s in sent]


@pytest.mark.parametrize(
    "settings",
    [{"users": 48, "snr": 11.9}, {"modulation": "16qam", "snr": 12.15}],
    ids=["qpsk", "16qam"],
)
def test_it_reaches_one_error_in_a_thousand_and_the_polish_comes_close(settings):
    names = ["gemm", "2bit-ber@iterations=40,polish=100", "2bit-ber"]
    peer, polished, plain = rates(names, array(**settings))
    assert peer < 1e-3 and polished < 1.25 * peer and polished < 0.85 * plain


def test_an_8psk_symbol_has_its_whole_sector():
    (ours,) = rates(["2bit-ber"], array(users=32, modulation="8psk", snr=15.3), 4)
    assert ours < 1e-3  # along its ray alone, that takes 16.3 dB


@pytest.mark.parametrize("size", [1, 2, 4])
@pytest.mark.parametrize(
    "settings", [{"users": 48}, {"modulation": "16qam"}], ids=["qpsk", "16qam"]
)
def test_on_a_tiny_grid_the_network_for_the_ber_errs_less_too(settings, size):
    scenario = array(size, snr=14, **settings)
    other, ours = uce.evaluate(["2bit-v3", "2bit-ber"], scenario, setups=4, batch=4, **QUIET).rows
    assert ours["expected_ber"] < other["expected_ber"] / 1.5


def test_on_a_short_grid_its_users_can_learn_their_gain_from_other_symbols():
    short, long = (array(size, modulation="16qam", snr=12) for size in (2, 50))
    rows = [uce.evaluate("gemm@iterations=150", s, setups=2, **QUIET).rows for s in (short, long)]
    assert rows[0][0]["expected_ber"] < 4 * rows[1][0]["expected_ber"]


def test_our_amplitudes_help_it_with_qam_in_a_cell_free_network():
    scenario = uce.Scenario(subcarriers=60, taps=1, modulation="16qam", antenna_power="-3dBm")
    names = [f"gemm@iterations=300,amplitudes={each}" for each in ("full", "ours")]
    full, ours = rates(names, scenario)
    assert ours < full / 2


def test_a_few_wrong_symbols_do_not_make_it_send_its_silent_start():
    scenario = uce.Scenario(subcarriers=60, taps=1, antenna_power="-12dBm")
    (hurried,) = rates(["gemm@iterations=30"], scenario)
    assert hurried < 0.1


@pytest.mark.parametrize(
    ("settings", "most"),
    [
        ({"aps": 9, "users": 6, "modulation": "256qam"}, 0.4),
        ({"aps": 4, "users": 10, "antenna_power": "50dBm"}, 0.1),
    ],
)
def test_symbols_that_are_far_off_do_not_make_it_silent(settings, most):
    inputs = uce.draw(uce.Scenario(subcarriers=64, **settings), 4)
    with torch.inference_mode():
        sent = precoder("gemm")(*inputs)
    assert (sent.waveform != sent.waveform[..., :1]).flatten(1).any(1).all()
    assert expected_ber(*inputs, sent, torch.ones(1, 1), "per-user").max() < most


def test_the_polish_keeps_held_power_and_a_filters_boost():
    scenario = uce.Scenario(aps=16, users=8, subcarriers=100, antenna_power="-6dBm")
    link = {"filter_order": 8, "pilots": 8, "setups": 2}
    names = ["2bit-ber", "2bit-ber@polish=40"]
    plain, polished = uce.evaluate(names, scenario, **link, **QUIET).rows
    assert polished["expected_ber"] < plain["expected_ber"]
    assert polished["iterations_run"] == plain["iterations_run"] + 40
    channel, symbols = uce.draw(scenario, 2)
    send = uce.hold_power(names[1], channel, symbols)
    np.testing.assert_array_equal(send(1j * symbols).power, send(symbols).power)
    assert_legal(send(1j * symbols).waveform, send(symbols).power, 2, scenario.antenna_power)


def test_what_they_need_is_asked_for(cli):
    cli(f"generate {SMALL} --setups 1 --out in.npz").succeeded()
    command = "precode in.npz --method gemm@iterations=20 --out out.npz"
    cli(command).succeeded()
    np.savez("odd.npz", **{**np.load("in.npz"), "symbols": np.load("in.npz")["symbols"] * 0.9j})
    cli(command.replace("in.npz", "odd.npz")).refused("--symbol-modulation")
    cli(f"{command} --symbol-modulation 16qam").refused("not 16QAM")
    cli(f"{command} --symbol-modulation qpsk --bits 3").succeeded()
    with pytest.raises(uce.InputError, match="needs the receiver per-user"):
        uce.evaluate("gemm", TINY, receiver="common")
    for name, cause in (("2bit-v3@polish=9", "such as 2bit-ber"), ("2bit-ber@polish=-1", "polish")):
        with pytest.raises(uce.InputError, match=cause):
            uce.load(name)

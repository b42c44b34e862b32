"""Expectation propagation that aims at the bit error rate."""

import numpy as np
import pytest
import torch

import unfolded_ce as uce
from tests.support import SMALL, TINY, assert_legal, mse_db, precoder, problem, system
from unfolded_ce.precoding.error_rate import expected_ber

QUIET = {"baselines": False, "progress": False}
LOADED = uce.Scenario(
    layout="co-located", antennas_per_ap=64, users=24, taps=1, subcarriers=64, occupied=64, snr=16
)


def exact_score(offset, outward, variance):
    return -offset / variance, 1 / variance


def equal_levels(costs, slopes):
    return torch.ones_like(costs), torch.ones_like(costs)


def ber_of(channel, symbols, sent):
    return float(expected_ber(channel, symbols, sent, torch.ones(1, 1), "per-user").mean())


@torch.no_grad()
def ber(network, scenario, setups=6):
    inputs = uce.draw(scenario, setups)
    return ber_of(*inputs, network(*inputs))


@pytest.mark.parametrize("outward", [-1.0, 0.0, 1.0])
def test_the_score_and_the_curvature_are_the_derivatives(outward):
    offset = torch.linspace(-9, 9, 37, dtype=torch.float64, requires_grad=True)
    variance = torch.tensor(0.7, dtype=torch.float64)
    log_chance = -(offset**2) / (2 * variance)
    if outward:
        log_chance = torch.special.log_ndtr(outward * offset / variance.sqrt())
    (slope,) = torch.autograd.grad(log_chance.sum(), offset, create_graph=True)
    (bend,) = torch.autograd.grad(slope.sum(), offset)
    score, curvature = uce.constructive_score(
        offset.float(), torch.tensor(outward), variance.float()
    )
    torch.testing.assert_close(score, slope.float(), rtol=0.01, atol=1e-5)
    torch.testing.assert_close(curvature, -bend.float(), rtol=0.02, atol=1e-5)


@pytest.mark.parametrize("name", ["1bit-v3", "2bit-v3", "3bit-v3"])
@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "64qam"])
def test_without_freedom_and_levels_it_is_the_adaptive_network(name, modulation):
    scenario = uce.Scenario(aps=16, users=6, subcarriers=90, taps=3, modulation=modulation)
    inputs = uce.draw(scenario, 6, dtype=torch.float64)
    parts = {"receive_denoiser": exact_score, "levels": equal_levels}
    plain, same = (uce.load(name, iterations=8, **more) for more in ({}, parts))
    left_out = uce.load(name, iterations=8, controller="ber", receive_denoiser=False, levels=False)
    assert mse_db(left_out, *inputs) == pytest.approx(mse_db(plain, *inputs), abs=0.3)
    assert mse_db(same, *inputs) == pytest.approx(mse_db(plain, *inputs), abs=0.3)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("2bit-v3", {}),
        ("2bit-v3", {"modulation": "8psk", "users": 14, "snr": 22}),
        ("2bit-v3", {"modulation": "bpsk", "users": 44, "snr": 18}),
        ("2bit-v3", {"taps": 3, "subcarriers": 100, "occupied": 90, "users": 28, "snr": 20}),
        ("1bit-v3", {"taps": 3, "subcarriers": 100, "occupied": 90, "users": 14, "snr": 20}),
    ],
)
def test_the_untrained_denoiser_alone_lowers_the_ber_at_a_high_load(name, settings):
    scenario = uce.Scenario.from_mapping(LOADED.to_mapping() | settings)
    free = uce.load(name, controller="ber", levels=False)
    assert ber(free, scenario, 3) < 0.7 * ber(precoder(name), scenario, 3)


@pytest.mark.parametrize(
    ("bits", "settings", "factor"),
    [
        (2, {"antenna_power": "-15dBm"}, 0.65),
        (2, {"antenna_power": "-7dBm", "modulation": "16qam"}, 0.6),
        (2, {"antenna_power": "-10dBm", "users": 60}, 0.3),
        (2, {"antenna_power": "8dBm", "modulation": "256qam"}, 1.0),
        (1, {"antenna_power": "-10dBm"}, 0.5),
    ],
)
def test_the_shipped_networks_err_less_in_the_papers_network(bits, settings, factor):
    scenario = uce.Scenario(subcarriers=100, taps=2, **settings)
    ours, other = (ber(precoder(f"{bits}bit-{kind}"), scenario, 8) for kind in ("ber", "v3"))
    assert 1e-5 < other < 1e-2 and ours < factor * other


def test_the_levels_favour_the_cheap_users_and_keep_the_power():
    costs = torch.tensor([[0.1, 0.9, 2.0]])
    level, slack = uce.user_levels(costs, torch.tensor([[[-0.1, -0.1], [1.0, 0.0]]]))
    assert (level.diff() < 0).all() and level.square().mean() == pytest.approx(1)
    torch.testing.assert_close(slack / slack[:, :1], costs / costs[:, :1])


def test_each_user_receives_the_level_that_a_users_layer_gives_it():
    wanted = torch.tensor([0.5, 1.0, 1.5, 0.8])
    network = uce.load("2bit-ber", levels=lambda costs, _: (wanted.expand_as(costs), costs**0))
    scenario = uce.Scenario(aps=16, users=4, subcarriers=100, modulation="256qam")
    channel, symbols = uce.draw(scenario, 4)
    gains = (channel.apply(network(channel, symbols).waveform) / symbols).real.median(-1).values
    torch.testing.assert_close(gains / gains[:, 1:2], wanted.expand(4, -1), rtol=0.03, atol=0)


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        ({"levels": lambda costs, slopes: costs}, "levels must return factors"),
        ({"levels": lambda costs, slopes: (-costs, costs)}, "above 0"),
        ({"receive_denoiser": lambda offset, *_: (offset, -(offset**2))}, "second derivative"),
        ({"receive_denoiser": uce.posterior_mean}, "posterior_mean failed"),
        ({"denoiser": uce.constructive_score}, "constructive_score failed"),
        ({"levels": 3}, "levels must be a function"),
        ({"receive_denoiser": lambda offset, *_: offset}, "a score and a curvature"),
        ({"receive_denoiser": lambda offset, *_: (offset / 0, offset)}, "NaN or Inf"),
    ],
)
def test_a_faulty_part_is_named(part, cause):
    with pytest.raises(uce.InputError, match=cause):
        uce.precode(uce.load("2bit-ber", **part), *uce.draw(TINY, 1))


@pytest.mark.parametrize("subcarriers", [64, 256])  # the longer grid replays the factorisations
def test_held_power_and_refinement_keep_the_gain(subcarriers):
    grid = {"subcarriers": subcarriers, "occupied": subcarriers}
    scenario = uce.Scenario.from_mapping(LOADED.to_mapping() | grid)
    channel, symbols = uce.draw(scenario, 3)
    later = uce.draw(scenario, 3, seed=1)[1]
    with torch.no_grad():
        held = ber_of(channel, later, precoder("2bit-ber").hold(channel, symbols)(later))
        assert held < 0.4 * ber_of(channel, later, precoder("2bit-v3")(channel, later))
    plain, swept = uce.evaluate("2bit-ber", scenario, setups=3, refine=2, **QUIET).rows
    assert swept["expected_ber"] <= plain["expected_ber"]


def test_the_gain_holds_behind_pilots_and_a_transmitter():
    scenario = uce.Scenario(subcarriers=100, users=40, antenna_power="-8dBm")
    link = {"pilots": 40, "filter_order": 8, "back_off": 0, "setups": 4, "batch": 4}
    other, ours = uce.evaluate(["2bit-v3", "2bit-ber"], scenario, **link, **QUIET).rows
    assert ours["expected_ber"] < 0.6 * other["expected_ber"]
    sent = uce.precode("2bit-ber", *uce.draw(scenario, 1), link=uce.Link(filter_order=8))
    assert_legal(sent.waveform, sent.power, 2, scenario.antenna_power)


def test_the_modulation_is_asked_for_and_checked():
    data = problem()
    channel, symbols = uce.channel_from_taps(data["taps"], **system(data)), data["symbols"]
    with pytest.raises(uce.InputError, match="modulation="):
        uce.precode("2bit-ber", channel, symbols * (0.9 + 0.2j))
    for name in ("2bit-ber", "zf"):
        with pytest.raises(uce.InputError, match="not 16QAM"):
            uce.precode(name, channel, symbols, modulation="16QAM")
    with pytest.raises(uce.InputError, match="qpsk"):
        uce.precode("2bit-ber", channel, symbols, modulation="qspk")
    send = uce.hold_power("2bit-ber", channel, symbols, modulation="qpsk")
    sent = uce.precode("2bit-ber", channel.carrying("qpsk"), symbols)
    np.testing.assert_array_equal(send(symbols).power, sent.power)
    with pytest.raises(uce.InputError, match="not QPSK"):
        send(2 * symbols)
    with pytest.raises(uce.InputError, match="cannot be a tier"):
        uce.Tiers("2bit-ber", "2bit-v3")


def test_the_command_sees_the_modulation_of_a_files_symbols(cli):
    cli(f"generate {SMALL} --setups 2 --modulation 16qam --out in.npz").succeeded()
    command = "precode in.npz --ckpt 2bit-ber --out out.npz"
    cli(f"{command} --symbol-modulation qpsk").refused("not QPSK")
    cli(f"{command} --symbol-modulation 16qam --modulation 16qam").refused("one of them")
    cli(command).succeeded()
    scenario = uce.Scenario.from_mapping(TINY.to_mapping() | {"modulation": "16qam"})
    channel, symbols = uce.draw(scenario, 1)
    wanted = uce.precode("2bit-ber", channel, symbols).waveform[0]
    np.testing.assert_array_equal(np.load("out.npz")["waveform"][0], wanted)
    cli(f"{command} --modulation 8psk --ofdm-symbols 2 --hold-power --filter-order 4").succeeded()
    np.testing.assert_allclose(np.load("out.npz")["symbols"] ** 8, 1)

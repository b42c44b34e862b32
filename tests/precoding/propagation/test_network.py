from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import unfolded_ce as uce
from tests import dense, dense_propagation
from tests.support import (
    ALL_BITS,
    assert_legal,
    mse_db,
    objective,
    precoder,
    problem,
    system,
    tensors,
)
from unfolded_ce.contenders.build import resolve
from unfolded_ce.precoding.refine import refine
from unfolded_ce.precoding.tiers import split

pytestmark = pytest.mark.filterwarnings("ignore::unfolded_ce.ChannelWarning")


def refined(network, channel, symbols, sent, sweeps):
    return resolve(network).variant("", refine=sweeps).refine(channel, symbols, sent)


def forced(bits, tiered, iterations=5, **shape):
    """With steps that all differ, and the tiers chosen for it."""
    network = uce.Propagation(bits, iterations, controller="scheduled", **shape).double()
    generator = torch.Generator().manual_seed(0)
    for weights in network.parameters():
        weights.data += 0.05 * torch.randn(weights.shape, generator=generator)
    network.controller.steps["split"].base.data.fill_(100 if tiered else -100)
    return network


def leakage(channel, sent):
    inside, total = (
        v.abs().square().sum((1, 2)) for v in (channel.spectrum(sent.waveform), sent.waveform)
    )
    return 1 - inside / total


@pytest.mark.parametrize(("taps", "size"), [(1, 1), (1, 12), (3, 15), (2, 64), (3, 91)])
@pytest.mark.parametrize("tiered", [False, True])
@pytest.mark.parametrize("bits", ALL_BITS)
@torch.no_grad()
def test_the_tuned_path_equals_dense_numpy(bits, tiered, taps, size):
    """The bins are in no order and not symmetric, and the longer grids have cells of several."""
    data = problem(size, setups=2, taps=taps, aps=7, subcarriers=size)
    if size == 64:
        data["occupied"] = np.r_[0:20, 30:35, 51:64]  # with DC and half the sample rate
    channel, symbols = tensors(data)
    channel, network = replace(channel, estimate_error=0.01), forced(bits, tiered, leakage_weight=2)
    task = network.task(channel)
    sent = network.follow(task, network.controller.plan(task), symbols).first
    steps, conditions = (
        network.controller.steps,
        network.controller.features(network.task(channel))[1],
    )
    values = steps.values_of(steps(conditions))
    del values["split"]
    alignment = conditions[:, steps.conditions.index("alignment")]
    values["memory"] *= (0.15 * (alignment - 0.5).relu()).exp()
    for setup in range(2):
        rows = [{k: v[row, ..., setup].numpy() for k, v in values.items()} for row in range(3)]
        waveform, beta = dense_propagation.precode(
            channel.coefficients[setup].numpy(), data["symbols"][setup], data["occupied"], size, 2,
            rows=rows[1:] if tiered else rows[:1], estimate_error=0.01,
            bits=bits, iterations=5, leakage=2,
        )  # fmt: skip
        np.testing.assert_allclose(sent.waveform[setup], waveform, atol=1e-6)
        assert float(sent.beta[setup]) == pytest.approx(beta, rel=1e-6)


@given(st.data(), st.sampled_from(ALL_BITS), st.booleans(), st.booleans())
def test_any_grid_gives_a_legal_waveform(draw, bits, tiered, as_response):
    taps = draw.draw(st.sampled_from([1, 2, 5, 40]))
    size = taps + draw.draw(st.sampled_from([0, 1, 6, 200]))
    sizes = {name: draw.draw(st.integers(1, 4)) for name in ("users", "aps", "per_ap")}
    data = problem(size, taps=taps, subcarriers=size, **sizes)
    channel, symbols = tensors(data, torch.float32)
    if as_response:
        response = [dense.response(t, data["occupied"], size) for t in data["taps"]]
        channel = uce.channel_from_response(response, **system(data))
    error = draw.draw(st.sampled_from([0, 0.01, 1]))
    sent = uce.precode(forced(bits, tiered), channel, symbols, estimate_error=error)
    assert_legal(sent.waveform, sent.power, bits, 0.05)


@pytest.mark.parametrize(("taps", "occupied"), [(4, range(16)), (1, [1, 2, 3, 14])])
@pytest.mark.parametrize("bits", [1, 2])
def test_a_response_per_subcarrier_gives_what_its_taps_give(bits, taps, occupied):
    """In both cases the occupied bins have the whole band's mean gain."""
    data = problem(aps=7, taps=taps) | {"occupied": np.array(occupied)}
    data["symbols"] = np.tile(data["symbols"], 2)[..., : len(occupied)]
    response = [dense.response(t, data["occupied"], 16) for t in data["taps"]]
    by_bin = uce.channel_from_response(response, **system(data), dtype=torch.float64)
    (channel, symbols), network = tensors(data), forced(bits, tiered=True)
    torch.testing.assert_close(vars(network(by_bin, symbols)), vars(network(channel, symbols)))


def test_each_setup_chooses_its_own_tiers():
    data = problem(setups=3, aps=16)
    data["taps"][1] *= 1e-2
    (channel, symbols), network = (
        tensors(data),
        uce.Propagation(iterations=4, controller="scheduled"),
    )
    plan = network.controller.plan(network.task(channel))
    assert (plan.log_odds > 0).tolist() == [True, False, True]
    together = network(channel, symbols).waveform
    for at in range(3):
        one = slice(at, at + 1)
        torch.testing.assert_close(
            together[one], network(channel.select(one), symbols[one]).waveform
        )


@given(st.integers(2, 30), st.integers(0, 99))
def test_the_tiers_share_out_the_aps(aps, seed):
    coarse, fine = split(tensors(problem(seed, aps=aps))[0])
    assert torch.cat([coarse, fine], 1).sort().values.tolist() == [list(range(aps))] * 2
    assert coarse.shape[1] == min(aps - 1, round(0.6 * aps))


def squid_in_tiers():
    network = uce.Unfolded(tiers=2)
    network.load_state_dict(uce.load("2bit").state_dict())
    return network


@pytest.mark.parametrize(
    "build", [squid_in_tiers, *(partial(uce.load, n) for n in ("2bit-v2", "1bit-v2", "2bit-v3"))]
)
@torch.no_grad()
def test_held_power_keeps_the_amplitudes_and_factorises_nothing(build, monkeypatch):
    channel, symbols = uce.draw(uce.Scenario(aps=25, users=6, subcarriers=400, side=200), 1)
    network, later = build(), symbols.roll(1, -1) * 1j
    held, fresh = network.hold(channel, symbols), network(channel, later)
    torch.testing.assert_close(vars(held.first), vars(network(channel, symbols)))
    monkeypatch.setattr(torch.linalg, "cholesky_ex", None)
    assert torch.equal(held(later).amplitude, held.first.amplitude)
    assert objective(channel, later, held(later)) < 1.3 * objective(channel, later, fresh)


@torch.no_grad()
def test_tiers_help_squid_too():
    channel, symbols = uce.draw(uce.Scenario(subcarriers=32), 2)
    one, two = (
        objective(channel, symbols, n(channel, symbols))
        for n in (uce.load("2bit"), squid_in_tiers())
    )
    assert two.mean() < one.mean() / 2


@torch.no_grad()
def test_the_weight_lowers_the_leakage_and_refinement_heeds_it():
    channel, symbols = uce.draw(uce.Scenario(subcarriers=200), 1)
    networks = [uce.load("2bit-fast-v2").with_leakage_weight(weight) for weight in (0, 1, 10)]
    outputs = [network(channel, symbols) for network in networks]
    assert (torch.cat([leakage(channel, sent) for sent in outputs]).diff() < -0.02).all()
    sweeps = [refined(networks[1], channel, symbols, outputs[1], count) for count in range(4)]
    costs = [objective(channel, symbols, s).log() + 3 * leakage(channel, s) for s in sweeps]
    assert (torch.cat(costs).diff() < 0).all()
    plain = refine(channel, symbols, outputs[2], 2, 3)
    heeding = refined(networks[2], channel, symbols, outputs[2], 3)
    rises = [leakage(channel, s) - leakage(channel, outputs[2]) for s in (heeding, plain)]
    assert rises[0] < rises[1] / 2


@pytest.mark.parametrize("bits", ALL_BITS)
def test_inference_equals_the_differentiable_path(bits):
    (channel, symbols), network = tensors(problem()), forced(bits, tiered=True)
    tracked = network(channel, symbols)
    objective(channel, symbols, tracked).sum().backward()
    assert network.controller.steps["gain"].base.grad[1:].abs().min() > 0
    with torch.no_grad():
        torch.testing.assert_close(vars(network(channel, symbols)), vars(tracked))


def test_every_tensor_follows_the_channels_device():
    """A tensor made without a device would be a meta one here, and would not mix."""
    (channel, symbols), networks = (
        tensors(problem(subcarriers=99)),
        [forced(b, True) for b in (1, 3)],
    )
    expected = [network(channel, symbols).waveform for network in networks]
    with torch.device("meta"):
        found = [network(replace(channel), symbols).waveform for network in networks]
    torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("size", [1, 2, 4])
def test_on_a_tiny_grid_it_keeps_the_better_of_one_tier_and_two(size):
    inputs = uce.draw(uce.Scenario(subcarriers=size, occupied=size, taps=1), 12)
    own, one, first = (mse_db(precoder(n), *inputs) for n in ("2bit-v2", "2bit-v2@tiers=1", "2bit"))
    assert own <= one + 0.01 and own < first - 4


def test_the_case_of_dead_antennas(case):
    taps = np.load(case("array_dead.npy"))[:, None]
    symbols = uce.draw(uce.Scenario(aps=1, users=12, subcarriers=64), 8)[1]
    system = {"occupied": np.r_[1:20, 45:64], "subcarriers": 64, "antennas_per_ap": 96}
    channel = uce.channel_from_taps(taps, **system, antenna_power=0.01, noise_power=1e-5)
    assert mse_db(precoder("2bit-v2"), channel, symbols) == pytest.approx(-24.3, abs=0.3)

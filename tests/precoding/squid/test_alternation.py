from dataclasses import replace

import numpy as np
import pytest
import torch

import unfolded_ce as uce
from tests import dense
from tests.support import ALL_BITS, objective, problem, system, tensors


def perturbed(bits=2, **shape):
    network = uce.Unfolded(bits, **shape).double()
    generator = torch.Generator().manual_seed(0)
    for weights in network.parameters():
        weights.data += 0.1 * torch.randn(weights.shape, generator=generator)
    return network


def smooth_loss(network, channel, symbols, dither):
    return uce.SmoothLoss(dither)(channel, symbols, network(channel, symbols, dither))


@pytest.mark.parametrize("order", ["douglas-rachford", "published"])
@pytest.mark.parametrize("rounds", [0, 4])
@pytest.mark.parametrize("bits", [*ALL_BITS, 5])
def test_the_tuned_path_equals_dense_numpy(bits, rounds, order):
    data = problem(3, aps=5, subcarriers=24)
    options = {"ridge": 0.2, "iterations": 7}
    if rounds:
        precoder = uce.power_control(bits, rounds=rounds, update_order=order, **options)
    else:
        precoder = uce.max_power(bits, update_order=order, **options)
    sent = uce.precode(precoder, *tensors(data))
    for index, (taps, symbols) in enumerate(zip(data["taps"], data["symbols"], strict=True)):
        waveform, power, beta = dense.precode(
            taps,
            symbols,
            **system(data),
            bits=bits,
            rounds=rounds,
            published=order == "published",
            **options,
        )
        np.testing.assert_allclose(sent.waveform[index], waveform, atol=1e-9)
        np.testing.assert_allclose(sent.power[index], power, atol=1e-11)
        assert sent.beta[index] == pytest.approx(beta, rel=1e-9)


@pytest.mark.parametrize("switched_off", [True, False])
@pytest.mark.parametrize("bits", ALL_BITS)
def test_the_neutral_network_is_the_exact_algorithm(bits, switched_off):
    channel, symbols = tensors(problem())
    parts = {"carry": not switched_off, "prior": not switched_off}
    network = uce.Unfolded(bits, 3, 4, **parts, floor=0).double()
    network.steps["ridge"].base.data.fill_(np.log(0.3 / channel.load))
    if not switched_off:
        network.steps["carry"].base.data.zero_()
        network.steps["prior_exponent"].base.data.zero_()
    exact = uce.power_control(bits, rounds=3, iterations=4, ridge=0.3)(channel, symbols)
    torch.testing.assert_close(vars(network(channel, symbols)), vars(exact))


@pytest.mark.parametrize("bits", ALL_BITS)
def test_inference_equals_the_differentiable_path(bits):
    channel, symbols = tensors(problem())
    network = perturbed(bits)
    tracked = network(channel, symbols)
    assert tracked.waveform.requires_grad
    with torch.no_grad():
        torch.testing.assert_close(vars(network(channel, symbols)), vars(tracked))


def test_setups_in_a_batch_do_not_touch():
    channel, symbols = tensors(problem(setups=3))
    network = perturbed()
    alone = network(replace(channel, coefficients=channel.coefficients[1:2]), symbols[1:2])
    torch.testing.assert_close(network(channel, symbols).waveform[1:2], alone.waveform)


def test_the_order_of_users_does_not_matter_nor_that_of_aps_to_the_steps():
    channel, symbols = tensors(problem())
    network = perturbed(stages=1)
    users, aps = [2, 0, 1], [3, 1, 0, 2]
    antennas = [2 * ap + antenna for ap in aps for antenna in (0, 1)]
    shuffled = replace(channel, coefficients=channel.coefficients[:, :, users][..., antennas])
    # Only the paper's in-order power sweep, which comes last here, sees the order of the APs.
    expected = network(channel, symbols).waveform[:, antennas].sgn()
    torch.testing.assert_close(network(shuffled, symbols[:, users]).waveform.sgn(), expected)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("dither", [0, 0.4])
@pytest.mark.parametrize("zeroed", ["symbols", "ap", "user", "channel"])
@pytest.mark.parametrize("bits", ALL_BITS)
def test_gradients_stay_finite_at_zero(bits, zeroed, dither, dtype):
    data = problem()
    parts = {"symbols": data["symbols"], "channel": data["taps"]}
    parts |= {"ap": data["taps"][..., :2], "user": data["taps"][:, :, 0]}
    parts[zeroed][...] = 0
    channel, symbols = tensors(data, dtype)
    network = perturbed(bits, stages=2, layers=2, floor=0)
    smooth_loss(network, channel, symbols.requires_grad_(), dither).sum().backward()
    assert all(weights.grad.isfinite().all() for weights in [symbols, *network.parameters()])


@pytest.mark.parametrize("bits", ALL_BITS)
def test_the_training_loss_has_an_exact_gradient(bits):
    channel, symbols = tensors(problem(setups=1))
    network = perturbed(bits, stages=2, layers=2)
    # The weights are perturbed in place, so the function needs no arguments.
    assert torch.autograd.gradcheck(
        lambda *_: smooth_loss(network, channel, symbols, 0.6),
        tuple(network.parameters()),
        fast_mode=True,
    )


@pytest.mark.parametrize("name", ["exact", "2bit"])
def test_held_power_keeps_the_amplitudes_and_factorises_nothing(name, monkeypatch):
    data = problem(aps=9, subcarriers=200)
    channel, symbols = tensors(data)
    precoder = uce.power_control(rounds=4) if name == "exact" else uce.load(name)
    later = symbols.roll(1, -1) * 1j
    first, fresh = uce.precode(precoder, channel, symbols), precoder(channel, later)
    held, physical = precoder.hold(channel, symbols), uce.hold_power(precoder, channel, symbols)
    monkeypatch.setattr(torch.linalg, "cholesky_ex", None)
    np.testing.assert_array_equal(physical(later).power, first.power)
    assert (objective(channel, later, held(later)) < 1.3 * objective(channel, later, fresh)).all()

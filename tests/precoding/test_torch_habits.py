"""torch's default type, its inference mode and its compiler change no result."""

import contextlib

import pytest
import torch

import unfolded_ce as uce
from tests.networks import Layered
from tests.support import ROUNDING, TINY, precoder
from unfolded_ce.precoding.catalogue import METHODS, SHIPPED

SCENARIO = uce.Scenario(aps=16, users=18, subcarriers=20, taps=2, antenna_power=1)  # two tiers
EVERY_NAME = [*METHODS, *SHIPPED, ROUNDING]


@contextlib.contextmanager
def in_double_by_default():
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize("name", EVERY_NAME)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@torch.no_grad()
def test_the_default_type_changes_no_output(name, dtype):
    inputs = uce.draw(SCENARIO, 1, dtype=dtype)
    wanted = precoder(name)(*inputs)
    with in_double_by_default():
        found = uce.load(name)(*inputs)
    torch.testing.assert_close(vars(found), vars(wanted), rtol=0, atol=0)


@pytest.mark.parametrize("name", ["2bit-fast", "2bit-fast-v2", "2bit-ber@iterations=4"])
def test_the_default_type_changes_no_training_and_no_evaluation(name, brief_baselines):
    link = {"pilots": 2, "speed": 3, "phase_error": 1, "filter_order": 4, "progress": False}

    def run():
        trained = uce.train(None, TINY, init=name, steps=1, batch=1, validation_setups=1, **link)
        (row,) = uce.evaluate(name, TINY, setups=1, baselines=False, **link).rows
        return trained.curve[-1]["mse_db"], row["mse_db"]

    wanted = run()
    with in_double_by_default():
        assert run() == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize("name", [*SHIPPED, ROUNDING])
def test_a_network_has_its_gradient_on_a_channel_that_inference_mode_has_used(name):
    network = uce.load(name)

    def gradient(channel, symbols):
        loss = uce.SmoothLoss()(channel, symbols, network(channel, symbols)).sum()
        return torch.autograd.grad(loss, [*network.parameters()], allow_unused=True)

    used = uce.draw(SCENARIO, 1)
    with torch.inference_mode():
        network(*used)
    fresh = gradient(*uce.draw(SCENARIO, 1))  # through 40 iterations of 1bit-v2 it overflows
    torch.testing.assert_close(gradient(*used), fresh, rtol=0, atol=0, equal_nan=name == "1bit-v2")


def test_a_channel_from_inference_mode_trains(brief_baselines):
    with torch.inference_mode():
        channel, symbols = uce.draw(TINY, 5)
        precoder("2bit-fast")(channel, symbols)
    run = uce.train(Layered(2), channels=channel, steps=2, progress=False)
    assert run.curve[-1]["mse_db"] != run.curve[0]["mse_db"]


def test_a_channel_keeps_its_own_gradient_after_a_call_without_one():
    channel, symbols = uce.draw(TINY, 1)
    amplitude = torch.ones(1, 4, requires_grad=True)
    scaled = channel.scaled(amplitude)
    with torch.no_grad():
        scaled.adjoint(symbols)
    scaled.adjoint(symbols).abs().sum().backward()
    assert amplitude.grad.abs().min() > 0


@pytest.mark.parametrize("name", EVERY_NAME)
@torch.no_grad()
def test_a_compiled_precoder_sends_the_same(name):
    torch.compiler.reset()
    inputs = uce.draw(SCENARIO, 1)
    found = torch.compile(precoder(name), backend="aot_eager")(*inputs)
    torch.testing.assert_close(vars(found), vars(precoder(name)(*inputs)), rtol=0, atol=0)


def test_a_compiled_network_of_our_layers_has_the_same_gradient():
    network, inputs = Layered(2), uce.draw(TINY, 2)

    def gradient(forward):
        loss = uce.SmoothLoss()(*inputs, forward(*inputs, 0.4)).sum()
        return torch.autograd.grad(loss, [*network.parameters()], allow_unused=True)

    compiled = torch.compile(network, backend="aot_eager")
    torch.testing.assert_close(gradient(compiled), gradient(network), rtol=1e-2, atol=1e-4)

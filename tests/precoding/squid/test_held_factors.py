"""With the power held, Rounding SQUID keeps its factors, and that changes no waveform."""

import pytest
import torch

import unfolded_ce as uce
from unfolded_ce.precoding.squid import iteration

SMALL = {"aps": 9, "users": 4, "side": 150, "antenna_power": 1e-4}


@pytest.fixture
def factorisations(monkeypatch):
    calls, near_inverse = [], iteration.near_inverse
    monkeypatch.setattr(iteration, "near_inverse", lambda *a: calls.append(1) or near_inverse(*a))
    return calls


def assert_equal(sent, expected):
    torch.testing.assert_close(vars(sent), vars(expected), rtol=0, atol=0)


@pytest.mark.parametrize("subcarriers", [32, 640])
@torch.inference_mode()
def test_later_symbols_need_no_factorisation(subcarriers, factorisations):
    channel, symbols = uce.draw(uce.Scenario(**SMALL, subcarriers=subcarriers), 2)
    network, later = uce.load("2bit-rounding"), symbols.flip(-1)
    held = network.hold(channel, symbols)
    sent = held(later)
    assert len(factorisations) == len(network.stages)
    assert_equal(sent, network(channel, later, held=held.first.amplitude))


@torch.no_grad()
def test_factors_that_no_longer_fit_are_made_again():
    channel, symbols = uce.draw(uce.Scenario(**SMALL, subcarriers=32), 2)
    network = uce.RoundingSquid()
    held = network.hold(channel, symbols)
    network.stages[3].steps.base += 0.5  # another ridge
    network.priority = lambda free: -free.gains().sum(1)  # and other free antennas
    assert not held(symbols).waveform.equal(held.first.waveform)
    assert_equal(held(symbols), network(channel, symbols, held=held.first.amplitude))


def test_each_later_symbol_has_a_gradient_in_the_ridge():
    channel, symbols = uce.draw(uce.Scenario(**SMALL, subcarriers=32), 2)
    network = uce.RoundingSquid()
    with torch.no_grad():
        held = network.hold(channel, symbols)
    for _ in range(2):
        network.zero_grad()
        uce.SmoothLoss()(channel, symbols, held(symbols)).sum().backward()
        assert network.stages[3].steps.base.grad.any()

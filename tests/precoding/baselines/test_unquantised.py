from dataclasses import replace

import cvxpy
import numpy as np
import pytest
import torch

import unfolded_ce as uce
from tests.support import mse_db, objective, precoder, problem, tensors


@pytest.mark.parametrize("error", [0, 0.02])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_it_reaches_the_optimum_of_a_convex_solver(seed, error):
    """With z = beta x, the MSE is convex in z and beta, and each AP's limit is a cone."""
    channel, symbols = tensors(problem(seed, setups=1, subcarriers=8))
    response = channel.response(slice(None))[0].numpy() * (1 - error) ** 0.5
    unknown, wanted = error * channel.gains()[0].sum(0).numpy(), symbols[0].numpy()
    z, beta = cvxpy.Variable((8, 5), complex=True), cvxpy.Variable()
    missed = sum(cvxpy.sum_squares(wanted[:, i] - response[i] @ z[:, i]) for i in range(5))
    total = missed + cvxpy.sum_squares(np.diag(unknown**0.5) @ z) + wanted.size * beta**2
    limits = [cvxpy.norm(z[ap : ap + 2], "fro") <= 4 * beta for ap in range(0, 8, 2)]
    optimum = cvxpy.Problem(cvxpy.Minimize(total), limits).solve()

    sent = precoder("unquantised")(replace(channel, estimate_error=error), symbols)
    z.value, beta.value = channel.spectrum(sent.beta * sent.waveform)[0].numpy(), float(sent.beta)
    assert total.value == pytest.approx(optimum, rel=0.003)
    assert sent.waveform.abs().square().reshape(4, -1).mean(1).max() == pytest.approx(1)


@pytest.mark.parametrize("power", [1e-3, 0.05])
def test_nothing_beats_it(power):
    inputs = uce.draw(uce.Scenario(subcarriers=20, antenna_power=power), 3)
    limit = mse_db(precoder("unquantised"), *inputs)
    assert limit < mse_db(precoder("wf-aware"), *inputs) - 3
    assert limit < mse_db(precoder("3bit-v2"), *inputs) - 1


def test_a_blank_channel_gives_silence():
    channel, symbols = tensors(problem())
    sent = precoder("unquantised")(replace(channel, coefficients=0 * channel.coefficients), symbols)
    assert torch.equal(sent.waveform, torch.zeros_like(sent.waveform))


@pytest.mark.parametrize("per_ap", [2, 5])  # fewer antennas than users, and more
@pytest.mark.parametrize("degrees", [3, 20])
def test_it_reaches_a_convex_solvers_optimum_with_a_phase_error(degrees, per_ap):
    channel, symbols = tensors(problem(setups=1, subcarriers=8, per_ap=per_ap), torch.float32)
    known = uce.estimate_channel(channel, uce.Link(phase_error=degrees))
    response, wanted = known.response(slice(None))[0].numpy(), symbols[0].numpy()
    share = np.exp(np.radians(degrees) ** 2) - 1
    z, beta = cvxpy.Variable((4 * per_ap, 5), complex=True), cvxpy.Variable()
    aps = [slice(first, first + per_ap) for first in range(0, 4 * per_ap, per_ap)]
    total = wanted.size * beta**2
    for i in range(5):
        total += cvxpy.sum_squares(wanted[:, i] - response[i] @ z[:, i])
        total += share * sum(cvxpy.sum_squares(response[i][:, ap] @ z[ap, i]) for ap in aps)
    limits = [cvxpy.norm(z[ap], "fro") <= (8 * per_ap) ** 0.5 * beta for ap in aps]
    optimum = cvxpy.Problem(cvxpy.Minimize(total), limits).solve()

    sent = precoder("unquantised")(known, symbols)
    z.value, beta.value = known.spectrum(sent.beta * sent.waveform)[0].numpy(), float(sent.beta)
    assert total.value == pytest.approx(optimum, rel=0.005)


def test_heeding_the_phase_error_pays_on_the_true_channel():
    channel, symbols = uce.draw(uce.Scenario(subcarriers=10), 8)
    known = uce.estimate_channel(channel, uce.Link(phase_error=3))
    heeding, as_white = (
        objective(channel, symbols, precoder("unquantised")(each, symbols)).mean()
        for each in (known, replace(known, phase_variance=0.0))
    )
    assert heeding < as_white / 1.6


def test_it_is_the_limit_for_single_antenna_aps_in_float32():
    scenario = uce.Scenario(aps=100, antennas_per_ap=1, users=20, side=500, subcarriers=20)
    single, double = (uce.draw(scenario, 3, dtype=each) for each in (torch.float32, torch.float64))
    limit = mse_db(precoder("unquantised"), *single)
    assert limit == pytest.approx(mse_db(precoder("unquantised"), *double), abs=0.02)
    assert limit < mse_db(precoder("2bit-v3"), *single) - 3


def test_it_says_when_its_gap_is_still_open(monkeypatch):
    monkeypatch.setattr("unfolded_ce.precoding.baselines.unquantised.MAX_ROUNDS", 2)
    with pytest.warns(uce.ChannelWarning, match="dB short of the limit"):
        precoder("unquantised")(*uce.draw(uce.Scenario(subcarriers=10), 1))

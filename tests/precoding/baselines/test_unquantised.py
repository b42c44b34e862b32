from dataclasses import replace

import cvxpy
import numpy as np
import pytest
import torch

import unfolded_ce as uce
from tests.support import mse_db, precoder, problem, tensors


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

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.support import ALL_BITS, normal
from unfolded_ce.signal.alphabet import dithered_mean, nearest_point, quantise


@given(st.integers(1, 6), st.integers(0, 999), st.floats(-20, 20))
def test_the_nearest_point_is_chosen_at_any_scale(bits, seed, exponent):
    values = normal(np.random.default_rng(seed), 50)
    points = np.exp(1j * np.pi * (2 * np.arange(2**bits) + 1) / 2**bits)
    expected = points[np.abs(values[:, None] - points).argmin(1)]
    found = nearest_point(torch.from_numpy(values * 10**exponent), bits)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("bits", ALL_BITS)
def test_both_zeros_give_one_point(bits):
    zeros = torch.complex(
        torch.tensor([0.0, -0.0, 0.0, -0.0]), torch.tensor([0.0, 0.0, -0.0, -0.0])
    )
    points = nearest_point(zeros, bits)
    assert (points == points[0]).all()
    assert float(points[0].abs()) == pytest.approx(1)


@pytest.mark.parametrize("bits", ALL_BITS)
def test_the_layer_is_exact_forwards_and_has_a_gradient(bits):
    values = torch.from_numpy(normal(np.random.default_rng(0), 3, 40))
    values[1] = 0
    points = quantise(values.requires_grad_(), bits)
    assert torch.equal(points, nearest_point(values, bits))
    points.imag[:, ::2].sum().backward()
    assert values.grad.isfinite().all()
    assert values.grad[0].abs().min() > 0


@pytest.mark.parametrize("bits", ALL_BITS)
def test_the_dithered_mean_shrinks_and_tends_to_the_quantiser(bits):
    values = torch.from_numpy(normal(np.random.default_rng(0), 3, 40))
    assert dithered_mean(values, bits, 0.5).abs().max() <= 1 + 1e-12
    assert dithered_mean(values, bits, 0.5).abs().min() < 0.99
    torch.testing.assert_close(dithered_mean(values, bits, 1e-7), nearest_point(values, bits))

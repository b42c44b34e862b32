import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import unfolded_ce as uce
from tests.support import normal
from unfolded_ce.signal.modulation import BITS_PER_SYMBOL, NEEDED_SNR_DB, bit_errors, constellation
from unfolded_ce.signal.regions import Regions, check_constellation, expected_bit_errors

pytestmark = pytest.mark.parametrize("modulation", BITS_PER_SYMBOL)


def drawn(modulation, rng, count):
    labels = rng.integers(2 ** BITS_PER_SYMBOL[modulation], size=count)
    return labels, constellation(modulation)[labels]


@pytest.mark.parametrize("deviation", [0.1, 0.4, 1.5])
def test_the_closed_form_is_the_mean_of_the_counted_errors(modulation, deviation):
    rng, repeats = np.random.default_rng(0), 4000
    labels, symbols = drawn(modulation, rng, 12)
    landed = symbols + 0.3 * normal(rng, 12)
    noisy = landed[:, None] + deviation * normal(rng, 12, repeats)
    counted = bit_errors(noisy, labels[:, None].repeat(repeats, 1), modulation) / repeats
    inputs = map(torch.tensor, (landed, symbols, deviation**2))
    expected = expected_bit_errors(*inputs, modulation).numpy()
    assert (np.abs(counted - expected) < 5 * np.sqrt((expected + 1e-3) / repeats)).all()


def test_the_needed_snr_gives_one_error_in_a_thousand(modulation):
    points = torch.tensor(constellation(modulation))
    noise = torch.tensor(10 ** (-NEEDED_SNR_DB[modulation] / 10))
    errors = expected_bit_errors(points, points, noise, modulation).mean()
    assert errors / BITS_PER_SYMBOL[modulation] == pytest.approx(1e-3, rel=0.1)


@given(st.integers(0, 999))
def test_a_place_in_its_region_is_no_worse_than_the_symbol(modulation, seed):
    rng = np.random.default_rng(seed)
    symbols = torch.tensor(drawn(modulation, rng, 200)[1])
    landed = symbols + torch.tensor(normal(rng, 200))
    aim = Regions.of(symbols, modulation).nearest(symbols, landed)
    noise = torch.tensor(10 ** (-NEEDED_SNR_DB[modulation] / 10))
    there, on_it = (expected_bit_errors(at, symbols, noise, modulation) for at in (aim, symbols))
    assert (there <= on_it + 1e-12).all() and there.sum() < on_it.sum()
    assert ((aim - landed).abs() <= (symbols - landed).abs() + 1e-12).all()


def test_only_its_own_points_pass_even_if_they_were_rounded(modulation):
    points = torch.tensor(constellation(modulation))
    check_constellation(torch.tensor(points.numpy().round(4)), modulation)
    others = [1.01 * points, points * np.exp(0.1j), points * torch.nan]
    others += [torch.tensor(constellation("16qam" if modulation != "16qam" else "qpsk"))]
    for symbols in others:
        with pytest.raises(uce.InputError, match=f"not {modulation.upper()}"):
            check_constellation(symbols, modulation)

"""What must not change any precoder's MSE. Rounding is chaotic, so each has a margin."""

import functools
from dataclasses import replace

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import unfolded_ce as uce
from tests.support import ROUNDING, mse_db, precoder
from unfolded_ce.precoding.catalogue import METHODS, SHIPPED

NAMES = [*METHODS, "ide2@amplitudes=ours", *SHIPPED, ROUNDING]
NAMES[NAMES.index("gemm")] = "gemm@iterations=200"  # its 600 would take as long as all the others
SCENARIOS = (
    uce.Scenario(aps=12, antennas_per_ap=2, users=4, side=150, taps=1, subcarriers=32),
    uce.Scenario(layout="co-located", antennas_per_ap=24, users=4, taps=1, subcarriers=32, snr=30),
)
pytestmark = pytest.mark.parametrize("name", NAMES)
cases = st.sampled_from(SCENARIOS)
few = settings(max_examples=3)


@functools.cache
def plain(name, scenario):
    channel, symbols = uce.draw(scenario, 16)
    return channel, symbols, mse_db(precoder(name), channel, symbols)


@few
@given(cases, st.sampled_from([0.1, 10**0.5, 170**0.5, 1e4]))
def test_the_scale_of_the_symbols(name, scenario, scale):
    channel, symbols, level = plain(name, scenario)
    if precoder(name).abilities.needs_own_gains:  # it takes only its constellation's points
        with pytest.raises(uce.InputError, match="not QPSK"):
            precoder(name)(channel, scale * symbols)
        return
    if name == "2bit-messages":  # on the constellation's own points it aims at the BER alone
        level = mse_db(precoder(name), channel, 2 * symbols)
    assert mse_db(precoder(name), channel, scale * symbols) == pytest.approx(level, abs=0.3)


@few
@given(cases, st.floats(0.1, 6))
def test_a_common_phase_of_the_channel(name, scenario, phase):
    channel, symbols, level = plain(name, scenario)
    turned = replace(channel, coefficients=channel.coefficients * torch.tensor(1j * phase).exp())
    assert mse_db(precoder(name), turned, symbols) == pytest.approx(level, abs=0.7)


@few
@given(cases, st.permutations(range(4)))
def test_the_order_of_the_users(name, scenario, order):
    channel, symbols, level = plain(name, scenario)
    shuffled = replace(channel, coefficients=channel.coefficients[:, :, order])
    assert mse_db(precoder(name), shuffled, symbols[:, order]) == pytest.approx(level, abs=0.3)


@few
@given(cases, st.sampled_from([(0, 2), (1, 0), (12, 1)]))
def test_dead_antennas_and_aps_cost_nothing(name, scenario, added):
    """An unquantised method may even gain, since an AP's limit is a mean over its antennas."""
    (channel, symbols, level), (aps, antennas) = plain(name, scenario), added
    by_ap = channel.coefficients.unflatten(-1, (channel.aps, -1))
    padded = torch.nn.functional.pad(by_ap, (0, antennas, aps, 0))
    wider = replace(channel, coefficients=padded.flatten(3), antennas_per_ap=padded.shape[-1])
    assert mse_db(precoder(name), wider, symbols) < level + 0.4

"""Where a BER study spends its setups, and how sure that leaves its answers."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.resampling import coverage, focused, real_rates, savings
from unfolded_ce.measures.curves import Curve, ber_at_snr, curves

POWERS = np.arange(0.0, 37, 3)
TARGETS = 1e-3, 1e-4


def made_up(seed, setups, losses_db, floors):
    """[powers, methods, setups] with a spread between the setups, and floors with a heavy tail."""
    rng = np.random.default_rng(seed)
    offsets, tail = 2 * rng.normal(size=setups), rng.lognormal(-0.5, 1, size=setups)
    snr = POWERS[:, None, None] - np.array(losses_db)[:, None] + offsets
    return ber_at_snr(snr) + np.array(floors)[:, None] * tail


@given(
    seed=st.integers(0, 999),
    setups=st.sampled_from([3, 20, 47, 300]),
    loss=st.floats(-20, 30),
    floor=st.sampled_from([0, 1e-5, 5e-4, 1e-2]),
    batch=st.sampled_from([1, 5]),
)
def test_it_finds_what_all_setups_at_all_powers_would(seed, setups, loss, floor, batch):
    rates = made_up(seed, setups, [loss, 3], [floor, 0])
    found = curves(focused(POWERS, rates, TARGETS, batch=batch), setups)
    for number, curve in enumerate(found):
        whole = Curve({}, POWERS, rates[:, number])
        for target in TARGETS:
            assert curve.crossing(target) == pytest.approx(whole.crossing(target), abs=0.35)
            if math.isfinite(curve.crossing(target)):
                assert curve.setups[curve.nearest(target)] == setups
                assert curve.complete[curve.evidence(target)].all()


def test_it_spends_a_fraction_of_the_setups_and_keeps_each_whole_curve():
    rates = made_up(0, 300, [6, 3], [5e-4, 0])
    floored, clean = curves(focused(POWERS, rates, TARGETS))
    assert max(floored.setups.sum(), clean.setups.sum()) < 0.4 * rates[:, 0].size
    np.testing.assert_allclose(floored.measured, rates[:, 0].mean(-1), rtol=0.6)
    there = clean.crossing(1e-4)
    whole = Curve({}, POWERS, rates[:, 0])
    assert floored.ber_at(there) == pytest.approx(whole.ber_at(there), rel=0.1)


def test_a_floor_is_the_lowest_ber_that_enough_setups_show():
    rates = made_up(0, 12, [0], [0]) + 2e-3
    rates[:, 0, 7] += 0.02 * POWERS / 3  # a later setup gets worse as the power rises
    rates[:, 0, :5] -= 1e-6 * POWERS[:, None]
    (curve,) = curves(
        focused(POWERS, np.concatenate([rates, made_up(0, 12, [0], [0])], 1), TARGETS)
    )[:1]
    assert curve.lowest < 6 and curve.setups[curve.lowest] == 12


def test_a_bad_first_setup_makes_no_floor():
    rates = made_up(0, 300, [3], [0])
    rates[:, 0, 0] += 0.02  # over 300 setups that is under 1e-4
    (curve,) = curves(focused(POWERS, rates, TARGETS))
    assert curve.crossing(1e-4) == pytest.approx(
        Curve({}, POWERS, rates[:, 0]).crossing(1e-4), 0.05
    )


@pytest.mark.parametrize(("setups", "widest"), [(20, 8), (40, 5), (300, 1.5)])
def test_the_savings_interval_covers_on_real_results(monkeypatch, setups, widest):
    monkeypatch.setattr("unfolded_ce.measures.curves.RESAMPLES", 200)
    truth, found = savings(*real_rates(), setups, studies=250)
    assert coverage(truth, found) >= 0.93
    assert np.median(found[:, 2] - found[:, 1]) < widest

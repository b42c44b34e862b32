from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import unfolded_ce as uce
from tests.support import FIXTURES, objective, precoder
from unfolded_ce.measures.intervals import ber_interval, mse_interval, paired_gain
from unfolded_ce.reporting.statistics import user_rows

REAL = np.loadtxt(FIXTURES / "counts.csv", delimiter=",")


@pytest.mark.parametrize(
    ("setups", "draw"),
    [
        (100, lambda rng, size: rng.lognormal(-0.5, 1, size)),
        (100, lambda rng, size: rng.gamma(0.2, 5, size)),
        (20, lambda rng, size: rng.exponential(1, size)),
        (300, lambda rng, size: rng.lognormal(-1.125, 1.5, size)),
    ],
)
def test_the_interval_covers_about_95_percent_with_clustered_errors(setups, draw):
    rng, bits, ber = np.random.default_rng(0), 60_000, 1e-3
    experiments = rng.binomial(bits, np.minimum(1, ber * draw(rng, (2000, setups))))
    intervals = np.array([ber_interval(errors, setups * bits) for errors in experiments])
    assert 0.935 <= np.mean((intervals[:, 0] <= ber) & (ber <= intervals[:, 1])) <= 0.98


@given(st.lists(st.integers(1, 1000), min_size=10, max_size=30), st.integers(0, 100))
def test_the_interval_holds_the_estimate(errors, clean):
    errors = errors + [0] * clean
    bits = 1000 * len(errors)
    low, high = ber_interval(errors, bits)
    assert 0 <= low <= sum(errors) / bits <= high <= 1


@pytest.mark.parametrize("bad", [0, 1, 9])
def test_too_few_setups_with_errors_give_no_interval(bad):
    assert np.isnan(ber_interval([500] * bad + [0] * 100, 10**6)).all()


@pytest.mark.parametrize(
    ("column", "setups"), [(0, 60), (0, 100), (0, 150), (0, 200), (0, 300), (0, 600), (1, 20)]
)
@pytest.mark.parametrize("first", [0, 500])
def test_the_intervals_that_remain_cover_90_percent_of_real_counts(first, column, setups):
    """The rule was chosen on the first 500 setups."""
    counts = REAL[first:, column]
    draws = np.random.default_rng(0).choice(counts, (2000, setups))
    ends = np.array([ber_interval(errors, setups * 60_000) for errors in draws])
    low, high = ends[~np.isnan(ends[:, 0])].T * 60_000
    assert len(low) > 50
    assert np.mean((low <= counts.mean()) & (counts.mean() <= high)) >= 0.9


@pytest.mark.parametrize("setups", [10, 20, 100])
def test_the_paired_interval_covers_90_percent_of_real_gains(setups):
    true = paired_gain(REAL[:, 3], REAL[:, 2])[0]
    draws = np.random.default_rng(0).choice(REAL, (2000, setups))
    _, low, high = np.array([paired_gain(draw[:, 3], draw[:, 2]) for draw in draws]).T
    assert 0.9 <= np.mean((low <= true) & (true <= high)) <= 0.98


def test_pairing_cancels_what_the_setups_share():
    assert paired_gain(10 * REAL[:20, 2], REAL[:20, 2]) == pytest.approx((10, 10, 10))


def test_users_are_sorted_within_each_setup_before_averaging():
    method = {"label": "a", "title": "A", "errors": [[1, 9, 0], [5, 0, 3]], "bits_per_user": 100}
    rows = user_rows({**method, "evm_squared": [[0.01] * 3] * 2})
    assert [(row["errors"], row["bits"]) for row in rows] == [(14, 200), (4, 200), (0, 200)]


def mse_coverage(draw, mean, setups):
    ends = np.array([mse_interval(draw(setups)) for _ in range(1000)])
    return np.mean((ends[:, 0] <= 10 * np.log10(mean)) & (10 * np.log10(mean) <= ends[:, 1]))


@pytest.mark.parametrize("setups", [10, 20, 100])
@pytest.mark.parametrize("spread_db", [0.5, 2, 5])
def test_the_mses_interval_covers_lognormal_setups(setups, spread_db):
    rng, sigma = np.random.default_rng(0), spread_db * np.log(10) / 10
    found = mse_coverage(lambda n: rng.lognormal(0, sigma, n), np.exp(sigma**2 / 2), setups)
    assert 0.92 < found < 0.99


def test_the_mses_interval_covers_real_setups_and_needs_ten():
    scenario = uce.Scenario(aps=16, users=6, subcarriers=20)
    channel, symbols = uce.draw(scenario, 400)
    rng = np.random.default_rng(0)
    for name in ("max-power", "2bit-fast-v2"):
        mse = objective(channel, symbols, precoder(name)(channel, symbols)).numpy(force=True)
        for setups in (10, 20, 100):
            assert mse_coverage(partial(rng.choice, mse), mse.mean(), setups) > 0.9
    assert np.isnan(mse_interval(mse[:9])).all()

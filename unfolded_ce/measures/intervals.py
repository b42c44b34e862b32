"""95% intervals, with the setup as the independent unit. Without one, both ends are NaN."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaincinv, stdtrit

from unfolded_ce.limits import MIN_BAD_SETUPS

NONE = math.nan, math.nan


def ber_interval(errors: ArrayLike, bits: int) -> tuple[float, float]:
    """For an error rate, from the `errors` of each setup and the `bits` of all.

    The total gets a gamma distribution with the variance seen between setups. As in the gamma
    interval of Fay and Feuer (1997), the upper end allows for one more bad setup. Where most setups
    are clean the tail is heavy, so that one counts as up to three times the worst so far.
    """
    counts = np.asarray(errors, dtype=float)
    if np.count_nonzero(counts) < MIN_BAD_SETUPS:
        return NONE
    total, unseen = counts.sum(), counts.max() * (1 + 2 * np.mean(counts == 0))
    variance = max(total, len(counts) * counts.var(ddof=1))
    return _gamma_interval(total, variance, unseen, bits)


def expected_ber_interval(rates: ArrayLike) -> tuple[float, float]:
    """For the mean of the setups' expected `rates`, in the manner of `ber_interval`.

    No setup is quite clean here. So the share of clean ones is judged by how few setups carry the
    sum, and where all are alike, the one more bad setup differs from the others by next to nothing.
    """
    values = np.asarray(rates, dtype=float)
    if len(values) < MIN_BAD_SETUPS or values.max() < 1e-300:
        return NONE
    worst = values.max()
    values = values / worst  # their squares could underflow
    carrying = values.sum() ** 2 / np.square(values).sum() / len(values)
    unseen = 1 - np.median(values) + 2 * (1 - carrying)
    variance = max(len(values) * values.var(ddof=1), 1e-12)
    return _gamma_interval(values.sum(), variance, unseen, len(values) / worst)


def _gamma_interval(
    total: float, variance: float, unseen: float, size: float
) -> tuple[float, float]:
    """For total / size. The upper end adds a term `unseen` to the total."""

    def rate(mean: float, variance: float, probability: float) -> float:
        quantile = gammaincinv(mean**2 / variance, probability) * variance / mean
        return min(1.0, float(quantile / size))

    return rate(total, variance, 0.025), rate(total + unseen, variance + unseen**2, 0.975)


def paired_gain(baseline: ArrayLike, own: ArrayLike) -> tuple[float, float, float]:
    """The ratio in dB of two mean MSEs on the same setups, and its jackknife interval."""
    pair = np.array([baseline, own], dtype=float)
    gain, count = float(10 * np.log10(pair[0].sum() / pair[1].sum())), pair.shape[1]
    if count < MIN_BAD_SETUPS:
        return gain, *NONE
    rest = pair.sum(1, keepdims=True) - pair
    spread = math.sqrt(count - 1) * np.std(10 * np.log10(rest[0] / rest[1]))
    margin = float(stdtrit(count - 1, 0.975) * spread)
    return gain, gain - margin, gain + margin


def mse_interval(values: ArrayLike) -> tuple[float, float]:
    """In dB, for the mean of the setups' MSEs.

    A few bad setups can carry that mean, and a sample that lacks them shows too little spread. So
    Student's interval is taken in the logarithm, and its upper end allows for one more setup that
    is as far above the worst so far as that is above the median.
    """
    mse = np.asarray(values, dtype=float)
    if len(mse) < MIN_BAD_SETUPS:
        return NONE

    def end(sample: NDArray[np.float64], side: int) -> float:
        relative_error = sample.std(ddof=1) / sample.mean() / math.sqrt(len(sample))
        nepers = math.log(sample.mean()) + side * stdtrit(len(mse) - 1, 0.975) * relative_error
        return float(10 * nepers / math.log(10))

    unseen = 2 * mse.max() - np.median(mse)
    return end(mse, -1), end(np.append(mse, unseen), 1)


def with_seeds(
    found: float, ends: tuple[float, float], *left_out: ArrayLike
) -> tuple[float, float]:
    """The `ends` of an interval over the setups, widened for the training seeds.

    For each precoder that the figure rests on, `left_out` has that figure without each of its
    seeds in turn. Their jackknife variances give Welch's interval, which adds in quadrature.
    """
    figures = [np.asarray(each) for each in left_out if np.size(each) > 1]
    if not all(np.isfinite(each).all() for each in figures):
        return ends[0] - math.inf, ends[1] + math.inf
    variances = np.array([(len(each) - 1) * each.var() for each in figures])
    if not variances.any():
        return ends
    freedom = variances.sum() ** 2 / (variances**2 / [len(each) - 1 for each in figures]).sum()
    margin = float(stdtrit(freedom, 0.975)) * math.sqrt(variances.sum())
    return found - math.hypot(found - ends[0], margin), found + math.hypot(ends[1] - found, margin)


def without_each_seed(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """[..., seeds] the mean of the other seeds, in the place of each."""
    return (values.sum(-1, keepdims=True) - values) / max(1, values.shape[-1] - 1)


def decimals(low: float, high: float) -> int:
    """As many as an interval in dB supports: one, and up to three where it is narrow."""
    return 1 + (high - low < 0.5) + (high - low < 0.05)

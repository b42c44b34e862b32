"""A method's BER against the power, where it reaches a target, and how sure that is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from unfolded_ce.limits import MIN_BAD_SETUPS
from unfolded_ce.measures.base import Method
from unfolded_ce.measures.bound import has_bound
from unfolded_ce.measures.expected_errors import expected_rates
from unfolded_ce.measures.intervals import (
    NONE,
    expected_ber_interval,
    with_seeds,
    without_each_seed,
)

Real = NDArray[np.float64]
Points = Sequence[dict[str, Any]]  # as results.json holds them
WIDEST_SPAN_DB = 3  # between two powers, for a crossing that is found and not guessed
FLOOR_SETUPS = 30  # at least, at the power that gives a floor's height
FLOOR_SLOPE = 0.1  # a curve has a floor if a dB of power buys fewer dB of effective SNR than this
RESAMPLES = 2000  # of the setups, for the interval of a gap
# Times the worst setup, for one that a run may have missed. With 1 a gap's interval covers too
# little at 20 setups, and with 3 it is twice as wide as it need be at 300.
UNSEEN = 1.5


def effective_snr_db(ber: Real | float) -> Real:
    """That at which QPSK has this BER. Against the power, it is nearly a straight line."""
    return 20 * np.log10(-ndtri(np.clip(ber, 1e-30, 0.49)))


def ber_at_snr(snr_db: Real) -> Real:
    """The inverse of `effective_snr_db`."""
    return ndtr(-(10 ** (snr_db / 20)))


def _crossings(powers: Real, ber: Real, target: float) -> Real:
    """The `crossing` of each row of `ber` [rows, P]."""
    reached, snr, rows = ber <= target, effective_snr_db(ber), np.arange(len(ber))
    above = reached.argmax(-1)
    below = np.maximum(above - 1, 0)
    rise = np.maximum(snr[rows, above] - snr[rows, below], 1e-12)
    share = (effective_snr_db(target) - snr[rows, below]) / rise
    between = powers[below] + share * (powers[above] - powers[below])
    return np.select([~reached.any(-1), above == 0], [math.inf, -math.inf], between)


def crossing(powers: Real, ber: Real, target: float) -> float:
    """The least power at which the `ber` reaches the target.

    It is infinite if that is above all `powers`, and minus infinity if it is below them.
    """
    return float(_crossings(powers, ber[None], target)[0])


def _around(ber: Real, target: float) -> list[int]:
    reached = np.flatnonzero(ber <= target)
    return [*range(max(0, reached[0] - 1), reached[0] + 1)] if len(reached) else []


@dataclass(frozen=True)
class Curve:
    """One method's expected BER. Some powers may have run only the first of the setups.

    `measured` is what each power's own setups show, and is all that is ever drawn or printed.
    `foreseen` is the same at the `complete` powers, and at the others a guess that says where to
    measure next. A study goes on until the `evidence` for each verdict is complete.
    """

    method: Method  # at the first power
    powers: Real  # [P] in dB, rising
    rates: Real  # [P, setups], and NaN for a setup that did not run
    by_seed: Real | None = None  # [P, setups, seeds] of which the rates are the mean

    def _with_rates(self, rates: Real) -> list["Curve"]:
        return [Curve(self.method, self.powers, own) for own in np.moveaxis(rates, -1, 0)]

    @property
    def seeds(self) -> list["Curve"]:
        """The curve of each training seed."""
        return [self] if self.by_seed is None else self._with_rates(self.by_seed)

    def crossings_without_each_seed(self, target: float) -> list[float]:
        """For the jackknife. There are none for a single training."""
        others = [] if self.by_seed is None else self._with_rates(without_each_seed(self.by_seed))
        return [curve.crossing(target) for curve in others]

    @cached_property
    def setups(self) -> NDArray[np.int64]:
        """[P] how many ran."""
        return np.isfinite(self.rates).sum(-1)

    @property
    def complete(self) -> NDArray[np.bool_]:
        """[P] whether a power has as many setups as any."""
        return self.setups == self.setups.max()

    @property
    def measured(self) -> Real:
        """[P] the mean of each power's own setups."""
        return np.nanmean(self.rates, -1)

    @property
    def at_least(self) -> Real:
        """[P] the mean of all setups, if those that did not run made no errors."""
        return np.nansum(self.rates, -1) / self.rates.shape[1]

    @property
    def lowest(self) -> int:
        """The number of the power with the lowest `measured` BER, of those with enough setups."""
        has_enough = self.setups >= min(FLOOR_SETUPS, self.setups.max())
        return int(np.where(has_enough, self.measured, np.inf).argmin())

    def continued(self, ber: Real, weights: Real | None = None) -> Real:
        """A `ber` [..., P] that is known at the `complete` powers, carried on to the others.

        A curve's height needs many setups, since rare bad ones decide it, but its shape needs far
        fewer. So a power takes the height of the nearest one with more setups, and adds the step in
        effective SNR that their common setups show. Those may have `weights` [..., setups].
        """
        ber = ber.copy()
        weights = np.ones(self.rates.shape[1]) if weights is None else weights
        incomplete = np.flatnonzero(~self.complete)
        for own in sorted(incomplete, key=lambda number: -self.setups[number]):
            count = self.setups[own]
            surer = np.flatnonzero(self.setups > count)
            anchor = surer[np.abs(self.powers[surer] - self.powers[own]).argmin()]
            shares = weights[..., :count] / weights[..., :count].sum(-1, keepdims=True)
            there, here = (effective_snr_db(shares @ self.rates[p, :count]) for p in (anchor, own))
            ber[..., own] = ber_at_snr(effective_snr_db(ber[..., anchor]) + here - there)
        return ber

    @cached_property
    def foreseen(self) -> Real:
        """[P] a guess at what all setups would show."""
        return np.maximum(self.continued(self.measured), self.at_least)

    @cached_property
    def ends(self) -> Real:
        """[2, P] the lower and the upper end of the interval of `foreseen`, or NaN."""
        most = self.setups.max()
        return self.continued(np.array([expected_ber_interval(r[:most]) for r in self.rates]).T)

    def crossing(self, target: float) -> float:
        return crossing(self.powers, self.foreseen, target)

    def around(self, target: float) -> list[int]:
        """The numbers of the two powers around its crossing; only the first if that is below."""
        return _around(self.foreseen, target)

    def _top(self) -> list[int]:
        """The highest power, and before it the next one that has as many setups."""
        alike = np.flatnonzero(self.setups >= self.setups[-1])
        return alike[-2:].tolist()

    @property
    def has_floor(self) -> bool:
        """Whether more power has stopped helping."""
        top = self._top()
        gained = np.diff(effective_snr_db(self.rates[top, : self.setups[-1]].mean(-1)))
        return bool((gained < FLOOR_SLOPE * np.diff(self.powers[top])).any())

    def loses_again(self, target: float) -> bool:
        """Whether it reaches the target, but all setups show it above at the highest power."""
        return bool(self.around(target) and self.complete[-1] and self.measured[-1] > target)

    def evidence(self, target: float) -> list[int]:
        """The powers that decide its verdict: those around the crossing and its interval.

        Without a crossing, they are those that show how low it gets and whether it still falls.
        """
        if not self.around(target):
            return sorted({self.lowest, *self._top()})
        around_ends = (_around(end, target) for end in self.ends)
        return sorted({*self.around(target)}.union(*around_ends))

    def nearest(self, target: float) -> int:
        """The number of the power that is nearest to its crossing, if it has one."""
        crossing = max(self.crossing(target), self.powers[0])
        return int(np.abs(self.powers - crossing).argmin())

    def crossing_interval(self, target: float) -> tuple[float, float]:
        """Where the ends of the BER's intervals cross, with the spread of any seeds added."""
        if self.setups.max() < MIN_BAD_SETUPS:
            return NONE
        low, high = _crossings(self.powers, np.nan_to_num(self.ends), target).tolist()
        of_seeds = self.crossings_without_each_seed(target)
        return with_seeds(self.crossing(target), (low, high), of_seeds)

    def ber_at(self, power: float) -> float:
        """Between two powers that are `complete`, and NaN anywhere else."""
        snr = np.where(self.complete, effective_snr_db(self.measured), np.nan)
        return float(ber_at_snr(np.array(np.interp(power, self.powers, snr))))

    def worst_setup(self, target: float) -> int:
        """The one with the highest BER at its crossing."""
        return int(np.nanargmax(self.rates[self.nearest(target)]))

    def resampled_crossings(self, weights: Real, target: float) -> Real:
        """For each row of `weights` [resamples, setups], which sum to 1 or so."""
        ber = weights @ np.nan_to_num(self.rates).T
        return _crossings(self.powers, self.continued(ber, weights), target)


def gap(curve: Curve, reference: Curve, target: float) -> tuple[float, float, float]:
    """The dB that `curve` needs beyond the `reference`, and its 95% interval.

    That is a Bayesian bootstrap, which gives both the same random weights on their setups. A few
    bad setups decide a gap, and a run may have missed the worst. So each end also allows for one
    more setup, which counts as `UNSEEN` times the worst that either precoder has met. The spread
    between any training seeds widens it.
    """
    found, count = curve.crossing(target) - reference.crossing(target), curve.rates.shape[1]
    if not math.isfinite(found):
        return math.nan, *NONE
    if count < MIN_BAD_SETUPS:
        return found, *NONE
    draws = np.random.default_rng(0).exponential(size=(RESAMPLES, count + 1))
    seen, unseen = draws[:, :-1], draws[:, -1:]
    cases = [seen / seen.sum(-1, keepdims=True)]
    for worst in {each.worst_setup(target) for each in (curve, reference)}:
        weights = seen + UNSEEN * unseen * (np.arange(count) == worst)
        cases.append(weights / draws.sum(-1, keepdims=True))  # it is one setup, with more errors

    ends = []
    for weights in cases:
        own, other = (each.resampled_crossings(weights, target) for each in (curve, reference))
        told = np.isfinite(own) | np.isfinite(other)  # where neither crosses there is no gap
        ends += [*np.quantile(own[told] - other[told], [0.025, 0.975], method="nearest")]
    apart = () if curve is reference else (curve, reference)
    of_seeds = (each.crossings_without_each_seed(target) for each in apart)
    return found, *with_seeds(found, (float(min(ends)), float(max(ends))), *of_seeds)


def _padded(points: Points, rates: Sequence[Any], setups: int | None) -> Real:
    setups = setups or max(len(each["expected_errors"]) for p in points for each in p["methods"])
    padded = np.full((len(points), setups, *np.shape(rates[0])[1:]), np.nan)
    for row, own in zip(padded, rates, strict=True):
        row[: len(own)] = own
    return padded


def _powers(points: Points) -> Real:
    return np.array([point["value"] for point in points])


def curves(points: Points, setups: int | None = None) -> list[Curve]:
    """One for each method, out of so many `setups`. Every power has the same methods in order."""
    found = []
    for own in zip(*(point["methods"] for point in points), strict=True):
        rates, by_seed = _padded(points, [*map(expected_rates, own)], setups), None
        if "seed_bers" in own[0]:
            by_seed = _padded(points, [each["seed_bers"] for each in own], setups)
        found.append(Curve(own[0], _powers(points), rates, by_seed))
    return found


def bound_curves(points: Points, setups: int | None = None, key: str = "bound") -> dict[Any, Curve]:
    """One for each alphabet, by its bits. Any method of that alphabet finds it on its setups."""
    found = {}
    for bits in dict.fromkeys(m["phase_bits"] for m in points[0]["methods"] if has_bound(m)):
        rates = [
            max((m[key] for m in point["methods"] if m["phase_bits"] == bits), key=len)
            for point in points
        ]
        found[bits] = Curve({"phase_bits": bits}, _powers(points), _padded(points, rates, setups))
    return found

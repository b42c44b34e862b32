"""Where a BER study spends its setups: around each method's own crossings.

It works in rounds, for each method, each bound and each target.

1. Every method runs 10 setups at each power, or 5 in an evaluation. The powers reach from 2 dB
   below to 34 dB above the one at which an ideal Wiener filter has a BER of 1e-3.
2. The two powers around the crossing get three times their setups, and the crossing is found again.
   That repeats until both have 60 setups, or a fifth of all if that is more.
3. The nearer power then gets all setups. The other only tells the slope, and gets more as long as
   it adds over 0.1 dB to the crossing's standard error.
4. A method without a crossing goes on at its best power, for at least 30 setups, until its BER
   there is surely above the target. It also runs where the quantised methods cross, so that it can
   serve as their baseline.

A round's choice rests only on the counts of the earlier rounds, so it is the same with any number
of workers, and after a resume. A `power` here is the number of a point.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from unfolded_ce.measures.curves import (
    FLOOR_SETUPS,
    Curve,
    Points,
    bound_curves,
    curves,
    setups_for_a_slope,
)
from unfolded_ce.measures.intervals import expected_ber_interval

GROWTH = 3  # of a power's setups in a round; in smaller steps, fewer go to a wrong power
SLOPE_DOUBT_DB = 0.1  # at most; the tables round to that


class Assignment(NamedTuple):
    """Setups that some of a point's contenders are to run."""

    point: int
    contenders: tuple[int, ...]
    setups: range


def _is_sure_to_fall_short(curve: Curve, target: float) -> bool:
    """Whether even its best power stays above the target, by what has run there."""
    rates = curve.rates[curve.best_in_survey, : curve.setups[curve.best_in_survey]]
    if curve.at_least[curve.best_in_survey] > target:
        return len(rates) >= min(FLOOR_SETUPS, curve.rates.shape[1])
    return len(rates) >= FLOOR_SETUPS and expected_ber_interval(rates)[0] > target


def _next_step(curve: Curve, target: float) -> tuple[list[int], int]:
    """The powers that decide its verdict, and the setups that they are to have next."""
    total, around = curve.rates.shape[1], curve.around(target)
    if not around:  # step 4
        powers = [] if _is_sure_to_fall_short(curve, target) else [curve.best_in_survey]
        ran = curve.setups[curve.best_in_survey]
        return powers, FLOOR_SETUPS if ran < FLOOR_SETUPS else GROWTH * ran
    more, nearest = GROWTH * curve.setups[around].min(), curve.nearest(target)
    if not curve.well_measured[around].all():  # step 2
        return around, min(more, setups_for_a_slope(total))
    if curve.setups[nearest] < total:  # step 3, and then its slope
        return [nearest], total
    return (around if curve.slope_doubt_db(target) > SLOPE_DOUBT_DB else []), more


def _beside_the_others(curve: Curve, every: Sequence[Curve], targets: Sequence[float]) -> set[int]:
    """For a method with a floor: the powers at which the quantised ones reach what it does not.

    As a baseline, it is then judged by its BER there.
    """
    quantised = [other for other in every if other.method["phase_bits"] is not None]
    missed = [target for target in targets if not curve.around(target)]
    return {power for target in missed for other in quantised for power in other.around(target)}


def next_round(
    points: Points, total: int, targets: Sequence[float], batch: int
) -> list[Assignment]:
    """After what the `points` hold. There is none once every crossing has the `total` of setups."""
    every = curves(points, total)
    wanted: dict[tuple[int, int], int] = defaultdict(int)  # setups, by the power and the method

    def ask(power: int, number: int, count: int) -> None:
        in_whole_batches = min(total, batch * math.ceil(count / batch))
        if every[number].setups[power] < in_whole_batches:
            wanted[power, number] = max(wanted[power, number], in_whole_batches)

    for (number, curve), target in itertools.product(enumerate(every), targets):
        powers, count = _next_step(curve, target)
        for power in powers:
            ask(power, number, count)

    # A bound comes along with any method of its alphabet, so the one that is furthest goes on.
    for (bits, bound), target in itertools.product(bound_curves(points, total).items(), targets):
        alike = [n for n, curve in enumerate(every) if curve.method["phase_bits"] == bits]
        powers, count = _next_step(bound, target)
        for power in powers:
            _, furthest = max((every[number].setups[power], number) for number in alike)
            ask(power, furthest, count)

    if not wanted:
        for number, curve in enumerate(every):
            for power in _beside_the_others(curve, every, targets):
                ask(power, number, setups_for_a_slope(total))

    together: dict[tuple[int, range], list[int]] = defaultdict(list)  # they share the drawing
    for (power, number), count in sorted(wanted.items()):
        together[power, range(every[number].setups[power], count)].append(number)
    return [
        Assignment(power, tuple(numbers), setups) for (power, setups), numbers in together.items()
    ]

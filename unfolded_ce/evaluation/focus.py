"""Where a BER study spends its setups: around each method's own crossings.

It works in rounds, for each method, each bound and each target.

1. Every method runs 10 setups at each power, or 5 in an evaluation. The powers reach from 2 dB
   below to 34 dB above the one at which an ideal Wiener filter has a BER of 1e-3.
2. The two powers around the crossing get three times their setups, and the crossing is found again.
   That repeats until both have all setups. The ends of its interval are then found likewise.
3. A method without a crossing runs all setups at the highest power, and at the one before unless
   it has shown a floor by then. It also runs where the quantised methods cross, so that it can
   serve as their baseline.
4. A power at which few setups suggest a much lower floor, or a target that is lost again, gets more
   until that is refuted or rests on all setups.

A round's choice rests only on the counts of the earlier rounds, so it is the same with any number
of workers, and after a resume. A `power` here is the number of a point.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from unfolded_ce.measures.curves import Curve, Points, bound_curves, curves

GROWTH = 3  # of a power's setups in a round; in smaller steps, fewer go to a wrong power
MUCH_LOWER = 0.5  # times a floor; few setups scatter by about that factor


class Assignment(NamedTuple):
    """Setups that some of a point's contenders are to run."""

    point: int
    contenders: tuple[int, ...]
    setups: range


def _to_measure(curve: Curve, target: float) -> list[int]:
    """The powers that need more setups next, if any do."""
    last, best = len(curve.powers) - 1, int(curve.foreseen.argmin())

    def steps() -> Iterator[list[int]]:
        if curve.around(target):
            yield curve.around(target)
            yield [last] if curve.foreseen[last] > target else []
        else:
            yield [last]
            yield [] if curve.has_floor else [max(0, last - 1)]
            yield [best] if curve.foreseen[best] < MUCH_LOWER * curve.measured[curve.lowest] else []
        yield [curve.lowest, *curve.evidence(target)]

    total = curve.rates.shape[1]
    lacking = ([power for power in powers if curve.setups[power] < total] for powers in steps())
    return next(filter(None, lacking), [])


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
    """After what the `points` hold. There is none once every verdict has the `total` of setups."""
    every = curves(points, total)
    wanted: dict[tuple[int, int], int] = defaultdict(int)  # setups, by the power and the method

    def ask(power: int, number: int, count: int) -> None:
        in_whole_batches = min(total, batch * math.ceil(count / batch))
        if every[number].setups[power] < in_whole_batches:
            wanted[power, number] = max(wanted[power, number], in_whole_batches)

    for (number, curve), target in itertools.product(enumerate(every), targets):
        for power in _to_measure(curve, target):
            ask(power, number, GROWTH * curve.setups[power])

    # A bound comes along with any method of its alphabet, so the one that is furthest goes on.
    for (bits, bound), target in itertools.product(bound_curves(points, total).items(), targets):
        alike = [n for n, curve in enumerate(every) if curve.method["phase_bits"] == bits]
        for power in _to_measure(bound, target):
            _, furthest = max((every[number].setups[power], number) for number in alike)
            ask(power, furthest, GROWTH * bound.setups[power])

    if not wanted:
        for number, curve in enumerate(every):
            for power in _beside_the_others(curve, every, targets):
                ask(power, number, total)

    together: dict[tuple[int, range], list[int]] = defaultdict(list)  # they share the drawing
    for (power, number), count in sorted(wanted.items()):
        together[power, range(every[number].setups[power], count)].append(number)
    return [
        Assignment(power, tuple(numbers), setups) for (power, setups), numbers in together.items()
    ]

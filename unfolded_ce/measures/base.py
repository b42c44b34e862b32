"""What a measure is given, and what it declares."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.link.outer_levels import confidences_with_overshoot
from unfolded_ce.link.receiver import Arrival, confidences
from unfolded_ce.link.settings import Link
from unfolded_ce.precoding.reception import Received

Record = dict[str, Any]  # what is measured of one method on one setup
Method = dict[str, Any]  # all setups of one method, as results.json holds them
Row = dict[str, Any]  # of results.csv
Cells = dict[str, str]  # of a table, by their headings


@dataclass(frozen=True)
class ReceivedSetup:
    """One OFDM symbol of one method on one setup."""

    received: Received  # a batch of that one setup
    bits: float | None = None  # of the precoder's alphabet
    milliseconds: float = 0.0
    iterations: float = 0.0  # that ran
    first: bool = False  # the first setup is shown in detail
    code_rate: float | None = None
    bound: Sequence[float | None] | None = None  # as in `Bound`, if the study has bounds
    is_local: bool = False  # whether each AP made its own signal
    operations: tuple[int | None, int | None] = (None, None)  # multiplications and parameters
    link: Link = Link()  # with the precoder's own settings
    sample_rate: float = Scenario.bandwidth

    @property
    def arrival(self) -> Arrival:
        return self.received.arrivals[0]

    @property
    def streams(self) -> int:
        return self.received.examples.channel.streams

    def by_user(self, values: ArrayLike) -> list[Any]:
        """The sums over each user's streams, of a value for each stream."""
        return np.reshape(values, (-1, self.streams)).sum(1).tolist()

    @cached_property
    def confidence(self) -> NDArray[np.float64]:
        """The users' soft decisions, as `confidences` gives them."""
        if self.received.receiver == "per-user":
            return confidences_with_overshoot(self.arrival)
        return confidences(self.arrival.clean, self.arrival.payload, self.arrival.pilots)


class Kind(Enum):
    """How a key merges: over the OFDM symbols of one setup, and then over the setups."""

    COUNT = auto()  # a sum, and then a list
    LEVEL = auto()  # a mean, and then a list
    SIZE = auto()  # a sum, which is the same for all setups
    CURVE = auto()  # a mean, and then a mean
    FACT = auto()  # the first one

    def of_symbols(self, values: Sequence[Any]) -> Any:
        """One setup's value. None stands for what cannot be measured."""
        if self is Kind.FACT or values[0] is None:
            return values[0]
        combine = np.sum if self in (Kind.COUNT, Kind.SIZE) else np.mean
        return combine(values, 0).tolist()

    def with_setup(self, so_far: Any, value: Any, count: int) -> Any:
        """What is kept of `count` setups, of which the last has this `value`."""
        if self in (Kind.COUNT, Kind.LEVEL):
            so_far = so_far or []
            so_far.append(value)
            return so_far
        if self is Kind.CURVE and so_far is not None:
            return (so_far + np.subtract(value, so_far) / count).tolist()
        return value


class Measure:
    """Its keys in results.json, its columns in results.csv, and its cells in the tables.

    A measure that does not apply takes nothing, and is then left out of all of these.
    """

    keys: ClassVar[Mapping[str, Kind]]  # results hold this measure if they hold the first key
    topic: ClassVar[str] = "ber"  # the name of the LaTeX table that has its cells

    def take(self, setup: ReceivedSetup) -> Record:
        raise NotImplementedError

    def columns(self, method: Method) -> Row:
        return {}

    def cells(self, row: Row) -> Cells:
        """For the report's table."""
        return {}

    def brief(self, row: Row) -> Cells:
        """For the narrow table in a terminal."""
        return {}

    def remarks(self, rows: Sequence[Row]) -> list[str]:
        """What a reader of these rows must be told."""
        return []


def decibels(ratio: float | None) -> float | None:
    """A power ratio in dB; None for nothing."""
    return 10 * math.log10(ratio) if ratio else None

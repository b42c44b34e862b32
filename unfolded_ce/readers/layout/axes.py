"""A variable whose axes have names, read one piece at a time."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unfolded_ce.errors import InputError, suggestion
from unfolded_ce.readers.formats.tree import Index, Variable
from unfolded_ce.words import counted

SPARE = "1"  # names an axis of length 1 that means nothing
ONCE = ("taps", "paths", "subcarriers", "occupied", "parts")  # the others may repeat


@dataclass(frozen=True)
class Labelled:
    """Axes of one name are merged into one, of which the first listed varies slowest."""

    variable: Variable
    axes: tuple[str, ...]  # one for each of the variable's
    named: frozenset[str]  # also those that MATLAB dropped
    own: tuple[range, ...]  # what is selected of each of the variable's axes
    merged: Mapping[str, slice]  # and then of the merged ones

    def _places(self, name: str) -> range:
        sizes = (len(own) for axis, own in zip(self.axes, self.own, strict=True) if axis == name)
        return range(math.prod(sizes))[self.merged.get(name, slice(None))]

    def length(self, name: str) -> int:
        """The length of an axis; 1 if it is absent."""
        return len(self._places(name))

    def _positions(self, name: str, part: slice) -> dict[int, NDArray[np.int64]]:
        """Where a part of a merged axis is on each of the variable's axes of that name."""
        axes = [axis for axis, own in enumerate(self.axes) if own == name]
        chosen = self._places(name)[part]
        flat = np.arange(chosen.start, chosen.stop, chosen.step)
        places = np.unravel_index(flat, [len(self.own[axis]) for axis in axes])
        return {
            a: self.own[a].start + self.own[a].step * at for a, at in zip(axes, places, strict=True)
        }

    def read(self, order: Sequence[str], **parts: slice) -> NDArray[Any]:
        """The `parts` of some axes and all of the rest. Axes not in `order` must have length 1."""
        positions: dict[int, NDArray[np.int64]] = {}
        for name in set(self.axes):
            place = order.index(name) if name in order else 0
            for axis, at in self._positions(name, parts.get(name, slice(None))).items():
                positions[axis] = at.reshape(-1, *[1] * (len(order) - 1 - place))
        ordered = [positions[axis] for axis in range(len(self.axes))]
        values = self.variable.read(
            tuple(slice(int(at.min()), int(at.max()) + 1) for at in ordered)
        )
        shape = [len(self._places(name)[parts.get(name, slice(None))]) for name in order]
        return values[tuple(at - at.min() for at in ordered)].reshape(shape)

    def finite(
        self, order: Sequence[str], hint: str = "", used: ArrayLike = True, **parts: slice
    ) -> NDArray[Any]:
        """`read`, but NaN and Inf are refused with their position, where a value is `used`."""
        values = self.read(order, **parts)
        if (finite := np.isfinite(values) | np.logical_not(used)).all():
            return values
        first = np.unravel_index(finite.argmin(), values.shape)
        place, base = dict(zip(order, first, strict=True)), int(self.variable.matlab)
        position = [
            int(self._positions(name, parts.get(name, slice(None)))[axis][place.get(name, 0)])
            + base
            for axis, name in enumerate(self.axes)
        ]
        raise InputError(
            f"{self.variable.origin}: {self.variable.name} holds "
            f"{'NaN' if np.isnan(values[first]) else 'Inf'} at {position} "
            f"({', '.join(self.axes)}; counting from {base}){hint}"
        )

    def with_user_antennas(self, count: int) -> "Labelled":
        """With so many adjacent rows as the antennas of one user. Nothing may be selected yet."""
        stored = self.variable
        axis = max((a for a, name in enumerate(self.axes) if name == "users"), default=None)
        rows = 1 if axis is None else stored.shape[axis]
        if axis is None or rows % count:
            raise InputError(
                f"antennas_per_user ({count}) does not divide the {counted(rows, 'row')} of "
                f"{stored}"
            )

        def split(values: Any, parts: Any) -> Any:
            return (*values[:axis], *parts, *values[axis + 1 :])

        def read(index: Index) -> NDArray[Any]:
            users, own = index[axis : axis + 2]
            whole_users = slice(users.start * count, users.stop * count)
            values = stored.read((*index[:axis], whole_users, *index[axis + 2 :]))
            values = values.reshape(split(values.shape, (-1, count)))
            return values.take(range(own.start, own.stop), axis + 1)

        sizes = rows // count, count
        return replace(
            self,
            variable=replace(stored, shape=split(stored.shape, sizes), _read=read, dimensions=()),
            axes=split(self.axes, ("users", "user-antennas")),
            named=self.named | {"user-antennas"},
            own=split(self.own, map(range, sizes)),
        )

    def selected(self, text: str) -> "Labelled":
        """After a selection such as 'time=0,setups=10:,users2=0', where users2 is the second."""
        own, merged = list(self.own), dict(self.merged)
        for item in re.split(r"[\s,]+", text.strip().lower().replace("_", "-")):
            match = re.fullmatch(r"([a-z-]+)(\d?)=(-?\d+|(?:-?\d*:){1,2}\d*|-?\d*:-\d+)", item)
            if not match:
                raise InputError(f"--select: '{item}' is not like time=0 or users=0:8")
            name, number = {"positions": "users"}.get(match[1], match[1]), int(match[2] or 0)
            axes = [axis for axis, called in enumerate(self.axes) if called == name]
            if name not in self.named or number > len(axes):
                raise InputError(f"--select: there is no axis {item.partition('=')[0]}")
            ends = [int(end) if end else None for end in match[3].split(":")]
            if ends[2:] == [0]:
                raise InputError(f"--select: {item} has a step of 0")
            part = slice(*ends) if len(ends) > 1 else slice(ends[0], int(match[3]) + 1 or None)
            size = len(own[axes[number - 1]]) if number else math.prod(len(own[a]) for a in axes)
            if not range(size)[part] or any(abs(end or 0) > size for end in ends[:2]):
                raise InputError(
                    f"--select: {item} does not fit its {size} entries, counted from 0"
                )
            if number:
                own[axes[number - 1]] = own[axes[number - 1]][part]
            else:
                merged[name] = part
        return replace(self, own=tuple(own), merged=merged)


def axis_names(text: str, known: Sequence[str], flag: str) -> tuple[str, ...]:
    """Read the axes that the user listed with `flag`."""
    words = [word for word in re.split(r"[\s,\[\]']+", text.lower().replace("_", "-")) if word]
    axes = tuple(f"{word}s" if f"{word}s" in known else word for word in words)
    for axis in axes:
        if axis not in (*known, SPARE):
            raise InputError(f"{flag}: unknown axis '{axis}': {suggestion(axis, known)}")
        if axis in ONCE and axes.count(axis) > 1:
            raise InputError(f"{flag} names {axis} twice")
    return axes


def _merged_axis(shape: tuple[int, ...], axes: tuple[str, ...]) -> int | None:
    """With a name too many, the place of an axis that may hold two, such as users and antennas."""
    if len(axes) > len(shape):
        for place, (size, pair) in enumerate(zip(shape, itertools.pairwise(axes), strict=False)):
            is_a_product = any(size % factor == 0 for factor in range(2, math.isqrt(size) + 1))
            if is_a_product and {*pair} <= {"users", "user-antennas", "aps", "antennas"}:
                return place
    return None


def _reshaping(variable: Variable, axes: tuple[str, ...]) -> str:
    """How to split that axis, or nothing if there is none."""
    if (place := _merged_axis(variable.shape, axes)) is None:
        return ""
    both, sizes = axes[place : place + 2], [*map(str, variable.shape)]
    sizes[place : place + 1] = [axis.upper().replace("-", "_") for axis in both]
    name, listed = variable.name, ", ".join(sizes)
    call = f"reshape({name}, {listed})" if variable.matlab else f"{name}.reshape({listed})"
    return (
        f". If the axis of length {variable.shape[place]} holds {' and '.join(both)} together, "
        f"save {call} in its place, where the {both[0 if variable.matlab else 1]} count fastest"
    )


def label(variable: Variable, axes: tuple[str, ...], flag: str, may_lack: bool) -> Labelled:
    """Give a variable its axes. Those of length 1 may all be left out.

    MATLAB drops last axes of length 1. Where a name too many could also mean an axis that holds
    two, a variable `may_lack` them only if something else vouches for its shape.
    """
    shape, fitted, missing = variable.shape, axes, []
    if variable.matlab and set(shape[len(axes) :]) <= {1}:
        fitted = (axes + (SPARE,) * len(shape))[: len(shape)]
        missing = [axis for axis in axes[len(shape) :] if axis != SPARE]
    elif len(axes) == sum(size != 1 for size in shape):
        names = iter(axes)
        fitted = tuple(SPARE if size == 1 else next(names) for size in shape)
    if len(fitted) != len(shape) or any(
        a == SPARE and n != 1 for a, n in zip(fitted, shape, strict=True)
    ):
        long = sum(size != 1 for size in shape)
        fewer = f", or the {long} that are longer than 1" * (long < len(shape))
        raise InputError(
            f"{flag} {','.join(axes)} does not fit {variable}: "
            f"name all its {len(shape)} axes{fewer}{_reshaping(variable, axes)}"
        )
    if 0 in shape:
        raise InputError(f"{variable} is empty")
    if missing and not may_lack and _reshaping(variable, axes):
        raise InputError(
            f"{flag} names {len(axes)} axes, but {variable} has {len(shape)}. If MATLAB dropped "
            f"{' and '.join(missing)} for a length of 1, give {flag} {','.join(fitted)}"
            f"{_reshaping(variable, axes)}"
        )
    return Labelled(variable, fitted, frozenset(axes), tuple(map(range, shape)), {})

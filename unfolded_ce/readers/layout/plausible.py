"""What the axes of an array might mean, where only its shape is known."""

import itertools
import math
import re
from collections.abc import Iterator

from unfolded_ce.readers.formats.tree import Variable
from unfolded_ce.readers.layout.reading import Flag, Reading
from unfolded_ce.readers.layout.scalars import Scalars

# For each axis: its usual least and greatest length, and how much rarer it is than users.
USUAL = {
    "users": (2, 48, 0.0),
    "antennas": (8, 128, 0.0),
    "aps": (4, 128, 0.0),
    "setups": (2, 10**7, 0.0),
    "subcarriers": (24, 4096, 0.4),
    "taps": (2, 16, 0.6),
    "time": (2, 1000, 0.9),
    "positions": (200, 10**7, 0.2),
}
MOST_READINGS, MOST_AXES = 4, 6
MARGIN = 1.2  # of oddness over the likeliest reading, beyond which one is not worth listing
SCALAR_CREDIT = 1.0  # less oddness for each axis whose length a scalar bears out


def _oddness(axes: tuple[str, ...], sizes: list[int], setups_last: bool) -> float:
    """How unusual a reading is, in nepers of length outside the usual; infinite if it is none."""
    length = dict(zip(axes, sizes, strict=True))
    users, senders = length.get("users", 0), length.get("antennas", 1) * length.get("aps", 1)
    pool = "positions" in length
    if pool == bool(users) or senders == 1 or (pool and "setups" in length):
        return math.inf
    if {"taps", "subcarriers"} <= length.keys():
        return math.inf
    odd = sum(
        max(0, math.log(USUAL[a][0] / n), math.log(n / USUAL[a][1])) + USUAL[a][2]
        for a, n in length.items()
    )
    odd += (2 if "antennas" in length else 0.5) * (users > senders) + 0.2 * (users == senders)
    if "setups" in axes:  # usually the slowest axis in memory, and rarely in the middle
        place = axes[::-1].index("setups") if setups_last else axes.index("setups")
        odd += 0 if place == 0 else 0.3 if place == len(axes) - 1 else 1
    return odd


def _rated(
    variable: Variable, parts: int | None, gains: bool, scalars: Scalars
) -> Iterator[tuple[float, Reading]]:
    """Every reading with its oddness, if axis number `parts` holds the real and imaginary part."""
    shape = variable.shape
    axes = ["parts" if axis == parts else "1" for axis in range(len(shape))]
    long = [axis for axis, size in enumerate(shape) if size > 1 and axis != parts]
    if len(long) < 2:
        spare = axes.index("1") if long != [axes.index("1")] else long[0] - 1
        axes[spare] = "users"
        axes[long[0]] = "aps" if gains else "antennas"
        yield 0.0, Reading(axes)
        return
    if len(long) > MOST_AXES:
        return

    names = ["users", "aps", "setups", "positions", "time"]
    if not gains:
        has_aps = len(long) > 3 or any(size in scalars.lengths["aps"] for size in shape)
        names = [name for name in USUAL if name != "aps" or has_aps]
    sizes = [shape[axis] for axis in long]
    setups_last = variable.matlab and not variable.stacked
    cell_a_user = variable.stacked and re.match(r"(?i)(.*\.)?(user|ue)s?\.", variable.name)
    for choice in itertools.permutations(names, len(long)):
        if cell_a_user and choice[0] not in ("users", "positions"):
            continue
        lengths = dict(zip(choice, sizes, strict=True))
        borne_out = [
            f"{scalars.lengths[name][size]} is the {size} {name}"
            for name, size in lengths.items()
            if size in scalars.lengths.get(name, ())
        ]
        flags: tuple[Flag, ...] = ()
        each = scalars.antennas_per_ap.get(lengths.get("antennas", 0))
        if each and "aps" not in lengths:
            flags = (Flag("antennas-per-ap", str(each), "from the scalars in the file"),)
        named = dict(zip(long, choice, strict=True))
        reading = Reading(
            [named.get(axis, name) for axis, name in enumerate(axes)],
            assumed=", ".join(borne_out) or "the likeliest reading of the shape",
            flags=flags,
        )
        yield _oddness(choice, sizes, setups_last) - SCALAR_CREDIT * len(borne_out), reading


def plausible_readings(
    variable: Variable, scalars: Scalars, gains: bool, parts: bool
) -> list[Reading]:
    """The likeliest first. With `parts` the array is real, and any axis of two may hold them."""
    shape = variable.shape
    pairs = [axis for axis, size in enumerate(shape) if parts and size == 2 and len(shape) > 2]
    places: list[int | None] = [*pairs[::-1]] or [None]  # the last is the most usual
    rated = [each for place in places for each in _rated(variable, place, gains, scalars)]
    rated.sort(key=lambda each: each[0])
    return [reading for odd, reading in rated[:MOST_READINGS] if odd < rated[0][0] + MARGIN]

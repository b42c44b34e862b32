"""What the axes of an array might mean, where only its shape is known."""

import itertools
import math
import re
from collections.abc import Iterable

from unfolded_ce.readers.formats.tree import Variable
from unfolded_ce.readers.layout.known import Reading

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


def plausible_readings(variable: Variable, gains: bool, parts: bool) -> list[Reading]:
    """The likeliest first. With `parts`, a last or first axis of two holds them."""
    axes, shape = ["1"] * len(variable.shape), variable.shape
    for end in [end for end in (-1, 0) if parts and len(shape) > 2 and shape[end] == 2][:1]:
        axes[end] = "parts"
    long = [axis for axis, size in enumerate(shape) if size > 1 and axes[axis] == "1"]
    names = ["users", "aps", "setups", "positions", "time"]
    if not gains:
        names = [name for name in USUAL if name != "aps" or len(long) > 3]
    if len(long) < 2:
        spare = axes.index("1") if long != [axes.index("1")] else long[0] - 1
        axes[spare], axes[long[0]] = "users", "aps" if gains else "antennas"
        return [Reading(axes)]
    setups_last, sizes = variable.matlab and not variable.stacked, [shape[axis] for axis in long]
    choices: Iterable[tuple[str, ...]] = (
        itertools.permutations(names, len(long)) if len(long) <= MOST_AXES else ()
    )
    if variable.stacked and re.match(r"(?i)(.*\.)?(user|ue)s?\.", variable.name):  # a cell a user
        choices = (choice for choice in choices if choice[0] in ("users", "positions"))
    ranked = sorted(((_oddness(c, sizes, setups_last), c) for c in choices), key=lambda c: c[0])
    kept = [choice for odd, choice in ranked[:MOST_READINGS] if odd < ranked[0][0] + MARGIN]
    named = (dict(zip(long, choice, strict=True)) for choice in kept)
    readings = ([each.get(axis, name) for axis, name in enumerate(axes)] for each in named)
    return [Reading(each, assumed="the likeliest reading of the shape") for each in readings]

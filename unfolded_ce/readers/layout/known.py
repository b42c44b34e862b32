"""Layouts that a file's names and structure give away. Each is a function and a line in KNOWN."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from unfolded_ce.readers.formats.containers import Container
from unfolded_ce.readers.formats.tree import Variable
from unfolded_ce.readers.layout.companions import delays_beside
from unfolded_ce.readers.layout.naming import our_axes, sample

# What the files' own names for their axes tend to mean. The first that fits decides.
DIMENSIONS = {
    "parts": "^(parts?|complex|re_?im|ri|iq)$",
    "time": "time|snapshot|frame|symbol",
    "subcarriers": "freq|carrier|tone",
    "paths": "path|^ray|cluster",
    "taps": "tap|delay",
    "antennas": "ant|element",
    "aps": "^ap|^bs|^tx|host|tile|station|transmit",
    "positions": "pos|cycle|location|point",
    "users": "user|^ue|^rx|receiv",
    "setups": "run|setup|batch|sample|reali|drop|experiment",
}


class Reading(NamedTuple):
    """One meaning of a variable's axes."""

    axes: list[str]  # one for each; more than it has if MATLAB dropped some
    dc: str = "middle"  # where DC is, on a subcarriers axis
    assumed: str = ""


def _link(receivers: int, transmitters: int) -> tuple[bool, str]:
    """Whether it is an uplink, and how that was decided."""
    uplink = receivers > transmitters
    side = "receives (an uplink, taken as reciprocal)" if uplink else "transmits"
    return uplink, f"the side with more antennas is the base station, and {side}"


def _ours(container: Container, variable: Variable) -> Reading | None:
    axes = our_axes(container, variable)
    return Reading(axes.split(",")) if axes else None


def _named(container: Container, variable: Variable) -> Reading | None:
    axes = [
        next((axis for axis, words in DIMENSIONS.items() if re.search(words, name.lower())), "")
        for name in variable.dimensions
    ]
    if not (all(axes) and {"users", "positions"} & {*axes} and {"antennas", "aps"} & {*axes}):
        return None
    if "positions" in axes:  # one pool, whatever runs it was measured in
        axes = ["positions" if axis in ("setups", "users") else axis for axis in axes]
    return Reading(axes, assumed=f"{', '.join(variable.dimensions)} mean {', '.join(axes)}")


def _quadriga(container: Container, variable: Variable) -> Reading | None:
    """c(receiver, transmitter).coeff is [its antennas, the transmitter's, paths, snapshots]."""
    cells, inner = variable.stacked, variable.shape[variable.stacked :]
    if not variable.name.endswith("coeff") or cells > 2 or not delays_beside(container, variable):
        return None
    uplink, assumed = _link(*inner[:2])
    if uplink:
        outer = ["aps", "users"][2 - cells :]
        return Reading([*outer, "antennas", "users", "paths", "time"], assumed=assumed)
    outer, own = ["users", "aps"][:cells], "1" if cells and inner[0] == 1 else "users"
    return Reading([*outer, own, "antennas", "paths", "time"], assumed=assumed)


def _cdl(container: Container, variable: Variable) -> Reading | None:
    """Path gains are [snapshots, paths, transmit antennas, receive antennas]."""
    inner = (*variable.shape[variable.stacked :], 1, 1)
    if not re.search(r"(?i)path_?gains$", variable.name) or len(inner) > 6:
        return None
    uplink, assumed = _link(inner[3], inner[2])
    ends = ["users", "antennas"] if uplink else ["antennas", "users"]
    return Reading([*["users"] * variable.stacked, "time", "paths", *ends], assumed=assumed)


def _deepmimo(container: Container, variable: Variable) -> Reading | None:
    """A position's channel is [its antennas, the base station's, subcarriers], from DC upwards."""
    shape, cells = variable.shape, variable.stacked
    called = re.search(r"(?i)deep_?mimo|dataset", f"{variable.name} {container.paths[0].name}")
    inner = ["1" if shape[cells or 1] == 1 else "positions", "antennas", "subcarriers"]
    assumed = "the subcarriers that were kept are a whole grid, and each receive antenna is a user"
    if (
        variable.name.endswith("user.channel")
        and 0 < cells < 3
        and (called or len(shape) == cells + 3)
    ):
        return Reading([*["aps", "positions"][2 - cells :], *inner], "first", assumed)
    if len(shape) == 4 and not cells and shape[0] > shape[2] > shape[1]:  # from Python
        blank = ~np.any(sample(variable), (1, 2, 3))  # positions without any path
        return Reading(["positions", *inner], "first", assumed) if called or blank.any() else None
    return None


def _sionna(container: Container, variable: Variable) -> Reading | None:
    """[batch, receivers, their antennas, transmitters, their antennas] and two axes more."""
    shape, name = variable.shape, variable.name.rpartition(".")[2]
    if len(shape) not in (6, 7):
        return None
    uplink, assumed = _link(shape[-6] * shape[-5], shape[-4] * shape[-3])
    ends = (
        ["aps", "antennas", "users", "users"] if uplink else ["users", "users", "aps", "antennas"]
    )
    last = ["time", "taps" if re.search("time|tap", name) else "subcarriers"]
    if not re.search("freq|time|tap", name) and delays_beside(container, variable):
        last = ["paths", "time"]
    return Reading([*["setups"] * (len(shape) - 6), *ends, *last], assumed=assumed)


KNOWN: dict[str, Callable[[Container, Variable], Reading | None]] = {
    "our own format": _ours,
    "named dimensions": _named,
    "QuaDRiGa": _quadriga,
    "MATLAB's nrCDLChannel": _cdl,
    "DeepMIMO": _deepmimo,
    "Sionna": _sionna,
}

"""A first guess at the flags that read a channel file."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unfolded_ce.errors import InputError
from unfolded_ce.readers.formats.containers import Container
from unfolded_ce.readers.formats.tree import Variable
from unfolded_ce.readers.layout.companions import delays_beside, evident_pair, is_real
from unfolded_ce.readers.layout.naming import NUMBERS, candidates, our_axes, small

SIONNA = ("setups", "users", "users", "aps", "antennas")
# What the files' own names for their axes tend to mean.
WORDS = {
    "time": "time|snapshot|frame",
    "subcarriers": "freq|carrier|tone",
    "taps": "tap|delay",
    "antennas": "ant|tx|element",
    "users": "user|^ue|rx|pos",
    "aps": "^ap|^bs",
    "setups": "run|setup|batch|sample|reali|drop",
}


class Flag(NamedTuple):
    """A flag with its value, and why if it is a guess."""

    name: str
    value: str
    guessed: str = ""


def _sample(variable: Variable) -> NDArray[Any]:
    sizes = list(variable.shape)
    while math.prod(sizes) > 2**16:
        sizes[sizes.index(max(sizes))] //= 2
    return variable.read(tuple(slice(0, size) for size in sizes))


def _by_size(shape: list[int], setups_last: bool, gains: bool) -> list[str]:
    """Names for axes that are all longer than 1."""
    axes = ["setups"] * len(shape)
    free = list(range(len(shape)))
    if len(shape) > 2:
        free.pop(-1 if setups_last else 0)
    while len(free) > 3:
        axes[free.pop()] = "time"
    if len(free) == 3 and not gains:
        longest = max(free, key=lambda axis: (shape[axis], axis))
        place = longest if shape[longest] >= 48 else min(free, key=shape.__getitem__)
        axes[free.pop(free.index(place))] = "subcarriers" if shape[place] >= 48 else "taps"
    few, many = sorted(free[-2:], key=shape.__getitem__)
    pool = len(shape) == 2 and shape[many] > max(512, 8 * shape[few])
    axes[few], axes[many] = (
        ("antennas", "positions") if pool else ("users", "aps" if gains else "antennas")
    )
    return axes


def _axes(variable: Variable, paths: bool, parts: bool, gains: bool) -> list[str]:
    shape = list(variable.shape)
    ends = [end for end in (len(shape) - 1, 0) if parts and len(shape) > 2 and shape[end] == 2]
    if ends:
        shape.pop(ends[0])
    named = [
        next((n for n, w in WORDS.items() if re.search(w, d.lower())), "")
        for d in variable.dimensions
    ]
    if len(shape) in (6, 7):
        axes = [
            *SIONNA[7 - len(shape) :],
            *(("paths", "time") if paths else ("time", "subcarriers")),
        ]
    elif len(named) == len(shape) and all(named) and {"users", "antennas"} <= {*named}:
        axes = named
    elif sum(size > 1 for size in shape) < 2:
        axes = ["antennas" if size > 1 else "users" for size in shape]
    else:
        long = [size for size in shape if size > 1]
        names = _by_size(long, variable.matlab and not variable.stacked, gains)
        if "user" in variable.name.rpartition(".")[0] and len(long) <= 3:  # as DeepMIMO stores them
            names = [
                "positions" if long[0] > 64 else "users",
                "antennas",
                "subcarriers" if long[-1] >= 16 else "setups",
            ]
        rest = iter(names)
        axes = [next(rest) if size > 1 else "1" for size in shape]
    return [*axes[: ends[0]], "parts", *axes[ends[0] :]] if ends else axes


def guess_flags(container: Container) -> Iterator[Flag]:
    """Flags to start from."""
    found = [variable for variable in candidates(container) if 0 not in variable.shape]
    if not found:
        raise InputError(f"found no array with two axes. {container.contents()}")
    variable = max(
        found,
        key=lambda v: (not is_real(v) or bool(evident_pair(container, v)), math.prod(v.shape)),
    )
    pair = evident_pair(container, variable)
    if len(found) > 1:
        why = "the largest array, complex ones first" * (len(found) > 1 + bool(pair))
        yield Flag("variable", pair[0] if pair else variable.name, why)
    if pair:
        yield Flag("imaginary", pair[1])
    values = _sample(variable)
    usable = values[np.isfinite(values) & (values != 0)].astype(complex)
    real, gains = not pair and not usable.imag.any(), None
    if real and usable.size and ((usable.real < 0).all() or re.search(r"(?i)db$", variable.name)):
        gains = "db"
    elif real and usable.size and (usable.real > 0).all():
        gains = "power"
    if gains:
        yield Flag("gains", gains, "the values are real, and look like large-scale gains")
    paths = variable.name.rpartition(".")[2] == "a" and bool(delays_beside(container, variable))
    ours = our_axes(container, variable)
    axes = ours.split(",") if ours else _axes(variable, paths, real and not gains, bool(gains))
    if not ours:
        yield Flag("axes", ",".join(axes), f"from the shape of {variable}")
    powers = {"db": 10 ** (usable.real.clip(-600, 300) / 10), "power": usable.real}.get(
        gains or "", np.abs(usable) ** 2
    )
    yield from _system(container, variable, axes, float(powers.mean()) if powers.size else 1.0)


def _system(
    container: Container, variable: Variable, axes: list[str], gain: float
) -> Iterator[Flag]:
    known = {
        name
        for name in (*NUMBERS, "occupied")
        if small(container, variable, name, 2**17) is not None
    }
    length = dict(zip(axes, variable.shape, strict=True))
    if "positions" in axes:
        yield Flag(
            "users", str(max(1, min(8, length.get("antennas", 1) // 3))), "drawn from the positions"
        )
    if "paths" in axes:
        yield Flag("bandwidth", "1.92e6", "64 subcarriers of 30 kHz")
    if "subcarriers" in axes:
        if "occupied" not in known:
            yield Flag(
                "dc",
                "middle",
                "if the rows are only the occupied bins, add --subcarriers and --with-dc or --bins",
            )
    elif "occupied" not in known:
        size = small(container, variable, "subcarriers")
        count = max(64, 4 * length.get("taps", 1)) if size is None else int(size.item())
        if size is None:
            yield Flag("subcarriers", str(count), "a short grid")
        yield Flag("occupied", str(max(1, 2 * round(0.3 * count))), "60% of it")
    elif "subcarriers" not in known:
        yield Flag("subcarriers", "2048", "the DFT size that the file's bins belong to")
    if "aps" not in axes and "antennas_per_ap" not in known:
        antennas = math.prod(
            n for axis, n in zip(axes, variable.shape, strict=True) if axis == "antennas"
        )
        yield Flag("antennas-per-ap", str(antennas), "one array")
    if "noise_power" not in known and 1e-3 < gain < 1e3:
        yield Flag("snr", "10", "the channel looks normalised")
        return
    if "noise_power" not in known:
        noise = 4e-13 if 1e-15 < gain < 1e-6 else 0.005 * gain
        yield Flag(
            "noise-power", f"{noise:.1g}", f"watts; the mean gain is {10 * math.log10(gain):.0f} dB"
        )
    if "antenna_power" not in known:
        yield Flag("antenna-power", "0.05", "watts")

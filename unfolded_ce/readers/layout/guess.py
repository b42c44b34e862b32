"""The flags that might read a channel file, with all that they assume."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from numpy.typing import NDArray

from unfolded_ce.errors import InputError
from unfolded_ce.readers.formats.containers import Container
from unfolded_ce.readers.formats.tree import Variable
from unfolded_ce.readers.layout.choice import DECIBELS, likeliest_channel, usable_values
from unfolded_ce.readers.layout.companions import DELAYS, delays_beside, evident_pair
from unfolded_ce.readers.layout.known import KNOWN
from unfolded_ce.readers.layout.naming import NUMBERS, our_axes, small
from unfolded_ce.readers.layout.plausible import plausible_readings
from unfolded_ce.readers.layout.reading import Flag, Reading
from unfolded_ce.readers.layout.scalars import scalars_beside

PHYSICAL_GAINS_DB = (-160, -60)  # where thermal noise and 50 mW give a sensible SNR
MOST_TIME_STEPS = 16
FEW_AXES = 5
WORDS = {"aps": "APs", "time": "time steps", "parts": "parts (real and imaginary)"}


class Suggestion(NamedTuple):
    """The ways to read a file, the likeliest first."""

    variable: Variable
    source: str | None  # the program whose layout it has, or resembles
    settled: bool  # it has only one reading, and more than its shape says so
    readings: list[tuple[str, list[Flag]]]  # each one's meaning in words, and its flags


def _gains(name: str, values: NDArray[Any]) -> tuple[Flag | None, NDArray[Any]]:
    """How real `values` look, and as which power gains."""
    in_db, loss = re.search(r"(?i)db$", name), re.search(r"(?i)loss|(^|[._])pl", name)
    typical = DECIBELS[0] < values.min() and values.max() < DECIBELS[1]
    if typical or (in_db and loss and values.min() > 0):
        why = "positive decibels are a path loss; for gains over the noise, give db"
        return Flag("gains", "loss-db", why), 10 ** (-values / 10)
    if in_db or values.max() < 0:
        return Flag("gains", "db", "the values are gains in dB"), 10 ** (values.clip(max=300) / 10)
    if values.min() > 0:
        return Flag("gains", "power", "the values are power gains, not amplitudes"), values
    return None, values**2


def _described(
    container: Container, variable: Variable, reading: Reading, gain_db: float
) -> tuple[str, list[Flag]]:
    """A reading in words, and the flags for it. The values' mean power is `gain_db`."""
    lengths: dict[str, int] = {}
    for axis, size in zip(reading.axes, variable.shape, strict=False):
        lengths[axis] = lengths.get(axis, 1) * size
    own = {flag.name: flag for flag in reading.flags}
    gain_db += 10 * math.log10(lengths.get("paths", 1))
    gain_db += float(own["scale-db"].value) if "scale-db" in own else 0
    flags = [
        *_layout(container, variable, reading),
        *_system(container, variable, reading, lengths),
        *_powers(container, variable, gain_db),
    ]
    words = [f"{n} {WORDS.get(axis, axis)}" for axis, n in lengths.items() if n > 1]
    return ", ".join(words), [*({flag.name: flag for flag in flags} | own).values()]


def suggest(container: Container) -> Suggestion:
    """A known layout's reading, or else the plausible ones."""
    variable, flags = likeliest_channel(container)
    values = usable_values(variable)
    real = not (values.imag.any() or evident_pair(container, variable))
    gains, powers = None, abs(values) ** 2
    if real and not our_axes(container, variable):
        gains, powers = _gains(variable.name, values.real)
    if gains:
        flags.append(gains)

    matches = ((name, layout(container, variable)) for name, layout in KNOWN.items())
    source, match = next((pair for pair in matches if pair[1]), (None, None))
    readings = match.readings if match else []
    # With many axes, the readings of a bare shape are too many to be of use beside a layout's.
    if match is None or (not match.identified and len(variable.shape) <= FEW_AXES):
        scalars = scalars_beside(container, variable)
        plausible = plausible_readings(variable, scalars, bool(gains), real and not gains)
        readings += [each for each in plausible if each.axes not in (r.axes for r in readings)]
    if not readings:
        raise InputError(f"cannot tell what the axes of {variable} mean: name them with --axes")

    gain_db = 10 * math.log10(max(1e-300, powers.mean()))
    described = (_described(container, variable, reading, gain_db) for reading in readings)
    settled = match is not None and match.settled
    return Suggestion(variable, source, settled, [(words, flags + own) for words, own in described])


def _layout(container: Container, variable: Variable, reading: Reading) -> Iterator[Flag]:
    if our_axes(container, variable) == ",".join(reading.axes):
        return
    pairs = zip(reading.axes, [*variable.shape, *[1] * len(reading.axes)], strict=False)
    axes = ["1" if (axis, size) == ("subcarriers", 1) else axis for axis, size in pairs]  # flat
    yield Flag("axes", ",".join(axes), reading.assumed)
    if "paths" in axes:
        named = (v for n, v in container.variables.items() if n.rpartition(".")[2] in DELAYS)
        delays = delays_beside(container, variable) or next(named, None)
        missing = "the file has none; save the paths' delays in seconds beside the gains"
        yield Flag("delays", delays.name if delays else "VARIABLE", "" if delays else missing)
        yield Flag("bandwidth", "1.92e6", "64 subcarriers of 30 kHz")


def _system(
    container: Container, variable: Variable, reading: Reading, lengths: dict[str, int]
) -> Iterator[Flag]:
    given = {n for n in (*NUMBERS, "occupied") if small(container, variable, n, 2**17) is not None}
    antennas = lengths.get("antennas", 1)
    if "positions" in lengths:
        users = max(1, min(4, antennas * lengths.get("aps", 1) // 3, lengths["positions"]))
        yield Flag("users", str(users), "so many are drawn from the positions for each setup")
    if lengths.get("time", 1) > MOST_TIME_STEPS:
        yield Flag("select", "time=0", "one snapshot is enough")
    if lengths.get("subcarriers", 1) > 1:
        if "occupied" not in given:
            only = (
                "if the rows are only the occupied bins, add --subcarriers and --with-dc or --bins"
            )
            yield Flag("dc", reading.dc, only)
    elif "occupied" not in given:
        size = small(container, variable, "subcarriers")
        count = max(64, 4 * lengths.get("taps", 1)) if size is None else int(size.item())
        if size is None:
            yield Flag("subcarriers", str(count), "a short grid")
        yield Flag("occupied", str(max(1, 2 * round(0.3 * count))), "60% of the subcarriers")
    elif "subcarriers" not in given:
        yield Flag("subcarriers", "2048", "the DFT size that the file's bins belong to")
    if "antennas_per_ap" not in given and not {"aps", "antennas"} <= lengths.keys():
        why = "each AP has one antenna" if "aps" in lengths else "all antennas are one array"
        yield Flag("antennas-per-ap", str(antennas), why)


def _powers(container: Container, variable: Variable, gain_db: float) -> Iterator[Flag]:
    noise, power = (small(container, variable, name) for name in ("noise_power", "antenna_power"))
    gain, low, high = f"the mean gain is {gain_db:.0f} dB", *PHYSICAL_GAINS_DB
    if noise is None and high <= gain_db < 100:
        snr = 10 if abs(gain_db) < 15 else round(10 - gain_db)
        yield Flag("snr", str(snr), f"{gain}, which is no path loss; the users get about 10 dB")
        return
    if noise is None:
        odd = ", which is no physical one: check the units" * (not low < gain_db < high)
        yield Flag("noise-power", "4e-13", f"watts, as thermal noise in 30 MHz; {gain}{odd}")
    if power is None:
        yield Flag("antenna-power", "0.05", "watts")

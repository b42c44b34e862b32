"""How to read a channel file, as far as the file itself says. What it leaves open stays blank."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from unfolded_ce.readers.formats.containers import Container
from unfolded_ce.readers.formats.tree import Variable
from unfolded_ce.readers.layout.companions import DELAYS, delays_beside, evident_pair, is_real
from unfolded_ce.readers.layout.known import DOWNLINK, UPLINK, known_layout
from unfolded_ce.readers.layout.naming import NUMBERS, candidates, our_axes, sample, small
from unfolded_ce.readers.layout.reading import Flag, Reading
from unfolded_ce.readers.options import BLANK

PHYSICAL_GAINS_DB = (-160, -60)  # where thermal noise and 50 mW give a sensible SNR
NORMALISED_DB = 15  # a mean gain this near to 1 is meant as 1
MOST_TIME_STEPS = 16
NOISE_PER_HZ = 4e-13 / 30e6  # watts, as in the paper
PATHS_BANDWIDTH = 1.92e6  # 64 subcarriers of 30 kHz
COMBINING = "each user combines its antennas into one stream, or as many as --streams says"
WORDS = {
    "aps": "APs",
    "user-antennas": "antennas at each user",
    "time": "time steps",
    "parts": "parts (real and imaginary)",
}
DIRECTIONS = {DOWNLINK: "As a downlink", UPLINK: "As an uplink"}  # how a reading's words begin


class Candidate(NamedTuple):
    """An array that may be the channel."""

    variable: Variable
    picked_by: list[Flag]
    source: str | None  # the program whose layout it has, or resembles
    identified: bool  # more than its shape says so
    readings: list[tuple[str, list[Flag]]]  # that layout's: each one in words, and its flags

    @property
    def settled(self) -> bool:
        return self.identified and len(self.readings) == 1


def channel_candidates(container: Container) -> list[Candidate]:
    """Every complex array, and every real one whose layout is known. None is preferred."""
    arrays = [variable.padded() for variable in candidates(container) if 0 not in variable.shape]
    found = []
    for variable in arrays:
        pair = evident_pair(container, variable)
        source, match = known_layout(container, variable)
        settled = bool(match and match.settled)
        if (pair and variable.name == pair[1]) or (is_real(variable) and not (pair or settled)):
            continue
        picked_by = [Flag("variable", variable.name)] if len(arrays) > 1 else []
        picked_by += [Flag("imaginary", pair[1])] if pair else []
        readings = (
            [_described(container, variable, each) for each in match.readings] if match else []
        )
        found.append(
            Candidate(variable, picked_by, source, bool(match and match.identified), readings)
        )
    return found


def _differ_only_in_direction(readings: list[tuple[str, list[Flag]]]) -> bool:
    return [meaning.partition(":")[0] for meaning, _ in readings] == [*DIRECTIONS.values()]


def _shared(choices: list[list[Flag]]) -> list[Flag]:
    """The flags that all `choices` have, with a blank where their values differ."""
    values = [{flag.name: flag.value for flag in flags} for flags in choices]
    return [
        flag if all(own[flag.name] == flag.value for own in values) else Flag(flag.name, BLANK)
        for flag in choices[0]
        if all(flag.name in own for own in values)
    ]


def command_flags(container: Container, found: list[Candidate]) -> list[Flag]:
    """Those that hold whatever the right reading is, and a blank for each open choice."""
    if len(found) > 1:
        return [Flag("variable", BLANK), Flag("axes", BLANK)]
    ((variable, picked_by, _, identified, readings),) = found
    if identified and (len(readings) == 1 or _differ_only_in_direction(readings)):
        return [*picked_by, *_shared([flags for _, flags in readings])]
    if variable.uneven and not delays_beside(container, variable):
        return [Flag("variable", BLANK), Flag("axes", BLANK)]
    # DeepMIMO's scale, if it is left out, would be wrong without an error.
    scaled = any(flag.name == "scale-db" for _, flags in readings for flag in flags)
    blanks = [Flag(name, BLANK) for name in ("axes", "scale-db")[: 1 + scaled]]
    return [*picked_by, *blanks, *_powers(container, variable, _gain_db(variable))]


def _gain_db(variable: Variable) -> float:
    """The mean power of a sample of its values that are finite and not zero.

    Where the median is that of a normalised channel and the mean is not, the median counts. A few
    huge values are then what a program left in the bins that it does not use.
    """
    values = sample(variable)
    powers = np.abs(values[np.isfinite(values) & (values != 0)].astype(complex)) ** 2
    if not powers.size:
        return 0.0
    mean, median = (10 * math.log10(max(1e-300, of(powers))) for of in (np.mean, np.median))
    return median if abs(median) < NORMALISED_DB <= mean else mean


def _described(
    container: Container, variable: Variable, reading: Reading
) -> tuple[str, list[Flag]]:
    """A reading in words, and the flags for it."""
    lengths: dict[str, int] = {}
    for axis, size in zip(reading.axes, variable.shape, strict=False):
        lengths[axis] = lengths.get(axis, 1) * size
    gain_db = _gain_db(variable) + 10 * math.log10(lengths.get("paths", 1))
    flags = [
        *_layout(container, variable, reading),
        *_system(container, variable, reading, lengths),
        *_powers(container, variable, gain_db, PATHS_BANDWIDTH if "paths" in lengths else 30e6),
        *reading.flags,
    ]
    words = [f"{n} {WORDS.get(axis, axis)}" for axis, n in lengths.items() if n > 1]
    direction = f"{DIRECTIONS[reading.assumed]}: " if reading.assumed in DIRECTIONS else ""
    return direction + ", ".join(words), flags


def _layout(container: Container, variable: Variable, reading: Reading) -> Iterator[Flag]:
    if our_axes(container, variable) == ",".join(reading.axes):
        return
    pairs = zip(reading.axes, [*variable.shape, *[1] * len(reading.axes)], strict=False)
    axes = ["1" if (axis, size) == ("subcarriers", 1) else axis for axis, size in pairs]  # flat
    if len(axes) > len(variable.shape) and axes[-1] == "time":  # one snapshot needs no axis
        axes.pop()
    assumed = [reading.assumed] if reading.assumed else []
    if "user-antennas" in axes:
        assumed.append(COMBINING)
    yield Flag("axes", ",".join(axes), "; ".join(assumed))
    if "parts" not in axes and is_real(variable) and not evident_pair(container, variable):
        yield Flag("gains", BLANK, "the values are real: power, db or loss-db")
    if "paths" in axes:
        named = (v for n, v in container.variables.items() if n.rpartition(".")[2] in DELAYS)
        delays = delays_beside(container, variable) or next(named, None)
        missing = "the file has none; save the paths' delays in seconds beside the gains"
        yield Flag("delays", delays.name if delays else BLANK, "" if delays else missing)
        why = "64 subcarriers of 30 kHz, whatever grid the file was made for"
        yield Flag("bandwidth", f"{PATHS_BANDWIDTH / 1e6:g}e6", why)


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


def _powers(
    container: Container, variable: Variable, gain_db: float, bandwidth: float = 30e6
) -> Iterator[Flag]:
    noise, power = (small(container, variable, name) for name in ("noise_power", "antenna_power"))
    gain = f"its values have a mean gain of {round(gain_db)} dB"
    low, high = PHYSICAL_GAINS_DB
    if noise is None and high <= gain_db < 100:
        snr = 10 if abs(gain_db) < NORMALISED_DB else round(10 - gain_db)
        why = f"{gain}, too high to include a path loss, so we take the channel as normalised"
        yield Flag("snr", str(snr), why)
        return
    if noise is None:
        odd = ", which is no physical one: check the units" * (not low < gain_db < high)
        why = f"watts, as thermal noise in {bandwidth / 1e6:g} MHz; {gain}{odd}"
        yield Flag("noise-power", f"{NOISE_PER_HZ * bandwidth:.3g}", why)
    if power is None:
        yield Flag("antenna-power", "0.05", "watts")

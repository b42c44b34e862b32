"""Quantities as people write them, such as 50mW, 17 dBm or 20MHz."""

import math
import re
import warnings

from unfolded_ce.errors import InputError

# Each base unit's multiples, in lower case. Megawatts and millihertz are not among them.
MULTIPLES = {
    "W": {"w": 1.0, "kw": 1e3, "mw": 1e-3, "uw": 1e-6, "nw": 1e-9, "pw": 1e-12, "fw": 1e-15},
    "Hz": {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "ks/s": 1e3, "ms/s": 1e6, "gs/s": 1e9},
    "s": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "m": {"m": 1.0, "km": 1e3},
    "km/h": {"km/h": 1.0, "kmh": 1.0, "m/s": 3.6},
    "dB": {"db": 1.0},
    "degrees": {"degrees": 1.0, "deg": 1.0, "\N{DEGREE SIGN}": 1.0},
}
REFERENCES = {"dbm": 1e-3, "dbw": 1.0}  # W
EXAMPLES = {"W": "50mW or 17dBm", "Hz": "20MHz", "s": "0.5ms", "m": "350m", "km/h": "3km/h"}
# By unit or by setting: beyond these limits, another unit was probably meant.
USUAL = {
    "Hz": (1e3, math.inf, ("MHz", "GHz")),  # no radio has so low a rate or carrier
    "s": (0, 0.1, ("ms",)),  # no estimate is kept so long
    "pilot_power": (0, 10, ("mW", "dBm")),  # no user's device sends more
}


LEAST_DBM = 2  # no antenna of ours sends so many watts, so such a number reads as dBm


def dbm(watts: float) -> float:
    return 10 * math.log10(1e3 * watts)


def in_base_unit(name: str, value: object, unit: str) -> object:
    """Text with a unit as a number of the base `unit`. Anything else is returned as it is."""
    match = isinstance(value, str) and re.fullmatch(
        r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,]+)\s*", value
    )
    if not match:
        return value
    number, written = float(match[1]), match[2].casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    if unit == "W" and written in REFERENCES:
        return REFERENCES[written] * 10 ** (min(number, 1000) / 10)
    if written not in MULTIPLES[unit] or match[2] == "MW":
        example = EXAMPLES.get(unit, f"3{unit}")
        raise InputError(f"{name} is in {unit}, as in {example}, and cannot be in '{match[2]}'")
    return float(f"{number * MULTIPLES[unit][written]:.15g}")  # so that 50mW is exactly 0.05


def warn_if_suspect(name: str, number: float, unit: str) -> None:
    """A bare number is in the base unit, which is easily forgotten."""
    low, high, others = USUAL.get(name) or USUAL.get(unit, (-math.inf, math.inf, ()))
    if not low <= number <= high:
        meant = " or ".join(f"{number:g}{other}" for other in others)
        warnings.warn(f"{name} is {number:g} {unit}; if that is wrong, write {meant}", stacklevel=1)


def refuse_ambiguous(name: str, text: object, unit: str) -> None:
    """On the command line, refuse a bare number that reads as one in another unit."""
    try:
        number = float(str(text))
    except ValueError:
        return
    low, high, others = USUAL.get(unit, (-math.inf, math.inf, ()))
    is_plain = low <= number <= high
    if unit == "W":
        is_plain, others = 0 < number < LEAST_DBM, ("dBm",)
    if math.isfinite(number) and not is_plain:
        units = [*others, unit] if number > 0 else others
        spellings = " or ".join(f"{number:g}{each}" for each in units)
        raise InputError(f"{name} {text} needs its unit: write {spellings}")

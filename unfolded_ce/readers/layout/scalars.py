"""What the whole numbers beside a channel say of its sizes, as in a saved MATLAB workspace."""

import math
import re
from typing import NamedTuple

from unfolded_ce.readers.formats.containers import Container
from unfolded_ce.readers.formats.tree import Variable

COUNT = r"(?i:n|no|num|nbr|number)?_?(?i:of)?_?"
# The literature's letters, and words. Letters keep their case, since k and n are loops' counters.
NAMES = {
    "users": rf"K|U|N_?[uU]|{COUNT}(?i:users?|ues?)",
    "antennas": rf"M|N|B|N_?[tT]x?|{COUNT}(?i:(bs|tx)?_?ant(ennas?)?|tx)",
    "aps": rf"L|M|{COUNT}(?i:aps?|bss?)",
    "setups": rf"{COUNT}(?i:reali[sz]ations?|setups?|samples?|drops?|trials?|runs?)",
    "subcarriers": rf"{COUNT}(?i:sub_?carriers?|sc|fft|ofdm|tones?)",
    "taps": rf"L|{COUNT}(?i:taps?)",
}


class Scalars(NamedTuple):
    """For each axis, the lengths that some scalars suggest, each with their names."""

    lengths: dict[str, dict[int, str]]
    antennas_per_ap: dict[int, int]  # for the total that APs x antennas would make


def whole_numbers(container: Container) -> dict[str, int]:
    """The file's scalars that could be sizes, by the last part of their names."""
    found = {}
    for name, variable in container.variables.items():
        if math.prod(variable.shape) == 1:
            value = complex(variable.read().item())
            if value.real > 1 and value.real.is_integer() and not value.imag:
                found[name.rpartition(".")[2]] = int(value.real)
    return found


def scalars_beside(container: Container, variable: Variable) -> Scalars:
    numbers = whole_numbers(container)
    lengths = {
        axis: {value: name for name, value in numbers.items() if re.fullmatch(pattern, name)}
        for axis, pattern in NAMES.items()
    }
    antennas_per_ap = {}
    for each, antennas_name in [*lengths["antennas"].items()]:
        for aps, aps_name in lengths["aps"].items():
            if aps_name != antennas_name and aps * each in variable.shape:
                lengths["antennas"][aps * each] = f"{aps_name} x {antennas_name}"
                antennas_per_ap[aps * each] = each
    return Scalars(lengths, antennas_per_ap)

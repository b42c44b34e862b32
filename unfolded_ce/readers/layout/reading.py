"""One way to read a variable."""

from typing import NamedTuple


class Flag(NamedTuple):
    """A flag with its value, and what it assumes if it is a guess."""

    name: str
    value: str
    guessed: str = ""


class Reading(NamedTuple):
    """One meaning of a variable's axes."""

    axes: list[str]  # one for each; more than it has if MATLAB dropped some
    dc: str = "middle"  # where DC is, on a subcarriers axis
    assumed: str = ""
    flags: tuple[Flag, ...] = ()  # further ones that belong to it

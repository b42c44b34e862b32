"""Variables that their names identify."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unfolded_ce.errors import InputError
from unfolded_ce.readers.formats.containers import Container
from unfolded_ce.readers.formats.tree import Variable

OUR_AXES = {"taps": "taps,users,antennas", "response": "subcarriers,users,antennas"}
NOT_CHANNELS = ("symbols", "occupied")
NUMBERS = ("subcarriers", "antennas_per_ap", "noise_power", "antenna_power")


def candidates(container: Container) -> list[Variable]:
    """The variables that may be the channel; only those with our names, if there are any."""
    arrays = [
        variable
        for variable in container.variables.values()
        if len(variable.shape) >= 2
        and math.prod(variable.shape) > len(container.paths)
        and (container.bare or variable.name.rpartition(".")[2] not in NOT_CHANNELS)
    ]
    return [v for v in arrays if v.name.rpartition(".")[2] in OUR_AXES] or arrays


def sample(variable: Variable) -> NDArray[Any]:
    """A corner of a variable that is quick to read."""
    sizes = list(variable.shape)
    while math.prod(sizes) > 2**16:
        sizes[sizes.index(max(sizes))] //= 2
    return variable.read(tuple(slice(0, size) for size in sizes))


def our_axes(container: Container, variable: Variable) -> str | None:
    """The axes of a variable that has one of our names."""
    ours = OUR_AXES.get(variable.name.rpartition(".")[2])
    if ours and not container.bare and len(container.paths) == 1 and len(variable.shape) in (3, 4):
        return "setups," * (len(variable.shape) == 4) + ours
    return None


def small(container: Container, channel: Variable, name: str, most: int = 1) -> NDArray[Any] | None:
    """A number or a short list beside the channel. Several files must agree on it."""
    variable, files = container.beside(channel, name), len(container.paths)
    if variable is None:
        return None
    if not 1 <= math.prod(variable.shape) <= most * files:
        raise InputError(
            f"{variable} must be {'one number' if most == 1 else 'a list of DFT bins'}"
        )
    values = variable.read()
    if np.iscomplexobj(values) and values.imag.any():
        raise InputError(f"{variable.name} must be real")
    if files > 1 and (values != values[0]).any():
        raise InputError(f"the files differ in {name}")
    return np.asarray(values[0] if files > 1 else values).real.astype(float)

"""Which of a file's variables is its channel."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unfolded_ce.errors import InputError
from unfolded_ce.readers.formats.containers import Container
from unfolded_ce.readers.formats.tree import Variable
from unfolded_ce.readers.layout.companions import delays_beside, evident_pair, is_real
from unfolded_ce.readers.layout.naming import candidates, our_axes, sample
from unfolded_ce.readers.layout.reading import Flag

# For the last part of a variable's name.
CHANNEL_NAME = (
    r"^([HhGg]|H[a-z]{0,4}|a|PL|pl|beta|coeff|taps|response)($|[_\dA-Z])"
    r"|(?i:chan|csi|cir$|cfr|gain|loss|fading|db$)"
)
OTHER_NAME = (
    r"(?i)^(loc|pos|coord|dist|tau|delay|angle|freq|time|ber|ser|snr|mse|noise|power)"
    r"|delays?$|positions?$|steer|codebook|precod|waveform|symbol|pilot|weight|label"
)
DECIBELS = (20, 250)  # where path losses lie, and linear gains do not
LOUDEST_GAIN = 1e-3  # a median above this is no path gain


def usable_values(variable: Variable) -> NDArray[Any]:
    """A sample of its values that are finite and not zero."""
    values = sample(variable)
    return values[np.isfinite(values) & (values != 0)].astype(complex)


def _is_named(variable: Variable) -> bool:
    return re.search(CHANNEL_NAME, variable.name.rpartition(".")[2]) is not None


def _may_be_channel(container: Container, variable: Variable) -> bool:
    """By its name, or else by its values. A steering matrix and PSK symbols have one modulus."""
    if 0 in variable.shape or not (values := usable_values(variable)).size:
        return False
    if our_axes(container, variable) or variable.dimensions:
        return True
    if not container.bare and re.search(OTHER_NAME, variable.name.rpartition(".")[2]):
        return _is_named(variable) and bool(values.imag.any())
    if _is_named(variable) or evident_pair(container, variable):
        return True
    size = np.abs(values)
    if values.imag.any():
        return container.bare or not np.allclose(size, size[0], rtol=1e-4, atol=0)
    if (values.real % 1 == 0).all() and (values.real > 0).all():  # labels or counts
        return False
    one_sign = (values.real > 0).all() or (values.real < 0).all()
    if not one_sign:
        return 2 in variable.shape and len(variable.shape) > 2  # real and imaginary parts
    in_decibels = DECIBELS[0] < np.median(size) < DECIBELS[1]
    return bool(in_decibels or np.median(size) < LOUDEST_GAIN)


def likeliest_channel(container: Container) -> tuple[Variable, list[Flag]]:
    """The variable, and the flags that pick it."""
    arrays = [variable.padded() for variable in candidates(container)]
    found = [variable for variable in arrays if _may_be_channel(container, variable)]
    if not found:
        raise InputError(
            f"found no channel in {container.origin}: that is an array with two axes or more, of "
            "complex amplitudes or of large-scale gains. If one is there, name it with --variable"
        )

    def merit(variable: Variable) -> tuple[bool, bool, int]:
        is_complex = not is_real(variable) or bool(evident_pair(container, variable))
        return _is_named(variable), is_complex, math.prod(variable.shape)

    variable = max(found, key=merit)
    if variable.uneven and not delays_beside(container, variable):
        cell = container.get(variable.first_cell, "--variable")
        return cell, [Flag("variable", cell.name, "the cells differ in shape; this is the first")]
    pair = evident_pair(container, variable)
    flags = []
    if len(arrays) > 1:
        has_rivals = len(found) > (2 if pair else 1)
        why = "one named like a channel comes first, then a complex one, then the largest"
        flags.append(
            Flag("variable", pair[0] if pair else variable.name, why if has_rivals else "")
        )
    if pair:
        flags.append(Flag("imaginary", pair[1]))
    return variable, flags

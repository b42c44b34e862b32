"""Gray-mapped constellations of unit mean energy. A symbol's label is its bits as an integer."""

import functools

import numpy as np
from numpy.typing import NDArray

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6}


def _gray_positions(count: int) -> NDArray[np.int64]:
    """Entry i is where label i stands in a line whose neighbours differ in one bit."""
    position = np.arange(count)
    return np.argsort(position ^ (position >> 1))


@functools.cache
def constellation(modulation: str) -> NDArray[np.complex128]:
    """The points, indexed by label."""
    bits = BITS_PER_SYMBOL[modulation]
    if modulation == "bpsk":
        points = np.array([1, -1], dtype=complex)
    elif modulation == "8psk":
        points = np.exp(2j * np.pi * _gray_positions(8) / 8)
    else:
        side = 2 ** (bits // 2)
        levels = 2 * _gray_positions(side) - (side - 1)
        points = (levels[:, None] + 1j * levels).ravel()
    scaled: NDArray[np.complex128] = points / np.sqrt(np.mean(np.abs(points) ** 2))
    scaled.setflags(write=False)
    return scaled


def bit_errors(
    estimates: NDArray[np.complex128], labels: NDArray[np.int64], modulation: str
) -> NDArray[np.int64]:
    """Decide each estimate for the nearest point and count wrong bits along the last axis."""
    points = constellation(modulation)
    decided = np.abs(estimates[..., None] - points).argmin(-1)
    errors: NDArray[np.int64] = np.bitwise_count(decided ^ labels).sum(-1, dtype=np.int64)
    return errors

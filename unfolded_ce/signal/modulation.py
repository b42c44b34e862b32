"""Gray-mapped constellations of unit mean energy. A symbol's label is its bits as an integer."""

import functools
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8}
# Symbol energy over noise at which each has a BER of 1e-3. Trained weights rest on these values.
NEEDED_SNR_DB = {
    "bpsk": 6.8,
    "qpsk": 9.8,
    "8psk": 14.8,
    "16qam": 16.5,
    "64qam": 22.5,
    "256qam": 28.4,
}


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


def _distances(estimates: NDArray[np.complex128], modulation: str) -> list[NDArray[np.float64]]:
    """Squared distances [..., labels] to the points; for square QAM, along each of its two axes."""
    points = constellation(modulation)
    if modulation in ("bpsk", "8psk"):
        return [np.abs(estimates[..., None] - points) ** 2]
    levels = points[: math.isqrt(len(points))].imag
    return [(part[..., None] - levels) ** 2 for part in (estimates.real, estimates.imag)]


def label_bits(labels: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    """[..., count] the bits of each label, the highest first."""
    return (labels[..., None] >> np.arange(count)[::-1]) & 1


def bit_errors(
    estimates: NDArray[np.complex128], labels: NDArray[np.int64], modulation: str
) -> NDArray[np.int64]:
    """Decide each estimate for the nearest point and count wrong bits along the last axis."""
    decided = np.zeros_like(labels)
    for distances in _distances(estimates, modulation):
        decided = decided * distances.shape[-1] + distances.argmin(-1)
    errors: NDArray[np.int64] = np.bitwise_count(decided ^ labels).sum(-1, dtype=np.int64)
    return errors


def bit_ratios(log_likelihoods: Iterable[NDArray[np.float64]]) -> NDArray[np.float64]:
    """[..., bits] log p(1) / p(0), from those [..., labels] of the points or of each axis."""
    ratios = []
    for logs in log_likelihoods:
        count = logs.shape[-1]
        chances = np.exp(np.maximum(logs - logs.max(-1, keepdims=True), -200))
        ones = label_bits(np.arange(count), count.bit_length() - 1).astype(float)
        ratios.append(np.log((chances @ ones) / (chances @ (1 - ones))))
    return np.concatenate(ratios, -1)


def log_likelihood_ratios(
    estimates: NDArray[np.complex128],
    variance: NDArray[np.float64],
    modulation: str,
) -> NDArray[np.float64]:
    """[..., bits] log p(1) / p(0), exactly, in circular Gaussian noise of that `variance`."""
    return bit_ratios(-each / variance[..., None] for each in _distances(estimates, modulation))

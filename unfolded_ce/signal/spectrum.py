"""What a hold and a Butterworth filter do to a spectrum. Frequencies are over the sample rate."""

import numpy as np
from numpy.typing import NDArray

IMAGES = 4  # on either side of the band; further ones reach no neighbour


def chain_gain(frequency: NDArray[np.float64], order: int, cutoff: float) -> NDArray[np.float64]:
    """The power gain of a zero-order hold and a Butterworth filter. Order 0 is no filter."""
    filtered = 1 + np.abs(frequency / cutoff) ** (2 * order) if order else 1
    return np.sinc(frequency) ** 2 / filtered


def guard_mask(
    subcarriers: int, occupied: NDArray[np.int64], spacing: float, order: int, cutoff: float
) -> NDArray[np.float64]:
    """[S] how strongly each guard and its images reach the two neighbours, with a mean of 1.

    The neighbours are as wide as the occupied band, and `spacing` away from its centre.
    """
    bins = np.fft.fftfreq(subcarriers)
    low, high = bins[occupied].min(), bins[occupied].max()
    images = bins + np.arange(-IMAGES, IMAGES + 1)[:, None]
    away = np.abs(np.abs(images - (low + high) / 2) - spacing)
    inside = away <= (high - low + 1 / subcarriers) / 2
    reach = (chain_gain(images, order, cutoff) * inside).sum(0)
    reach[occupied] = 0
    return reach * ((subcarriers - len(occupied)) / max(reach.sum(), 1e-300))

"""The OFDM grid."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unfolded_ce.errors import InputError


class Grid(NamedTuple):
    """The DFT size, and the bins that carry data."""

    subcarriers: int
    occupied: NDArray[np.int64]


def centred_bins(subcarriers: int, count: int) -> NDArray[np.int64]:
    """`count` DFT bins around DC, which stays empty unless every bin is needed."""
    if count == subcarriers:
        return np.arange(subcarriers)
    return np.r_[1 : (count + 1) // 2 + 1, subcarriers - count // 2 : subcarriers]


def checked_bins(occupied: ArrayLike, subcarriers: int, first: int = 0) -> NDArray[np.int64]:
    """Validate DFT bins that count from `first`, and return them zero-based in the same order."""
    if hasattr(occupied, "cpu"):  # a tensor, which NumPy cannot read on a GPU
        occupied = occupied.cpu()
    bins = np.atleast_1d(np.squeeze(np.asarray(occupied)))
    if bins.ndim != 1 or bins.size == 0 or bins.dtype.kind not in "iuf":
        raise InputError(f"occupied must be a list of DFT bins, not {bins.dtype} {bins.shape}")
    last = subcarriers - 1 + first
    wrong = (bins != np.round(bins)) | (bins < first) | (bins > last)
    if wrong.any():
        value = bins[wrong][0]
        hint = " (for bins that count from 1, give --one-based)" if value == subcarriers else ""
        raise InputError(f"occupied holds {value:g}: bins are whole, from {first} to {last}{hint}")
    values, counts = np.unique(bins, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"occupied holds bin {values[counts.argmax()]:g} more than once")
    return bins.astype(np.int64) - first


def bins_with_dc(subcarriers: int, count: int) -> NDArray[np.int64]:
    """`count` DFT bins by rising frequency, with DC among them at `count // 2`, as in Sionna."""
    return (np.arange(count) - count // 2) % subcarriers


def signed_bins(bins: NDArray[np.int64], subcarriers: int) -> NDArray[np.int64]:
    """DFT bins as frequencies from -S/2 up, in units of the spacing."""
    return (bins + subcarriers // 2) % subcarriers - subcarriers // 2


def describe_bins(bins: NDArray[np.int64], subcarriers: int) -> str:
    """As in '-28 to -1, 1 to 28: no DC'."""
    rising = np.sort(signed_bins(bins, subcarriers))
    runs = np.split(rising, np.flatnonzero(np.diff(rising) > 1) + 1)
    words = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    listed = ", ".join(words if len(words) < 7 else [*words[:3], "...", *words[-2:]])
    return f"{listed}: {'with' if 0 in rising else 'no'} DC"


def thinned_bins(grid: Grid, subcarriers: int, count: int) -> NDArray[np.int64]:
    """About `count` bins of a shorter DFT, at the frequencies that the `grid` occupies."""
    rising = np.sort(signed_bins(grid.occupied, grid.subcarriers))
    is_around_dc = abs(rising[0] + rising[-1]) <= 2 and rising[-1] - rising[0] <= len(rising)
    if is_around_dc:
        return centred_bins(subcarriers, count)
    spread = rising[(2 * np.arange(count) + 1) * len(rising) // (2 * count)]
    nearest = np.floor(spread * subcarriers / grid.subcarriers + 0.5).astype(int)
    # Two that meet are moved apart, since the share of occupied bins sets the power of each.
    apart = np.maximum.accumulate(nearest - np.arange(count)) + np.arange(count)
    return np.unique(apart % subcarriers)

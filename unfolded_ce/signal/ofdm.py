"""The OFDM grid."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unfolded_ce.errors import InputError


def centred_bins(subcarriers: int, count: int) -> NDArray[np.int64]:
    """`count` DFT bins around DC, which stays empty unless every bin is needed."""
    if count == subcarriers:
        return np.arange(subcarriers)
    return np.r_[1 : (count + 1) // 2 + 1, subcarriers - count // 2 : subcarriers]


def checked_bins(occupied: ArrayLike, subcarriers: int, first: int = 0) -> NDArray[np.int64]:
    """Validate DFT bins that count from `first`, and return them zero-based in the same order."""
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

"""The subcarriers of a channel file."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unfolded_ce.errors import ChannelWarning, InputError
from unfolded_ce.readers.options import ChannelFile
from unfolded_ce.signal.ofdm import bins_with_dc, centred_bins, checked_bins


def parse_bins(text: str) -> list[int]:
    """Read '1-600,1400-1999' or '-12:11'. Both ends of a range count."""
    bins: list[int] = []
    for item in re.split(r"[\s,]+", text.strip("[] ")):
        match = re.fullmatch(r"(-?\d{1,6})(?:[-:](-?\d{1,6}))?", item)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise InputError(f"--bins: '{item}' is not a bin or a rising range such as 1-600")
        bins += range(int(match[1]), int(match[2] or match[1]) + 1)
    return bins


@dataclass(frozen=True)
class FileGrid:
    """What the flags and the file say of the subcarriers."""

    options: ChannelFile
    size: int | None
    bins: Any  # a list, or None
    count: int | None
    length: int | None  # of a subcarriers axis

    @property
    def dc(self) -> str | None:
        return self.options.dc or ("middle" if self.options.with_dc else None)

    def missing(self) -> list[str]:
        """The flags that it still needs."""
        flags = [] if self.size else ["--subcarriers"]
        partial = self.length and self.size and self.length < self.size
        from_axis = self.length and (self.options.with_dc or not partial)
        if self.bins is None and not self.count and not from_axis:
            flags.append("--occupied COUNT or --bins LIST")
        if self.length and not self.dc and (self.bins is None or self.length == self.size):
            flags.append("--dc first or --dc middle (where DC is on the subcarriers axis)")
        return flags

    def occupied(self) -> NDArray[np.int64]:
        """The DFT bins, in the symbols' order."""
        options, size, count = self.options, self.size or 0, self.count or self.length or 0
        if self.bins is not None:
            bins = np.asarray(self.bins)
            signed = options.bins and not options.one_based and -size / 2 <= bins.min() < 0
            bins = np.where(bins < 0, bins + size, bins) if signed else bins
            return checked_bins(bins, size, int(options.one_based))
        if count > size:
            raise InputError(f"occupied ({count}) exceeds subcarriers ({size})")
        if options.with_dc:
            bins = bins_with_dc(size, count)
            return np.sort(bins) if self.dc == "first" else bins
        if count == self.length and count < size:
            message = (
                f"--occupied {count} leaves DC empty, so the response's {count} rows are taken to "
                "skip it. If they include DC, as Sionna's do, give --with-dc; if not, list --bins"
            )
            warnings.warn(message, ChannelWarning, stacklevel=1)
        return centred_bins(size, count)

    def rows(self, occupied: NDArray[np.int64]) -> NDArray[np.int64] | None:
        """Where each occupied bin is on the subcarriers axis, if there is one."""
        size, length = self.size or 0, self.length
        if length is None:
            return None
        position = (occupied + size // 2) % size if self.dc == "middle" else occupied
        if length == size:
            return position
        if length != len(occupied):
            raise InputError(
                f"the channel has {length} subcarriers, which is neither the DFT size ({size}) nor "
                f"the number occupied ({len(occupied)}): give --subcarriers {length}, or "
                f"--occupied {length}"
            )
        return np.arange(length) if self.dc is None else position.argsort().argsort()

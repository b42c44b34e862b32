"""One pass over a file's values: which rows are usable, and whether they are what was said."""

import base64
import hashlib
import math
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unfolded_ce.errors import ChannelWarning, InputError
from unfolded_ce.readers.conversion import blocks, in_use, stored
from unfolded_ce.readers.layout.file_layout import FileLayout

MOST_GAIN = 10.0  # of the weakest link; a file with more holds losses, or gains over the noise
MOST_PRINTS = 50_000  # that a checkpoint keeps: those of least value, so a fair sample


def packed(prints: Iterable[NDArray[np.uint64]]) -> str:
    """Fingerprints as text, for a checkpoint."""
    kept = np.unique(np.concatenate([*prints]))[:MOST_PRINTS]
    return base64.b64encode(kept.astype("<u8").tobytes()).decode()


def unpacked(text: str) -> NDArray[np.uint64]:
    """The inverse of `packed`."""
    return np.frombuffer(base64.b64decode(text), "<u8")


class ValueScan:
    """A row is one user's values. Its fingerprint depends on no flag, format or neighbour."""

    def __init__(self, layout: FileLayout, setups: int) -> None:
        self._layout, self._prints = layout, bytearray()
        self._complex, self._entries, self._energy = False, 0, 0.0
        self._least, self._most = math.inf, -math.inf
        channel, pool = layout.channel, bool(layout.options.users)
        self.usable = np.ones(channel.length("users"), bool)
        for setup, step, users in blocks(layout, setups):
            values = stored(layout, channel, setup, step, users, checked=not pool)
            used = in_use(layout, values)
            good = np.isfinite(used).all((1, 2)) & used.any((1, 2))
            if layout.delays is not None and pool:
                delays = stored(layout, layout.delays, setup, step, users, checked=False)
                good &= np.isfinite(delays).all((1, 2))
            self.usable[users] &= good
            self._count(used[good])
            for row in np.ascontiguousarray(values[good].astype(complex), np.complex64):
                self._prints += hashlib.blake2b(row.tobytes(), digest_size=8).digest()
        self._judge()

    @property
    def prints(self) -> NDArray[np.uint64]:
        return np.frombuffer(self._prints, "<u8")

    def _count(self, rows: NDArray[Any]) -> None:
        if not rows.size:
            return
        self._complex |= np.iscomplexobj(rows) and bool(rows.imag.any())
        self._least = min(self._least, float(rows.real.min()))
        self._most = max(self._most, float(rows.real.max()))
        wide = rows.astype(complex)
        self._entries += rows[..., 0].size * int(rows.any((0, 1)).sum())  # of the live antennas
        self._energy += float(np.vdot(wide, wide).real)

    def _judge(self) -> None:
        layout, name = self._layout, self._layout.channel.variable.name
        if not self._entries:
            return
        if layout.options.gains:
            if self._complex or self._least < 0:
                cause = "complex" if self._complex else "negative; for decibels give --gains db"
                raise InputError(f"{name} cannot be large-scale gains: its values are {cause}")
            if self._least > MOST_GAIN:
                other = "db" if layout.options.gains == "loss-db" else "loss-db"
                _warn(f"every link of {name} has a gain above 10 dB: did you mean --gains {other}?")
            return
        if not self._complex:
            negative = self._most <= 0 and self._least < -3 and self._entries >= 8
            if negative or re.search(r"(^|[._ ])(?i:db)$|dB$", name):
                kind = "db" if self._least < 0 else "loss-db"
                raise InputError(
                    f"{name} holds real values from {self._least:.4g} to {self._most:.4g}, which "
                    f"can only be decibels: give --gains {kind} to draw fading on them"
                )
            _warn(
                f"{name} is real-valued, and is read as amplitudes. For large-scale gains give "
                "--gains power, db or loss-db; for a real part, --imaginary or an axis named parts"
            )
        lines = 1 if layout.form == "subcarriers" else layout.channel.length(layout.form)
        gain = 10 * math.log10(max(1e-300, self._energy / self._entries * lines))
        snr = layout.options.snr
        if (
            snr is not None and abs(gain) > 30 and not -10 <= snr + gain <= 40
        ):  # else it makes up for it
            _warn(
                f"--snr is for a normalised channel, but the mean gain of {name} is {gain:.0f} dB"
            )


def _warn(message: str) -> None:
    warnings.warn(message, ChannelWarning, stacklevel=1)

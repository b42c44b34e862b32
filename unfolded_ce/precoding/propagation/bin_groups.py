"""The channel on groups of neighbouring bins, so that one factorisation serves a whole group.

Within a group the response is taken as a straight line in frequency. G groups have n places each.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel, TapChannel
from unfolded_ce.limits import check_array
from unfolded_ce.signal.ofdm import signed_bins

WIDTH = 0.1  # of a group, over the coherence bandwidth S / (T - 1)


@dataclass(frozen=True)
class BinPlaces:
    """Which bin has which place. A real signal has two sides: a bin, and its mirror image."""

    bins: Tensor  # [G n] of the signal's DFT, or of its real DFT
    columns: Tensor  # [sides, G, n] in the symbols; I where there is no symbol
    centres: Tensor  # [G] in bins, signed
    offsets: Tensor  # [G, 1, n] of each place from its centre
    counts: Tensor  # [G, 1, n] how many of the S bins a place stands for; 0 if it is padding
    used: Tensor | None  # the places that are not padding, if any is
    guards: float  # share of the S bins that no place stands for


@functools.lru_cache(maxsize=16)
def _places(occupied: bytes, size: int, width: int, real: bool, device: torch.device) -> BinPlaces:
    bins = np.frombuffer(occupied, np.int64)
    column = np.full(size, len(bins))
    column[bins] = np.arange(len(bins))
    signed = signed_bins(bins, size)
    frequency = np.unique(np.abs(signed) if real else signed)
    sides = np.stack([column[frequency], column[-frequency]])[: 1 + real]
    # Runs of `width` bins count from bin 1 upwards, since DC is mostly empty.
    shifted = frequency - 1 * (frequency > 0) if width > 1 else frequency
    run = shifted // width if width < size else 0 * shifted  # a flat channel needs only one
    # A group is the bins of a run on which the same sides are occupied.
    pattern = sum(2**side * (columns < len(bins)) for side, columns in enumerate(sides))
    _, group, sizes = np.unique(4 * run + pattern, return_inverse=True, return_counts=True)
    present = np.arange(sizes.max()) < sizes[:, None]  # shorter groups are padded
    member = np.zeros(present.shape, int)
    member[present] = group.argsort(kind="stable")
    placed = frequency[member]
    centres = (placed * present).sum(1) / sizes
    counts = present * (1 + real * (2 * placed % size != 0))
    arrays = (
        placed.ravel() % size,
        np.where(present, sides[:, member], len(bins)),
        centres,
        ((placed - centres[:, None]) * present)[:, None],
        counts[:, None],
    )
    with torch.inference_mode(False):
        tensors = [torch.from_numpy(array).to(device) for array in arrays]
        used = None if present.all() else torch.from_numpy(np.flatnonzero(present)).to(device)
    return BinPlaces(*tensors[:5], used, float(1 - counts.sum() / size))  # type: ignore[call-arg, arg-type]


def checked_places(
    channel: Channel, real: bool, relative_width: float = WIDTH
) -> tuple[BinPlaces, bool]:
    """The places, and whether the response has a slope within a group.

    A group's matrices and signals, and the taps' phases in double precision, must fit the limit.
    """
    size = channel.subcarriers
    spread = channel.coefficients.shape[1] - 1 if isinstance(channel, TapChannel) else size
    bins = max(1, int(relative_width * size / spread)) if spread else size
    occupied = channel.occupied.numpy(force=True).tobytes()
    places = _places(occupied, size, bins, real, channel.coefficients.device)
    sloped = 1 < bins < size
    (sides, groups, width), terms = places.columns.shape, 1 + sloped
    rows, taps = sides * channel.users, channel.coefficients.shape[1]
    matrices = max(terms * rows, width) * max(rows, channel.antennas)
    phases = 2 * terms * taps * isinstance(channel, TapChannel)
    largest = max(matrices, terms * rows * width, phases)
    check_array("an array of expectation propagation", groups * largest)
    return places, sloped


class BinGroups:
    """The operators for signals [B, M, S] that are complex, or `real` and sent times j.

    What R users receive has the shape [B, G, R, n]. For a real signal R is 2 K: the users on a
    bin, and then their conjugates on its mirror image. The DFT is not normalised.
    """

    def __init__(self, channel: Channel, real: bool, relative_width: float = WIDTH) -> None:
        self.real, self.size, like = real, channel.subcarriers, channel.coefficients.real
        places, sloped = checked_places(channel, real, relative_width)
        self.places = places
        self.counts, self._offsets = places.counts.to(like), places.offsets.to(like)
        self._turn: Tensor | float = 1.0
        if isinstance(channel, TapChannel):
            lines = self._lines(channel, sloped)
        else:
            rows = places.columns[..., 0].clamp_max(len(channel.occupied) - 1)
            lines = [channel.response(side)[:, :, None] for side in rows]
        if real:
            is_occupied = (places.columns[..., 0] < len(channel.occupied))[..., None, None, None]
            lines = [1j * lines[0] * is_occupied[0], (1j * lines[1]).conj() * is_occupied[1]]
        self._terms = torch.cat(lines, 3).flatten(2, 3)  # [B, G, terms R, M]
        self.rows = channel.users * len(lines)
        self.matrix = self._terms[:, :, : self.rows].contiguous()  # at each group's centre
        self.adjoint = self.matrix.mH.resolve_conj().contiguous()

    def _lines(self, channel: Channel, sloped: bool) -> list[Tensor]:
        """For each side [B, G, terms, K, M]: the response at the centres, and its slope.

        Delays count from the middle tap d, which keeps the lines straight. That turns bin f by
        exp(j 2 pi f d / S), so `_turn` turns the symbols alike.
        """
        taps, places = channel.coefficients, self.places
        length = taps.shape[1]
        middle = (length - 1) / 2 if sloped else 0
        rate = (torch.arange(length, device=taps.device) - middle).double() * (
            -2j * math.pi / self.size
        )
        phases = (places.centres[:, None] * rate).exp()
        weights = torch.stack([phases, phases * rate][: 1 + sloped], 1).to(taps)  # [G, terms, T]
        if sloped:
            self._turn = (
                ((places.centres[:, None, None] + places.offsets) * -rate[0].conj()).exp().to(taps)
            )
        return [
            (side.flatten(0, 1) @ taps.flatten(2)).view(len(taps), *side.shape[:2], *taps.shape[2:])
            for side in (weights, weights.conj())[: 1 + self.real]
        ]

    def gathered(self, values: Tensor) -> Tensor:
        """Values [B, K, I] as [B, G, R, n], with 0 where there is no symbol."""
        sides = torch.nn.functional.pad(values, (0, 1))[..., self.places.columns].unbind(2)
        placed = torch.cat([sides[0], sides[1].conj()], 1) if self.real else sides[0]
        return placed.transpose(1, 2)

    def place(self, symbols: Tensor) -> Tensor:
        """The `gathered` symbols, turned and scaled for the DFT that is not normalised."""
        return self.gathered(symbols) * (self._turn * math.sqrt(self.size))

    def by_row(self, values: Tensor) -> Tensor:
        """A value for each user [B, K] as [B, 1, R]."""
        return values.repeat(1, 1 + self.real)[:, None]

    def spectrum(self, signal: Tensor) -> Tensor:
        """The DFT, or half of it for a real signal."""
        return torch.fft.rfft(signal) if self.real else torch.fft.fft(signal)

    def received(self, spectrum: Tensor) -> Tensor:
        """H x."""
        placed = spectrum.gather(2, self.places.bins.expand(*spectrum.shape[:2], -1))
        terms = self._terms @ placed.unflatten(2, (len(self.counts), -1)).transpose(1, 2)
        if terms.shape[2] == self.rows:
            return terms
        return torch.addcmul(terms[:, :, : self.rows], terms[:, :, self.rows :], self._offsets)

    def signal(self, values: Tensor, guards: Tensor | None) -> Tensor:
        """S times the signal with H^H `values` on the groups, and the DFT `guards` elsewhere."""
        placed, bins = (self.adjoint @ values).transpose(1, 2).flatten(2), self.places.bins
        if (used := self.places.used) is not None:
            placed, bins = placed.gather(2, used.expand(*placed.shape[:2], -1)), bins[used]
        if guards is None:
            guards = placed.new_zeros(
                *placed.shape[:2], self.size // 2 + 1 if self.real else self.size
            )
        spectrum = guards.scatter_(2, bins.expand_as(placed), placed)
        if self.real:
            return torch.fft.irfft(spectrum, self.size, norm="forward")
        return torch.fft.ifft(spectrum, norm="forward")

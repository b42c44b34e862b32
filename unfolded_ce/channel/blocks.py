"""The cyclic convolution with a few taps, block by block, for about half the multiplications.

A long waveform is cut into short blocks. Each block has a small DFT of its own, in which the taps
are one matrix for each bin. This is overlap-add, and its adjoint is overlap-save.
"""

import math

import torch
from torch import Tensor

from unfolded_ce.channel.products import Product
from unfolded_ce.runtime.precision import in_own_precision

FEWEST_BLOCKS = 10  # with fewer, transforming the taps costs what one product saves
MOST_WORK = 0.7  # of the plain product's multiplications; the blocks need more copies than it
DFT_COST = 2  # of one multiplication in a block's DFT, over one in the large product


def multiplications(hop: int, taps: int, users: float) -> float:
    """For each sample and antenna, in blocks of `hop` samples: their DFT, and the bins' product."""
    return (hop + taps - 1) / hop * (hop + users)


def best_hop(subcarriers: int, taps: int, users: int) -> int | None:
    """The samples in a block, or None where the plain product is quicker."""
    lengths = range(max(1, taps - 1), 6 * (taps - 1) + 1)
    longest = subcarriers / FEWEST_BLOCKS
    fitting = [n for n in lengths if subcarriers % n == 0 and max(n, 2 * (taps - 1)) <= longest]
    hop = min(fitting, key=lambda n: multiplications(n, taps, users / DFT_COST), default=None)
    return hop if hop and multiplications(hop, taps, users) <= MOST_WORK * taps * users else None


class BlockConvolution:
    """For `taps` [B, T, K, M], and waveforms whose length is a multiple of `hop`."""

    def __init__(self, taps: Tensor, hop: int) -> None:
        self._hop, self._tail = hop, taps.shape[1] - 1
        size = hop + self._tail
        bins = torch.arange(size, device=taps.device)
        angle = (bins[:, None] * bins % size).to(taps.real.dtype) * (-2 * math.pi / size)
        self._dft = torch.complex(angle.cos(), angle.sin())
        self._inverse_dft = self._dft.conj().resolve_conj() / size
        response = self._dft[:, : taps.shape[1]] @ taps.flatten(2)
        response = response.unflatten(2, taps.shape[2:])  # [B, size, K, M]
        self._forward, self._backward = Product(response), Product(response.mH)

    @in_own_precision
    def __call__(self, samples: Tensor) -> Tensor:
        """From the antennas' samples [B, S, M] to the users' [B, S, K]."""
        hop = self._hop
        spectra = self._dft[:, :hop] @ samples.unflatten(1, (-1, hop))  # [B, blocks, size, M]
        received = self._forward(spectra).transpose(1, 2)  # [B, size, blocks, K]
        blocks = (self._inverse_dft @ received.flatten(2)).view(received.shape)
        own, tails = blocks[:, :hop].clone(), blocks[:, hop:]
        own[:, : self._tail] += tails.roll(1, 2)  # each block's echoes reach into the next
        return own.transpose(1, 2).flatten(1, 2)

    @in_own_precision
    def adjoint(self, samples: Tensor) -> Tensor:
        """From the users' samples [B, S, K] to the antennas' [B, S, M]."""
        wrapped = torch.cat([samples, samples[:, : self._tail]], 1)
        blocks = wrapped.unfold(1, len(self._dft), self._hop).movedim(3, 1)  # [B, size, blocks, K]
        spectra = (self._dft @ blocks.flatten(2)).view(blocks.shape).transpose(1, 2)
        return (self._inverse_dft[: self._hop] @ self._backward(spectra)).flatten(1, 2)

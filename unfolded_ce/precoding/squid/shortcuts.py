"""Two ways to spare SQUID work on a long grid, where the arithmetic outweighs Python's calls.

Both look at values to decide on sizes, for which an accelerator would have to be waited for. So
they serve on the host alone.
"""

from dataclasses import replace

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel, TapChannel
from unfolded_ce.precoding.ridge import RidgeInverse, transposed_inverse
from unfolded_ce.precoding.squid.prox import on_the_host
from unfolded_ce.signal.ofdm import signed_bins

LONG_GRID = 256  # subcarriers
SPACING = 0.04  # of the knots, over the coherence bandwidth S / (T - 1)
NARROWEST, WIDEST = 4, 32  # bins between knots: fewer save nothing, and more save no more
# Of an interpolated inverse, summed over the users. SQUID's largest correction leaves room for it.
MOST_ERROR = 0.08


class SomeAntennas:
    """The products of a `channel` on the `chosen` antennas [B, M], with the others left out."""

    def __init__(self, channel: Channel, chosen: Tensor) -> None:
        masked = channel.coefficients * chosen[:, None, None]
        self.masked = self.channel = replace(channel, coefficients=masked)
        self._kept: Tensor | None = None
        if channel.subcarriers >= LONG_GRID and on_the_host(chosen):
            most = max(1, int(chosen.sum(-1).max()))
            first = chosen.argsort(descending=True, stable=True)[:, None, :most]
            kept = masked.take_along_dim(first[:, None], 3)
            self.channel = replace(channel, coefficients=kept, antennas_per_ap=1)
            self._kept = first.expand(-1, channel.subcarriers, -1)

    def apply(self, waveform: Tensor) -> Tensor:
        """What the users receive of the chosen antennas of a `waveform` [B, M, S]."""
        if self._kept is not None:
            waveform = waveform.mT.gather(2, self._kept).mT
        return self.channel.apply(waveform)

    def add_adjoint(self, parts: Tensor, values: Tensor) -> Tensor:
        """`parts` [B, S, M, 2] plus the adjoint of `values`. It may overwrite the parts."""
        move = self.channel.adjoint(values).mT
        if self._kept is None:
            return parts + torch.view_as_real(move)
        total = torch.view_as_complex(parts.clone() if move.requires_grad else parts)
        return torch.view_as_real(total.scatter_add_(2, self._kept, move))


class InterpolatedInverse:
    """A `RidgeInverse` that is factorised on a few bins, the knots, and is linear between them.

    A setup whose inverse bends too much for that gets the exact one.
    """

    def __init__(self, channel: Channel, ridge: Tensor, noise: Tensor | None, spacing: int) -> None:
        size = channel.subcarriers
        signed = torch.from_numpy(signed_bins(channel.occupied.numpy(), size))
        self._places, self._spacing = signed - signed.min(), spacing
        self._spans = int(self._places.max()) // spacing + 1
        knots = signed.min() + spacing * torch.arange(self._spans + 1)
        matrices = replace(channel, occupied=knots % size).gram()
        self.ridge = ridge[:, None] * (1 if noise is None else noise)
        ends = transposed_inverse(matrices, self.ridge[:, None])  # the matrices now hold the ridge
        self._ends = torch.cat([ends[:, :-1], ends[:, 1:]], -1)  # [B, spans, K, 2 K]
        self._along = (torch.arange(spacing) / spacing).to(ridge)[:, None]

        # The trace of matrix times inverse shows the error of leaving out a knot. That within a
        # span is a quarter of it.
        with torch.no_grad():
            traces = (matrices[:, 1:-1] * (ends[:, :-2] + ends[:, 2:])).real.sum((2, 3)) / 2
            errors = (traces - channel.users).abs().amax(1) / 4
        self._bent = (errors > MOST_ERROR).nonzero()[:, 0]
        if len(self._bent):
            of_bent = None if noise is None else noise[self._bent]
            self._exact = RidgeInverse(channel.select(self._bent), ridge[self._bent], of_bent)

    def __call__(self, values: Tensor) -> Tensor:
        """Apply the inverse to `values` [B, K, I]."""
        setups, users, _ = values.shape
        band = values.new_zeros(setups, self._spans * self._spacing, users)
        spans = band.index_copy(1, self._places, values.mT).unflatten(1, (self._spans, -1))
        left, right = torch.view_as_real(spans @ self._ends).flatten(-2).chunk(2, -1)
        between = torch.view_as_complex(torch.lerp(left, right, self._along).view(*band.shape, 2))
        result = between.index_select(1, self._places).mT
        if len(self._bent):
            return result.index_copy(0, self._bent, self._exact(values[self._bent]))
        return result


def near_inverse(
    channel: Channel, ridge: Tensor, noise: Tensor | None
) -> RidgeInverse | InterpolatedInverse:
    """The interpolated inverse where many bins are alike, and otherwise the exact one."""
    spread = max(1, channel.coefficients.shape[1] - 1)
    spacing = min(WIDEST, int(SPACING * channel.subcarriers / spread))
    saves_work = spacing >= NARROWEST and len(channel.occupied) >= LONG_GRID
    if isinstance(channel, TapChannel) and saves_work and on_the_host(ridge):
        return InterpolatedInverse(channel, ridge, noise, spacing)
    return RidgeInverse(channel, ridge, noise)

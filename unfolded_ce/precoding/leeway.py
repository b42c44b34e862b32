"""What the users of a channel tolerate, and what they need. It takes no factorisation."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import error_share
from unfolded_ce.precoding.base import check_symbols
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.signal.alphabet import squared_modulus
from unfolded_ce.signal.modulation import NEEDED_SNR_DB
from unfolded_ce.signal.regions import PHASE_ONLY, Regions, is_of_constellation


@dataclass(frozen=True)
class Leeway:
    """How far a precoder may stray from the symbols. Make it with `Leeway.of`.

    `allowed` [setups] is 1 where the users still decide rightly if their symbols arrive stronger,
    weaker or further out, and otherwise 0. `needed_snr` is the ratio that the modulation needs for
    a BER of 1e-3, or else QPSK's. `error` [setups] is what the users receive through an estimate's
    error, over what they receive through the estimate.
    """

    allowed: Tensor
    regions: Regions | None  # where the symbols may land, unless that is allowed nowhere
    needed_snr: float
    error: Tensor

    @classmethod
    @torch.no_grad()
    @in_own_precision
    def of(cls, channel: Channel, symbols: Tensor) -> Self:
        """For `symbols` [setups, users, occupied]. It refuses those that do not fit the channel."""
        check_symbols(channel, symbols)
        modulation, allowed, regions = channel.modulation, channel.per_setup(0), None
        if modulation and (modulation in PHASE_ONLY or channel.receiver_in_use == "per-user"):
            points = channel.unboosted(symbols).mT.contiguous().mT  # as the channel stores its own
            regions = Regions.of(points, modulation)
            allowed = channel.per_setup(is_of_constellation(points, modulation))
        needed = 10 ** (NEEDED_SNR_DB[modulation or "qpsk"] / 10)
        return cls(allowed, regions, needed, channel.per_setup(error_share(channel)))

    def at_unit_power(self, symbols: Tensor) -> Tensor:
        """The `symbols` with a mean energy of 1. Those that are `allowed` have it already."""
        energy = squared_modulus(symbols).mean((1, 2)).clamp_min(1e-30)
        return symbols * torch.where(self.allowed > 0, 1, energy.rsqrt())[:, None, None]

    def levels(self, wanted: Tensor) -> Tensor:
        """The `wanted` factors [setups, users] on the symbols, or else their geometric mean."""
        return torch.lerp(wanted.log().mean(-1, keepdim=True).exp(), wanted, self.allowed[:, None])

    def harmful(self, missed: Tensor, softness: Tensor | None = None) -> Tensor:
        """What the users have `missed` [setups, users, occupied], less what lies further out.

        A `softness` [setups, users] rounds that corner off, as a softplus does.
        """
        if self.regions is None:
            return missed
        size = None if softness is None else softness[..., None, None]
        harmless = torch.view_as_real(self.regions.harmless(-missed, size))
        return missed + torch.view_as_complex(harmless * self.allowed[:, None, None, None])

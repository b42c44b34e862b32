"""What a precoder aims at, which is also what judges between two of its waveforms."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import noise_with_error
from unfolded_ce.precoding.abilities import Abilities
from unfolded_ce.precoding.base import Precoded
from unfolded_ce.precoding.error_rate import BER_FLOOR, as_log_mse, expected_ber
from unfolded_ce.precoding.loss import LEAKAGE_RATE, leakage, mse_with_error
from unfolded_ce.precoding.refine import refine, refine_for_ber

Price = Tensor | float  # of leakage, for each setup


class Objective(NamedTuple):
    """A `channel` here is the expected one, and the error of its estimate counts."""

    error: Callable[[Channel, Tensor, Precoded], Tensor]  # [B]
    on_log_scale: Callable[[Tensor], Tensor]  # on which leakage has its price
    sweep: Callable[..., Precoded]  # as `refine`
    negligible: float  # an error below this is not worth more work
    minds_distortion: bool  # even where that flips no bit

    def is_better(
        self, channel: Channel, symbols: Tensor, new: Precoded, old: Precoded, price: Price
    ) -> Tensor:
        """[B] whether the `new` error is lower, and by more than the price of any more leakage."""
        before, after = (self.on_log_scale(self.error(channel, symbols, s)) for s in (old, new))
        further = leakage(channel, new) - leakage(channel, old)
        return before - after > (LEAKAGE_RATE * price * further).clamp_min(0)

    def refined(
        self,
        channel: Channel,
        symbols: Tensor,
        sent: Precoded,
        bits: float,
        sweeps: int,
        price: Price,
    ) -> Precoded:
        """After so many sweeps, which may pay for less leakage with MSE, but not with bits."""
        noise = noise_with_error(channel, sent.amplitude)
        swept = self.sweep(channel, symbols, sent, bits, sweeps, price, noise)
        if self.minds_distortion:
            return swept
        better = self.is_better(channel, symbols, swept, sent, price).nonzero()[:, 0]
        return sent.overwritten(better, swept.select(better))


def _ber_with_error(channel: Channel, symbols: Tensor, sent: Precoded) -> Tensor:
    noise = noise_with_error(channel, sent.amplitude)[:, None]
    return expected_ber(channel, symbols, sent, noise, "per-user")


LEAST_MSE = Objective(mse_with_error, torch.log, refine, negligible=0.0, minds_distortion=True)
LEAST_BER = Objective(_ber_with_error, as_log_mse, refine_for_ber, BER_FLOOR / 100, False)


def objective_of(abilities: Abilities) -> Objective:
    """Only a precoder for the BER has any use for each user's own gain."""
    return LEAST_BER if abilities.needs_own_gains else LEAST_MSE

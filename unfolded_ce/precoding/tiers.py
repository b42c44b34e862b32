"""APs in a coarse and a fine tier, which together act as the bits of one finer converter."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import noise_with_error
from unfolded_ce.precoding.base import Dithered, HeldPower, Precoded, check_symbols
from unfolded_ce.precoding.loss import expected_mse
from unfolded_ce.precoding.power import optimal_beta
from unfolded_ce.signal.alphabet import nearest_point, squared_modulus

COARSE_SHARE = 0.6
# The fine tier cancels the coarse one's distortion but not its noise. So SQUID sees the coarse
# tier's channel 16 dB weaker, and runs it louder and rougher than it would alone.
SHOWN = (10 ** (-16 / 20), 1.0)


class Offer(NamedTuple):
    """What a tier would send for a target of unit power."""

    waveform: Tensor  # [B, m, S]
    amplitude: Tensor  # [B, n]
    noise: Tensor | float  # [B] the noise power that its beta should allow for


Tier = Callable[[Channel, Tensor], Offer]
Precode = Callable[[Channel, Tensor], Precoded]


@torch.no_grad()
def split(channel: Channel) -> tuple[Tensor, Tensor]:
    """The APs [B, n] of the coarse tier and of the fine one. There must be two APs at least.

    The tiers take turns to pick the AP that most lowers the sum over users of 1 / their gain
    from that tier, so that each reaches every user.
    """
    gains = channel.ap_gains.mT  # [B, L, K]
    total = gains.sum(1, keepdim=True)
    gains = gains / total.mean(-1, keepdim=True).clamp_min(1e-30)
    coarse = min(channel.aps - 1, round(COARSE_SHARE * channel.aps))
    sizes = coarse, channel.aps - coarse
    reach = [gains.sum(1, keepdim=True) * (0.01 / channel.aps) + 1e-12] * 2
    taken = torch.zeros_like(gains[..., :1])
    picks: tuple[list[Tensor], list[Tensor]] = [], []
    for _ in range(channel.aps):
        tier = int(len(picks[0]) * sizes[1] > len(picks[1]) * sizes[0])
        best = ((reach[tier] + gains).reciprocal().sum(-1, keepdim=True) + taken).argmin(1, True)
        reach[tier] = reach[tier] + gains.take_along_dim(best, 1)
        taken.scatter_(1, best, torch.inf)
        picks[tier].append(best[:, 0])
    return torch.cat(picks[0], 1), torch.cat(picks[1], 1)


class Cascade:
    """Each tier precodes what the users still miss, scaled to unit power.

    A tier's amplitudes are then multiplied by its beta and by that scale, and all are divided by
    the largest. Later calls keep the first call's factors, so they hold the power if the tiers do.
    """

    def __init__(self, channel: Channel, members: Sequence[Tensor], tiers: Sequence[Tier]) -> None:
        self.channel, self.members, self.tiers = channel, members, tiers
        self.parts = [channel.of_aps(aps) for aps in members]
        self.factors: list[tuple[Tensor, Tensor]] = []  # each tier's scale, and beta times that

    def __call__(self, symbols: Tensor) -> Precoded:
        missing, offers = symbols, []
        for number, (part, tier) in enumerate(zip(self.parts, self.tiers, strict=True)):
            fresh = number == len(self.factors)
            power = squared_modulus(missing).mean((1, 2), keepdim=True)
            scale = power.clamp_min(1e-20).sqrt() if fresh else self.factors[number][0]
            offers.append(offer := tier(part, missing / scale))
            received = part.apply(offer.waveform)
            if fresh:
                beta = optimal_beta(received, missing / scale, offer.noise)
                self.factors.append((scale, scale * beta[:, None, None]))
            missing = missing - self.factors[number][1] * received
        return self._joined(symbols, symbols - missing, offers)

    def _joined(self, symbols: Tensor, received: Tensor, offers: Sequence[Offer]) -> Precoded:
        channel, weights = self.channel, [weight for _, weight in self.factors]
        peaks = [
            o.amplitude.amax(-1)[:, None, None] * w for o, w in zip(offers, weights, strict=True)
        ]
        largest = torch.maximum(*peaks)
        largest = torch.where(largest > 1e-30, largest, 1)
        amplitude = largest.new_empty(channel.setups, channel.aps)
        waveform = symbols.new_empty(*amplitude.shape, channel.antennas_per_ap, channel.subcarriers)
        rows = torch.arange(channel.setups, device=symbols.device)[:, None]
        for aps, offer, weight in zip(self.members, offers, weights, strict=True):
            amplitude[rows, aps] = (offer.amplitude * (weight / largest)[:, 0]).clamp_max(1)
            waveform[rows, aps] = (offer.waveform * (weight / largest)).unflatten(
                1, (aps.shape[1], -1)
            )
        beta = optimal_beta(received / largest, symbols, noise_with_error(channel, amplitude))
        return Precoded(waveform.flatten(1, 2), amplitude, beta)


def _shown(precode: Precode, factor: float, part: Channel, target: Tensor) -> Offer:
    sent = precode(replace(part, coefficients=factor * part.coefficients), target)
    return Offer(sent.waveform, sent.amplitude, factor**-2)


def _cascade(channel: Channel, symbols: Tensor, tiers: Sequence[Precode]) -> Cascade:
    check_symbols(channel, symbols)
    shown = [partial(_shown, tier, factor) for tier, factor in zip(tiers, SHOWN, strict=True)]
    return Cascade(replace(channel, estimate_error=0.0), split(channel), shown)


def in_tiers(
    precode: Callable[..., Precoded], bits: float, channel: Channel, symbols: Tensor, dither: float
) -> Precoded:
    """Run a SQUID network in two tiers.

    A gradient through the fine tier into the coarse one is noise. So with a `dither` the fine
    tier gets the true residual as data, and the coarse one is trained on its own expected MSE.
    """
    if not dither:
        return _cascade(channel, symbols, [precode] * 2)(symbols)
    own: list[Tensor] = []

    def coarse(part: Channel, target: Tensor) -> Precoded:
        soft = precode(part, target, dither)
        own.append(expected_mse(part, target, soft).clamp_min(1e-6))
        amplitude = soft.amplitude.detach()
        waveform = nearest_point(soft.waveform, bits) * part.per_antenna(amplitude)[..., None]
        return Precoded(waveform, amplitude, soft.beta)

    sent = _cascade(channel, symbols, [coarse, partial(precode, dither=dither)])(symbols)
    return Dithered(sent.waveform, sent.amplitude, sent.beta, own[0] / own[0].detach())


def held_in_tiers(
    hold: Callable[[Channel, Tensor], HeldPower], channel: Channel, symbols: Tensor
) -> HeldPower:
    """`in_tiers`, with the power held."""

    def holding(kept: list[HeldPower], part: Channel, target: Tensor) -> Precoded:
        if kept:
            return kept[0](target)
        kept.append(hold(part, target))
        return kept[0].first

    cascade = _cascade(channel, symbols, [partial(holding, []), partial(holding, [])])
    return HeldPower(cascade(symbols), cascade)

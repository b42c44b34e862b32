"""APs in a coarse and a fine tier, which together act as the bits of one finer converter."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import noise_with_error
from unfolded_ce.precoding.base import HeldPower, Precoded, check_symbols
from unfolded_ce.precoding.power import optimal_beta
from unfolded_ce.signal.alphabet import squared_modulus

COARSE_SHARE = 0.6
# The fine tier cancels the coarse one's distortion but not its noise. So a precoder that knows
# nothing of tiers is shown the coarse one's channel 16 dB weaker, and runs it louder and rougher.
SHOWN = (10 ** (-16 / 20), 1.0)


class Offer(NamedTuple):
    """What a tier would send for a target of unit power."""

    waveform: Tensor  # [B, m, S]
    amplitude: Tensor  # [B, n]
    noise: Tensor | float  # [B] the noise power that its beta should allow for


class Tier(NamedTuple):
    """Some APs. `solve` gives their offer for a target, and a function for later targets."""

    channel: Channel
    solve: Callable[[Tensor], tuple[Offer, Callable[[Tensor], Offer]]]


class _HeldTier(NamedTuple):
    channel: Channel
    later: Callable[[Tensor], Offer]
    scale: Tensor  # [B, 1, 1] of its target
    weight: Tensor  # [B, 1, 1] that scale times its beta


@torch.no_grad()
def split(channel: Channel) -> tuple[Tensor, ...]:
    """The APs [B, n] of the coarse tier and of the fine one; nothing if there is only one AP.

    The tiers take turns to pick the AP that most lowers the sum over users of 1 / their gain
    from that tier, so that each reaches every user.
    """
    if channel.aps == 1:
        return ()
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


def single_tier(tier: Tier, symbols: Tensor) -> HeldPower:
    """The result if all APs are in this tier."""
    channel, (first, later) = tier.channel, tier.solve(symbols)

    def sent(offer: Offer, symbols: Tensor) -> Precoded:
        noise = noise_with_error(channel, offer.amplitude)
        beta = optimal_beta(channel.apply(offer.waveform), symbols, noise)
        return Precoded(offer.waveform, offer.amplitude, beta)

    return HeldPower(sent(first, symbols), lambda symbols: sent(later(symbols), symbols))


def cascade(
    channel: Channel, members: Sequence[Tensor], tiers: Sequence[Tier], symbols: Tensor
) -> HeldPower:
    """Each tier precodes what the users still miss, scaled to unit power.

    A tier's amplitudes are then multiplied by its beta and by that scale, and all are divided by
    the largest. Later symbols keep these factors, so they hold the power if the tiers do.
    """
    missing, offers, held = symbols, [], []
    for tier in tiers:
        scale = squared_modulus(missing).mean((1, 2), keepdim=True).clamp_min(1e-20).sqrt()
        offer, later = tier.solve(missing / scale)
        received = tier.channel.apply(offer.waveform)
        weight = scale * optimal_beta(received, missing / scale, offer.noise)[:, None, None]
        missing = missing - weight * received
        offers.append(offer)
        held.append(_HeldTier(tier.channel, later, scale, weight))
    join = partial(_joined, channel, members, [tier.weight for tier in held])

    def replay(symbols: Tensor) -> Precoded:
        missing, offers = symbols, []
        for tier in held:
            offers.append(tier.later(missing / tier.scale))
            missing = missing - tier.weight * tier.channel.apply(offers[-1].waveform)
        return join(offers, symbols, symbols - missing)

    return HeldPower(join(offers, symbols, symbols - missing), replay)


def _joined(
    channel: Channel,
    members: Sequence[Tensor],
    weights: Sequence[Tensor],
    offers: Sequence[Offer],
    symbols: Tensor,
    received: Tensor,
) -> Precoded:
    peaks = [o.amplitude.amax(-1)[:, None, None] * w for o, w in zip(offers, weights, strict=True)]
    largest = torch.maximum(*peaks)
    largest = torch.where(largest > 1e-30, largest, 1)
    amplitude = largest.new_empty(channel.setups, channel.aps)
    waveform = symbols.new_empty(*amplitude.shape, channel.antennas_per_ap, channel.subcarriers)
    rows = torch.arange(channel.setups, device=symbols.device)[:, None]
    for aps, offer, weight in zip(members, offers, weights, strict=True):
        amplitude[rows, aps] = (offer.amplitude * (weight / largest)[:, 0]).clamp_max(1)
        waveform[rows, aps] = (offer.waveform * (weight / largest)).unflatten(1, (aps.shape[1], -1))
    beta = optimal_beta(received / largest, symbols, noise_with_error(channel, amplitude))
    return Precoded(waveform.flatten(1, 2), amplitude, beta)


def in_tiers(
    channel: Channel,
    symbols: Tensor,
    precoders: Sequence[Callable[[Channel, Tensor], Precoded | HeldPower]],
) -> HeldPower:
    """Run a coarse and a fine precoder. Later symbols need both to return a `HeldPower`."""
    check_symbols(channel, symbols)

    def tier(aps: Tensor, precode: Callable[..., Any], factor: float) -> Tier:
        part = channel.of_aps(aps)

        def offer(sent: Precoded) -> Offer:
            unknown = noise_with_error(part, sent.amplitude) - 1
            return Offer(sent.waveform, sent.amplitude, factor**-2 + unknown)

        def solve(target: Tensor) -> tuple[Offer, Callable[[Tensor], Offer]]:
            result = precode(replace(part, coefficients=factor * part.coefficients), target)
            first = result.first if isinstance(result, HeldPower) else result
            return offer(first), lambda later: offer(result(later))

        return Tier(part, solve)

    members = split(channel)
    return cascade(channel, members, [*map(tier, members, precoders, SHOWN)], symbols)

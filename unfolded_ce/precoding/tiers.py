"""APs in a coarse and a fine tier, which together act as the bits of one finer converter."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import expected_channel, noise_with_error
from unfolded_ce.precoding.base import HeldPower, Precoded, check_symbols
from unfolded_ce.precoding.power import optimal_beta
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.signal.alphabet import squared_modulus

COARSE_SHARE = 0.6
# The fine tier cancels the coarse one's distortion but not its noise. So a precoder that knows
# nothing of tiers is shown the coarse one's channel 16 dB weaker, and runs it with more power and
# more distortion.
SHOWN = (10 ** (-16 / 20), 1.0)


class Offer(NamedTuple):
    """What a tier would send for a target of unit power."""

    waveform: Tensor  # [B, m, S]
    amplitude: Tensor  # [B, n]
    noise: Tensor | float  # [B] the noise power that its beta should allow for
    aim: Tensor  # [B, K, I] what it came to aim at: its target, or something as good


class Tier(Protocol):
    """Some APs. Both methods take the tier's target, and the symbols that the users are to get."""

    channel: Channel

    def solve(self, target: Tensor, symbols: Tensor) -> Offer:
        """What it sends for the first OFDM symbol."""

    def replay(self, target: Tensor, symbols: Tensor) -> Offer:
        """What it sends for a later one, with the power of the first."""


def _coarse_size(aps: int) -> int:
    return min(aps - 1, round(COARSE_SHARE * aps))


def _picks(gains: NDArray[Any], lead: float) -> list[int]:
    """One setup's APs, those of the coarse tier first, for their `gains` [L, K]."""
    live, dead = np.flatnonzero(gains.any(1)), np.flatnonzero(~gains.any(1)).tolist()
    coarse = max(_coarse_size(len(live)), min(len(live), 1))
    gains = gains[live] / (gains.sum(0).mean() + 1e-300)
    reach = [0.01 * gains.sum(0) / max(1, len(live)) + 1e-12] * 2  # so that no user starts at 0
    taken = np.zeros(len(live))
    picks: tuple[list[int], list[int]] = [], []
    ahead = round(lead * coarse)
    for _ in live:
        turns = (len(picks[0]) - ahead) * (len(live) - coarse) > len(picks[1]) * (coarse - ahead)
        tier = int(turns or len(picks[0]) == coarse)
        best = np.argmin((1 / (reach[tier] + gains)).sum(1) + taken)
        reach[tier], taken[best] = reach[tier] + gains[best], np.inf
        picks[tier].append(live[best])
    return [*picks[0], *dead, *picks[1]]  # dead APs fill both up, so that all setups are alike


def split(channel: Channel, lead: float = 0.0) -> tuple[Tensor, ...]:
    """The APs [B, n] of the coarse tier and of the fine one; nothing if there is only one AP.

    The tiers take turns to pick the AP that most lowers the sum over users of 1 / their gain
    from that tier, so that each reaches every user. The coarse tier first picks the share `lead` of
    its APs alone. These many small steps run on the host.
    """
    if channel.aps == 1:
        return ()
    gains = channel.ap_gains.mT.double().numpy(force=True)
    order = torch.tensor(
        np.array([_picks(each, lead) for each in gains]), device=channel.occupied.device
    )
    return order.tensor_split([_coarse_size(channel.aps)], 1)


def single_tier(tier: Tier, symbols: Tensor, scales: Tensor | float = 1.0) -> HeldPower:
    """The result if all APs are in this tier. `scales` [B, K, 1] multiply the users' symbols."""

    def sent(offer: Offer, symbols: Tensor) -> Precoded:
        noise = noise_with_error(tier.channel, offer.amplitude)
        beta = optimal_beta(tier.channel.apply(offer.waveform), symbols, noise)
        return Precoded(offer.waveform, offer.amplitude, beta).on_live_antennas(tier.channel)

    def replay(symbols: Tensor) -> Precoded:
        return sent(tier.replay(scales * symbols, symbols), symbols)

    return HeldPower(sent(tier.solve(scales * symbols, symbols), symbols), replay)


def cascade(
    channel: Channel,
    members: Sequence[Tensor],
    tiers: Sequence[Tier],
    symbols: Tensor,
    scales: Tensor | float = 1.0,
) -> HeldPower:
    """Each tier precodes what the users still miss, divided by its size to have unit power.

    A tier's weight is its beta times that size. Its amplitudes are multiplied by it, and then all
    are divided by the largest. Later symbols keep the sizes and the weights, so they hold the power
    if the tiers do.
    """
    missing, offers, sizes, weights = scales * symbols, [], [], []
    for tier in tiers:
        size = squared_modulus(missing).mean((1, 2), keepdim=True).clamp_min(1e-20).sqrt()
        offer = tier.solve(missing / size, symbols)
        received = tier.channel.apply(offer.waveform)
        weight = size * optimal_beta(received, offer.aim, offer.noise)[:, None, None]
        missing = missing - weight * received
        offers.append(offer)
        sizes.append(size)
        weights.append(weight)

    def replay(symbols: Tensor) -> Precoded:
        missing, offers = scales * symbols, []
        for tier, size, weight in zip(tiers, sizes, weights, strict=True):
            offers.append(tier.replay(missing / size, symbols))
            missing = missing - weight * tier.channel.apply(offers[-1].waveform)
        return _joined(channel, members, weights, offers, symbols, scales * symbols - missing)

    first = _joined(channel, members, weights, offers, symbols, scales * symbols - missing)
    return HeldPower(first, replay)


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
    return Precoded(waveform.flatten(1, 2), amplitude, beta).on_live_antennas(channel)


class _PrecoderTier:
    """Any precoder as a `Tier`. It is shown its part of the `estimate`, times a `factor`."""

    def __init__(self, estimate: Channel, precode: Callable[..., Any], factor: float) -> None:
        self.channel = expected_channel(estimate)
        self._shown = estimate.scaled(torch.full_like(estimate.ap_gains[:, 0], factor))
        self._precode, self._factor = precode, factor

    def solve(self, target: Tensor, symbols: Tensor) -> Offer:
        self._result = self._precode(self._shown, target)
        is_held = isinstance(self._result, HeldPower)
        return self._offer(self._result.first if is_held else self._result, target)

    def replay(self, target: Tensor, symbols: Tensor) -> Offer:
        return self._offer(self._result(target), target)

    def _offer(self, sent: Precoded, target: Tensor) -> Offer:
        unknown = noise_with_error(self.channel, sent.amplitude) - 1
        return Offer(sent.waveform, sent.amplitude, self._factor**-2 + unknown, target)


@in_own_precision
def in_tiers(
    channel: Channel,
    symbols: Tensor,
    precoders: Sequence[Callable[[Channel, Tensor], Precoded | HeldPower]],
) -> HeldPower:
    """Run a coarse and a fine precoder. Later symbols need both to return a `HeldPower`."""
    check_symbols(channel, symbols)
    members = split(channel)
    tiers = [*map(_PrecoderTier, map(channel.of_aps, members), precoders, SHOWN)]
    return cascade(expected_channel(channel), members, tiers, symbols)

"""Precoding by descent on the symbols' margins. GEMM starts it from 0, and our polish from ours."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.link.receiver import pilot_symbols
from unfolded_ce.precoding.base import Precoded
from unfolded_ce.precoding.counting import count_iterations
from unfolded_ce.precoding.descent import Descent, MarginCost, MarginLoss, error_chance
from unfolded_ce.precoding.error_rate import expected_ber, stated_modulation
from unfolded_ce.precoding.power import optimal_beta
from unfolded_ce.signal.alphabet import nearest_point

# The polish's first and last penalty, chosen on validation setups. It starts near a good corner, so
# it starts higher than GEMM does.
POLISH_PENALTIES = 4.0, 30.0


def typical_size(channel: Channel, amplitude: Tensor) -> Tensor:
    """[B] what a user receives of a random signal, as a geometric mean over those it reaches."""
    gains = (channel.ap_gains * amplitude[:, None] ** 2).sum(-1)
    logs = gains.clamp_min(1e-30).log() * (gains > 0)
    return (logs.sum(-1) / channel.count(gains > 0) / 2).exp()


@torch.no_grad()
def precoded_by_margins(
    channel: Channel,
    symbols: Tensor,
    start: Tensor,
    amplitude: Tensor,
    bits: float,
    cost: Callable[[Tensor], MarginCost],
    steps: int,
    penalties: tuple[Tensor | float, Tensor | float],
    scales: Tensor | None = None,
) -> Precoded:
    """Descend from a `start` in the hull at these amplitudes, and quantise. It never ends worse.

    A penalty on small samples drives them to the corners. It grows by the same factor in each step,
    between the two `penalties`, which are for each unit of the `typical_size`.

    On a short grid a user learns its gain from other OFDM symbols. The gains must then be the
    users' fixed `scales` [B, K], by default 1, over beta. Otherwise each user's is free.
    """
    modulation = stated_modulation(channel, symbols, "a precoder that aims at the BER")
    effective = channel.scaled(amplitude)
    is_short = pilot_symbols(len(channel.occupied)) > 0
    scales = torch.ones_like(channel.ap_gains[..., 0]) if scales is None else scales
    fixed_scales = scales if is_short else None
    descent = Descent(MarginLoss(effective, symbols, modulation, cost, fixed_scales), start, bits)

    # A strong antenna moves the margins more, so it takes a higher penalty to reach a corner.
    weights = torch.nn.functional.normalize(effective.gains().sum(1).sqrt(), p=1)
    weights = weights * (typical_size(channel, amplitude) / channel.subcarriers)[:, None]
    first, last = (channel.per_setup(each)[:, None] for each in penalties)
    for number in range(steps):
        progress = number / max(1, steps - 1)
        descent.step((weights * first * (last / first) ** progress)[..., None])
    count_iterations(steps, channel.setups)

    def sent(relaxed: Tensor) -> Precoded:
        signal = nearest_point(relaxed, bits)
        beta = _beta(effective, symbols, signal, modulation, fixed_scales)
        waveform = signal * channel.per_antenna(amplitude)[..., None]
        return Precoded(waveform, amplitude, beta).on_live_antennas(channel)

    # The true errors decide. Any convex cost makes silence cheaper than a few very wrong symbols.
    before, after = sent(start), sent(descent.signal)
    rates = (_ber(channel, symbols, each, fixed_scales) for each in (after, before))
    better = torch.lt(*rates).nonzero()[:, 0]
    return before.overwritten(better, after.select(better))


def _beta(
    channel: Channel, symbols: Tensor, signal: Tensor, modulation: str, fixed_scales: Tensor | None
) -> Tensor:
    """[B] with QAM and `fixed_scales` it sets the users' thresholds, and otherwise only a scale."""
    loss = MarginLoss(channel, symbols, modulation, error_chance, fixed_scales)
    if fixed_scales is None or loss.margins.slope is None:
        return optimal_beta(channel.apply(signal), symbols)
    loss.find_gains(loss.received(signal))
    return 1 / loss.gain.flatten().clamp_min(1e-6)


def _ber(channel: Channel, symbols: Tensor, sent: Precoded, fixed_scales: Tensor | None) -> Tensor:
    """[B] for users who fit their own gains, or whose gains are their `fixed_scales` over beta."""
    if fixed_scales is None:
        return expected_ber(channel, symbols, sent, channel.per_setup(1)[:, None], "per-user")
    levelled = replace(channel, coefficients=channel.coefficients / fixed_scales[:, None, :, None])
    return expected_ber(levelled, symbols, sent, fixed_scales**-2, "common")


def polished(
    channel: Channel, symbols: Tensor, sent: Precoded, bits: float, steps: int, scales: Tensor
) -> Precoded:
    """What was `sent`, after so many steps of descent on the chance of an error."""
    start, amplitude = nearest_point(sent.waveform, bits), sent.amplitude
    after = precoded_by_margins(
        channel, symbols, start, amplitude, bits, error_chance, steps, POLISH_PENALTIES, scales
    )
    # The descent has no gradient, so that of the waveform before it stands in.
    return replace(after, waveform=after.waveform + (sent.waveform - sent.waveform.detach()))

"""What the precoder is told of the channel."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from unfolded_ce.channel.fading import Fading
from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.streams import Purpose, normal_where
from unfolded_ce.link.ageing import correlation, earlier
from unfolded_ce.link.pilots import pilot_estimate
from unfolded_ce.link.settings import Link
from unfolded_ce.signal.alphabet import squared_modulus


def noisy_estimate(channel: Channel, error: float, rng: np.random.Generator) -> Channel:
    """sqrt(1 - error) H + sqrt(error) Z, with independent Gaussian entries in Z.

    An entry of Z has the mean power of its user-AP link in H, shaped by the setup's mean profile
    over the taps or subcarriers. So every link is known equally well, weak or strong.
    """
    if error == 0:
        return channel
    true = channel.coefficients
    power = channel.mean_per_ap(squared_modulus(true))  # [B, T, K, L]
    link = power.mean(1, keepdim=True)
    profile = (power / torch.where(link > 0, link, 1)).mean((2, 3), keepdim=True)
    scale = profile.mean(1, keepdim=True)
    deviation = channel.per_antenna(link * profile / torch.where(scale > 0, scale, 1)).sqrt()
    noise = normal_where(rng, channel.live.any(0), *true.shape[:-1])
    estimate = math.sqrt(1 - error) * true + math.sqrt(error) * (
        torch.from_numpy(noise).to(true) * deviation
    )
    return replace(channel, coefficients=estimate, estimate_error=error)


def _strongest(gains: Tensor, streams: int, count: int) -> Tensor:
    """[K, L] whether an AP is among the `count` with the highest mean `gains` to that user."""
    by_user = gains.unflatten(0, (-1, streams)).sum(1)
    ranks = by_user.argsort(dim=-1, descending=True, stable=True).argsort(dim=-1)
    return (ranks < count).repeat_interleave(streams, 0)


def link_estimate(
    channel: Channel, fading: Fading, link: Link, rngs: Callable[[Purpose], np.random.Generator]
) -> Channel:
    """The mean of one setup's `channel` given what the APs know, with its `error_variance`.

    They estimate it `delay` earlier, and each then transmits with a phase that it does not know.
    Of a link outside the `known_aps` they know only the mean gain, so its mean is 0.
    """
    known, error, kept = channel.coefficients, 0 * fading.gains, correlation(link)
    if link.speed:
        known = earlier(known, fading.draw(rngs(Purpose.AGEING)), link)
    if link.pilots:
        past, rng = replace(channel.on_full_grid(), coefficients=known), rngs(Purpose.PILOTS)
        known, error = pilot_estimate(past, fading, link.pilots, link.pilot_power, rng)
    if link.known_aps:
        is_known = _strongest(fading.gains, channel.streams, link.known_aps)
        known = known * channel.per_antenna(is_known)
        error = torch.where(is_known, error, fading.gains)
    error = (kept**2 * error + (1 - kept**2) * fading.gains) * channel.live_per_ap
    predicted = replace(channel, coefficients=kept * known)

    deviation = math.radians(link.phase_error)
    phases, live = torch.zeros(channel.aps, dtype=torch.float64), channel.live_aps[0]
    phases[live] = torch.from_numpy(rngs(Purpose.PHASE).normal(0, deviation, int(live.sum())))
    coherence = math.exp(-(deviation**2) / 2)  # the mean of exp(j phase)
    turned = predicted.coefficients * channel.per_antenna(coherence * (-1j * phases).exp())
    error = error + (1 - coherence**2) * predicted.ap_gains
    return replace(
        channel, coefficients=turned, error_variance=error, phase_variance=coherence**-2 - 1
    )

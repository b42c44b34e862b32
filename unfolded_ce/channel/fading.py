"""What stays of a setup while its channel fades."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel, SubcarrierChannel
from unfolded_ce.channel.streams import normal_where
from unfolded_ce.signal.alphabet import squared_modulus


class Fading(NamedTuple):
    """One setup's statistics, noise-normalised and in double precision."""

    gains: Tensor  # [K, L] the mean power gain of one antenna
    profile: Tensor  # [n] its shares by delay
    draw: Callable[[np.random.Generator], Tensor]  # coefficients of another, independent channel


def measured_fading(channel: Channel) -> Fading:
    """From one setup's own coefficients, where nothing else is known. It is Rayleigh fading."""
    values = channel.coefficients[0]
    delayed = (
        channel.to_delays(values) / len(values) ** 0.5
        if isinstance(channel, SubcarrierChannel)
        else values
    )
    power = channel.mean_per_ap(squared_modulus(delayed)[None])[0]  # [n, K, L]
    gains = power.sum(0)
    profile = (power / gains.clamp_min(1e-300)).sum((1, 2)) + 1e-300
    profile = profile / profile.sum()

    def draw(rng: np.random.Generator) -> Tensor:
        deviation = channel.per_antenna(profile[:, None, None] * gains).sqrt()
        drawn = torch.from_numpy(normal_where(rng, channel.live[0], *values.shape[:-1])) * deviation
        if isinstance(channel, SubcarrierChannel):
            drawn = channel.from_delays(drawn * len(values) ** 0.5)
        return drawn[None]

    return Fading(gains, profile, draw)

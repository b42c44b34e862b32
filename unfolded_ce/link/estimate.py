"""What the precoder is told of the channel."""

import math
from dataclasses import replace

import numpy as np
import torch

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.streams import complex_normal
from unfolded_ce.signal.alphabet import squared_modulus


def noisy_estimate(channel: Channel, error: float, rng: np.random.Generator) -> Channel:
    """sqrt(1 - error) H + sqrt(error) Z, with independent Gaussian entries in Z.

    An entry of Z has the mean power of its user-AP link in H, shaped by the setup's mean profile
    over the taps or subcarriers. So every link is known equally well, weak or strong.
    """
    if error == 0:
        return channel
    true = channel.coefficients
    power = squared_modulus(true).unflatten(-1, (channel.aps, -1)).mean(-1)  # [B, T, K, L]
    link = power.mean(1, keepdim=True)
    profile = (power / torch.where(link > 0, link, 1)).mean((2, 3), keepdim=True)
    scale = profile.mean(1, keepdim=True)
    deviation = channel.per_antenna(link * profile / torch.where(scale > 0, scale, 1)).sqrt()
    noise = torch.from_numpy(complex_normal(rng, *true.shape)).to(true) * deviation
    estimate = math.sqrt(1 - error) * true + math.sqrt(error) * noise
    return replace(channel, coefficients=estimate, estimate_error=error)

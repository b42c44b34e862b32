"""What a precoder can make of a channel that is an estimate."""

import math
from dataclasses import replace

from torch import Tensor

from unfolded_ce.channel.operators import Channel


def expected_channel(estimate: Channel) -> Channel:
    """The mean of the true channel, given an estimate: sqrt(1 - error) times that estimate."""
    if not estimate.estimate_error:
        return estimate
    shrink = math.sqrt(max(1 - estimate.estimate_error, 1e-6))
    return replace(estimate, coefficients=shrink * estimate.coefficients)


def error_share(expected: Channel) -> float:
    """The power of the true channel around an `expected_channel`, over that channel's power."""
    return expected.estimate_error / max(1 - expected.estimate_error, 1e-6)


def noise_with_error(expected: Channel, amplitude: Tensor) -> Tensor:
    """[B] the noise, and what a user hears on average of the APs through the estimate's error."""
    heard = (expected.ap_gains.mean(1) * amplitude**2).sum(-1)
    return 1 + error_share(expected) * heard

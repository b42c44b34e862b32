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


def taken_as_true(estimate: Channel) -> Channel:
    """For a precoder that knows nothing of errors."""
    return replace(estimate, estimate_error=0.0, error_variance=None, phase_variance=0.0)


def unknown_gains(expected: Channel) -> Tensor:
    """[B, M] each antenna's gain to all users through the error around an `expected_channel`."""
    unknown = _even_share(expected) * expected.gains().sum(1)
    if expected.error_variance is None:
        return unknown
    of_one_antenna = expected.error_variance.sum(1) / expected.live_per_ap
    return unknown + expected.per_antenna(of_one_antenna) * expected.live


def unknown_ap_gains(expected: Channel) -> Tensor:
    """[B, L] each AP's mean gain to a user through that error. A dead AP sends nothing."""
    unknown = _even_share(expected) * expected.ap_gains.mean(1)
    if expected.error_variance is None:
        return unknown
    return unknown + expected.error_variance.mean(1) * expected.live_aps


def _even_share(expected: Channel) -> float:
    return expected.estimate_error / max(1 - expected.estimate_error, 1e-6)


def error_share(expected: Channel, amplitude: Tensor | None = None) -> Tensor | float:
    """[B] what the users receive through the error, over what they receive through the estimate.

    Without an `amplitude` [B, L], the strong APs count as turned down to a typical one.
    """
    if expected.error_variance is None:
        return _even_share(expected)
    ap_gain = expected.ap_gains.mean(1)
    logs = ap_gain.clamp_min(1e-30).log() * expected.live_aps
    typical = (logs.sum(-1) / expected.count(expected.live_aps)).exp()[:, None]
    power = typical / (ap_gain + typical) if amplitude is None else amplitude**2
    known = (ap_gain * power).sum(-1).clamp_min(1e-30)
    return ((unknown_ap_gains(expected) * power).sum(-1) / known).clamp_max(1e6)


def noise_with_error(expected: Channel, amplitude: Tensor) -> Tensor:
    """[B] the noise, and what a user receives on average through the estimate's error."""
    return 1 + (unknown_ap_gains(expected) * amplitude**2).sum(-1)

"""Channels on which SQUID gets worse as the noise falls."""

import warnings
from collections.abc import Iterable

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.errors import ChannelWarning
from unfolded_ce.precoding.amplitudes import (
    first_amplitudes,
    mean_gain,
    normalised,
    probes,
    regularised_inverse,
)
from unfolded_ce.precoding.squid.alternation import Alternation
from unfolded_ce.signal.alphabet import squared_modulus

DISTORTION = 0.02  # about what SQUID's quantiser leaves, over the users' gain
# On validation setups, the SQUID precoders lost 2 to 5 dB to less noise beyond this predicted loss,
# and mostly under 1 dB below it.
SUSPECT_LOSS_DB = 0.35


def _wiener_mse(channel: Channel, amplitude: Tensor, assumed: float) -> Tensor:
    """[B] the MSE of a Wiener filter that counts on the `assumed` distortion."""
    response, noise = (
        normalised(channel, probes(channel), amplitude),
        1 / mean_gain(channel, amplitude),
    )
    ridge = channel.live_load * (noise + assumed)
    inverse = regularised_inverse(response, ridge)
    power = channel.live_load * squared_modulus(inverse @ response).sum((2, 3)).mean(1)
    missed = squared_modulus(inverse * ridge[:, None, None, None]).sum((2, 3)).mean(1)
    return (missed + power * (noise + DISTORTION)) / channel.users


@torch.no_grad()
def warn_if_ill_conditioned(precoders: Iterable[object], channel: Channel) -> None:
    """Warn if any is built on SQUID, and a Wiener filter loses by ignoring distortion too."""
    if not any(isinstance(precoder, Alternation) for precoder in precoders):
        return
    amplitude = first_amplitudes(channel, 0.05)
    blind, aware = (_wiener_mse(channel, amplitude, own) for own in (0, DISTORTION))
    if 10 * (blind / aware).log10().quantile(0.5) > SUSPECT_LOSS_DB:
        message = (
            "this channel is ill-conditioned at its SNR, so the paper's algorithm and the unfolded "
            "SQUID networks would do better with more noise: they invert directions that their "
            "distortion drowns. The -v2 and -v3 networks do not"
        )
        warnings.warn(message, ChannelWarning, stacklevel=3)

"""Channels on which SQUID gets worse as the noise falls."""

import warnings

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.errors import ChannelWarning
from unfolded_ce.precoding.amplitudes import (
    ProbeFilter,
    first_amplitudes,
)

DISTORTION = 0.02  # about what SQUID's quantiser leaves, over the users' gain
# On validation setups, the SQUID precoders lost 2 to 5 dB to less noise beyond this predicted loss,
# and mostly under 1 dB below it.
SUSPECT_LOSS_DB = 0.35


def _wiener_mse(channel: Channel, amplitude: Tensor, assumed: float) -> Tensor:
    """[B] the MSE of a Wiener filter that counts on the `assumed` distortion."""
    wiener = ProbeFilter.of(channel, amplitude, error=0.0, distortion=assumed)
    power = channel.live_load * wiener.power
    return (wiener.missed + power * (wiener.noise + DISTORTION)) / channel.users


@torch.no_grad()
def warn_if_ill_conditioned(channel: Channel) -> None:
    """For a precoder that ignores its distortion: warn if a Wiener filter loses by doing so too."""
    amplitude = first_amplitudes(channel, 0.05)
    blind, aware = (_wiener_mse(channel, amplitude, own) for own in (0, DISTORTION))
    if 10 * (blind / aware).log10().quantile(0.5) > SUSPECT_LOSS_DB:
        message = (
            "this channel is ill-conditioned at its SNR, so the paper's algorithm and the unfolded "
            "SQUID networks would do better with more noise: they invert directions that their "
            "distortion drowns. The -v2 and -v3 networks do not"
        )
        warnings.warn(message, ChannelWarning, stacklevel=3)

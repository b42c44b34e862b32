"""Channels that can be precoded, but probably are not what their owner meant."""

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel

SUSPECT_SNR_DB = (-40, 90)


def user_snr(channel: Channel) -> Tensor:
    """[B, K] each user's SNR in dB if every antenna sent an independent signal at full power."""
    return 10 * channel.ap_gains.sum(-1).double().log10()


def diagnose(channel: Channel) -> dict[str, str]:
    """A message for each kind of oddity found. Users and APs count from 0."""
    found = {}
    gains, snr = channel.ap_gains.detach(), user_snr(channel).detach()
    if channel.users > channel.antennas:
        found["crowded"] = (
            f"there are more users ({channel.users}) than antennas ({channel.antennas}), so no "
            "precoder can separate them; check the order of the axes"
        )
    if len(silent := (gains.sum(2) == 0).nonzero()):
        found["silent"] = (
            f"user {int(silent[0, 1])} has an all-zero channel and receives only noise"
        )
    if len(dead := (gains.sum(1) == 0).nonzero()):
        found["dead"] = f"AP {int(dead[0, 1])} has an all-zero channel and reaches nobody"
    rows = channel.coefficients.detach().transpose(1, 2).flatten(2)
    rows = rows / torch.view_as_real(rows.resolve_conj()).square().sum((2, 3)).sqrt()[..., None]
    twins = ((rows @ rows.mH).abs().triu(1) > 1 - 1e-5).nonzero()
    if len(twins) and "crowded" not in found:
        found["twins"] = (
            f"users {int(twins[0, 1])} and {int(twins[0, 2])} have the same channel up to a "
            "factor, so they cannot be sent different symbols"
        )
    if snr.isfinite().any():
        typical = float(snr[snr.isfinite()].median())
        if typical > SUSPECT_SNR_DB[1]:
            found["units"] = (
                f"the users' SNR is about {typical:.0f} dB: the channel looks normalised and the "
                "noise power physical; give gains with their path loss, or a noise power to match"
            )
        elif typical < SUSPECT_SNR_DB[0]:
            found["units"] = (
                f"the users' SNR is about {typical:.0f} dB: check that the channel holds amplitude "
                "gains and that the powers are in watts"
            )
    return found

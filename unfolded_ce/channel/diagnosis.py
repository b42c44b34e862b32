"""Channels that can be precoded, but probably are not what their owner meant."""

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel, TapChannel
from unfolded_ce.signal.alphabet import squared_modulus

SUSPECT_SNR_DB = (-40, 90)
NO_GAIN = 1e-11  # of a bin over the best one; float32's rounding leaves less of a zero


def user_snr(channel: Channel) -> Tensor:
    """[B, K] each user's SNR in dB if every antenna sent an independent signal at full power."""
    return 10 * channel.ap_gains.sum(-1).double().log10()


def _bin_gains(channel: Channel) -> Tensor:
    """[B, I] the power gain of all links together. That of taps is their autocorrelation's DFT."""
    values = channel.coefficients.detach().to(torch.complex128)
    if not isinstance(channel, TapChannel):
        return squared_modulus(values).sum((2, 3))
    taps = values.shape[1]
    by_lag = torch.fft.ifft(squared_modulus(torch.fft.fft(values, 2 * taps, 1)).sum((2, 3)))
    one_sided = torch.fft.fft(by_lag[:, :taps], channel.subcarriers)[:, channel.occupied]
    return 2 * one_sided.real - by_lag[:, :1].real


def unreached_bins(channel: Channel) -> Tensor:
    """[B, I] whether an occupied bin reaches nobody, although others do."""
    gains = _bin_gains(channel)
    return gains < NO_GAIN * gains.amax(-1, keepdim=True)


def diagnose(channel: Channel) -> dict[str, str]:
    """A message for each kind of oddity found. Users and bins count from 0."""
    found = {}
    gains, snr = channel.ap_gains.detach(), user_snr(channel).detach()
    antennas = int(channel.live.sum(-1).max())
    if 0 < antennas < channel.users:
        found["crowded"] = (
            f"there are more users ({channel.users}) than antennas ({antennas}), so no "
            "precoder can separate them; check the order of the axes"
        )
    if len(silent := (gains.sum(2) == 0).nonzero()):
        found["silent"] = (
            f"user {int(silent[0, 1])} has an all-zero channel and receives only noise"
        )
    if len(unreached := unreached_bins(channel).nonzero()):
        found["unreached"] = (
            f"the occupied bin {int(channel.occupied[unreached[0, 1]])} reaches nobody, so its "
            "symbols are lost; check where DC and the guards are"
        )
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

"""The bit error rate that a waveform will have, in closed form, as a loss and as a cost."""

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.errors import InputError, suggestion
from unfolded_ce.link.receiver import own_gains
from unfolded_ce.precoding.base import Precoded
from unfolded_ce.precoding.loss import expected_mse, noise_at_users
from unfolded_ce.precoding.options import LOSS_RECEIVERS
from unfolded_ce.settings import parse_number
from unfolded_ce.signal.modulation import BITS_PER_SYMBOL
from unfolded_ce.signal.regions import check_constellation, expected_bit_errors

# Added to a BER before it is scored. Below it one symbol of a short grid decides the rate, and
# nobody asks for an uncoded rate that low.
BER_FLOOR = 1e-5
# The same beside the MSE, which takes over below it.
HANDOVER_BER = 1e-4
MSE_WEIGHT = 0.4  # at 1, the rare setups whose users are hard to tell apart kept more errors


def stated_modulation(channel: Channel, symbols: Tensor, asker: str) -> str:
    """The channel's modulation, once the `symbols` are known to be of it."""
    if channel.modulation is None:
        raise InputError(
            f"{asker} must know the symbols' modulation: give the keyword modulation=, or call "
            "it on channel.carrying(modulation)"
        )
    check_constellation(channel.unboosted(symbols), channel.modulation)
    return channel.modulation


def expected_ber(
    channel: Channel, symbols: Tensor, sent: Precoded, noise: Tensor, receiver: str
) -> Tensor:
    """[B] over `channel`, where the users receive Gaussian `noise` of the power [B, K or 1]."""
    modulation = channel.modulation
    assert modulation is not None
    wanted = channel.unboosted(symbols)
    received = channel.unboosted(channel.apply(sent.waveform))
    scale = sent.beta[:, None, None].clamp_min(1e-12)
    if receiver == "per-user":
        scale = 1 / own_gains(received, wanted, modulation, 1 / scale)
    errors = expected_bit_errors(scale * received, wanted, scale**2 * noise[..., None], modulation)
    return errors.mean((1, 2)) / BITS_PER_SYMBOL[modulation]


def as_log_mse(ber: Tensor) -> Tensor:
    """-log(1 + SNR) at the SNR where QPSK has this `ber`.

    It rises with the BER, and a dB of power moves it as far as it moves the log of an MSE. So the
    prices of leakage, and the learning rates, serve for both.
    """
    snr = torch.special.ndtri((ber + BER_FLOOR).clamp_max(0.5)) ** 2
    return -snr.log1p()


class BerLoss(nn.Module):
    """The bit error rate with the noise averaged out, on the scale of a log MSE.

    The `receiver` is "common" or "per-user", and by default the channel's. `dither` is as in
    `SmoothLoss`, and its rounding counts as more noise. The channel must state its `modulation`,
    as those of training do.
    """

    def __init__(self, dither: float = 0.4, receiver: str | None = None) -> None:
        super().__init__()
        if receiver not in (None, *LOSS_RECEIVERS):
            hint = suggestion(str(receiver), LOSS_RECEIVERS)
            raise InputError(f"the BER loss has no receiver '{receiver}': {hint}")
        self.dither: float = parse_number("dither", dither, float, 0, 10)
        self.receiver = receiver

    def forward(self, channel: Channel, symbols: Tensor, sent: Precoded) -> Tensor:
        """[setups] for `symbols` [setups, users, occupied], `sent` over the true `channel`."""
        return as_log_mse(self._ber(channel, symbols, sent))

    def _ber(self, channel: Channel, symbols: Tensor, sent: Precoded) -> Tensor:
        noise = noise_at_users(channel, symbols, sent)
        stated_modulation(channel, symbols, "the BER loss")
        return expected_ber(channel, symbols, sent, noise, self.receiver or channel.receiver_in_use)


class BerAndMseLoss(BerLoss):
    """log(BER + 1e-4) + 0.4 log MSE, for a range of powers.

    The BER alone teaches nothing at a high power, and the MSE alone starves the weak users.
    """

    def forward(self, channel: Channel, symbols: Tensor, sent: Precoded) -> Tensor:
        ber = self._ber(channel, symbols, sent)
        mse = expected_mse(channel, symbols, sent)
        return (ber + HANDOVER_BER).log() + MSE_WEIGHT * mse.clamp_min(1e-6).log()

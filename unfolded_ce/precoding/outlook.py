"""What a Wiener filter foresees of a setup, before any iteration runs."""

import math
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import taken_as_true
from unfolded_ce.precoding.amplitudes import first_amplitudes, first_filter, median_of_live
from unfolded_ce.precoding.leeway import Leeway
from unfolded_ce.precoding.levels import FIRST_DISTORTION, user_costs
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.settings import parse_bits
from unfolded_ce.signal.alphabet import squared_modulus
from unfolded_ce.signal.modulation import NEEDED_SNR_DB
from unfolded_ce.signal.regions import Regions

ALPHABET_LOSS = 3  # 2 phase bits need about this factor more SNR than the Wiener filter
PAST_THE_WATERFALL = 4  # nepers of margin, or 17 dB; beyond it there are no errors left to avoid
PAPERS_LOAD = 0.095  # counted by the antennas' gains
PAPERS_DISTORTION = 0.005  # of what the users receive: what rounding in turn leaves there
# How steeply that rises with the load, and its least and its largest factor. The best ridge is
# about 16 times the paper's at three times its load, and 64 times or more at five times.
STEEPNESS, LEAST_EXCESS, MOST_EXCESS = 2.5, 0.05, 100
PAPERS_CROWDING = 3  # how much more power than orthogonal channels its users take


def _load(channel: Channel, bits: float) -> Tensor:
    """[B] over the paper's. Weak antennas count less, and those of one bit have half the parts."""
    ap_gains = channel.ap_gains.mean(1)
    gains = channel.gains().mean(1) / channel.per_antenna(
        ap_gains + median_of_live(channel, ap_gains) + 1e-30
    )
    antennas = (gains.sum(-1) ** 2 / gains.square().sum(-1).clamp_min(1e-30)).clamp_min(1)
    return channel.load * channel.antennas / antennas * (2 if bits == 1 else 1) / PAPERS_LOAD


@dataclass(frozen=True)
class Outlook:
    """What the learned layers know of a channel and its symbols. A `Foresight` makes it.

    `conditions` [setups, 7] are those of docs/networks.md. `costs` [setups, users] is the power
    that a user takes, over the users' mean. `for_ber` [setups] is 1 where a layer may aim at the
    BER, and 0 where it must not or need not. `excess` [setups] is what rounding and an estimate's
    error will add to the users' signals, over what rounding adds in the paper's system.
    """

    conditions: Tensor
    costs: Tensor
    demand: Tensor  # [B, L] the power that the filter asks of each AP, at any scale
    noise: Tensor  # [B] over the users' mean gain
    for_ber: Tensor
    regions: Regions | None  # where the symbols may land, if the users tolerate that
    excess: Tensor

    @classmethod
    @torch.no_grad()
    @in_own_precision
    def of(cls, channel: Channel, symbols: Tensor, bits: float | None = None) -> Self:
        """For `symbols` [setups, users, occupied]. It refuses those that do not fit the channel.

        Without the alphabet's `bits` it foresees the noise alone, and has the first two conditions.
        """
        leeway = Leeway.of(channel, symbols)
        error, channel = leeway.error, taken_as_true(channel)
        wiener = first_filter(channel, FIRST_DISTORTION)
        weights = squared_modulus(wiener.inverse @ wiener.response).sum((1, 2))
        asked = weights.unflatten(-1, (channel.aps, -1)).sum(-1)
        demand = asked / first_amplitudes(channel, FIRST_DISTORTION).square().clamp_min(1e-30)

        crowding = wiener.power / channel.users
        needed = math.log(leeway.needed_snr)
        harm, excess, more = ALPHABET_LOSS * wiener.noise, torch.ones_like(error), []
        if bits is not None:
            load = _load(channel, bits)
            distortion = PAPERS_DISTORTION * (load**STEEPNESS).clamp(LEAST_EXCESS, MOST_EXCESS)
            harm, excess = harm + distortion + error, (distortion + error) / PAPERS_DISTORTION
            more = [
                torch.tanh(load.log() / 1.5),
                torch.tanh((crowding / PAPERS_CROWDING + 1e-30).log() / 2),
                distortion / harm,
                error / harm,
                channel.per_setup((needed - NEEDED_SNR_DB["qpsk"] * math.log(10) / 10) / 2),
            ]

        # The margin is in nepers, and is about 0 where the BER is 1e-3.
        margin = -(harm * crowding * channel.live_load + 1e-30).log() - needed
        surplus = torch.tanh(margin.clamp_min(0) / 3) ** 2  # rises only beyond the waterfall
        conditions = torch.stack([torch.tanh(margin / 1.5), surplus, *more], -1)

        for_ber = leeway.allowed * torch.sigmoid(PAST_THE_WATERFALL - margin)
        costs = user_costs(wiener)
        return cls(conditions, costs, demand, wiener.noise, for_ber, leeway.regions, excess)


class Foresight(nn.Module):
    """Maps a channel and symbols to their `Outlook` for an alphabet of so many `bits`.

    Weights that were trained on an outlook of the noise alone keep getting that one.
    """

    def __init__(self, bits: float) -> None:
        super().__init__()
        self.bits, self._of_noise_alone = parse_bits(bits), False
        self.register_buffer("heeds_load", torch.tensor(True))

    def forward(self, channel: Channel, symbols: Tensor) -> Outlook:
        return Outlook.of(channel, symbols, None if self._of_noise_alone else self.bits)

    def _load_from_state_dict(self, saved: dict[str, Any], prefix: str, *more: Any) -> None:
        self._of_noise_alone = not saved.setdefault(f"{prefix}heeds_load", torch.tensor(False))
        super()._load_from_state_dict(saved, prefix, *more)

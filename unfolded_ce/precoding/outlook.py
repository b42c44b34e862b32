"""What a Wiener filter foresees of a setup, before any iteration runs."""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import taken_as_true
from unfolded_ce.precoding.amplitudes import first_amplitudes, first_filter
from unfolded_ce.precoding.base import check_symbols
from unfolded_ce.precoding.levels import FIRST_DISTORTION, user_costs
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.signal.alphabet import squared_modulus
from unfolded_ce.signal.modulation import NEEDED_SNR_DB
from unfolded_ce.signal.regions import PHASE_ONLY, Regions, is_of_constellation

ALPHABET_LOSS = 3  # 2 phase bits need about this factor more SNR than the Wiener filter
PAST_THE_WATERFALL = 4  # nepers of margin, or 17 dB; beyond it there are no errors left to avoid


def _tolerates_other_levels(channel: Channel) -> bool:
    """Whether the users still decide rightly if their symbols arrive stronger or weaker."""
    return channel.modulation in PHASE_ONLY or channel.receiver_in_use == "per-user"


@dataclass(frozen=True)
class Outlook:
    """What the learned layers know of a channel and its symbols. Make it with `Outlook.of`.

    `conditions` [setups, 2] says how far the SNR lies above that for a BER of 1e-3. `costs`
    [setups, users] is the power that a user takes, over the users' mean. `for_ber` [setups] is 1
    where a layer may aim at the BER, and 0 where it must not or need not.
    """

    conditions: Tensor
    costs: Tensor
    demand: Tensor  # [B, L] the power that the filter asks of each AP, at any scale
    noise: Tensor  # [B] over the users' mean gain
    for_ber: Tensor
    regions: Regions | None  # where the symbols may land, if the users tolerate that

    @classmethod
    @torch.no_grad()
    @in_own_precision
    def of(cls, channel: Channel, symbols: Tensor) -> Self:
        """For `symbols` [setups, users, occupied]. It refuses those that do not fit the channel."""
        check_symbols(channel, symbols)
        channel = taken_as_true(channel)
        wiener = first_filter(channel, FIRST_DISTORTION)
        weights = squared_modulus(wiener.inverse @ wiener.response).sum((1, 2))
        asked = weights.unflatten(-1, (channel.aps, -1)).sum(-1)
        demand = asked / first_amplitudes(channel, FIRST_DISTORTION).square().clamp_min(1e-30)

        # The margin is in nepers, and is about 0 where the BER is 1e-3.
        noise_at_users = wiener.noise * wiener.power * channel.live_load / channel.users
        needed = NEEDED_SNR_DB[channel.modulation or "qpsk"] * math.log(10) / 10
        margin = -(ALPHABET_LOSS * noise_at_users + 1e-30).log() - needed
        surplus = torch.tanh(margin.clamp_min(0) / 3) ** 2  # rises only beyond the waterfall
        conditions = torch.stack([torch.tanh(margin / 1.5), surplus], -1)

        for_ber, regions = torch.zeros_like(margin), None
        if channel.modulation and _tolerates_other_levels(channel):
            points = channel.unboosted(symbols)
            regions = Regions.of(points, channel.modulation)
            fading = torch.sigmoid(PAST_THE_WATERFALL - margin)
            for_ber = fading * is_of_constellation(points, channel.modulation)
        return cls(conditions, user_costs(wiener), demand, wiener.noise, for_ber, regions)

"""LMMSE estimates from uplink pilots, with contamination where users share one.

The APs know each link's mean gain and the delay profile, but not the antennas' correlation. A pilot
fills the occupied bins for as long as `pilot_duration` says.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from unfolded_ce.channel.fading import Fading
from unfolded_ce.channel.operators import Channel, SubcarrierChannel
from unfolded_ce.channel.streams import normal_where


class _Modes(NamedTuple):
    """A basis in which a link's coefficients [n, K, M] are white, and are observed one by one."""

    energy: Tensor  # [n] of each mode on all occupied bins, for a link of gain 1
    into: Callable[[Tensor], Tensor]
    back: Callable[[Tensor], Tensor]
    spread: int  # bins that a pilot needs to itself


def _modes(channel: Channel, profile: Tensor) -> _Modes:
    root = profile.clamp_min(1e-12).sqrt()
    if isinstance(channel, SubcarrierChannel):  # its profile is over the delays of `to_delays`
        scale = (len(profile) ** 0.5 * root)[:, None, None]
        spread = math.ceil(float(1 / profile.square().sum()))
        return _Modes(
            scale.flatten() ** 2,
            lambda values: channel.to_delays(values) / scale,
            lambda values: channel.from_delays(values * scale),
            spread,
        )
    turns = channel.occupied[:, None] * torch.arange(len(root)) % channel.subcarriers
    basis = (turns.double() * (-2j * math.pi / channel.subcarriers)).exp() * root
    energy, vectors = torch.linalg.eigh(basis.mH @ basis)
    return _Modes(
        energy.clamp_min(0),
        lambda values: torch.tensordot(vectors.mH / root, values, 1),
        lambda values: torch.tensordot(root[:, None] * vectors, values, 1),
        len(root),
    )


def assign_pilots(gains: Tensor, pilots: int) -> list[int]:
    """Each user's pilot, for the `gains` [K, L]. The first users have their own.

    Each further one gets the pilot least contaminated at its strongest AP, as in Demir, Bjornson
    and Sanguinetti, "Foundations of User-Centric Cell-Free Massive MIMO".
    """
    chosen = [*range(min(pilots, len(gains)))]
    for user in range(len(chosen), len(gains)):
        interference = gains[:user, gains[user].argmax()].numpy()
        chosen.append(int(np.bincount(chosen, interference, pilots).argmin()))
    return chosen


def pilot_duration(pilots: int, users: int, share: float) -> float:
    """The OFDM symbols for which each user sends, if one pilot needs this `share` of a symbol.

    The orthogonal pilots take one symbol, or as much more as they need. Pilots beyond one for each
    user repeat them, and so add energy.
    """
    orthogonal = min(pilots, users)
    return max(1, orthogonal * share) * pilots / orthogonal


def pilot_estimate(
    channel: Channel, fading: Fading, pilots: int, power: float, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """One setup's estimated coefficients, and the error variance [K, L] of each link's antennas.

    `power` is a user's, in watts. The APs' noise is the users'.
    """
    modes, count = _modes(channel, fading.profile), len(channel.occupied)
    symbols = pilot_duration(pilots, channel.users, min(modes.spread, count) / count)
    energy = symbols * power / channel.antenna_power * channel.subcarriers / count  # on one bin
    pilots = min(pilots, channel.users)
    snr = (energy * modes.energy)[:, None, None]
    uses = torch.nn.functional.one_hot(torch.tensor(assign_pilots(fading.gains, pilots)), pilots)
    uses = uses.double()  # [K, pilots]

    true = modes.into(channel.coefficients[0])
    noise = torch.from_numpy(normal_where(rng, channel.live[0], len(snr), pilots))
    received = snr.sqrt() * (uses.T.to(true) @ true) + noise  # after correlating with each pilot
    weights = snr.sqrt() * fading.gains / (1 + snr * (uses @ uses.T @ fading.gains))  # [n, K, L]
    estimate = modes.back(channel.per_antenna(weights) * (uses.to(true) @ received))
    left = fading.gains * (1 - snr.sqrt() * weights)
    return estimate[None], torch.tensordot(modes.energy / modes.energy.sum(), left, 1)

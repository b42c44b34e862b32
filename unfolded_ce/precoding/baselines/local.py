"""The distributed precoders of Demir, Björnson and Sanguinetti (2021): local MR and local MMSE."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from unfolded_ce.channel.operators import EVERY, Channel
from unfolded_ce.limits import check_array
from unfolded_ce.precoding.abilities import Abilities
from unfolded_ce.precoding.base import Precoded, ap_amplitudes, check_symbols
from unfolded_ce.precoding.ridge import inverse_root
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.signal.alphabet import nearest_point, squared_modulus


class LocalRule(NamedTuple):
    """How an AP sets its numbers from its own gains. The defaults give the plain schemes."""

    share: float = 0.5  # a user's share of the AP's power goes as its gain to this exponent
    ridge: float = 1.0  # times the AP's load
    distortion: float = 0.0  # the ridge grows by this times the AP's mean gain to a user
    knee: float = 1.0  # an AP whose gain to all users is above this turns itself down,
    turn_down: float = 0.0  # and its amplitude falls with this exponent


# By the kind, and by whether it is quantised. From `python -m benchmarks.local tune`.
RULES = {
    ("mr", True): LocalRule(share=0.69, knee=28, turn_down=0.43),
    ("mr", False): LocalRule(share=0.62, knee=22, turn_down=0.36),
    ("mmse", True): LocalRule(0.54, ridge=0.056, distortion=0.6, knee=120, turn_down=0.41),
    ("mmse", False): LocalRule(0.39, ridge=0.039, distortion=0.0016, knee=450, turn_down=0.12),
}


def _regularised(own: Tensor, ridge: Tensor) -> Tensor:
    """H^H (H H^H + r I)^-1 [n, I, N, K] for responses [n, I, K, N], by the smaller inverse."""
    if own.shape[-1] < own.shape[-2]:
        root = inverse_root(own.mH @ own, ridge)
        return root.mH @ (root @ own.mH)
    root = inverse_root(own @ own.mH, ridge)
    return (root @ own).mH @ root


@dataclass(frozen=True)
class Local:
    """Each AP precodes all users' symbols, and knows nothing but its own channels.

    Its vector for a user is that user's channel (mr), or has the AP's other users regularised away
    (mmse). With `bits` its samples then go to the nearest points of the alphabet.
    """

    kind: str
    bits: float | None = None
    rule: LocalRule | None = None
    iterations: int = 0
    abilities = Abilities(is_local=True)

    def check_size(self, channel: Channel) -> None:
        """It works on the whole frequency response."""
        check_array("local precoding", len(channel.occupied) * channel.users * channel.antennas)

    def _vectors(self, channel: Channel, rule: LocalRule) -> Tensor:
        """[B L, I, N, K] with the users' shares of the power, at any scale for each AP."""
        bins, per_ap = len(channel.occupied), channel.live_per_ap.flatten()
        by_ap = channel.response(EVERY).unflatten(-1, (channel.aps, -1))
        own = by_ap.movedim(3, 1).flatten(0, 1)  # [B L, I, K, N]
        gains = channel.ap_gains.mT.flatten(0, 1)  # [B L, K]
        vectors = own.mH
        if self.kind == "mmse":
            load = channel.users * bins / (per_ap * channel.subcarriers)
            vectors = _regularised(own, load * (rule.ridge + rule.distortion * gains.mean(-1)))

        # An AP may know nothing of a user, or of any.
        tiny = torch.finfo(gains.dtype).tiny ** 0.5
        relative = (gains / gains.amax(-1, keepdim=True).clamp_min(tiny)).clamp_min(tiny)
        sizes = squared_modulus(vectors).sum(2).mean(1).clamp_min(tiny)
        return vectors * (relative**rule.share / sizes).sqrt()[:, None, None]

    @in_own_precision
    def __call__(self, channel: Channel, symbols: Tensor) -> Precoded:
        check_symbols(channel, symbols)
        self.check_size(channel)
        rule = self.rule or RULES[self.kind, self.bits is not None]
        vectors = self._vectors(channel, rule).unflatten(0, (channel.setups, -1))
        spectrum = torch.einsum("blink,bki->blni", vectors, symbols).flatten(1, 2)
        signal = channel.waveform(spectrum)
        if self.bits is None:
            size = ap_amplitudes(channel, signal)
            signal = signal / channel.per_antenna(torch.where(size > 0, size, 1))[..., None]
        else:
            signal = nearest_point(signal, self.bits)

        # A strong AP would drown what the others send to its users. A lone one drowns nothing.
        turn_down = rule.turn_down * (channel.count(channel.live_aps) > 1).to(signal.real)[:, None]
        amplitude = (1 + channel.ap_gains.sum(1) / rule.knee) ** -turn_down
        waveform = signal * channel.per_antenna(amplitude)[..., None]
        return Precoded.of(channel, symbols, waveform, amplitude)

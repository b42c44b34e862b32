"""What the peers share: their amplitudes, a sound start to fall back on, and beta."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.precoding.abilities import Abilities
from unfolded_ce.precoding.amplitudes import amplitudes
from unfolded_ce.precoding.base import Precoded, check_symbols
from unfolded_ce.precoding.counting import count_iterations
from unfolded_ce.precoding.loss import expected_mse
from unfolded_ce.precoding.power import PowerProblem
from unfolded_ce.precoding.ridge import RidgeInverse
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.signal.alphabet import nearest_point

START_DISTORTION = 0.05  # over the users' mean gain; tuned for QCM, which begins there


@dataclass(frozen=True)
class Peer(ABC):
    """With `amplitudes` "full" every antenna is at full power, as published.

    With "ours" the rule of our networks turns strong APs down first, and one sweep of the paper's
    power update follows. `python -m benchmarks.peers` tunes each peer's numbers and its `rule`.
    """

    bits: float = 2
    iterations: int = 0
    amplitudes: str = "full"
    rule: tuple[float, ...] = ()  # distortion, demand, loudness, level
    abilities = Abilities()

    @abstractmethod
    def solve(self, channel: Channel, symbols: Tensor, start: Precoded) -> Tensor:
        """[B, M, S] alphabet points, for a channel that includes the amplitudes."""

    def _start(self, channel: Channel, symbols: Tensor) -> Precoded:
        """A quantised Wiener filter that counts its distortion as noise. It never collapses."""
        ridge = channel.live_load * (1 + START_DISTORTION * channel.ap_gains.sum(-1).mean(-1))
        signal = nearest_point(channel.adjoint(RidgeInverse(channel, ridge)(symbols)), self.bits)
        return Precoded.of(channel, symbols, signal)

    def _signal(self, channel: Channel, symbols: Tensor) -> Tensor:
        """The peer's own, or the start's for a setup on which the peer ends worse than that."""
        start = self._start(channel, symbols)
        own = Precoded.of(channel, symbols, self.solve(channel, symbols, start))
        count_iterations(self.iterations, channel.setups)
        better = expected_mse(channel, symbols, own) <= expected_mse(channel, symbols, start)
        return torch.where(better[:, None, None], own.waveform, start.waveform)

    @in_own_precision
    def __call__(self, channel: Channel, symbols: Tensor) -> Precoded:
        check_symbols(channel, symbols)
        if self.amplitudes == "full":
            full = torch.ones_like(channel.ap_gains[:, 0])
            return Precoded.of(channel, symbols, self._signal(channel, symbols), full)
        amplitude = amplitudes(channel, *map(channel.per_setup, self.rule))
        signal = self._signal(channel.scaled(amplitude), symbols)
        problem = PowerProblem.of(channel, signal, symbols)
        amplitude = problem.update(amplitude, 1.0, 0)
        waveform = signal * channel.per_antenna(amplitude)[..., None]
        return Precoded(waveform, amplitude, problem.beta(amplitude)).on_live_antennas(channel)


def diagonal(channel: Channel) -> Tensor:
    """[B, M, 1] diag(H^H H) in the time domain, with the whole band's mean gain for each bin's."""
    gains = channel.gains().sum(1)[..., None] * (len(channel.occupied) / channel.subcarriers)
    return gains + 1e-12 * gains.amax(1, keepdim=True) + 1e-30

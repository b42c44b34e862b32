"""What the peers share: their amplitudes, and beta."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.precoding.amplitudes import amplitudes
from unfolded_ce.precoding.base import Precoded, check_symbols
from unfolded_ce.precoding.power import PowerProblem, optimal_beta


@dataclass(frozen=True)
class Peer(ABC):
    """With `amplitudes` "full" every antenna is at full power, as published.

    With "ours" the second generation's rule turns loud APs down first, and one sweep of the paper's
    power update follows. `python -m benchmarks.peers` tunes each peer's numbers and its `rule`.
    """

    bits: float = 2
    iterations: int = 0
    amplitudes: str = "full"
    rule: tuple[float, ...] = ()  # distortion, demand, loudness, level

    @abstractmethod
    def solve(self, channel: Channel, symbols: Tensor) -> Tensor:
        """[B, M, S] alphabet points, for a channel that includes the amplitudes."""

    def __call__(self, channel: Channel, symbols: Tensor) -> Precoded:
        check_symbols(channel, symbols)
        if self.amplitudes == "full":
            signal, amplitude = (
                self.solve(channel, symbols),
                torch.ones_like(channel.ap_gains[:, 0]),
            )
            return Precoded(signal, amplitude, optimal_beta(channel.apply(signal), symbols))
        amplitude = amplitudes(channel, *map(channel.per_setup, self.rule))
        signal = self.solve(channel.scaled(amplitude), symbols)
        problem = PowerProblem.of(channel, signal, symbols)
        amplitude = problem.update(amplitude, 1.0, 0)
        waveform = signal * channel.per_antenna(amplitude)[..., None]
        return Precoded(waveform, amplitude, problem.beta(amplitude))


def diagonal(channel: Channel) -> Tensor:
    """[B, M, 1] diag(H^H H) in the time domain, with the whole band's mean gain for each bin's."""
    gains = channel.gains().sum(1)[..., None] * (len(channel.occupied) / channel.subcarriers)
    return gains + 1e-12 * gains.amax(1, keepdim=True) + 1e-30

"""C2PO, of Castaneda, Jacobsson, Durisi, Coldrey, Goldstein and Studer (2017)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.precoding.base import Precoded
from unfolded_ce.precoding.baselines.peer import Peer, diagonal
from unfolded_ce.precoding.power import inner
from unfolded_ce.signal.alphabet import nearest_in_hull, nearest_point

POWER_ITERATIONS = 6


def _unit(signal: Tensor, samples: Tensor | int) -> Tensor:
    """At a mean power of 1 on so many `samples`."""
    return signal * (inner(signal, signal) / samples + 1e-30).rsqrt()[:, None, None]


@dataclass(frozen=True)
class C2po(Peer):
    """With A = (I - s s^H / ||s||^2) H and from x = H^H s:  x = clip((1 + push) (x - tau A^H A x)).

    Unlike its authors' code it has OFDM operators, a start of another size, and a tau for each
    antenna. That goes as 1 / diag(H^H H), with `step` as the largest eigenvalue of tau A^H A.
    """

    iterations: int = 100
    rule: tuple[float, ...] = (0.0265, 0.5, 0.85, 1.0)
    push: float = 0.0663
    step: float = 1.8
    start: float = 1.51  # root mean square of the first x

    def solve(self, channel: Channel, symbols: Tensor, start: Precoded) -> Tensor:
        count, samples = symbols[0].numel(), channel.count(channel.live) * channel.subcarriers
        weights, direction = 1 / diagonal(channel), _unit(symbols, count) / count**0.5

        def gradient(signal: Tensor) -> Tensor:
            received = channel.apply(signal)
            along = (direction.conj() * received).sum((1, 2), keepdim=True)
            return channel.adjoint(received - along * direction)

        signal = probe = _unit(channel.adjoint(symbols) * weights.sqrt(), samples)
        for _ in range(POWER_ITERATIONS):
            image = gradient(probe * weights.sqrt()) * weights.sqrt()
            largest, probe = (inner(image, image) / samples).sqrt(), _unit(image, samples)
        tau, signal = (
            weights * (self.step / largest.clamp_min(1))[:, None, None],
            self.start * signal,
        )
        for _ in range(self.iterations):
            moved = torch.addcmul(signal, gradient(signal), tau, value=-1)
            signal = nearest_in_hull(moved.mul_(1 + self.push), self.bits)
        return nearest_point(signal, self.bits)

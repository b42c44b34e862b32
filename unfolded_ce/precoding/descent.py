"""Descent on the symbols' margins, over the convex hull of the alphabet.

The bound on the BER, GEMM and our polish all use it. Each margin has a cost, and the loss is the
logarithm of their sum.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.precoding.power import inner
from unfolded_ce.signal.alphabet import nearest_in_hull, squared_modulus
from unfolded_ce.signal.margins import Margins
from unfolded_ce.signal.regions import half_step

GAIN_EXPONENT = 0.7  # an antenna's step goes as its gain to the power of minus this
GROWTH = 1.1  # of the step after a success; a failure halves it
NEGLIGIBLE = -40.0  # a logarithm; smaller terms would become denormal numbers, which are very slow
SURE = 8.0  # a margin at which the chance of an error is below 1e-29


class MarginCost(NamedTuple):
    """Of each margin. The cost falls as the margin grows."""

    log_cost: Tensor
    log_slope: Tensor  # of minus its derivative
    decay: Tensor  # how fast that logarithm falls


def error_chance(margins: Tensor) -> MarginCost:
    """erfc(m) / 2, which is the chance that the noise crosses the threshold.

    Below m = 0 it continues along its tangent, which makes it convex.
    """
    inside, outside = margins.clamp_min(0), margins.clamp_max(0)
    log_slope = -(inside**2) - math.log(math.pi) / 2
    log_cost = (torch.special.erfcx(inside) / 2 - outside / math.sqrt(math.pi)).log() - inside**2
    return MarginCost(log_cost, log_slope, (2 * inside).clamp_min(0.5))


def _log_sum(logs: Tensor, axes: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """log(sum(exp(logs))), and each term's share of that sum."""
    largest = logs.amax(axes, keepdim=True)
    terms = (logs - largest).clamp_min(NEGLIGIBLE).exp()
    total = terms.sum(axes, keepdim=True)
    return largest + total.log(), terms / total


class MarginLoss:
    """The loss of what the users receive.

    With QAM it also finds each user's best gain. Where the users' `scales` [B, K] are given, their
    gains are those times one number.
    """

    def __init__(
        self,
        channel: Channel,
        symbols: Tensor,
        modulation: str,
        cost: Callable[[Tensor], MarginCost],
        scales: Tensor | None = None,
    ) -> None:
        self.channel, self.cost = channel, cost
        wanted = channel.unboosted(symbols)
        self._wanted = wanted[:, :, None]
        self.margins = Margins.of(wanted, modulation)
        self.gain = symbols.real.new_zeros(len(symbols), 1, 1, 1)
        if (slope := self.margins.slope) is None:
            return
        self._of_one_gain: tuple[int, ...] = (2, 3)
        if scales is not None:
            slope, self._of_one_gain = slope * scales[..., None, None], (1, 2, 3)
            self.margins = self.margins._replace(slope=slope)
            self._wanted = self._wanted * scales[..., None, None]
        # No user receives more than `reach`, so beyond the largest gain nothing is left to win.
        links = (channel.gains() * channel.coefficients.shape[1]).sqrt().sum(-1)
        reach = links.amax(-1)[:, None, None, None] * math.sqrt(channel.subcarriers)
        self.largest_gain = (reach + SURE) / (2 * half_step(modulation))
        # The log slopes of the margins that a larger gain widens, and of those that it narrows.
        self._sides = [(sign * slope).clamp_min(0).log() for sign in (1, -1)]

    def received(self, signal: Tensor) -> Tensor:
        return self.channel.unboosted(self.channel.apply(signal))

    def of(self, received: Tensor) -> Tensor:
        """[B, K, J, I] the margins, at the gains found so far."""
        margins, slope = self.margins.at_no_gain(received), self.margins.slope
        return margins if slope is None else torch.addcmul(margins, slope, self.gain)

    def find_gains(self, received: Tensor) -> None:
        """Afresh, starting from the least squares."""
        if self.margins.slope is not None:
            match = (self._wanted.conj() * received[:, :, None]).real
            energy = squared_modulus(self._wanted)
            sums = [each.sum(self._of_one_gain, keepdim=True) for each in (match, energy)]
            self.gain = (sums[0] / sums[1]).clamp_min(0)
            self.fit_gains(received, 6)

    def fit_gains(self, received: Tensor, steps: int) -> None:
        """At its best, a gain is pulled up as hard as down. These are Newton's steps to there."""
        if (slope := self.margins.slope) is None:
            return
        axes = self._of_one_gain
        for _ in range(steps):
            cost = self.cost(self.of(received))
            pulls = [(cost.log_slope + side).clamp_min(-1e30) for side in self._sides]
            (up, up_shares), (down, down_shares) = (_log_sum(pull, axes) for pull in pulls)
            rate = ((up_shares + down_shares) * cost.decay * slope.abs()).sum(axes, keepdim=True)
            step = ((up - down) / rate).clamp(-self.gain / 2, self.gain + 1)
            self.gain = torch.minimum(self.gain + step, self.largest_gain)

    def value(self, received: Tensor) -> Tensor:
        """[B]"""
        return _log_sum(self.cost(self.of(received)).log_cost, (1, 2, 3))[0].flatten()

    def slopes(self, received: Tensor) -> tuple[Tensor, Tensor]:
        """The loss [B], and its derivative in each margin."""
        cost = self.cost(self.of(received))
        value, _ = _log_sum(cost.log_cost, (1, 2, 3))
        return value.flatten(), -(cost.log_slope - value).clamp_min(NEGLIGIBLE).exp()

    def gradient(self, slopes: Tensor) -> Tensor:
        """[B, M, S] in the signal."""
        return self.channel.adjoint(self.channel.unboosted(self.margins.adjoint(slopes)))


class Descent:
    """Accelerated projected gradient steps from a `signal` [B, M, S]. Each setup has its own."""

    def __init__(self, loss: MarginLoss, signal: Tensor, bits: float) -> None:
        self.loss, self.bits = loss, bits
        self.signal = self._last_signal = signal
        self.received = self._last_received = loss.received(signal)
        gains = loss.channel.gains().sum(1)[..., None]
        gains = gains + 1e-12 * gains.amax(1, keepdim=True) + 1e-30
        self._scale = gains**-GAIN_EXPONENT
        # A first step that is about right for a loss whose margins are near 1.
        reach = (gains * self._scale * loss.channel.live[..., None]).sum(1, keepdim=True)
        self._step = self.received[0].numel() / reach.clamp_min(1e-20)
        self._run = torch.zeros_like(self._step)  # steps since the momentum was last dropped
        loss.find_gains(self.received)

    def step(self, penalty: Tensor | float = 0.0) -> None:
        """One step on the loss less `penalty` times the sum of |x|^2, which favours the corners."""
        loss, momentum = self.loss, self._run / (self._run + 3)
        ahead = self.signal + momentum * (self.signal - self._last_signal)
        received = self.received + momentum * (self.received - self._last_received)
        loss.fit_gains(received, 1)
        value, slopes = loss.slopes(received)
        gradient = loss.gradient(slopes)

        stride = self._step * self._scale
        signal = nearest_in_hull(ahead - stride * (gradient - 2 * penalty * ahead), self.bits)
        received, move = loss.received(signal), signal - ahead
        foreseen = value + inner(move, gradient + move / (2 * stride))
        rounding = 1e-6 * (1 + value.abs())
        succeeded = (loss.value(received) <= foreseen + rounding)[:, None, None]
        turned_back = (inner(move, (signal - self.signal) / stride) < 0)[:, None, None]

        self._step = torch.where(succeeded, GROWTH * self._step, self._step / 2)
        self._run = torch.where(succeeded, (self._run + 1) * ~turned_back, self._run)
        self._last_signal = torch.where(succeeded, self.signal, self._last_signal)
        self._last_received = torch.where(succeeded, self.received, self._last_received)
        self.signal = torch.where(succeeded, signal, self.signal)
        self.received = torch.where(succeeded, received, self.received)

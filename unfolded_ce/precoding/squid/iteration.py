"""One SQUID-OFDM iteration, for min ||s - H F b||^2 + gamma ||b||_inf^2 with gamma = I K."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel, check_channel
from unfolded_ce.precoding.ridge import RidgeInverse
from unfolded_ce.precoding.squid.prox import prox, within_hull
from unfolded_ce.precoding.squid.rounding import Rounded, first_by, nearest_with_gradient
from unfolded_ce.precoding.squid.shortcuts import InterpolatedInverse, SomeAntennas, near_inverse
from unfolded_ce.runtime.memo import reused
from unfolded_ce.runtime.precision import in_own_precision


class SquidSteps(NamedTuple):
    """The steps of one iteration. The defaults are plain Douglas-Rachford."""

    relaxation: Tensor | float = 1.0  # [B]
    correction: Tensor | float = 1.0  # [B]
    reflected: Tensor | float = 1.0  # [B]
    prox_gain: Tensor | float = 1.0  # [B]
    push: Tensor | None = None  # [B] or [B, 1, M], see `prox`
    turn: Tensor | None = None  # [B, 1, M]


@dataclass(frozen=True)
class SquidState:
    """What one SQUID iteration hands to the next. Change a field with `dataclasses.replace`.

    The iterates `b` and `c` are real and imaginary parts [setups, subcarriers, antennas, 2] in the
    time domain. The `residual` [setups, users, occupied] is what the data step left of its symbols.
    """

    b: Tensor
    c: Tensor
    threshold: Tensor | None = None  # [B] where the last prox clipped; None at the zero start
    residual: Tensor | None = None

    @classmethod
    def zero(cls, channel: Channel) -> Self:
        """The state before the first iteration."""
        shape = (channel.setups, channel.subcarriers, channel.antennas, 2)
        zeros = channel.coefficients.real.new_zeros(shape)
        return cls(zeros, zeros)

    def carried(self, weight: Tensor) -> Self:
        """The start of the next solve: both iterates times `weight` [B]."""
        scale = weight[:, None, None, None]
        threshold = None if self.threshold is None else (self.threshold * weight.abs()).detach()
        return type(self)(self.b * scale, self.c * scale, threshold)

    @property
    def relaxed(self) -> Tensor:
        """b as a complex waveform [B, M, S]."""
        # A copy, since torch.compile fails on a complex view of the prox's flat array.
        return torch.view_as_complex(self.b.clone()).mT


def _along(step: Tensor | float, values: Tensor) -> Tensor | float:
    return step.view(-1, *[1] * (values.ndim - 1)) if isinstance(step, Tensor) else step


def _between(start: Tensor, end: Tensor, step: Tensor | float) -> Tensor:
    if isinstance(step, Tensor):
        return torch.lerp(start, end, step[:, None, None, None])
    return end if step == 1 else torch.lerp(start, end, step)


def _factorised(
    channel: Channel, ridge: Tensor, noise: Tensor | None, free: Tensor | None
) -> tuple[Channel, RidgeInverse | InterpolatedInverse, SomeAntennas | None, SomeAntennas | None]:
    """What no symbol changes: the `free` antennas' channel and inverse, they, and the others."""
    if free is None:
        is_the_papers = noise is None
        inverse = (RidgeInverse if is_the_papers else near_inverse)(channel, ridge, noise)
        return channel, inverse, None, None
    moving, held = SomeAntennas(channel, free), SomeAntennas(channel, ~free)
    return moving.masked, near_inverse(moving.channel, ridge, noise), moving, held


class Squid:
    """The SQUID problem of one effective channel, factorised once. A call is one iteration.

    `ridge` is a number or [setups], noise-normalised; about `channel.load` is good. For `rough`,
    see `clipping_threshold`. With `noise` [setups, users], each user's squared error counts over
    its value. Antennas that are `rounded` send their points, and only the free ones move. With
    either, the inverse is interpolated between bins where that is accurate.
    """

    def __init__(
        self,
        channel: Channel,
        ridge: Tensor | float,
        bits: float,
        published: bool = False,
        rough: bool = False,
        *,
        noise: Tensor | None = None,
        rounded: Rounded | None = None,
    ) -> None:
        check_channel(channel)
        self.bits, self.published, self.rough, self.rounded = bits, published, rough, rounded
        ridge, free = channel.per_setup(ridge), None if rounded is None else rounded.free
        self.channel, self.inverse, self._free, held = reused(
            _factorised, channel, ridge, noise, free
        )
        self._settled = None
        if rounded is not None and held is not None:
            self._settled = held.apply(rounded.points) * rounded.scale[:, None, None]
        self.weight = channel.users * len(channel.occupied) / (2 * ridge)  # gamma / (2 r)

    def __call__(self, state: SquidState, symbols: Tensor, steps: SquidSteps) -> SquidState:
        """With R for the ridge, and y for what the users receive of the rounded antennas:

        z = b + reflected relaxation / correction (b - c)
        p = (H H^H + R)^-1 (s - y - H z)
        c = c + relaxation (b - c) + correction H^H p
        b = prox(c), with its weight times prox_gain; after a rounding, push c within the hull

        The published order moves c by the new b in place of the old one.
        """
        relaxation, correction, reflected, prox_gain, push, turn = steps
        push = push if push is None or push.ndim > 1 else push[:, None, None]
        b, c = state.b, state.c

        missing = symbols if self._settled is None else symbols - self._settled
        if state.threshold is not None:  # otherwise z is 0
            z = _between(c, b, 1 + reflected * relaxation / correction)
            missing = missing - (self._free or self.channel).apply(torch.view_as_complex(z).mT)
        p = self.inverse(missing)
        c = self._moved(c, b, relaxation, _along(correction, p) * p)

        residual = p * self.inverse.ridge[..., None]
        if self.rounded is not None:
            b = within_hull(c, self.rounded.scale, self.bits, push)
            return SquidState(b, c, state.threshold, residual)
        weight = self.weight * prox_gain
        b, threshold = prox(c, weight, self.bits, state.threshold, push, turn, self.rough)
        return SquidState(b, c + (state.b - b) if self.published else c, threshold, residual)

    def _moved(self, c: Tensor, b: Tensor, relaxation: Tensor | float, p: Tensor) -> Tensor:
        """c + relaxation (b - c) + H^H p, in as few new arrays as the gradient allows."""
        if self._free:
            return self._free.add_adjoint(torch.lerp(c, b, _along(relaxation, c)), p)
        move = torch.view_as_real(self.channel.adjoint(p).mT)
        c = _between(c, b, relaxation)
        return c + move if move.requires_grad else move.add_(c)

    @in_own_precision
    def round_strongest(
        self, state: SquidState, share: float, priority: Tensor | None = None
    ) -> Rounded:
        """Round that `share` of the free antennas which the users receive best; 1 rounds all.

        A `priority` [setups, antennas] gives another order, with the highest first. The points are
        exact in training too, and have a gradient. The first rounding settles the alphabet's scale,
        at the threshold of the `state`.
        """
        points, free, scale = self.rounded or self._none_rounded(state)
        priority = self.channel.gains().sum(1) if priority is None else priority
        chosen = free if share >= 1 else first_by(priority, self.channel.live, share)
        unit = torch.view_as_complex(state.b / scale[:, None, None, None]).mT
        points = torch.where(chosen[..., None], nearest_with_gradient(unit, self.bits), points)
        return Rounded(points, free & ~chosen, scale)

    def _none_rounded(self, state: SquidState) -> Rounded:
        assert state.threshold is not None
        # At 2 bits the prox clips each part, so a point lies at a corner.
        scale = state.threshold * (math.sqrt(2) if self.bits == 2 else 1)
        free = torch.ones_like(self.channel.live)
        return Rounded(scale.new_zeros(()), free, torch.where(scale > 1e-15, scale, 1))

"""The users' half of expectation propagation: what they receive need not be the symbol itself.

A part on an outermost level may land further out. So the linear step's target t moves to where
the signal would land anyway, if that does no harm, and the slack of its user grows.

Values at the users lie as in `bin_groups`: [B, G, R, n] for G groups of n bins, and R rows, which
are the users (at 1 bit, twice). Their parts lie side by side, as [B, G, R, 2 n].
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from unfolded_ce.errors import InputError
from unfolded_ce.precoding.propagation.bin_groups import BinGroups
from unfolded_ce.precoding.propagation.linear_step import Factors
from unfolded_ce.precoding.propagation.parts import parts_of, signal_of
from unfolded_ce.precoding.propagation.swapped import checked_pair
from unfolded_ce.signal.regions import Regions

ReceiveDenoiser = Callable[[Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]
DEEPEST = 6.0  # standard deviations inside; further in, the normal tail underflows in float32
LEAST_STIFFNESS = 0.05  # of a user whose parts all land safely, so that its slack stays finite
SLACK_RATE = 0.5  # the share of the way that a user's slack moves in one iteration


def constructive_score(offset: Tensor, outward: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The slope and the curvature of log P(a part lands well), for real tensors that broadcast.

    The part is Gaussian, with its mean at `offset` from its target and with that `variance`. Where
    `outward` is 0 it lands well on the target, and where that is +1 or -1, anywhere beyond it on
    that side. The curvature is minus the second derivative. In a network, the offset of an outer
    part and the variance come with the controller's learned corrections.
    """
    deviation = variance.sqrt()
    miss = offset / deviation
    margin = outward * miss
    near = margin.clamp(-DEEPEST, DEEPEST)
    density = math.sqrt(2 / math.pi) * torch.exp(-0.5 * near**2)
    ratio = density / torch.erfc(-math.sqrt(0.5) * near)  # phi / Phi
    push = ratio + (near - margin).clamp_min(0)
    inner = 1 - outward.abs()
    score = (outward * push - inner * miss) / deviation
    curvature = torch.lerp(ratio * (ratio + near), torch.ones_like(ratio), inner) / variance
    return score, curvature


def _scored(denoiser: ReceiveDenoiser, *inputs: Tensor) -> tuple[Tensor, Tensor]:
    """Call any receive denoiser. A user's gets tensors of one shape, and is checked."""
    if denoiser is constructive_score:
        return denoiser(*inputs)
    alike = torch.broadcast_tensors(*inputs)
    meaning = "a score and a curvature"
    score, curvature = checked_pair(denoiser, alike, "the receive denoiser", meaning)
    if curvature.mean() < 0:
        raise InputError(
            "the curvature is minus the second derivative, so its mean must be above 0"
        )
    return score, curvature


class LandingSteps(NamedTuple):
    """One iteration's steps, as numbers or [B, 1, 1, 1]. The defaults need no training."""

    doubt: Tensor | float = 1.0  # factor on the variance nu of where a part would land
    tolerance: Tensor | float = 1.0  # factor on the slack, in the denoiser
    rate: Tensor | float = 0.8  # the share of the way that t moves
    freedom: Tensor | float = 1.0  # factor on the slack that a user gains
    shift: Tensor | float = 0.0  # of an outer part's margin, in standard deviations


class Aim(NamedTuple):
    """The users' message to the linear step."""

    target: Tensor  # [B, G, R, n] t
    extra_slack: Tensor | float = 0.0  # [B, G, R] beyond the scheduled slack


@dataclass(frozen=True)
class Landing:
    """The `Regions` of one OFDM symbol, by groups of bins."""

    denoiser: ReceiveDenoiser
    wanted: Tensor  # t0 = s / beta, as placed
    frame: Tensor  # turns and scales an offset from a symbol as `BinGroups.place` does the symbol
    unframe: Tensor  # its inverse; a placed frame has the squared modulus S
    outward: Tensor
    decides: Tensor
    symbols: Tensor  # [B, 1, R, 1] how many each row has

    @classmethod
    def of(
        cls, denoiser: ReceiveDenoiser, groups: BinGroups, regions: Regions, wanted: Tensor
    ) -> Self:
        frame = groups.place(regions.frame)
        return cls(
            denoiser,
            wanted,
            frame,
            frame.conj().resolve_conj() / groups.size,
            parts_of(groups.gathered(regions.outward)),
            parts_of(groups.gathered(regions.decides)).abs(),
            (frame != 0).sum((1, 3), keepdim=True).clamp_min(1),
        )

    def moved(
        self, aim: Aim, heard: Tensor | float, factors: Factors, slack: Tensor, steps: LandingSteps
    ) -> Aim:
        """The next aim, for what is `heard` of the mean r and the scheduled `slack` [B, 1, R]:

        c = [C^-1]_kk,  p = t - C^-1 (t - H r) / c,  nu = 1 / c - sigma
        d^2 = (doubt nu + tolerance slack) / 2, which is the variance of one part
        t moves towards p + score / (2 c)
        sigma moves towards slack + freedom 2 d^2 (1 / stiffness - 1)

        A user's stiffness is its mean of d^2 curvature: 1 if every part must hit its target.
        """
        precision = factors.inverse.diagonal(dim1=2, dim2=3).real[..., None]
        landed = aim.target - (factors.inverse @ (aim.target - heard)) / precision
        unsure = (1 / precision - factors.slack[..., None]).clamp_min(0)  # nu
        variance = (steps.doubt * unsure + steps.tolerance * slack[..., None]) / 2

        offset = parts_of((landed - self.wanted) * self.unframe)
        offset = offset + self.outward * (steps.shift * variance.sqrt())
        score, curvature = _scored(self.denoiser, offset, self.outward, variance)
        pull = signal_of(score * self.decides / (2 * precision), landed) * self.frame
        target = aim.target + steps.rate * (landed + pull - aim.target)

        stiffness = (curvature * self.decides).sum(-1, keepdim=True) * (variance / 2)
        stiffness = (stiffness.sum(1, keepdim=True) / self.symbols).clamp(LEAST_STIFFNESS, 1)
        gained = (steps.freedom * (1 / stiffness - 1) * (2 * variance))[..., 0]
        extra_slack = aim.extra_slack + SLACK_RATE * (gained - aim.extra_slack)
        return Aim(target, extra_slack)

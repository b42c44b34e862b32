"""The second generation: unrolled expectation propagation, in one tier of APs or in two."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import expected_channel
from unfolded_ce.precoding.base import HeldPower, Precoded, check_symbols
from unfolded_ce.precoding.learned import LearnedStep, LearnedSteps
from unfolded_ce.precoding.options import PropagationArchitecture
from unfolded_ce.precoding.propagation.features import OUTLOOK, outlook
from unfolded_ce.precoding.propagation.tier import (
    COARSE,
    CONSTANTS,
    FINE,
    SCHEDULES,
    SINGLE,
    TierSolve,
)
from unfolded_ce.precoding.tiers import Cascade, split
from unfolded_ce.settings import Bits

# Where the slopes start, if not at 0: how far a condition moves the logarithm of a step.
SLOPES = {
    ("split", "tiers' advantage"): 8.0,
    ("split", "roughness"): -2.0,
    ("caution", "roughness"): 1.2,
    ("caution", "missed"): 1.0,
    ("fill", "roughness"): 0.3,
    ("fill", "roughness^2"): -0.5,
    ("slack", "roughness"): 1.0,
    ("stir", "roughness"): -1.2,
    ("caution", "alignment"): 0.5,
    ("fill", "missed"): 0.3,
    ("level", "error"): -0.15,
    ("fill", "error in tiers"): 0.1,
}


class Survey(NamedTuple):
    """The work on a channel that no step decides."""

    channel: Channel  # as expected, if it is an estimate
    members: Sequence[Tensor]  # the APs [B, n] of each tier; none if there can be only one
    leakage: Tensor  # [B] its weight
    conditions: Tensor  # [B, C]


class Propagation(nn.Module):
    """`iterations` of expectation propagation in each of up to two `tiers` of APs.

    It chooses its tiers for each setup, and heeds a channel's `estimate_error`. `leakage_weight`
    trades MSE for less power out of band. It works in the channel's precision.
    """

    conditions = OUTLOOK
    legend = "for one tier, the coarse and the fine; those with three rows run through three knots"
    slope_decay = 0.02
    heeds_estimate_error = True

    def __init__(
        self, bits: float = 2, iterations: int = 20, *, tiers: int = 2, leakage_weight: float = 0.7
    ) -> None:
        super().__init__()
        self.architecture = PropagationArchitecture(Bits(bits), iterations, tiers, leakage_weight)
        self.bits, self.iterations = self.architecture.bits, self.architecture.iterations
        count = len(OUTLOOK)
        steps = {
            name: LearnedStep(
                (3, 3) if name in SCHEDULES else (3,), torch.tensor(start), count, True, unit
            )
            for name, (start, unit) in (SCHEDULES | CONSTANTS).items()
        }
        # Two tiers run where this is positive.
        steps["split"] = LearnedStep((1,), -1.0 if self.bits < 2 else 4.0, count, False, 4.0)
        with torch.no_grad():
            for (name, condition), slope in SLOPES.items():
                steps[name].slope[..., OUTLOOK.index(condition)] = 2 * slope / steps[name].unit
        self.steps = LearnedSteps(steps)

    @property
    def leakage_weight(self) -> float:
        return self.architecture.leakage_weight

    def with_leakage_weight(self, weight: float) -> Self:
        """The same network, with the same weights, at another `leakage_weight`."""
        other = copy.copy(self)
        other.architecture = replace(self.architecture, leakage_weight=weight)
        return other

    def survey(self, channel: Channel, leakage: Tensor | None = None) -> Survey:
        """Split the APs, and describe the channel. Training may set each setup's `leakage`."""
        expected = expected_channel(channel)
        members = split(expected) if channel.aps > 1 else ()
        leakage = channel.per_setup(self.leakage_weight if leakage is None else leakage)
        conditions = outlook(expected, members, leakage)
        return Survey(expected, members if self.architecture.tiers > 1 else (), leakage, conditions)

    def solver(
        self,
        survey: Survey,
        values: Mapping[str, Tensor],
        setups: Tensor,
        tiered: bool,
        keep: bool = False,
    ) -> Callable[[Tensor], Precoded]:
        """Precodes for some `setups` of a survey, with steps [..., setups]."""
        channel = survey.channel.select(setups)
        # Where users are heard alike a few setups swing, too rarely for training to see it.
        alike = (survey.conditions[setups, OUTLOOK.index("alignment")] - 0.5).clamp_min(0)
        values = {**values, "memory": values["memory"] * (0.15 * alike).exp()}
        solve = partial(TierSolve, self.architecture, values, survey.leakage[setups])
        if not tiered:
            return partial(solve(SINGLE, keep).alone, channel)
        tiers = [solve(row, keep) for row in (COARSE, FINE)]
        return Cascade(channel, [aps[setups] for aps in survey.members], tiers)

    def _start(self, channel: Channel, keep: bool) -> Callable[[Tensor], Precoded]:
        survey = self.survey(channel)
        values = self.steps.values_of(self.steps(survey.conditions))
        choices = (values["split"][0] > 0) & bool(survey.members)
        groups = {choice: (choices == choice).nonzero()[:, 0] for choice in set(choices.tolist())}
        solvers = [
            (at, self.solver(survey, {k: v[..., at] for k, v in values.items()}, at, tiered, keep))
            for tiered, at in groups.items()
        ]
        order = torch.cat([*groups.values()]).argsort()

        def precode(symbols: Tensor) -> Precoded:
            check_symbols(channel, symbols)
            parts = [solve(symbols[setups]) for setups, solve in solvers]
            if len(parts) == 1:
                return parts[0]
            return Precoded(
                **{k: torch.cat([vars(p)[k] for p in parts])[order] for k in vars(parts[0])}
            )

        return precode

    def forward(self, channel: Channel, symbols: Tensor) -> Precoded:
        """Precode `symbols` [B, K, I], given in the channel's precision and on its device."""
        return self._start(channel, keep=False)(symbols)

    def hold(self, channel: Channel, symbols: Tensor) -> HeldPower:
        """Hold the tiers, amplitudes and factorisations of `symbols` for later symbols."""
        precode = self._start(channel, keep=True)
        return HeldPower(precode(symbols), precode)

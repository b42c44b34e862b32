"""The unfolded network: the alternation with learned steps."""

import functools
from collections.abc import Sequence

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.precoding.base import HeldPower, Precoded
from unfolded_ce.precoding.learned import LearnedStep, LearnedSteps, centred_log
from unfolded_ce.precoding.options import Architecture
from unfolded_ce.precoding.squid.alternation import Alternation, Stage
from unfolded_ce.precoding.squid.conditions import CONDITIONS, conditions
from unfolded_ce.precoding.squid.iteration import SquidSteps
from unfolded_ce.precoding.squid.prior import PowerPrior
from unfolded_ce.precoding.tiers import held_in_tiers, in_tiers
from unfolded_ce.settings import Bits


class Unfolded(Alternation):
    """`stages` rounds of `layers` iterations. It works in the channel's precision.

    With `carry` each stage starts from the last one's iterates, with `prior` the amplitudes start
    from the gains, and none falls below `floor`. Untrained and without these three, it is exact
    power control. With two `tiers` the same steps run on a coarse and a fine tier of APs.
    """

    conditions = CONDITIONS
    legend = "a row for each stage"
    slope_decay = 0.3  # in rare regimes the gradient is mostly noise, and slopes would wander off

    def __init__(
        self,
        bits: float = 2,
        stages: int = 4,
        layers: int = 5,
        *,
        carry: bool = True,
        prior: bool = True,
        floor: float = 0.01,
        tiers: int = 1,
    ) -> None:
        architecture = Architecture(Bits(bits), stages, layers, carry, prior, floor, tiers)
        bits = float(architecture.bits)
        stages, layers = architecture.stages, architecture.layers
        super().__init__(
            architecture.bits, stages * layers, published=False, floor=architecture.floor
        )
        self.architecture = architecture
        step = functools.partial(LearnedStep, conditions=len(CONDITIONS))
        each_layer = (stages, layers)
        steps = {
            "ridge": step((stages,), 3.0 if bits == 1 else 1.5),  # in units of the load
            "damping": step((stages,), 1.0),
            "reflection": step(each_layer, 1.0),  # z = b + reflection (b - c)
            "relaxation": step(each_layer, 1.0),
            "data_gain": step(each_layer, 1.0),
            "prox_gain": step(each_layer, 1.0),
            "push": step(each_layer, 1.0),
            "tilt": step(each_layer, 0.0, positive=False),
        }
        if 2 < bits <= 4:
            steps["turn"] = step(each_layer, 0.0, positive=False)
        if architecture.carry and stages > 1:
            steps["carry"] = step((stages - 1,), 1.0, positive=False)
        if architecture.prior:
            steps["prior_knee"] = step((1,), 1.0)
            steps["prior_exponent"] = step((1,), 1.0, positive=False)
        self.steps = LearnedSteps(steps)
        self.prior = PowerPrior() if architecture.prior else None

    def _tiered(self, channel: Channel) -> bool:
        return self.architecture.tiers > 1 and channel.aps > 1

    def forward(self, channel: Channel, symbols: Tensor, dither: float = 0.0) -> Precoded:
        if self._tiered(channel):
            return in_tiers(super().forward, self.bits, channel, symbols, dither)
        return super().forward(channel, symbols, dither)

    def hold(self, channel: Channel, symbols: Tensor) -> HeldPower:
        if self._tiered(channel):
            return held_in_tiers(super().hold, channel, symbols)
        return super().hold(channel, symbols)

    def _plan(self, channel: Channel) -> tuple[Tensor, Sequence[Stage]]:
        budget = conditions(channel)
        values = self.steps.values_of(self.steps(budget))
        amplitude = budget.new_ones(channel.setups, channel.aps)
        if self.prior is not None:
            knee, exponent = values["prior_knee"].T, values["prior_exponent"].T
            amplitude = self.prior(channel, budget, knee, exponent).clamp_min(self._floor)
        return amplitude, [
            Stage(
                values["ridge"][stage] * channel.load,
                functools.partial(_layer_steps, values, stage),
                values["carry"][stage - 1] if stage and "carry" in values else None,
                values["damping"][stage][:, None],
            )
            for stage in range(self.architecture.stages)
        ]


def _layer_steps(values: dict[str, Tensor], stage: int, effective: Channel) -> list[SquidSteps]:
    """A stage's steps. The tilt pushes antennas harder the louder the users hear them."""
    loudness = centred_log(effective.gains().sum(1))[:, None]  # [B, 1, M]
    push, tilt = (values[name][stage][..., None, None] for name in ("push", "tilt"))
    push = push * torch.exp(0.3 * tilt * loudness)
    columns = [values[name][stage] for name in ("relaxation", "data_gain", "prox_gain")]
    columns = [1 + values["reflection"][stage], *columns, push]
    if "turn" in values:
        columns.append(torch.tanh(values["turn"][stage][..., None, None] * push))
    return [SquidSteps(*layer) for layer in zip(*columns, strict=True)]

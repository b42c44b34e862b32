"""The unfolded network: the alternation with learned steps."""

import functools
import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.precoding.alternation import Alternation, Stage
from unfolded_ce.precoding.features import CONDITIONS, centred_log, conditions
from unfolded_ce.precoding.options import Architecture
from unfolded_ce.precoding.power import mean_squared_error
from unfolded_ce.precoding.prior import PowerPrior
from unfolded_ce.precoding.squid import Steps


class LearnedStep(nn.Module):
    """base + slope . conditions / 2, as a logarithm if the step must stay `positive`."""

    def __init__(self, shape: tuple[int, ...], start: float, positive: bool = True) -> None:
        super().__init__()
        self.positive = positive
        self.base = nn.Parameter(torch.full(shape, math.log(start) if positive else start))
        self.slope = nn.Parameter(torch.zeros(*shape, len(CONDITIONS)))

    def forward(self, budget: Tensor) -> Tensor:
        """[..., B] the step for the `conditions` [B, C]."""
        value = self.base.to(budget)[..., None] + self.slope.to(budget) @ (budget.T / 2)
        return value.exp() if self.positive else value


class Unfolded(Alternation):
    """`stages` rounds of `layers` iterations. It works in the channel's precision.

    Untrained, and without carry, prior and floor, it is exact power control.
    """

    def __init__(self, architecture: Architecture) -> None:
        bits: float = architecture.bits
        stages, layers = architecture.stages, architecture.layers
        super().__init__(bits, stages * layers, published=False, floor=architecture.floor)
        self.architecture = architecture
        each_layer = (stages, layers)
        steps = {
            "ridge": LearnedStep((stages,), 3.0 if bits == 1 else 1.5),  # in units of the load
            "damping": LearnedStep((stages,), 1.0),
            "reflection": LearnedStep(each_layer, 1.0),  # z = b + reflection (b - c)
            "relaxation": LearnedStep(each_layer, 1.0),
            "data_gain": LearnedStep(each_layer, 1.0),
            "prox_gain": LearnedStep(each_layer, 1.0),
            "push": LearnedStep(each_layer, 1.0),
            "tilt": LearnedStep(each_layer, 0.0, positive=False),
        }
        if 2 < bits <= 4:
            steps["turn"] = LearnedStep(each_layer, 0.0, positive=False)
        if architecture.carry and stages > 1:
            steps["carry"] = LearnedStep((stages - 1,), 1.0, positive=False)
        if architecture.prior:
            steps["prior_knee"] = LearnedStep((1,), 1.0)
            steps["prior_exponent"] = LearnedStep((1,), 1.0, positive=False)
        self.steps = nn.ModuleDict(steps)
        self.prior = PowerPrior() if architecture.prior else None

    def step_values(self, budget: Tensor) -> dict[str, Tensor]:
        """Each step [..., B] for the `conditions` [B, C]."""
        return {name: step(budget) for name, step in self.steps.items()}

    def nominal_steps(self) -> dict[str, Tensor]:
        """Each step with all conditions at 0, on the CPU."""
        values = self.step_values(torch.zeros(1, len(CONDITIONS)))
        return {name: value[..., 0].detach() for name, value in values.items()}

    def _plan(self, channel: Channel) -> tuple[Tensor, Sequence[Stage]]:
        budget = conditions(channel)
        values = self.step_values(budget)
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

    def smooth_mse(self, channel: Channel, symbols: Tensor, dither: float) -> Tensor:
        """[B] the MSE to train on: its expectation under a randomised quantiser.

        That is a smooth function with an exact gradient. At `dither` 0 it is the true MSE,
        with the gradient of `quantise`.
        """
        if not dither:
            sent = self.forward(channel, symbols)
            return mean_squared_error(channel.apply(sent.waveform), symbols, sent.beta)
        _, amplitude, problem = self._alternate(channel, symbols, dither)
        assert problem is not None  # every stage updates the power
        return problem.mse(amplitude)


def _layer_steps(values: dict[str, Tensor], stage: int, effective: Channel) -> list[Steps]:
    """A stage's steps. The tilt pushes antennas harder the louder the users hear them."""
    loudness = centred_log(effective.gains().sum(1))[:, None]  # [B, 1, M]
    push, tilt = (values[name][stage][..., None, None] for name in ("push", "tilt"))
    push = push * torch.exp(0.3 * tilt * loudness)
    columns = [values[name][stage] for name in ("relaxation", "data_gain", "prox_gain")]
    columns = [1 + values["reflection"][stage], *columns, push]
    if "turn" in values:
        columns.append(torch.tanh(values["turn"][stage][..., None, None] * push))
    return [Steps(*layer) for layer in zip(*columns, strict=True)]

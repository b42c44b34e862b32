"""The unfolded network: the alternation with learned steps."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import taken_as_true
from unfolded_ce.precoding.base import Dithered, HeldPower, Precoded, check_symbols
from unfolded_ce.precoding.learned import Axis, LearnedStep, LearnedSteps, centred_log
from unfolded_ce.precoding.loss import expected_mse
from unfolded_ce.precoding.recipe import Recipe
from unfolded_ce.precoding.squid.alternation import Alternation, Stage
from unfolded_ce.precoding.squid.conditions import CONDITIONS, conditions
from unfolded_ce.precoding.squid.iteration import SquidSteps
from unfolded_ce.precoding.squid.prior import PowerPrior
from unfolded_ce.precoding.tiers import in_tiers
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.settings import parse_bits, parse_number
from unfolded_ce.signal.alphabet import nearest_point


class Unfolded(Alternation):
    """`stages` rounds of `layers` iterations. It works in the channel's precision.

    With `carry` each stage starts from the last one's iterates, with `prior` the amplitudes start
    from the gains, and none falls below `floor`. Untrained and without these three, it is the
    paper's algorithm. With two `tiers` the same steps run on a coarse and a fine tier of APs.

    The words in these equations are its steps, which all follow the channel's `conditions`:

    z = b + reflection (b - c)
    c = c + relaxation (b - c + data_gain H^H (H H^H + ridge load I)^-1 (s - H z))
    b = clip(push c, at the prox's threshold for c with its weight times prox_gain)
    rho = clip(rho + damping (rho_update - rho), floor, 1)          once in each stage
    b, c = carry b, carry c                                         between the stages

    A `tilt` pushes the strong antennas harder, so that the weak ones can cancel their error. At 3
    and 4 bits a `turn` also moves the phases towards the alphabet's.

    A call maps a channel and symbols [setups, users, occupied] to a noise-normalised `Precoded`.
    """

    abilities = replace(Alternation.abilities, takes_weights_per_setup=True)
    # Chosen on validation setups. The network starts near its best, so few steps will do, and at
    # the usual rate its BER goes up and down. The softer quantiser and the looser clip lower the
    # BER of the worst setups. A step on 32 subcarriers takes 30% less time, and teaches as much.
    recipe = Recipe(
        "unfolded",
        power_range={
            "steps": 180,
            "learning_rate": 0.01,
            "dither": 0.5,
            "gradient_clip": 1.5,
            "short_grid": 32,
        },
    )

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
        bits, floor = parse_bits(bits), parse_number("floor", floor, float, 0, 1)
        stages = parse_number("stages", stages, int, 1, 100)
        layers = parse_number("layers", layers, int, 1, 200)
        super().__init__(bits, stages * layers, published=False, floor=floor)
        self.stages, self.layers, self.carry = stages, layers, bool(carry)
        self.tiers = parse_number("tiers", tiers, int, 1, 2)
        self._arguments = {"prior": bool(prior)}

        step = functools.partial(LearnedStep, conditions=len(CONDITIONS))
        each_stage, once = (Axis.numbered("stage", stages),), (Axis.numbered("once", 1),)
        each_layer = (*each_stage, Axis.numbered("layer", layers))
        steps = {
            "ridge": step(each_stage, 3.0 if bits == 1 else 1.5),  # in units of the load
            "damping": step(each_stage, 1.0),
            "reflection": step(each_layer, 1.0),  # z = b + reflection (b - c)
            "relaxation": step(each_layer, 1.0),
            "data_gain": step(each_layer, 1.0),
            "prox_gain": step(each_layer, 1.0),
            "push": step(each_layer, 1.0),
            "tilt": step(each_layer, 0.0, positive=False),
        }
        if 2 < bits <= 4:
            steps["turn"] = step(each_layer, 0.0, positive=False)
        if carry and stages > 1:
            steps["carry"] = step((Axis.numbered("after_stage", stages - 1),), 1.0, positive=False)
        if prior:
            steps["prior_knee"] = step(once, 1.0)
            steps["prior_exponent"] = step(once, 1.0, positive=False)
        # In rare regimes the gradient is mostly noise, and without decay slopes would wander off.
        self.steps = LearnedSteps(steps, CONDITIONS, "a row for each stage", slope_decay=0.3)
        self.prior = PowerPrior() if prior else None

    def _tiered(self, channel: Channel) -> bool:
        return self.tiers > 1 and channel.aps > 1

    @in_own_precision
    def forward(self, channel: Channel, symbols: Tensor, dither: float = 0.0) -> Precoded:
        """A gradient through the fine tier into the coarse one is noise. So with a `dither` the
        fine tier gets the true residual as data, and the coarse one learns from its own MSE.
        """
        check_symbols(channel, symbols)
        precode, own_mse = functools.partial(super().forward, dither=dither), []
        if not self._tiered(channel):
            return precode(channel, symbols)
        channel = taken_as_true(channel)
        if not dither:
            return in_tiers(channel, symbols, [precode] * 2).first

        def coarse(part: Channel, target: Tensor) -> Precoded:
            soft = precode(part, target)
            own_mse.append(expected_mse(part, target, soft).clamp_min(1e-6))
            amplitude = soft.amplitude.detach()
            envelope = part.per_antenna(amplitude)[..., None]
            return Precoded(
                nearest_point(soft.waveform, self.bits) * envelope, amplitude, soft.beta
            )

        sent = in_tiers(channel, symbols, [coarse, precode]).first
        return Dithered(sent.waveform, sent.amplitude, sent.beta, own_mse[0] / own_mse[0].detach())

    @in_own_precision
    def hold(self, channel: Channel, symbols: Tensor) -> HeldPower:
        check_symbols(channel, symbols)
        if self._tiered(channel):
            return in_tiers(taken_as_true(channel), symbols, [super().hold] * 2)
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
                values["ridge"][stage] * channel.live_load,
                functools.partial(_layer_steps, values, stage, channel.live),
                values["carry"][stage - 1] if stage and "carry" in values else None,
                values["damping"][stage][:, None],
            )
            for stage in range(self.stages)
        ]


def _layer_steps(
    values: dict[str, Tensor], stage: int, live: Tensor, effective: Channel
) -> list[SquidSteps]:
    """A stage's steps. The tilt pushes antennas harder the more the users receive of them."""
    strength = centred_log(effective.gains().sum(1), live)[:, None]  # [B, 1, M]
    push, tilt = (values[name][stage][..., None, None] for name in ("push", "tilt"))
    push = push * torch.exp(0.3 * tilt * strength)
    reflection, relaxation, data_gain, prox_gain = (
        values[name][stage] for name in ("reflection", "relaxation", "data_gain", "prox_gain")
    )
    columns = [relaxation, relaxation * data_gain, reflection * data_gain, prox_gain, push]
    if "turn" in values:
        columns.append(torch.tanh(values["turn"][stage][..., None, None] * push))
    return [SquidSteps(*layer) for layer in zip(*columns, strict=True)]

"""The controller of the -v2 checkpoints: schedules that follow the channel, and fixed rules."""

import math
from typing import Any, Generic, NamedTuple, TypeVar

import torch
from torch import Tensor

from unfolded_ce.channel.uncertainty import error_share
from unfolded_ce.errors import InputError
from unfolded_ce.precoding.amplitudes import amplitudes
from unfolded_ce.precoding.learned import Axis, LearnedStep, LearnedSteps, centred_log
from unfolded_ce.precoding.propagation.brake import Brake
from unfolded_ce.precoding.propagation.controller import (
    ROLE,
    Features,
    LearnedController,
    Role,
    Task,
    TierPlan,
    TierSettings,
    choice_of_tiers,
    through_knots,
)
from unfolded_ce.precoding.propagation.features import FEATURES, SLOPES, Summaries, channel_features
from unfolded_ce.precoding.propagation.state import (
    LinearEstimate,
    PropagationState,
    PropagationSteps,
)
from unfolded_ce.precoding.tiers import split

Value = TypeVar("Value")


class _Learned(NamedTuple, Generic[Value]):
    """The steps. The first five run through three knots, from the first iteration to the last."""

    memory: Value
    gain: Value
    step: Value
    onsager: Value
    slack: Value
    target_power: Value
    distortion_ridge: Value
    missed_slack: Value
    dither: Value
    tilt: Value  # the memory's factor for each neper of an antenna's gain
    noise: Value  # its weight
    distortion: Value  # these four are the rule of `amplitudes`
    demand: Value
    loudness: Value
    level: Value


SCHEDULES = 5
# Each step's start, and the unit of its weights.
STARTS = _Learned(
    # At the first, the middle and the last iteration:
    memory=((0.72, 0.95, 1.2), 0.4),
    gain=((1.15, 1.15, 1.15), 0.9),
    step=((1.05, 0.95, 0.85), 0.4),
    onsager=((0.7, 0.7, 0.7), 0.8),
    slack=((0.004, 0.004, 0.004), 2.5),
    # For a single, a coarse and a fine tier:
    target_power=((0.38, 0.37, 0.37), 0.9),
    distortion_ridge=((0.005, 0.003, 0.005), 3.0),
    missed_slack=((0.15, 1.0, 1.0), 3.0),
    dither=((0.3, 0.3, 0.3), 3.0),
    tilt=((1.06, 1.06, 1.06), 0.15),
    noise=((1.0, 1.0, 0.2), 3.0),
    distortion=((0.05, 0.003, 0.05), 3.0),
    demand=((0.8, 0.8, 0.8), 1.0),
    loudness=((0.85, 0.85, 0.85), 0.7),
    level=((1.0, 1.2, 1.0), 1.5),
)
# The fixed rules were chosen on validation setups.
ALIGNED, ALIGNED_MEMORY = 0.5, 0.15  # beyond this alignment, the log memory rises at this rate
BRAKE_BELOW, HARDEST_BRAKE = 0.35, 0.2  # correlation of successive residuals; least factor
SLACK_PER_LEAKAGE = 0.1  # a weight on the guards leaves less freedom to meet the symbols


class _Carry(NamedTuple):
    schedule: Tensor  # [iterations, 4, B, 1, 1] memory, gain, step and onsager
    tilt: Tensor  # [B, M, 1]
    brake: Brake = Brake()


def _brake_factor(correlation: Tensor) -> Tensor:
    return (1 + correlation - BRAKE_BELOW).clamp(HARDEST_BRAKE, 1)


class ScheduledController(LearnedController):
    """Steps on learned schedules, each linear in its logarithm in features of the channel.

    It is the controller of the -v2 checkpoints, and is called as a `Controller` is.
    """

    def __init__(self, bits: float = 2) -> None:
        super().__init__()
        count, steps = len(FEATURES), {}
        for place, (name, (start, unit)) in enumerate(STARTS._asdict().items()):
            axes = (ROLE, Axis.knots("knot", 3)) if place < SCHEDULES else (ROLE,)
            steps[name] = LearnedStep(axes, torch.tensor(start), count, unit=unit)
        steps["split"] = choice_of_tiers(bits, count)
        legend = "for one tier, the coarse and the fine; those with three rows run through 3 knots"
        self.steps = LearnedSteps(steps, FEATURES, legend, slope_decay=0.02)
        self.steps.start_slopes(SLOPES)

    def features(self, task: Task) -> Features:
        members = split(task.channel)
        summaries = Summaries.of(task.channel, members)
        return Features(members, channel_features(task.channel, summaries, task.guard_price))

    def plan_for(self, features: Features, raw: Any) -> TierPlan:
        # Where users have similar channels a few setups swing, too rarely for training to see it.
        alike = (features.conditions[:, FEATURES.index("alignment")] - ALIGNED).clamp_min(0)
        rise = alike[:, None, None] * (ALIGNED_MEMORY / STARTS.memory[1])
        return super().plan_for(features, {**raw, "memory": raw["memory"] + rise})

    def settings(self, task: Task, role: Role, values: Tensor) -> TierSettings:
        channel, learned = task.channel, _Learned(*self.unpacked(values))
        distortion = (learned.distortion + error_share(channel)) / learned.noise
        amplitude = amplitudes(channel, distortion, learned.demand, learned.loudness, learned.level)
        gains = channel.gains().sum(1) * channel.per_antenna(amplitude) ** 2
        tilt = learned.tilt[:, None] ** centred_log(gains, channel.live).clamp(-4, 4)
        schedule = through_knots(torch.stack(learned[:SCHEDULES], 1).log(), task.iterations).exp()
        real = task.bits < 2  # a real signal has half the unknowns, and so twice the distortion
        return TierSettings(
            amplitude,
            learned.target_power,
            learned.distortion_ridge * (1 + real),
            learned.noise,
            slack=(schedule[:, -1] * (1 + SLACK_PER_LEAKAGE * task.guard_price)).T,
            missed_slack=learned.missed_slack,
            dither=learned.dither * (math.sqrt(0.5) if task.bits == 2 else 0.5),  # its saved unit
            power_sweep=role != Role.COARSE,
            carry=_Carry(schedule[:, :-1, :, None, None], tilt[..., None]),
        )

    def forward(
        self, progress: float, estimate: LinearEstimate, state: PropagationState
    ) -> PropagationSteps:
        carry = state.carry
        if not isinstance(carry, _Carry):
            raise InputError(
                "ScheduledController runs within Propagation, and needs its carry back"
            )
        if state.iteration and state.field.is_complex():  # at 1 bit the brake only does harm
            carry = carry._replace(brake=carry.brake.after(estimate.residual, _brake_factor))
        memory, gain, step, onsager = carry.schedule[state.iteration]
        gain = gain * carry.brake.factor
        return PropagationSteps(step, gain, memory * carry.tilt, onsager, carry)

"""The controller of the -v3 checkpoints: each antenna's steps are learned from its own state."""

import math
from typing import Generic, NamedTuple, TypeVar

import torch
from torch import Tensor

from unfolded_ce.channel.uncertainty import error_share, unknown_ap_gains
from unfolded_ce.precoding.amplitudes import amplitudes
from unfolded_ce.precoding.learned import Axis, LearnedStep, LearnedSteps
from unfolded_ce.precoding.propagation.bin_groups import WIDTH
from unfolded_ce.precoding.propagation.brake import Brake
from unfolded_ce.precoding.propagation.controller import (
    ROLE,
    Features,
    LearnedController,
    Role,
    Task,
    TierSettings,
    choice_of_tiers,
    through_knots,
)
from unfolded_ce.precoding.propagation.features import (
    LEAST_DEPTH,
    MOST_DEPTH,
    SLOPES,
    TASK_FEATURES,
    Summaries,
    task_features,
)
from unfolded_ce.precoding.propagation.parts import mean_power
from unfolded_ce.precoding.propagation.state import (
    LinearEstimate,
    PropagationState,
    PropagationSteps,
)
from unfolded_ce.precoding.tiers import split

Value = TypeVar("Value")
# What an antenna's steps respond to, as logarithms.
INPUT = Axis("input", ("antenna gain", "tau", "v", "move", "all antennas' move"))
# Each output at the first iteration and the last, and the unit of its weights.
OUTPUTS = {
    "step": (1.05, 0.85, 0.4),
    "gain": (1.15, 1.15, 0.7),
    "memory": (0.72, 1.2, 0.4),
    "onsager": (0.7, 0.7, 0.7),
    "spread": (1.0, 1.0, 0.8),
    "damping": (1.0, 1.0, 0.6),  # this one is used as its logarithm
}
OUTPUT = Axis("output", [*OUTPUTS], [unit for *_, unit in OUTPUTS.values()])
KNOTS = 4
KNOT, END = Axis.knots("knot", KNOTS), Axis.knots("end", 2)
BRAKE_RATE = 0.8  # nepers of gain that a correlation of -1 costs; chosen on validation setups
TIER_WIDTH = 1.5 * WIDTH  # each of two tiers needs less accuracy, so its groups of bins are wider


class _Learned(NamedTuple, Generic[Value]):
    """log outputs = schedule + inputs . response. The rest are `TierSettings`, or shape them."""

    schedule: Value  # [KNOTS, outputs]
    response: Value  # [first and last iteration, inputs, outputs]
    slack: Value  # [KNOTS]
    target_power: Value
    emphasis: Value
    distortion_ridge: Value
    missed_slack: Value
    dither: Value
    shaping: Value  # as odds
    guard: Value  # a factor on lambda
    noise: Value
    distortion: Value  # these four are the rule of `amplitudes`
    demand: Value
    loudness: Value
    level: Value


class _Carry(NamedTuple):
    schedule: Tensor  # [iterations, B, 1, outputs]
    response: Tensor  # [iterations, B, inputs, outputs]
    gain: Tensor  # [B, M, 1] of each antenna
    weights: Tensor  # [B, 1, M] in the mean over antennas
    brake: Brake


def _brake_factor(correlation: Tensor) -> Tensor:
    """It acts only where successive residuals point in opposite directions."""
    return torch.exp(BRAKE_RATE * correlation.clamp_max(0))


class AdaptiveController(LearnedController):
    """Gives each antenna its own steps, at any depth from 4 to 40.

    The coarse tier picks its APs first, and errs where the fine one can cancel it. It is called
    as a `Controller` is, and its steps are [setups, antennas, 1].
    """

    depths = range(LEAST_DEPTH, MOST_DEPTH + 1)
    feature_names: tuple[str, ...] = TASK_FEATURES

    def __init__(self, bits: float = 2) -> None:
        super().__init__()
        count = len(self.feature_names)
        *ends, units = torch.tensor([*OUTPUTS.values()]).T
        schedule = through_knots(torch.stack(ends).log() / units, KNOTS)
        response = torch.zeros(len(INPUT.labels), len(OUTPUTS))
        response[0, 2] = (0.2 if bits < 2 else 0.06) / units[2]  # strong antennas settle first

        def by_role(start: float | tuple[float, ...], unit: float) -> LearnedStep:
            return LearnedStep((ROLE,), torch.tensor(start), count, unit=unit)

        steps = _Learned(
            schedule=LearnedStep((ROLE, KNOT, OUTPUT), schedule, count, positive=False),
            # It follows the depth alone: the inputs tell it the rest.
            response=LearnedStep((ROLE, END, INPUT, OUTPUT), response, 2, False, unit=0.6),
            slack=LearnedStep((ROLE, KNOT), 0.004, count, unit=2.5),
            target_power=by_role((0.4, 0.47, 0.55), 0.9),
            emphasis=by_role(0.35, 1.5),
            distortion_ridge=by_role(0.01 if bits < 2 else 0.005, 3.0),
            missed_slack=by_role((0.15, 1.0, 1.0), 3.0),
            dither=by_role(0.2, 3.0),
            shaping=by_role(5.0, 3.0),
            guard=by_role((1.0, 0.8, 0.5), 2.0),
            noise=by_role((3.0, 1.0, 0.2), 3.0),
            distortion=by_role((0.04, 0.003, 0.04), 3.0),
            demand=by_role(0.9, 1.0),
            loudness=by_role(0.85, 0.7),
            level=by_role((1.0, 1.2, 0.8), 1.5),
        )._asdict()
        steps |= self.further_steps()
        steps["split"] = choice_of_tiers(bits, count)
        legend = (
            "a row for one tier, the coarse and the fine; examples/portable/README.md defines each"
        )
        self.steps = LearnedSteps(steps, self.feature_names, legend, slope_decay=0.03)
        self.steps.start_slopes(SLOPES)

    def further_steps(self) -> dict[str, LearnedStep]:
        """Those of a subclass, with a row for each role."""
        return {}

    def features(self, task: Task) -> Features:
        # With more iterations the fine tier can make do with poorer APs (validation setups).
        members = split(task.channel, lead=min(0.7, 0.2 * math.log2(task.iterations) - 0.15))
        summaries = Summaries.of(task.channel, members)
        return Features(members, self.conditions(task, summaries), summaries.forecast)

    def conditions(self, task: Task, summaries: Summaries) -> Tensor:
        """[B, C] in the order of `feature_names`."""
        return task_features(task, summaries)

    def settings(self, task: Task, role: Role, values: Tensor) -> TierSettings:
        channel, count = task.channel, task.iterations
        learned = _Learned(*self.unpacked(values)[: len(_Learned._fields)])
        distortion = learned.distortion + error_share(channel)
        own_error = unknown_ap_gains(channel) / channel.ap_gains.mean(1).clamp_min(1e-30)
        harm = (learned.distortion[:, None] + own_error) / distortion[:, None]
        rule = distortion / learned.noise, learned.demand, learned.loudness, learned.level
        amplitude = amplitudes(channel, *rule, harm)
        gain = (channel.gains().sum(1) * channel.per_antenna(amplitude) ** 2)[..., None]
        weights = torch.nn.functional.normalize(gain.sqrt().mT, p=1, dim=-1)  # a dead one has none
        units = values.new_tensor(OUTPUT.units)
        schedule = through_knots(learned.schedule, count).mT[:, :, None] * units
        response = through_knots(learned.response, count).movedim(-1, 1) * units
        price, mask = task.guard_price * learned.guard, channel.guard_mask
        return TierSettings(
            amplitude,
            learned.target_power,
            learned.distortion_ridge,
            learned.noise,
            slack=through_knots(learned.slack.log(), count).exp().T,
            missed_slack=learned.missed_slack,
            dither=learned.dither,
            power_sweep=role == Role.SINGLE,  # in two tiers it gains nothing
            carry=_Carry(schedule, response, gain, weights, Brake()),
            guard_price=price if mask is None else price[:, None] * mask.to(price),
            emphasis=learned.emphasis,
            shaping=learned.shaping / (1 + learned.shaping),
            group_width=WIDTH if role == Role.SINGLE else TIER_WIDTH,
        )

    def forward(
        self, progress: float, estimate: LinearEstimate, state: PropagationState
    ) -> PropagationSteps:
        """An antenna's move is mean |q - r|^2 / tau. The inputs count from their weighted mean."""
        schedule, response, gain, weights, brake = state.carry
        brake = brake.after(estimate.residual, _brake_factor) if state.iteration else brake
        move = mean_power(estimate.direction) / (estimate.precision**2 * estimate.variance)
        logs = torch.cat([gain, estimate.variance, state.variance, move], -1).clamp_min(1e-20).log()
        mean = weights @ logs
        common = mean[..., -1:].expand_as(gain) + 1  # near 0 in the paper's scenario
        inputs = torch.cat([logs - mean, common], -1).clamp(-3, 3)
        outputs = torch.baddbmm(schedule[state.iteration], inputs, response[state.iteration])
        step, gain, memory, onsager, spread = outputs[..., :-1].clamp(-3, 2).exp().split(1, -1)
        damping = outputs[..., -1:].clamp(-0.5, 0.9)
        carry = state.carry._replace(brake=brake)
        return PropagationSteps(step, gain * brake.factor, memory, onsager, carry, spread, damping)

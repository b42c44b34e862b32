"""The controller of the -ber checkpoints: the adaptive one, with steps for the users' side."""

from typing import Any

import torch
from torch import Tensor

from unfolded_ce.precoding.learned import LearnedStep
from unfolded_ce.precoding.propagation.adaptive import KNOTS, AdaptiveController
from unfolded_ce.precoding.propagation.controller import (
    Role,
    Survey,
    Task,
    TierSettings,
    through_knots,
)
from unfolded_ce.precoding.propagation.features import (
    MODULATION_FEATURES,
    TASK_FEATURES,
    modulation_features,
)
from unfolded_ce.precoding.propagation.landing import LandingSteps
from unfolded_ce.precoding.propagation.levels import UNTRAINED_SLOPES

# The units of the weights. All but the shift are logarithms of factors on the untrained steps.
LANDING_UNITS = LandingSteps(doubt=1.2, tolerance=2.0, rate=0.6, freedom=2.0, shift=1.2)
LEVEL_UNITS = ((0.25,), (1.5,))  # of the slopes for the target and for the slack
WIDEST = 4  # nepers; on a channel far from training, no factor goes beyond this
FASTEST_RATE = 1.3  # a target that overshoots further swings


def _landing_steps(schedule: Tensor) -> list[LandingSteps]:
    """For each iteration, from the `schedule` [iterations, steps, B, 1, 1, 1]."""
    doubt, tolerance, rate, freedom = schedule[:, :-1].clamp(-WIDEST, WIDEST).exp().unbind(1)
    rate = (LandingSteps().rate * rate).clamp_max(FASTEST_RATE)
    shift = schedule[:, -1]
    return [LandingSteps(*own) for own in zip(doubt, tolerance, rate, freedom, shift, strict=True)]


class BerController(AdaptiveController):
    """Also steers the users' levels and the receive denoiser, by the modulation and the load.

    It takes the weights of an `AdaptiveController` as a start for training.
    """

    aims_at_ber = True
    features = (*TASK_FEATURES, *MODULATION_FEATURES)

    def further_steps(self) -> dict[str, LearnedStep]:
        count, roles = len(self.features), len(Role)
        slopes = torch.tensor(UNTRAINED_SLOPES) / torch.tensor(LEVEL_UNITS)
        return {
            "landing": LearnedStep((roles, KNOTS, len(LANDING_UNITS)), 0.0, count, positive=False),
            "level_slopes": LearnedStep((roles, 2, 2), slopes, count, positive=False),
        }

    def survey(self, task: Task) -> Survey:
        members, conditions = super().survey(task)
        return Survey(members, torch.cat([conditions, modulation_features(task.channel)], -1))

    def settings(self, task: Task, role: Role, values: Tensor) -> TierSettings:
        *_, knots, slopes = self.unpacked(values)
        units = values.new_tensor(LANDING_UNITS)[:, None]
        schedule = through_knots(knots, task.iterations) * units
        landing = _landing_steps(schedule[..., None, None, None])
        slopes = slopes.movedim(-1, 0) * values.new_tensor(LEVEL_UNITS)
        return super().settings(task, role, values)._replace(landing=landing, level_slopes=slopes)

    def _load_from_state_dict(self, weights: dict[str, Any], prefix: str, *more: Any) -> None:
        """To an adaptive controller's weights, add the further steps and slopes as they start."""
        if f"{prefix}steps.landing.base" not in weights:
            for name, own in self.state_dict(prefix=prefix).items():
                given = weights.get(name, own)
                weights[name] = torch.cat([given, own[..., given.shape[-1] :].to(given)], -1)
        super()._load_from_state_dict(weights, prefix, *more)

"""Two layers that aim at the bit error rate, by changing what the users should receive."""

import torch
from torch import Tensor, nn

from unfolded_ce.precoding.bounded import BoundedSteps
from unfolded_ce.precoding.levels import user_levels
from unfolded_ce.precoding.outlook import Outlook
from unfolded_ce.runtime.precision import in_own_precision


class UserScales(nn.Module):
    """Sends weaker symbols to the users who take much power, and weighs their errors more.

    A user's scale, and the factor on its ridge, are each cost^a (1 + cost)^b, as in `user_levels`.
    The scales are 1 where the outlook is not `for_ber`.
    """

    def __init__(self) -> None:
        super().__init__()
        self.steps = BoundedSteps(
            scale_a=(-0.25, -0.1, 0.05),
            scale_b=(-0.3, 0, 0.3),
            ridge_a=(-0.6, -0.22, 0.3),
            ridge_b=(-0.4, -0.1, 0.4),
        )

    @in_own_precision
    def forward(self, outlook: Outlook) -> tuple[Tensor, Tensor]:
        """The factors [setups, users] on the users' symbols, and on their ridges."""
        steps = self.steps(outlook.conditions)
        of_scale = torch.stack([steps["scale_a"], steps["scale_b"]], -1) * outlook.for_ber[:, None]
        of_ridge = torch.stack([steps["ridge_a"], steps["ridge_b"]], -1)
        return user_levels(outlook.costs, torch.stack([of_scale, of_ridge], 1))


class Overshoot(nn.Module):
    """Lets a target on the edge of its constellation follow its signal outwards.

    That is constructive interference: an error that makes a bit safer need not be cancelled.

    target = wanted + overshoot (the harmless part of target - follow residual - wanted)
    """

    def __init__(self) -> None:
        super().__init__()
        # A target that went twice the way to its signal would swing.
        self.steps = BoundedSteps(follow=(0, 1.7, 2), overshoot=(0, 0.97, 1))

    @in_own_precision
    def forward(self, outlook: Outlook, wanted: Tensor, target: Tensor, residual: Tensor) -> Tensor:
        """The next target. All are [setups, users, occupied], and `residual` is SQUID's."""
        if outlook.regions is None:
            return wanted
        steps = self.steps(outlook.conditions)
        landed = target - steps["follow"][:, None, None] * residual
        beyond = outlook.regions.harmless(landed - wanted)
        return wanted + (steps["overshoot"] * outlook.for_ber)[:, None, None] * beyond

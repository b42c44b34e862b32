"""A level for each user. One that knows its own gain need not get the same as the others.

The BER is lowest if the users who are dear to serve get a little less, and the cheap ones more.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.errors import InputError
from unfolded_ce.precoding.propagation.features import first_filter
from unfolded_ce.precoding.propagation.swapped import checked_pair

Levels = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
CHEAPEST = 1e-3  # of the mean cost; a cheaper user gains nothing from a still higher level
UNTRAINED_SLOPES = ((-0.04, 0.0), (0.0, 0.0))  # QAM wants more, and QPSK none (validation setups)


def user_costs(channel: Channel) -> Tensor:
    """[B, K] the diagonal of (H H^H + ridge I)^-1 over its mean: the power that a user takes."""
    wiener = first_filter(channel, 0.05)
    costs = wiener.inverse.diagonal(dim1=2, dim2=3).real.mean(1)
    return (costs / costs.mean(-1, keepdim=True)).clamp_min(CHEAPEST)


def user_levels(costs: Tensor, slopes: Tensor) -> tuple[Tensor, Tensor]:
    """Factors [setups, users] on each user's target and on its slack, for `costs` of that shape.

    A cost is the power that a user takes, over the users' mean. Each factor is
    cost^a (1 + cost)^b, so b acts on the dear users alone. `slopes` [setups, 2, 2] holds (a, b)
    for the target, and then for the slack. The targets' factors have a mean square of 1.
    """
    logs = torch.stack([costs.log(), costs.log1p()], 1)
    level, slack = (slopes @ (logs - logs.mean(-1, keepdim=True))).exp().unbind(1)
    return level * level.square().mean(-1, keepdim=True).rsqrt(), slack


def levelled(levels: Levels, channel: Channel, slopes: Tensor | None) -> tuple[Tensor, Tensor]:
    """Call any `levels` on the channel's costs. What a user's return is checked."""
    costs = user_costs(channel)
    if slopes is None:
        slopes = costs.new_tensor(UNTRAINED_SLOPES).expand(len(costs), -1, -1)
    if levels is user_levels:
        return levels(costs, slopes)
    meaning = "factors on the targets and on the slack"
    level, slack = checked_pair(levels, (costs, slopes), "levels", meaning)
    if not (torch.minimum(level, slack) > 0).all():
        raise InputError("levels must return factors above 0")
    return level, slack

"""Steps that follow the channel's conditions, and the networks that are made of them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, cast

import numpy as np
import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel

PAPER_LOAD = 0.0765  # K I / (M S) in the paper's scenario


def centred_log(values: Tensor, live: Tensor | None = None) -> Tensor:
    """Logarithms less their mean along the last axis. Zeros count as 1e-6 of the largest.

    What is not `live` stays out of the mean, and gets 0.
    """
    values = values if live is None else values * live
    largest = values.detach().amax(-1, keepdim=True)
    logs = (values / torch.where(largest > 1e-30, largest, 1) + 1e-6).log()
    if live is None:
        return logs - logs.mean(-1, keepdim=True)
    return (logs - (logs * live).sum(-1, keepdim=True) / live.sum(-1, True).clamp_min(1)) * live


def ap_imbalance(channel: Channel) -> Tensor:
    """[B] how far the live APs' gains lie apart: within -1 to 1, and near 0 for the paper's."""
    distances = centred_log(channel.ap_gains.sum(1), channel.live_aps).abs()
    return torch.tanh(distances.sum(-1) / channel.count(channel.live_aps) - 1.3)


class Axis(NamedTuple):
    """An axis of a learned step. An export names it and its places."""

    name: str
    labels: Sequence[str]
    units: Sequence[float] = ()  # if any, the network multiplies the step at each place by these

    @classmethod
    def numbered(cls, name: str, count: int) -> Self:
        return cls(name, [str(number + 1) for number in range(count)])

    @classmethod
    def knots(cls, name: str, count: int) -> Self:
        """Evenly spaced from the first iteration, at 0, to the last, at 1."""
        return cls(name, [f"{number / (count - 1):.3g}" for number in range(count)])


class LearnedStep(nn.Module):
    """base + slope . conditions / 2, as a logarithm if the step must stay `positive`.

    It follows the first so many `conditions`. The weights are kept in units of `unit`, so that one
    learning rate suits all steps. In training they have a first axis more, with a copy
    for each setup.
    """

    takes_weights_per_setup = True

    def __init__(
        self,
        axes: tuple[Axis, ...],
        start: float | Tensor,
        conditions: int,
        positive: bool = True,
        unit: float = 1.0,
    ) -> None:
        super().__init__()
        shape = tuple(len(axis.labels) for axis in axes)
        self.axes, self.shape, self.positive, self.unit = axes, shape, positive, unit
        base = torch.as_tensor(start, dtype=torch.float64).expand(shape)
        self.base = nn.Parameter(((base.log() if positive else base) / unit).float())
        self.slope = nn.Parameter(self.base.new_zeros(*shape, conditions))

    def forward(self, budget: Tensor) -> Tensor:
        """[B, ...] base + slope . conditions / 2, for the `conditions` [B, C]."""
        spread = budget[:, : self.slope.shape[-1]].view(len(budget), *[1] * len(self.shape), -1)
        return torch.add(self.base.to(budget), (self.slope.to(budget) * spread).sum(-1), alpha=0.5)

    def value(self, raw: Tensor) -> Tensor:
        """[..., B] the step for what `forward` gave."""
        raw = raw if self.unit == 1 else raw * self.unit
        return (raw.exp() if self.positive else raw).movedim(0, -1)


class LearnedSteps(nn.ModuleDict):
    """A network's steps by name. `legend` explains their axes; `slope_decay` is AdamW's."""

    def __init__(
        self,
        steps: Mapping[str, LearnedStep],
        conditions: Sequence[str],
        legend: str,
        slope_decay: float,
    ) -> None:
        super().__init__(steps)
        self.conditions, self.legend, self.slope_decay = conditions, legend, slope_decay

    @property
    def layers(self) -> list[LearnedStep]:
        return cast(list[LearnedStep], [*self.values()])

    @torch.no_grad()
    def start_slopes(self, slopes: Mapping[tuple[str, str], float]) -> None:
        """Set how far a condition moves a step, or its logarithm, for (step, condition) pairs."""
        for (name, condition), slope in slopes.items():
            step = cast(LearnedStep, self[name])
            step.slope[..., self.conditions.index(condition)] = 2 * slope / step.unit

    def forward(self, budget: Tensor) -> dict[str, Tensor]:
        """Each step's raw form [B, ...] for the `conditions` [B, C]."""
        return {name: step(budget) for name, step in self.items()}

    def values_of(self, raw: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Each step [..., B]."""
        return {name: step.value(raw[name]) for name, step in zip(self, self.layers, strict=True)}

    def describe(self) -> dict[str, dict[str, Any]]:
        """Each step's numbers as an export holds them. Its `value` is that at conditions of 0."""
        return {
            name: {
                "value": step.value(step.base.detach().cpu()[None])[..., 0].double().numpy(),
                "exponential": step.positive,
                "axes": np.array([axis.name for axis in step.axes], dtype=object),
                **{k: step.unit * v.cpu().double().numpy() for k, v in step.state_dict().items()},
            }
            for name, step in zip(self, self.layers, strict=True)
        }


def learned_steps(network: nn.Module) -> list[LearnedSteps]:
    """Those that a network holds, at any depth."""
    return [module for module in network.modules() if isinstance(module, LearnedSteps)]

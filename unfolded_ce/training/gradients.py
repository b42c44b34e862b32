"""Backpropagation, with each setup's gradient clipped alone, and a watch on its size."""

import re
import statistics
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from unfolded_ce.contenders.identity import runs_users_code
from unfolded_ce.precoding.abilities import declared, goes_with_forward
from unfolded_ce.runtime.imports import name_of

WATCHED_STEPS = 5
IDLE_STEPS = 10  # a layer that starts at 0 holds back the gradient of those before it for a step
VANISHED = 1e-12  # what rounding leaves of a gradient that is zero
EXPLODED = 100.0  # the loss is a logarithm: a step of 0.01 would change the MSE by 4 dB


def trainable(module: nn.Module) -> dict[str, Tensor]:
    """The weights that are not frozen."""
    return {name: value for name, value in module.named_parameters() if value.requires_grad}


def takes_copies(network: nn.Module) -> bool:
    """Whether its `forward`, and each module with weights, can take `copies_for_each_setup`."""
    holders = [part for part in network.modules() if [*part.parameters(recurse=False)]]
    return (
        declared(network).takes_weights_per_setup
        and goes_with_forward(network, "abilities")
        and all(getattr(part, "takes_weights_per_setup", False) for part in holders)
    )


def copies_for_each_setup(
    weights: Mapping[str, Tensor], setups: int, limit: float, norms: list[Tensor] | None = None
) -> dict[str, Tensor]:
    """The `weights`, each with a first axis of `setups` copies.

    On the way back, each copy's gradient is clipped to the norm `limit` before all are summed. So
    a rare huge gradient does not drown the others. `norms` receives their norms before that.
    """

    def clipped(gradient: Tensor) -> Tensor:
        norm = gradient.norm(dim=1, keepdim=True)
        if norms is not None:
            norms.append(norm)
        return gradient * (limit / norm).clamp_max(1)

    rows = torch.cat([value.flatten() for value in weights.values()]).expand(setups, -1)
    if rows.requires_grad:
        rows.register_hook(clipped)
    parts = rows.split([value.numel() for value in weights.values()], 1)
    return {
        name: part.view(setups, *value.shape)
        for (name, value), part in zip(weights.items(), parts, strict=True)
    }


def watch(history: dict[str, Any], norm: float, name: str, optimiser: str) -> None:
    """Note a step's gradient `norm` before clipping. Warn once in a run if it cannot be of use."""
    recent = history["norms"] = [*history.get("norms", ()), norm][-WATCHED_STEPS:]
    if len(recent) < WATCHED_STEPS or history.get("warned"):
        return
    remedy = 'Train it with optimiser="evolution" (--optimiser evolution), which needs no gradient'
    if max(recent) < VANISHED and optimiser == "evolution":
        message = f"small changes to the weights of {name} leave its loss as it is: rescale them"
    elif max(recent) < VANISHED:
        message = f"the gradient of {name} stays zero. {remedy}, or round with uce.quantise"
    elif statistics.median(recent) > EXPLODED and optimiser == "gradient":
        message = f"the gradient of {name} explodes, to {statistics.median(recent):.0f}. {remedy}"
    else:
        return
    history["warned"] = True
    warnings.warn(message, RuntimeWarning, stacklevel=1)


def watch_idle(history: dict[str, Any], network: nn.Module, step: int, steps: float) -> None:
    """Warn once of a user's weights that have had no gradient in the first steps.

    Like layers count as one, since the last of them may rightly have no effect.
    """
    if step > IDLE_STEPS or not runs_users_code(network):
        return
    weights = {name: re.sub(r"\.\d+(?=\..*\.)", ".*", name) for name in trainable(network)}
    moved = {
        weights[name]
        for name, value in trainable(network).items()
        if value.grad is not None and value.grad.any()
    }
    learning = history["learning"] = sorted(moved.union(history.get("learning", ())))
    idle = sorted({*weights.values()} - {*learning})
    if step == (steps if 0 < steps < IDLE_STEPS else IDLE_STEPS) and step > 1 and idle and learning:
        listed = ", ".join(idle[:6]) + (f" and {len(idle) - 6} more" if len(idle) > 6 else "")
        warnings.warn(
            f"these weights of {name_of(network)} got no gradient in {step} steps, and will keep "
            f"their first values: {listed}. If they only decide an order or a choice, as in "
            "priority, train with --optimiser evolution. If they are not to learn, call "
            "requires_grad_(False) on them",
            RuntimeWarning,
            stacklevel=1,
        )


def norms_by_module(network: nn.Module) -> dict[str, float]:
    """The gradient's norm for each top-level module or weight."""
    gradients = defaultdict(list)
    for name, value in network.named_parameters():
        if value.grad is not None:
            gradients[name.partition(".")[0]].append(value.grad)
    norms = [nn.utils.get_total_norm(own) for own in gradients.values()]
    return dict(zip(gradients, torch.stack(norms).tolist() if norms else [], strict=True))

"""A network's learned numbers as plain arrays, for use outside torch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from unfolded_ce.files.checkpoint import Checkpoint
from unfolded_ce.files.formats import CURRENT, VERSION_KEY
from unfolded_ce.precoding.bounded import BoundedSteps
from unfolded_ce.precoding.learned import LearnedSteps, learned_steps

MOST_VALUES = 200  # of a parameter that is shown as a step


def small_weights(weights: dict[str, Tensor]) -> dict[str, NDArray[Any]]:
    """The steps of a user's network: its small real weights, with those of like layers stacked."""
    groups: dict[tuple[str, torch.Size], list[Tensor]] = {}
    for key, values in weights.items():
        if isinstance(values, Tensor) and values.is_floating_point():
            name = "_".join(part for part in key.split(".") if not part.isdigit())
            groups.setdefault((name, values.shape), []).append(values.detach().cpu().double())
    stacks = {name: torch.stack(parts).squeeze() for (name, _), parts in groups.items()}
    return {name: v.numpy() for name, v in stacks.items() if 0 < v.numel() <= MOST_VALUES}


def _describing(network: Any) -> list[Any]:
    return [part for part in network.modules() if isinstance(part, BoundedSteps | LearnedSteps)]


def described_steps(network: Any) -> dict[str, dict[str, Any]]:
    """Any network's steps by name. Those of one name are stacked in the order of their layers."""
    layers: dict[str, list[dict[str, Any]]] = {}
    for part in _describing(network):
        for name, step in part.describe().items():
            layers.setdefault(name, []).append(step)
    steps = {
        name: {key: np.array([step[key] for step in each]) for key in each[0]}
        if "low" in each[0]
        else each[0]  # a table has all its layers
        for name, each in layers.items()
    }
    inside = {id(weight) for part in _describing(network) for weight in part.parameters()}
    others = {name: v for name, v in network.named_parameters() if id(v) not in inside}
    others = {name: v for name, v in others.items() if not name.startswith("prior.")}
    return steps | {name: {"value": value} for name, value in small_weights(others).items()}


def _words(words: Sequence[str]) -> NDArray[Any]:
    """A list in JSON, and a cell array in MATLAB."""
    return np.array(words, dtype=object)


@torch.no_grad()
def exported_steps(checkpoint: Checkpoint, network: Any) -> dict[str, Any]:
    """The numbers that docs/formats.md describes. A step's `value` is that at conditions of 0.

    Without its built `network`, a checkpoint shows only raw weights.
    """
    shape = {name: str(v) if v is None else v for name, v in checkpoint.architecture.items()}
    exported = {VERSION_KEY: CURRENT["steps"], "architecture": shape}
    if network is None:
        small = small_weights(checkpoint.weights)
        return exported | {"steps": {name: {"value": value} for name, value in small.items()}}

    exported["steps"] = described_steps(network)
    for part in _describing(network)[:1]:
        exported |= {"conditions": _words(part.conditions), "legend": part.legend}
    if axes := [axis for table in learned_steps(network) for s in table.layers for axis in s.axes]:
        exported["axes"] = {
            name: {"labels": _words(labels), "units": np.array(units or [1.0] * len(labels))}
            for name, labels, units in axes
        }
    if prior := {k: v for k, v in checkpoint.weights.items() if k.startswith("prior.")}:
        exported["prior"] = {k.removeprefix("prior."): v.double().numpy() for k, v in prior.items()}
    return exported

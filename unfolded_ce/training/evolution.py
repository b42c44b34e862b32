"""Evolution strategies, for any network: perturbations estimate the gradient, without autograd.

Each setup tries pairs of opposite nudges to the weights. The nudges depend on the setup alone, so
a resumed run and any number of ranks make the same perturbations.
"""

import itertools
from collections.abc import Mapping

import torch
from torch import Tensor, nn

from unfolded_ce.channel.streams import Purpose, generator
from unfolded_ce.contenders.custom import completed
from unfolded_ce.errors import InputError
from unfolded_ce.link.batches import Examples
from unfolded_ce.runtime.devices import reseed
from unfolded_ce.runtime.imports import blaming, name_of
from unfolded_ce.training.config import TrainingConfig
from unfolded_ce.training.gradients import takes_copies, trainable
from unfolded_ce.training.step_search import Scoring, planned_weights, searched_loss

Weights = Mapping[str, Tensor]
NUDGE = 0.03  # the standard deviation for each weight, unless the settings give one


def _nudges(weights: Weights, examples: Examples, pairs: int) -> dict[str, Tensor]:
    """[B, pairs, ...] standard normal directions for each weight."""
    seeds = (int(generator(*key, Purpose.EVOLUTION).integers(2**63)) for key in examples.keys)
    streams = [torch.Generator().manual_seed(seed) for seed in seeds]

    def like(value: Tensor) -> Tensor:
        drawn = [torch.randn(pairs, *value.shape, generator=s, dtype=value.dtype) for s in streams]
        return torch.stack(drawn).to(value)

    return {name: like(value) for name, value in weights.items()}


@torch.no_grad()
def _losses(network: nn.Module, moved: Weights, examples: Examples, loss: Scoring) -> Tensor:
    """[B, pairs] the loss with each of the `moved` weights [B, pairs, ...]."""
    name, shape = name_of(network), next(iter(moved.values())).shape[:2]
    trials = [*itertools.product(*map(range, shape))]

    def scored(weights: dict[str, Tensor], setups: Examples, pair: int) -> Tensor:
        inputs = setups.estimate, setups.symbols
        # So both perturbations of a pair draw the same random numbers.
        reseed(setups.symbols.device, *setups.keys[0], pair)
        with blaming(name):
            output = torch.func.functional_call(network, weights, inputs)
        return loss(setups, completed(name, output, *inputs))

    if takes_copies(network):  # all in one batch, which is several times quicker
        copies = examples.select(*(setup for setup, _ in trials))
        losses = scored({k: v.flatten(0, 1) for k, v in moved.items()}, copies, 0)
        if losses.numel() != len(trials):
            raise InputError("evolution needs a loss that gives one value for each setup")
        return losses.view(shape)
    each = [
        scored({k: v[setup, pair] for k, v in moved.items()}, examples.select(setup), pair).mean()
        for setup, pair in trials
    ]
    return torch.stack(each).view(shape)


def _perturbed_loss(
    network: nn.Module, weights: Weights, examples: Examples, loss: Scoring, config: TrainingConfig
) -> Tensor:
    """[B] the mean loss over the perturbations, with their estimate as its gradient."""
    size, nudges = config.nudge or NUDGE, _nudges(weights, examples, config.pairs)

    def moved(by: float) -> dict[str, Tensor]:
        return {name: value.detach() + by * nudges[name] for name, value in weights.items()}

    ahead, behind = (_losses(network, moved(by), examples, loss) for by in (size, -size))
    slopes = (ahead - behind) / (2 * size)
    directions = torch.cat([each.reshape(*slopes.shape, -1) for each in nudges.values()], -1)
    gradients = (slopes[..., None] * directions).mean(1)
    norms = gradients.norm(dim=1, keepdim=True)
    gradients = gradients * (config.gradient_clip / norms).clamp_max(1)
    flat = torch.cat([value.flatten() for value in weights.values()])
    surrogate = (gradients.conj() * flat).real.sum(1)
    return (ahead + behind).mean(1) / 2 + (surrogate - surrogate.detach())


def evolved_loss(
    network: nn.Module,
    examples: Examples,
    loss: Scoring,
    config: TrainingConfig,
    limit: float,
) -> Tensor:
    """[B] each setup's mean loss over its perturbations, with their estimate as its gradient.

    Each setup's is clipped to `gradient_clip`, which is `limit` once it has its share of the batch.
    The steps of our controllers take a quicker way.
    """
    planned = {id(value) for value in planned_weights(network).values()}
    weights = {name: v for name, v in trainable(network).items() if id(v) not in planned}
    if not weights:
        return searched_loss(network, examples, loss, config, limit)
    losses = _perturbed_loss(network, weights, examples, loss, config)
    if not planned:
        return losses
    searched = searched_loss(network, examples, loss, config, limit)
    return losses + (searched - searched.detach())

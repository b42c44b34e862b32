"""Evolution's quick way for a `LearnedController`: all perturbations run as one batch.

They nudge each setup's steps, not the weights. There are few steps, so a few perturbations estimate
their gradient, and autograd carries it on to the weights exactly.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from unfolded_ce.channel.streams import Purpose, Stream, generator
from unfolded_ce.link.batches import Examples
from unfolded_ce.link.filter import SPACING, Band, Neighbour, guard_mask
from unfolded_ce.precoding.base import Precoded
from unfolded_ce.precoding.learned import PAPER_LOAD
from unfolded_ce.precoding.loss import LEAKAGE_RATE, leakage
from unfolded_ce.precoding.propagation.controller import LearnedController, Task, TierPlan
from unfolded_ce.precoding.propagation.network import Propagation
from unfolded_ce.training.config import TrainingConfig
from unfolded_ce.training.gradients import copies_for_each_setup, trainable

Scoring = Callable[[Examples, Precoded], Tensor]  # each setup's loss for what the network sent
UNLIKELY = 0.1  # added to the weight of each choice of tiers, so that the unlikely one learns too
STEP_NUDGE = 1 / 8  # the perturbations' standard deviation, in each step's unit
DEPTHS = (4, 5, 6, 6, 6, 6, 8, 10, 12, 12, 16, 28, 40)  # the shallow ones have the most to learn
OVER_BUDGET = 8  # nepers of loss for the whole power out of band, beyond the leakage budget
FILTER_ORDERS, FILTER_CUTOFF = (4, 13), 0.53  # of the masks; the cutoff over the band's width


class _Variation(NamedTuple):
    """How a setup's task departs from the network's own."""

    iterations: int
    filter_order: int  # 0 without a mask
    extra_weight: float


def planned_weights(network: Any) -> dict[str, Tensor]:
    """The weights that this search can train, by their names in the controller's steps."""
    ours = type(network).forward is Propagation.forward
    learned = ours and isinstance(network.controller, LearnedController)
    return trainable(network.controller.steps) if learned else {}


def _variation(
    network: Propagation, key: tuple[int, Stream, int], config: TrainingConfig
) -> _Variation:
    """A raised leakage weight is 2 to 20 above the network's. Half of those follow a mask, if the
    controller heeds one.
    """
    rng = generator(*key, Purpose.LEAKAGE)
    chance, size, masked, deep = rng.uniform(size=4)
    raised = chance < config.leakage_variety
    masks = raised and masked < 0.5 and "mask" in network.controller.steps.conditions
    iterations = rng.choice(DEPTHS) if deep < config.depth_variety else network.iterations
    return _Variation(
        int(iterations), int(masks * rng.integers(*FILTER_ORDERS)), raised * 2 * 10**size
    )


def _varied(task: Task, variations: Sequence[_Variation]) -> Task:
    channel, (iterations, order, _) = task.channel, variations[0]
    if order and channel.guard_mask is None and channel.subcarriers > len(channel.occupied):
        size, bins = channel.subcarriers, channel.occupied.numpy(force=True)
        share = len(bins) / size
        band = Band.of(size, bins, SPACING * share)
        wide = Neighbour(band.spacing, band.width)  # the one that the shipped configs trained for
        mask = guard_mask(size, bins, band, [wide], order, FILTER_CUTOFF * share)
        channel = replace(channel, guard_mask=torch.from_numpy(mask).to(task.leakage_weight))
    extra = channel.per_setup(torch.tensor([each.extra_weight for each in variations]))
    weight = task.leakage_weight + extra
    return task._replace(channel=channel, iterations=iterations, leakage_weight=weight)


@torch.no_grad()
def _outcomes(
    network: Propagation,
    task: Task,
    plan: TierPlan,
    examples: Examples,
    loss: Scoring,
    config: TrainingConfig,
) -> Tensor:
    """[B, pairs, 2] the loss of each perturbation, for a `plan` that has a row for each."""
    perturbations = len(plan.values) // examples.channel.setups
    setups = torch.arange(len(plan.values), device=plan.values.device) // perturbations
    task = task.select(setups)
    copies = examples.select(*setups.tolist())
    plan = plan._replace(members=[aps[setups] for aps in plan.members])
    sent = network.follow(task, plan, copies.symbols).first
    cost = loss(copies, sent)
    leaked = leakage(task.channel, sent)
    raised = task.leakage_weight > network.leakage_weight + 1e-3
    overload = (task.channel.live_load / PAPER_LOAD).clamp_min(1)
    budget = config.leakage_budget * overload**config.budget_growth
    over = OVER_BUDGET * task.load_share * (leaked - budget).clamp_min(0)
    cost = cost + torch.where(raised, LEAKAGE_RATE * task.guard_price * leaked, over)
    return cost.view(-1, perturbations // 2, 2)


def searched_loss(
    network: Any, examples: Examples, loss: Scoring, config: TrainingConfig, limit: float
) -> Tensor:
    """[B] the mean loss of each setup's perturbations, with their estimate of its gradient."""
    variations = [_variation(network, key, config) for key in examples.keys]
    batches: dict[tuple[int, int], list[int]] = {}
    for setup, (iterations, order, _) in enumerate(variations):
        batches.setdefault((iterations, order), []).append(setup)
    losses: dict[int, Tensor] = {}
    for setups in batches.values():
        part = examples.select(*setups)
        task = _varied(network.task(part.estimate), [variations[setup] for setup in setups])
        losses |= dict(zip(setups, _search(network, task, part, loss, config, limit), strict=True))
    return torch.stack([losses[setup] for setup in range(len(variations))])


def _search(
    network: Any,
    task: Task,
    examples: Examples,
    loss: Scoring,
    config: TrainingConfig,
    limit: float,
) -> Tensor:
    """The perturbations run in one tier or two by the network's odds, but some try the other.

    The choice of tiers learns which did better. Where the leakage weight is raised, the leakage
    adds to the loss as it does in refinement.
    """
    controller, pairs, nudge = network.controller, config.pairs, config.nudge or STEP_NUDGE
    with torch.no_grad():
        features = controller.features(task)
    copies = copies_for_each_setup(planned_weights(network), examples.channel.setups, limit)
    raw = torch.func.functional_call(controller.steps, copies, features.conditions)
    plan = controller.plan_for(features, raw)

    has_choice = bool(plan.members) and network.tiers > 1
    chance = plan.log_odds.detach().sigmoid()[:, None] * has_choice
    count = (chance * pairs).round().clamp(1, pairs - 1) * has_choice
    if config.keep_tiers:  # one pair is enough for the choice
        count = count.clamp_max(1)
    tiered = torch.arange(pairs, device=count.device) < count  # [B, pairs]
    shape = pairs, *plan.values.shape[1:]
    draws = [generator(*key, Purpose.SEARCH).standard_normal(shape) for key in examples.keys]
    nudges = torch.from_numpy(np.stack(draws)).to(plan.values)  # [B, pairs, roles, n]
    perturbations = plan.values.detach()[:, None, None] + nudge * torch.stack([nudges, -nudges], 2)
    tried = TierPlan(
        plan.members, tiered.repeat_interleave(2).to(chance), perturbations.flatten(0, 2)
    )
    outcomes = _outcomes(network, task, tried, examples, loss, config)

    one, two = (
        mask / mask.sum(1, keepdim=True).clamp_min(1).to(chance) for mask in (~tiered, tiered)
    )
    alone = one * (1 + UNLIKELY - chance)
    together = two * (0 if config.keep_tiers else UNLIKELY + chance)
    roles = torch.stack([alone, together, together], -1)
    slopes = roles * ((outcomes[..., 0] - outcomes[..., 1]) / (2 * nudge))[..., None]
    surrogate = torch.einsum("bpr,bprn,brn->b", slopes, nudges, plan.values)
    single, double = ((mask * outcomes.mean(-1)).sum(1) for mask in (one, two))
    lead = (single - double).clamp(-0.5, 0.5) * has_choice
    surrogate = surrogate + lead.abs() * torch.nn.functional.softplus(-lead.sign() * plan.log_odds)
    return torch.lerp(single, double, chance[:, 0]) + (surrogate - surrogate.detach())

"""Evolution's quick way for a `LearnedController`: all trials run as one batch.

They nudge each setup's steps, not the weights. There are few steps, so a few trials estimate
their gradient, and autograd carries it on to the weights exactly.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.streams import Purpose, generator
from unfolded_ce.link.batches import Examples
from unfolded_ce.precoding.loss import Loss
from unfolded_ce.precoding.power import inner
from unfolded_ce.precoding.propagation.controller import LearnedController, Task, TierPlan
from unfolded_ce.precoding.propagation.network import Propagation
from unfolded_ce.precoding.refine import LEAKAGE_RATE
from unfolded_ce.training.gradients import copies_for_each_setup, trainable

PAIRS = 5  # of opposite trials, for each setup
STEP_NUDGE = 1 / 8  # their standard deviation, in each step's unit


def planned_weights(network: Any) -> dict[str, Tensor]:
    """The weights that this search can train, by their names in the controller's steps."""
    ours = type(network).forward is Propagation.forward
    learned = ours and isinstance(network.controller, LearnedController)
    return trainable(network.controller.steps) if learned else {}


def _raised_weights(examples: Examples, variety: float) -> Tensor:
    """[B] 0, or for the share `variety` of setups a rise of the leakage weight by 2 to 20."""
    draws = [generator(*key, Purpose.LEAKAGE).uniform(size=2) for key in examples.keys]
    rises = [2 * 10**size * (chance < variety) for chance, size in draws]
    return examples.channel.per_setup(torch.tensor(rises))


def _leaked(channel: Channel, waveform: Tensor) -> Tensor:
    inside = channel.spectrum(waveform)
    return 1 - inner(inside, inside) / inner(waveform, waveform).clamp_min(1e-30)


@torch.no_grad()
def _outcomes(
    network: Propagation, task: Task, plan: TierPlan, examples: Examples, loss: Loss
) -> Tensor:
    """[B, PAIRS, 2] the loss of each trial, for a `plan` that has a row for each."""
    setups = torch.arange(len(plan.values), device=plan.values.device) // (2 * PAIRS)
    task, channel = task.select(setups), examples.channel.select(setups)
    symbols = examples.symbols[setups]
    sent = network.follow(task, plan._replace(members=[m[setups] for m in plan.members]), symbols)
    cost = loss(channel, symbols, sent.first)
    if (raised := task.leakage_weight > network.leakage_weight + 1e-3).any():
        cost = cost + raised * LEAKAGE_RATE * task.guard_price * _leaked(
            channel, sent.first.waveform
        )
    return cost.view(-1, PAIRS, 2)


def searched_loss(
    network: Any, examples: Examples, loss: Loss, limit: float, leakage_variety: float
) -> Tensor:
    """[B] the mean loss of each setup's trials, with their estimate of its gradient.

    The trials run in one tier or two by the network's odds for that, but some always try the
    other. The choice of tiers learns which did better. Where the leakage weight is raised, the
    leakage adds to the loss as it does in refinement.
    """
    controller, task = network.controller, network.task(examples.estimate)
    weight = task.leakage_weight + _raised_weights(examples, leakage_variety)
    task = task._replace(leakage_weight=weight)
    with torch.no_grad():
        survey = controller.survey(task)
    copies = copies_for_each_setup(planned_weights(network), len(weight), limit)
    raw = torch.func.functional_call(controller.steps, copies, survey.conditions)
    plan = controller.plan_for(survey, raw)

    has_choice = bool(plan.members) and network.architecture.tiers > 1
    chance = plan.log_odds.detach().sigmoid()[:, None] * has_choice
    count = (chance * PAIRS).round().clamp(1, PAIRS - 1) * has_choice
    tiered = torch.arange(PAIRS, device=count.device) < count  # [B, PAIRS]
    shape = PAIRS, *plan.values.shape[1:]
    draws = [generator(*key, Purpose.SEARCH).standard_normal(shape) for key in examples.keys]
    nudges = torch.from_numpy(np.stack(draws)).to(plan.values)  # [B, PAIRS, roles, n]
    trials = plan.values.detach()[:, None, None] + STEP_NUDGE * torch.stack([nudges, -nudges], 2)
    tried = TierPlan(plan.members, tiered.repeat_interleave(2).to(chance), trials.flatten(0, 2))
    outcomes = _outcomes(network, task, tried, examples, loss)

    one, two = (mask / mask.sum(1, keepdim=True).clamp_min(1) for mask in (~tiered, tiered))
    alone, together = one * (1.1 - chance), two * (0.1 + chance)  # the unlikely choice learns too
    roles = torch.stack([alone, together, together], -1)
    slopes = roles * ((outcomes[..., 0] - outcomes[..., 1]) / (2 * STEP_NUDGE))[..., None]
    surrogate = torch.einsum("bpr,bprn,brn->b", slopes, nudges, plan.values)
    single, double = ((mask * outcomes.mean(-1)).sum(1) for mask in (one, two))
    lead = (single - double).clamp(-0.5, 0.5) * has_choice
    surrogate = surrogate + lead.abs() * torch.nn.functional.softplus(-lead.sign() * plan.log_odds)
    return torch.lerp(single, double, chance[:, 0]) + (surrogate - surrogate.detach())

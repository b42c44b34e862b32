"""Evolution strategies, for a network whose true gradient is chaotic.

The trials nudge each setup's steps, not the weights. There are few steps, so a few trials estimate
their gradient, and autograd carries it on to the weights exactly.
"""

from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.streams import Purpose, generator
from unfolded_ce.link.batches import Examples
from unfolded_ce.precoding.base import Precoded
from unfolded_ce.precoding.power import inner
from unfolded_ce.precoding.propagation.features import leakage_scale
from unfolded_ce.precoding.propagation.network import Propagation, Survey
from unfolded_ce.precoding.refine import LEAKAGE_RATE

PAIRS = 5  # of opposite trials, for each setup
NUDGE = 1 / 8  # their standard deviation, in each step's unit
Loss = Callable[[Channel, Tensor, Precoded], Tensor]


def _nudges(examples: Examples, raw: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """[B, PAIRS, ...] for each step. They depend on the setup alone."""
    generators = [generator(*key, Purpose.SEARCH) for key in examples.keys]
    return {
        name: torch.from_numpy(
            np.stack([g.standard_normal((PAIRS, *value.shape[1:])) for g in generators])
        ).to(value)
        for name, value in raw.items()
    }


def _weights(network: Propagation, examples: Examples, variety: float) -> Tensor:
    """[B] the network's leakage weight, or for the share `variety` one of 2 to 20 above it."""
    draws = [generator(*key, Purpose.LEAKAGE).uniform(size=2) for key in examples.keys]
    extra = [2 * 10**size * (chance < variety) for chance, size in draws]
    return network.leakage_weight + torch.tensor(extra, dtype=torch.float64)


def _leaked(channel: Channel, waveform: Tensor) -> Tensor:
    inside = channel.spectrum(waveform)
    return 1 - inner(inside, inside) / inner(waveform, waveform).clamp_min(1e-30)


@torch.no_grad()
def _outcomes(
    network: Propagation,
    survey: Survey,
    examples: Examples,
    loss: Loss,
    trials: Mapping[str, Tensor],
    tiered: Tensor,
) -> Tensor:
    """[B, PAIRS, 2] the loss of the `trials` [B, PAIRS, 2, ...], with `tiered` [B, PAIRS]."""
    outcomes = survey.conditions.new_zeros(*tiered.shape, 2)
    for choice in set(tiered.flatten().tolist()):
        chosen = tiered == choice
        setups = chosen.nonzero()[:, 0].repeat_interleave(2)
        values = network.steps.values_of({k: v[chosen].flatten(0, 1) for k, v in trials.items()})
        symbols = examples.symbols[setups]
        sent = network.solver(survey, values, setups, choice)(symbols)
        channel, weight = examples.channel.select(setups), survey.leakage[setups]
        cost = loss(channel, symbols, sent)
        if (raised := weight > network.leakage_weight + 1e-3).any():
            rate = raised * weight * (LEAKAGE_RATE * leakage_scale(channel))
            cost = cost + rate * _leaked(channel, sent.waveform)
        outcomes[chosen] = cost.view(-1, 2)
    return outcomes


def searched_loss(
    network: Propagation,
    weights: dict[str, Tensor],
    examples: Examples,
    loss: Loss,
    leakage_variety: float,
) -> Tensor:
    """[B] the mean loss of each setup's trials, with their estimate of its gradient.

    The trials run in one tier or two by the network's odds for that, but some always try the
    other. The choice of tiers learns which did better. Where the leakage weight is raised, the
    leakage adds to the loss as it does in refinement.
    """
    with torch.no_grad():
        survey = network.survey(examples.estimate, _weights(network, examples, leakage_variety))
    raw = torch.func.functional_call(network.steps, weights, survey.conditions)
    logit = network.steps.values_of({"split": raw.pop("split")})["split"][0]
    chance = logit.detach().sigmoid() * bool(survey.members)
    count = (chance * PAIRS).round().clamp(1, PAIRS - 1) * bool(survey.members)
    tiered = torch.arange(PAIRS, device=count.device) < count[:, None]
    nudges = _nudges(examples, raw)
    trials = {
        name: raw[name][:, None, None] + NUDGE * torch.stack([nudge, -nudge], 2)
        for name, nudge in nudges.items()
    }
    outcomes = _outcomes(network, survey, examples, loss, trials, tiered)

    one, two = (mask / mask.sum(1, keepdim=True).clamp_min(1) for mask in (~tiered, tiered))
    alone, together = one * (1.1 - chance[:, None]), two * (0.1 + chance[:, None])
    rows = torch.stack([alone, together, together], -1)  # single, coarse and fine
    rises = rows * ((outcomes[..., 0] - outcomes[..., 1]) / (2 * NUDGE))[..., None]
    surrogate = sum(
        torch.einsum("bpr,bpr...,br...->b", rises, nudge, raw[name])
        for name, nudge in nudges.items()
    )
    single, double = ((mask * outcomes.mean(-1)).sum(1) for mask in (one, two))
    lead = (single - double).clamp(-0.5, 0.5) * bool(survey.members)
    surrogate = surrogate + lead.abs() * torch.nn.functional.softplus(-lead.sign() * logit)
    return torch.lerp(single, double, chance) + (surrogate - surrogate.detach())

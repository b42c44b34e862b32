"""The paper's algorithm at a network's number of iterations, split into rounds as suits it best."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import torch

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.sources import Source
from unfolded_ce.contenders.spec import Spec, method
from unfolded_ce.evaluation.cores import LEAST_SAMPLES, allowed_workers
from unfolded_ce.evaluation.options import Study
from unfolded_ce.evaluation.sampler import tuning_setups
from unfolded_ce.link.batches import SAMPLED_SETUPS
from unfolded_ce.precoding.catalogue import PAPER_ALGORITHM
from unfolded_ce.precoding.loss import expected_mse
from unfolded_ce.precoding.reception import receive
from unfolded_ce.precoding.squid.exact import power_control
from unfolded_ce.runtime.devices import borrowed
from unfolded_ce.runtime.workers import mapped

Tried = TypeVar("Tried")
Found = TypeVar("Found")
ROUNDS = (1, 2, 3, 4, 5, 7, 10, 20)
OVERRUN = 1.1  # rounding up may add a tenth to the budget, and no more


def _splits(iterations: int) -> list[tuple[int, int]]:
    """As rounds, and iterations in each."""
    splits = [(rounds, math.ceil(iterations / rounds)) for rounds in ROUNDS]
    return [(rounds, each) for rounds, each in splits if rounds * each <= OVERRUN * iterations]


def tried_on(
    study: Study, channel: Channel, score: Callable[[Tried], Found], candidates: Sequence[Tried]
) -> dict[Tried, Found]:
    """The `score` of each candidate on this channel, from as many workers as pay."""
    device = channel.occupied.device

    @torch.no_grad()
    def scored(candidate: Tried) -> Found:
        with borrowed(1, device):  # so that every rank and rerun makes the same choice
            return score(candidate)

    samples = len(candidates) * channel.setups * channel.antennas * channel.subcarriers
    workers = allowed_workers(study, device) if samples >= LEAST_SAMPLES else 1
    return dict(zip(candidates, mapped(scored, candidates, workers), strict=True))


def same_budgets(study: Study, source: Source, budgets: Sequence[tuple[float, int]]) -> list[Spec]:
    """For each budget of bits and iterations, power control in the rounds with the lowest MSE."""
    if not budgets:
        return []
    examples = tuning_setups(study, source, SAMPLED_SETUPS)
    candidates = [(bits, *split) for bits, iterations in budgets for split in _splits(iterations)]

    def mse(candidate: tuple[float, int, int]) -> float:
        bits, rounds, each = candidate
        precoder = power_control(bits, rounds=rounds, iterations=each)
        sent = receive(examples, precoder(examples.estimate, examples.symbols)).sent
        return float(expected_mse(examples.channel, examples.wanted, sent).mean())

    found = tried_on(study, examples.channel, mse, candidates)
    best = [
        min(((bits, *split) for split in _splits(iterations)), key=found.__getitem__)
        for bits, iterations in budgets
    ]
    return [
        method(PAPER_ALGORITHM, bits=b, rounds=rounds, iterations=each) for b, rounds, each in best
    ]

"""The paper's algorithm at a network's number of iterations, split into rounds as suits it best."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch

from unfolded_ce.channel.sources import Generated, Source
from unfolded_ce.channel.streams import Stream
from unfolded_ce.contenders.spec import Spec, method
from unfolded_ce.evaluation.cores import LEAST_SAMPLES, allowed_workers
from unfolded_ce.evaluation.options import Study
from unfolded_ce.link.batches import first_setups, symbols_of
from unfolded_ce.link.payload import draw_payload
from unfolded_ce.precoding.catalogue import PAPER_ALGORITHM
from unfolded_ce.precoding.loss import expected_mse
from unfolded_ce.precoding.squid.exact import power_control
from unfolded_ce.runtime.devices import borrowed
from unfolded_ce.runtime.workers import mapped

ROUNDS = (1, 2, 3, 4, 5, 7, 10, 20)
SHORT_GRID = 64  # subcarriers; the best split hardly depends on their number
OVERRUN = 1.1  # rounding up may add a tenth to the budget, and no more


def _shortened(source: Generated) -> Generated:
    scenario = source.scenario
    size = min(scenario.subcarriers, max(SHORT_GRID, 4 * scenario.taps))
    occupied = max(1, round(size * scenario.occupied_count / scenario.subcarriers))
    values = {**scenario.to_mapping(), "subcarriers": size, "occupied": occupied}
    return replace(source, scenario=scenario.from_mapping(values))


def _splits(iterations: int) -> list[tuple[int, int]]:
    """As rounds, and iterations in each."""
    splits = [(rounds, math.ceil(iterations / rounds)) for rounds in ROUNDS]
    return [(rounds, each) for rounds, each in splits if rounds * each <= OVERRUN * iterations]


def same_budgets(study: Study, source: Source, budgets: Sequence[tuple[float, int]]) -> list[Spec]:
    """For each budget of bits and iterations, power control in the rounds with the lowest MSE.

    They are tried on validation setups. A file has none, so its own serve, with other symbols;
    that can only favour this baseline.
    """
    if not budgets:
        return []
    if isinstance(source, Generated):
        source = _shortened(source)
    channel = first_setups(source, study.seed, Stream.VALIDATION).to(torch.float32)
    payloads = [
        draw_payload(channel, study.scenario.modulation, study.seed, Stream.VALIDATION, index)
        for index in range(channel.setups)
    ]
    symbols = symbols_of(payloads, channel)
    trials = [(bits, *split) for bits, iterations in budgets for split in _splits(iterations)]

    @torch.no_grad()
    def mse(trial: tuple[float, int, int]) -> float:
        bits, rounds, each = trial
        with borrowed(1, symbols.device):  # so that every rank and rerun makes the same choice
            sent = power_control(bits, rounds=rounds, iterations=each)(channel, symbols)
            return float(expected_mse(channel, symbols, sent).mean())

    samples = len(trials) * channel.setups * channel.antennas * channel.subcarriers
    workers = allowed_workers(study, symbols.device) if samples >= LEAST_SAMPLES else 1
    found = dict(zip(trials, mapped(mse, trials, workers), strict=True))
    best = [
        min(((bits, *split) for split in _splits(iterations)), key=found.__getitem__)
        for bits, iterations in budgets
    ]
    return [
        method(PAPER_ALGORITHM, bits=b, rounds=rounds, iterations=each) for b, rounds, each in best
    ]

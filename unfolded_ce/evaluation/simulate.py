"""One setup: every method on the same channel, bits and noise."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import torch

from unfolded_ce.channel.estimate import noisy_estimate
from unfolded_ce.channel.link import draw_payload
from unfolded_ce.channel.streams import Purpose, Stream, generator
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.measure import measure
from unfolded_ce.evaluation.plan import Point
from unfolded_ce.precoding.alternation import Alternation, HeldPower
from unfolded_ce.precoding.base import Precoded, Precoder
from unfolded_ce.precoding.refine import refine
from unfolded_ce.runtime import dtype_of

Result = TypeVar("Result")
Record = dict[str, Any]


def _timed(work: Callable[[], Result], device: torch.device) -> tuple[Result, float]:
    start = time.perf_counter()
    result = work()
    if device.type != "cpu":
        torch.accelerator.synchronize(device)
    return result, 1e3 * (time.perf_counter() - start)


def _merged(records: list[Record]) -> Record:
    """Several OFDM symbols as one record: counts add up, and the rest is averaged."""
    merged = dict(records[0])
    for key, first in records[0].items():
        if first is not None and key not in ("constellation", "relative_ap_power"):
            combine = np.sum if key in ("errors", "bits_per_user") else np.mean
            merged[key] = combine([record[key] for record in records], 0).tolist()
    return merged


@torch.no_grad()
def simulate(point: Point, stream: Stream, index: int, device: torch.device) -> list[Record]:
    """A record for each contender. It depends on nothing but the point and the index."""
    study = point.study
    true = point.source.channel(study.seed, stream, index)
    rng = generator(study.seed, stream, index, Purpose.ESTIMATE)
    estimate = noisy_estimate(true, study.estimate_error, rng)
    dtype = dtype_of(study.precision)
    true = true.to(device, dtype)
    payload = partial(draw_payload, true, study.scenario.modulation, study.seed, stream, index)
    first = payload()
    symbols = first.tensor(true)
    records: dict[int, Record] = {}
    groups: dict[int, list[int]] = {}  # contenders that share a precoder share its result
    for place, entry in enumerate(point.contenders):
        groups.setdefault(id(entry.precoder), []).append(place)

    for places in groups.values():
        precoder: Precoder = point.contenders[places[0]].precoder
        known = estimate.to(device, dtype)  # afresh, so that no method finds work done for it
        held: HeldPower | None = None
        if any(point.contenders[place].method.held for place in places):
            assert isinstance(precoder, Alternation)
            held, elapsed = _timed(partial(precoder.hold, known, symbols), device)
            plain: Precoded = held.first
        else:
            plain, elapsed = _timed(partial(precoder, known, symbols), device)
        for place in places:
            method = point.contenders[place].method
            runs = [(first, plain, elapsed)]
            if method.held and held is not None:
                later = [payload(symbol) for symbol in range(1, method.held + 1)]
                runs = [(p, *_timed(partial(held, p.tensor(true)), device)) for p in later]
            elif method.refine and precoder.bits is not None:
                sweeps = partial(refine, known, symbols, plain, precoder.bits, method.refine)
                refined, extra = _timed(sweeps, device)
                runs = [(first, refined, elapsed + extra)]
            records[place] = _merged(
                [
                    {**measure(true, sent, data, study.receiver, index == 0), "milliseconds": spent}
                    for data, sent, spent in runs
                ]
            )
            if not np.isfinite(records[place]["mse"]):
                raise InputError(
                    f"{point.contenders[place].label} overflowed on setup {index}: "
                    "try --precision float64, or a smaller ridge"
                )
    return [records[place] for place in range(len(point.contenders))]

"""A batch of setups: every method on the same channels, bits and noise."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from unfolded_ce.channel.streams import Purpose, Stream, generator
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.measure import measure
from unfolded_ce.evaluation.plan import Point
from unfolded_ce.link.batches import Supply, symbols_of
from unfolded_ce.link.payload import Payload
from unfolded_ce.link.receiver import Pilots, pilot_symbols
from unfolded_ce.precoding.base import Precoded
from unfolded_ce.precoding.custom import Custom
from unfolded_ce.precoding.refine import refined
from unfolded_ce.runtime.devices import dtype_of, reseed
from unfolded_ce.signal.modulation import constellation

Result = TypeVar("Result")
Record = dict[str, Any]


class _Sent(NamedTuple):
    """One OFDM symbol of each setup."""

    payloads: Sequence[Payload]
    output: Precoded
    milliseconds: float


def _timed(work: Callable[[], Result], device: torch.device) -> tuple[Result, float]:
    start = time.perf_counter()
    result = work()
    if device.type != "cpu":
        torch.accelerator.synchronize(device)
    return result, 1e3 * (time.perf_counter() - start)


def _merged(records: Sequence[Record]) -> Record:
    """Several OFDM symbols as one record: counts add up, and the rest is averaged."""
    merged = dict(records[0])
    for key, first in records[0].items():
        if first is not None and key not in ("constellation", "relative_ap_power"):
            combine = np.sum if key.endswith(("errors", "_per_user")) else np.mean
            merged[key] = combine([record[key] for record in records], 0).tolist()
    return merged


class _Batch:
    """Some setups of a point, on the device."""

    def __init__(
        self, point: Point, stream: Stream, indices: range, device: torch.device, step: int
    ) -> None:
        study = self.study = point.study
        self.stream, self.indices, self.device = stream, indices, device
        modulation, dtype = study.scenario.modulation, dtype_of(study.precision)
        self.supply = Supply(
            point.source, study.seed, modulation, study.estimate_error, dtype, step
        )
        (examples,) = self.supply.draw(stream, indices)
        self.examples = examples.to(device)

    def run(self, precoder: Any, methods: Sequence[Any]) -> list[list[_Sent]]:
        """What each of the `methods` sends. They share the precoder's first result."""
        examples, device = self.examples, self.device
        known = replace(examples.estimate)  # afresh, so that no method finds work done for it
        reseed(device, self.study.seed, self.stream, self.indices[0])
        holds = any(method.held for method in methods)
        first = partial(precoder.hold if holds else precoder, known, examples.symbols)
        result, elapsed = _timed(first, device)
        plain = result.first if holds else result

        def later(symbol: int) -> _Sent:
            payloads = [self.supply.payload(known, self.stream, i, symbol) for i in self.indices]
            return _Sent(payloads, *_timed(partial(result, symbols_of(payloads, known)), device))

        def swept(sweeps: int) -> _Sent:
            if not sweeps:
                return _Sent(examples.payloads, plain, elapsed)
            work = partial(refined, precoder, known, examples.symbols, plain, sweeps)
            output, extra = _timed(work, device)
            return _Sent(examples.payloads, output, elapsed + extra)

        return [[*map(later, range(1, m.held + 1))] or [swept(m.refine)] for m in methods]

    def pilots(self, precoder: Any, sweeps: int) -> list[Pilots | None]:
        """For each setup, further OFDM symbols where one is too short to learn a gain from."""
        examples, found = self.examples, []
        count = pilot_symbols(len(examples.channel.occupied))
        for place, index in enumerate(self.indices if count else ()):
            rng = generator(self.study.seed, self.stream, index, Purpose.RECEIVER, self.supply.step)
            points = constellation(self.study.scenario.modulation)
            drawn = torch.from_numpy(rng.choice(points, (count, *examples.symbols.shape[1:])))
            received = []
            # A user's code may expect one setup at a time.
            for symbols in drawn.to(examples.symbols).split(
                1 if isinstance(precoder, Custom) else count
            ):
                copies = torch.full((len(symbols),), place, device=self.device)
                known = examples.estimate.select(copies)
                sent = refined(precoder, known, symbols, precoder(known, symbols), sweeps)
                received += [
                    *examples.channel.select(copies).apply(sent.waveform).numpy(force=True)
                ]
            found.append(Pilots(np.hstack([*drawn.numpy()]), np.hstack(received)))
        return [*found] or [None] * len(self.indices)

    def record(self, symbols: Sequence[_Sent], place: int, pilots: Pilots | None) -> Record:
        """What is measured of one setup. The setups of a batch share its time."""
        one, detailed = slice(place, place + 1), self.indices[place] == 0
        channel, records = self.examples.channel.select(one), []
        for payloads, output, milliseconds in symbols:
            sent = Precoded(output.waveform[one], output.amplitude[one], output.beta[one])
            receiver, code_rate = self.study.receiver, self.study.code_rate
            record = measure(channel, sent, payloads[place], receiver, detailed, code_rate, pilots)
            records.append({**record, "milliseconds": milliseconds / len(self.indices)})
        return _merged(records)


def _one_step(point: Point, batch: _Batch) -> list[list[Record]]:
    indices = batch.indices
    groups: dict[int, list[int]] = {}  # contenders that share a precoder share its result
    for number, entry in enumerate(point.contenders):
        groups.setdefault(id(entry.precoder), []).append(number)
    records: list[list[Record]] = [[{} for _ in point.contenders] for _ in indices]
    for numbers in groups.values():
        entries = [point.contenders[number] for number in numbers]
        outcomes = batch.run(entries[0].precoder, [entry.method for entry in entries])
        for number, entry, symbols in zip(numbers, entries, outcomes, strict=True):
            pilots = batch.pilots(entry.precoder, entry.method.refine)
            for place, index in enumerate(indices):
                records[place][number] = batch.record(symbols, place, pilots[place])
                if not np.isfinite(records[place][number]["mse"]):
                    raise InputError(
                        f"{entry.label} overflowed on setup {index}: "
                        "try --precision float64, or a smaller ridge"
                    )
    return records


@torch.no_grad()
def simulate(
    point: Point, stream: Stream, indices: range, device: torch.device
) -> list[list[Record]]:
    """For each setup, a record for each contender. They depend on the point and indices alone.

    A setup's time steps are not independent, so they go into one record.
    """
    steps = [
        _one_step(point, _Batch(point, stream, indices, device, step))
        for step in range(point.source.steps)
    ]
    return [[*map(_merged, zip(*setup, strict=True))] for setup in zip(*steps, strict=True)]

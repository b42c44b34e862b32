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
from unfolded_ce.evaluation.measure import measure, measure_radiated
from unfolded_ce.evaluation.methods import Contender
from unfolded_ce.evaluation.options import Method
from unfolded_ce.evaluation.plan import Point
from unfolded_ce.link.batches import Examples, Supply, symbols_of
from unfolded_ce.link.receiver import Pilots, pilot_symbols
from unfolded_ce.link.transmitter import Transmitter
from unfolded_ce.precoding.base import Precoded
from unfolded_ce.precoding.custom import Custom
from unfolded_ce.precoding.refine import refined
from unfolded_ce.readers.options import sample_rate
from unfolded_ce.runtime.devices import dtype_of, reseed
from unfolded_ce.signal.modulation import constellation

Result = TypeVar("Result")
Record = dict[str, Any]


class _Sent(NamedTuple):
    """One OFDM symbol of each setup."""

    examples: Examples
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
        error, rate = study.estimate_error, sample_rate(study)
        self.supply = Supply(
            point.source, study.seed, modulation, error, dtype, step, study.link, rate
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

        def later(symbol: int, refaded: bool) -> _Sent:
            if refaded:
                (drawn,) = replace(self.supply, refaded=symbol).draw(self.stream, self.indices)
                own = drawn.to(device)
                return _Sent(
                    own, *_timed(partial(result.elsewhere, own.estimate, own.symbols), device)
                )
            payloads = [self.supply.payload(known, self.stream, i, symbol) for i in self.indices]
            own = examples.carrying(payloads)
            return _Sent(own, *_timed(partial(result, own.symbols), device))

        def swept(sweeps: int) -> _Sent:
            if not sweeps:
                return _Sent(examples, plain, elapsed)
            work = partial(refined, precoder, known, examples.symbols, plain, sweeps)
            output, extra = _timed(work, device)
            return _Sent(examples, output, elapsed + extra)

        return [
            [later(n + 1, m.refaded) for n in range(m.held)] or [swept(m.refine)] for m in methods
        ]

    def _transmitter(self, method: Method) -> Transmitter | None:
        if method.back_off is None:
            return self.examples.transmitter
        link = replace(self.supply.link, back_off=method.back_off)
        return Transmitter(link, self.examples.channel, self.supply.bandwidth)

    def pilots(
        self, precoder: Any, method: Method, examples: Examples, place: int
    ) -> Pilots | None:
        """Further OFDM symbols for a setup, where one is too short to learn a gain from."""
        if not (count := pilot_symbols(len(examples.channel.occupied))):
            return None
        rng = generator(*examples.keys[place], Purpose.RECEIVER, self.supply.step)
        points, chain = constellation(self.study.scenario.modulation), self._transmitter(method)
        drawn, received = rng.choice(points, (count, *examples.symbols.shape[1:])), []
        wanted = torch.from_numpy(drawn).to(examples.symbols)
        size = 1 if isinstance(precoder, Custom) else count  # a user's code may expect one setup
        for symbols in (chain.boosted(wanted) if chain else wanted).split(size):
            copies = examples.select(*[place] * len(symbols))
            sent = precoder(copies.estimate, symbols)
            sent = refined(precoder, copies.estimate, symbols, sent, method.refine)
            waveform = chain(sent.waveform).waveform if chain else sent.waveform
            received += [*copies.channel.apply(waveform).numpy(force=True)]
        return Pilots(np.hstack([*drawn]), np.hstack(received))

    def record(self, entry: Contender, symbols: Sequence[_Sent], place: int) -> Record:
        """What is measured of one setup. The setups of a batch share its time."""
        one, detailed = slice(place, place + 1), self.indices[place] == 0
        chain, records = self._transmitter(entry.method), []
        for examples, output, milliseconds in symbols:
            channel, payload = examples.channel.select(one), examples.payloads[place]
            sent = Precoded(output.waveform[one], output.amplitude[one], output.beta[one])
            record = {"milliseconds": milliseconds / len(self.indices)}
            if chain is not None:
                radiated = chain(sent.waveform)
                sent = Precoded.of(channel, symbols_of([payload], channel), radiated.waveform)
                record |= measure_radiated(chain, radiated, channel, entry.precoder.bits)
            pilots = self.pilots(entry.precoder, entry.method, examples, place)
            receiver, code_rate = self.study.receiver, self.study.code_rate
            records.append(
                measure(channel, sent, payload, receiver, detailed, code_rate, pilots) | record
            )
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
            for place, index in enumerate(indices):
                records[place][number] = batch.record(entry, symbols, place)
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

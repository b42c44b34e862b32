"""A batch of setups: every contender is measured on the same channels, bits and noise."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import torch

from unfolded_ce.channel.streams import Stream
from unfolded_ce.contenders.build import FUNCTION
from unfolded_ce.contenders.contender import Contender
from unfolded_ce.contenders.custom import unwrapped
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.plan import Point
from unfolded_ce.evaluation.sampler import sampler_of
from unfolded_ce.link.batches import Examples
from unfolded_ce.link.transmitter import Transmitter
from unfolded_ce.measures.base import ReceivedSetup, Record
from unfolded_ce.measures.operations import MultiplicationCounter
from unfolded_ce.measures.seeds import by_seed
from unfolded_ce.measures.table import measure, merged
from unfolded_ce.precoding.base import HeldPower, Precoded
from unfolded_ce.precoding.bound import Bound, bound_of
from unfolded_ce.precoding.counting import counted_iterations
from unfolded_ce.precoding.reception import further_symbols, receive, with_pilots
from unfolded_ce.runtime.devices import reseed

Result = TypeVar("Result")


class _Cost(NamedTuple):
    """For all setups together."""

    milliseconds: float
    iterations: int  # in our loops


class _Sent(NamedTuple):
    """One OFDM symbol of each setup, as it leaves the precoder."""

    examples: Examples
    output: Precoded
    cost: _Cost


class _Setups:
    """Some setups of a point at one time step, on the device."""

    def __init__(
        self, point: Point, stream: Stream, indices: range, device: torch.device, step: int
    ) -> None:
        self.study = point.study
        self.stream = stream
        self.indices = indices
        self.device = device
        self.sampler = replace(sampler_of(point.study, point.source), step=step)
        (examples,) = self.sampler.draw(stream, indices)
        self.examples = examples.for_receiver(point.study.receiver).to(device)
        self._bounds: dict[float, Bound] = {}  # by the bits

    def _timed(self, work: Callable[[], Result]) -> tuple[Result, _Cost]:
        start = time.perf_counter()
        with counted_iterations() as counts:
            result = work()
        if self.device.type != "cpu":
            torch.accelerator.synchronize(self.device)
        return result, _Cost(1e3 * (time.perf_counter() - start), sum(counts))

    def precode(self, variants: Sequence[Contender]) -> list[list[_Sent]]:
        """The OFDM symbols of each of the `variants` of one precoder.

        This is `Contender.send` in its two halves, so that the precoder itself runs only once.
        """
        # It is made afresh, so that no method finds work done for it.
        known = replace(self.examples.estimate)
        symbols = self.examples.symbols
        reseed(self.device, self.study.seed, self.stream, self.indices[0])
        if any(variant.spec.held for variant in variants):
            held, cost = self._timed(partial(variants[0].hold, known, symbols))
            first = held.first
        else:
            first, cost = self._timed(partial(variants[0].precoder, known, symbols))

        sent = []
        for variant in variants:
            if variant.spec.held:
                numbers = range(1, variant.spec.held + 1)
                sent.append([self._later(held, number, variant.spec.refaded) for number in numbers])
            else:
                output, extra = self._timed(partial(variant.refine, known, symbols, first))
                total = cost._replace(milliseconds=cost.milliseconds + extra.milliseconds)
                sent.append([_Sent(self.examples, output, total)])
        return sent

    def _later(self, held: HeldPower, number: int, refaded: bool) -> _Sent:
        """OFDM symbol `number`, sent with the first one's power."""
        if refaded:
            assert held.elsewhere is not None
            (drawn,) = replace(self.sampler, refaded=number).draw(self.stream, self.indices)
            examples = drawn.for_receiver(self.study.receiver).to(self.device)
            work = partial(held.elsewhere, examples.estimate, examples.symbols)
        else:
            channel = self.examples.channel
            payloads = [self.sampler.payload(channel, self.stream, i, number) for i in self.indices]
            examples = self.examples.carrying(payloads)
            work = partial(held, examples.symbols)
        return _Sent(examples, *self._timed(work))

    def _behind_own_link(self, contender: Contender, examples: Examples) -> Examples:
        if not contender.spec.link:
            return examples
        link = replace(self.sampler.link, **contender.spec.link)
        return examples.behind(Transmitter(link, examples.channel, self.sampler.bandwidth))

    def _bound(self, bits: float | None, place: int) -> list[float | None] | None:
        """It is for the true channel and an ideal transmitter, whatever the link."""
        if not self.study.bound:
            return None
        if bits is None:
            return [None for _ in Bound._fields]
        if bits not in self._bounds:
            channel, symbols = self.examples.channel, self.examples.wanted
            self._bounds[bits] = bound_of(channel, symbols, bits, self.study.scenario.modulation)
        return [float(values[place]) for values in self._bounds[bits]]

    def _operations(self, contender: Contender) -> tuple[int | None, int | None]:
        """Of a network, in a run of its own on the first setup, since counting takes time."""
        network = unwrapped(contender.precoder)
        if not isinstance(network, torch.nn.Module):
            return None, None
        parameters = sum(weights.numel() for weights in network.parameters())
        if contender.spec.held or contender.spec.refine:  # which are not the network's work alone
            return None, parameters
        first = self.examples.select(0)
        with torch.inference_mode(False), torch.no_grad(), MultiplicationCounter() as counter:
            contender.precoder(replace(first.estimate), first.symbols)
        return round(counter.total), parameters

    def measure(self, contender: Contender, sent: _Sent) -> Iterator[Record]:
        """Receive and measure each setup. The setups of a batch share its cost."""
        examples = self._behind_own_link(contender, sent.examples)
        one_by_one = contender.entry is FUNCTION
        further = further_symbols(contender.send, examples, one_by_one, self.sampler.step)
        for place, index in enumerate(self.indices):
            output = sent.output.select(slice(place, place + 1))
            received = receive(examples.select(place), output, self.study.receiver or "common")
            setup = ReceivedSetup(
                with_pilots(received, [further[place]]),
                contender.bits,
                milliseconds=sent.cost.milliseconds / len(self.indices),
                iterations=sent.cost.iterations / len(self.indices)
                or contender.precoder.iterations,
                first=index == 0,
                code_rate=self.study.code_rate,
                bound=self._bound(contender.bits, place),
                operations=self._operations(contender) if index == 0 else (None, None),
                is_local=contender.is_local,
                link=examples.transmitter.link if examples.transmitter else self.sampler.link,
                sample_rate=self.sampler.bandwidth,
            )
            record = measure(setup)
            if not np.isfinite(record["mse"]):
                raise InputError(
                    f"{contender.label} overflowed on setup {index}: "
                    "try --precision float64, or a smaller ridge"
                )
            yield record


def _by_precoder(contenders: Sequence[Contender]) -> list[list[int]]:
    """The numbers of the contenders, in groups that share a precoder."""
    groups: dict[int, list[int]] = {}
    for number, contender in enumerate(contenders):
        groups.setdefault(id(contender.precoder), []).append(number)
    return list(groups.values())


def _quickest_mode(contender: Contender) -> torch.no_grad | torch.inference_mode:
    """Inference mode saves a fifth or more on small systems, but a user's code may use autograd."""
    return torch.no_grad() if contender.abilities.runs_users_code else torch.inference_mode()


def _measured(batch: _Setups, variants: Sequence[Contender]) -> list[tuple[int, int, Record]]:
    """A record for each OFDM symbol, after the number of its variant and its setup's place."""
    with _quickest_mode(variants[0]):
        return [
            (number, place, record)
            for number, ofdm_symbols in enumerate(batch.precode(variants))
            for sent in ofdm_symbols
            for place, record in enumerate(batch.measure(variants[number], sent))
        ]


def _pooled(of_each_seed: Sequence[Sequence[Record]]) -> Record:
    seeds = [*map(merged, of_each_seed)]
    return seeds[0] if len(seeds) == 1 else merged(seeds) | by_seed(seeds)


@torch.no_grad()
def simulate(
    point: Point, stream: Stream, indices: range, device: torch.device
) -> list[list[Record]]:
    """For each setup, a record for each contender. They depend on the point and indices alone.

    A setup's time steps, held symbols and training seeds are not independent, so they go into one
    record.
    """
    contenders = point.contenders
    records: dict[tuple[int, int], dict[int, list[Record]]] = {}  # by setup, contender and seed
    for step in range(point.source.steps):
        batch = _Setups(point, stream, indices, device, step)
        for numbers in _by_precoder(contenders):
            of_each_seed = zip(*(contenders[number].seeds for number in numbers), strict=True)
            for seed, variants in enumerate(of_each_seed):
                for variant, place, record in _measured(batch, variants):
                    seeds = records.setdefault((place, numbers[variant]), defaultdict(list))
                    seeds[seed].append(record)
    return [
        [_pooled([*records[place, number].values()]) for number in range(len(contenders))]
        for place in range(len(indices))
    ]

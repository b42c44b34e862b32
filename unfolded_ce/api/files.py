"""Precoding a channel file into a waveform file, one OFDM symbol at a time."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from numpy.typing import NDArray

from unfolded_ce.api.options import Job
from unfolded_ce.api.precode import checked_symbols, told_of, transmit
from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.streams import Stream
from unfolded_ce.errors import InputError
from unfolded_ce.files.formats import CURRENT, VERSION_KEY
from unfolded_ce.files.writing import check_destination, write_setups
from unfolded_ce.link.batches import first_setups
from unfolded_ce.link.payload import draw_payload
from unfolded_ce.link.transmitter import Transmitter
from unfolded_ce.precoding.squid.conditioning import warn_if_ill_conditioned
from unfolded_ce.readers.channels import FileChannels, scan
from unfolded_ce.readers.formats.containers import Container
from unfolded_ce.readers.layout.axes import Labelled
from unfolded_ce.readers.layout.resolution import resolve
from unfolded_ce.readers.options import ChannelFile, file_sample_rate
from unfolded_ce.readers.symbols import find_symbols
from unfolded_ce.runtime.devices import dtype_of, reseed, usable_device

DRAWN_SETUPS = 10


def _stored_symbols(data: Labelled, index: int, step: int) -> NDArray[Any]:
    return data.finite(
        ("users", "occupied"), setups=slice(index, index + 1), time=slice(step, step + 1)
    )


@torch.no_grad()
def _setup(
    precoder: Any,
    source: FileChannels,
    data: Labelled | None,
    job: Job,
    device: torch.device,
    index: int,
    length: int,
) -> Iterator[dict[str, Any]]:
    """The `length` OFDM symbols of one setup."""

    def channel_at(step: int) -> tuple[Channel, Transmitter | None]:
        stored = source.channel(job.seed, Stream.TEST, index, step)
        known = replace(
            stored.to(device, dtype_of(job.precision)), estimate_error=job.estimate_error
        )
        return told_of(job.link, known, file_sample_rate(source.layout.options, job.link))

    (channel, chain), held = channel_at(0), None
    reseed(device, job.seed, Stream.TEST, index)
    for step in range(length):
        channel, chain = channel_at(step) if 0 < step < source.steps else (channel, chain)
        if data is None:
            symbols = draw_payload(
                channel, str(job.modulation), job.seed, Stream.TEST, index, step
            ).symbols
        else:
            symbols = _stored_symbols(data, index, step)
        if job.hold_power and held is None:
            held = precoder.hold(channel, checked_symbols(channel, symbols, chain))
        sent = vars(transmit(precoder, channel, symbols, job.refine, held, chain))
        yield sent | ({"symbols": symbols} if data is None else {})


def precode_file(
    precoder: Any,
    options: ChannelFile,
    job: Job,
    out: Path,
    device: str,
    announce: Callable[[str], None],
) -> None:
    """Everything is checked before any precoding."""
    place = usable_device(device, job.precision)
    container = Container([options.path, *options.more])
    if out.exists() and any(map(out.samefile, container.paths)):
        raise InputError("--out is the input file, which would be lost")
    try:
        layout = resolve(container, options)
    except InputError as error:
        stored_symbols = any(name.endswith("symbols") for name in container.variables)
        if job.modulation or job.symbols or stored_symbols:
            raise
        advice = "It has no symbols either: give --symbols or --modulation"
        raise InputError(f"{error}. {advice}") from None
    named, stored, steps = layout.channel.named, *map(layout.channel.length, ("setups", "time"))
    drawn = bool(options.users or (options.gains and stored == 1))
    total = (job.setups or DRAWN_SETUPS) if drawn else stored
    if (count := job.setups or total) > total:
        raise InputError(f"{count} setups were asked for, but the file has {total}")
    data, length, timed = None, job.ofdm_symbols or steps, bool(job.ofdm_symbols) or steps > 1
    if not job.modulation:
        data = find_symbols(
            container, layout, total, job.symbols, job.symbols_imaginary, job.symbol_axes
        )
        length, timed = data.length("time"), "time" in data.named
    if steps > 1 and (job.hold_power or length != steps):
        raise InputError(
            f"the channel changes over {steps} time steps, each with one OFDM symbol; for more "
            "symbols or held power, pick one with --select time=0"
        )
    check_destination(out, count * length * layout.antennas * layout.subcarriers)
    source = scan(layout, count)
    if data is not None:
        for index, step in itertools.product(range(count), range(length)):
            _stored_symbols(data, index, step)
    announce(source.summary)
    warn_if_ill_conditioned([precoder], first_setups(source, job.seed, Stream.TEST, count))
    symbols = (
        sent
        for index in range(count)
        for sent in _setup(precoder, source, data, job, place, index, length)
    )
    leading = (count,) * ("setups" in named or drawn) + (length,) * timed
    constants = {"occupied": layout.occupied, VERSION_KEY: CURRENT["waveform"]}
    write_setups(out, symbols, constants, leading)

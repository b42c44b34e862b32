"""Precoding a channel file into a waveform file, one OFDM symbol at a time."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from numpy.typing import NDArray

from unfolded_ce.api.aim import aimed
from unfolded_ce.api.options import Job
from unfolded_ce.api.precode import Sender
from unfolded_ce.channel.combining import combining_weights
from unfolded_ce.channel.streams import Stream
from unfolded_ce.contenders.contender import Contender
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.defaults import differences
from unfolded_ce.files.formats import CURRENT, VERSION_KEY
from unfolded_ce.files.writing import check_destination, write_setups
from unfolded_ce.link.batches import SAMPLED_SETUPS, first_setups
from unfolded_ce.link.payload import draw_payload
from unfolded_ce.precoding.squid.conditioning import warn_if_ill_conditioned
from unfolded_ce.readers.channels import FileChannels, scan
from unfolded_ce.readers.formats.containers import Container
from unfolded_ce.readers.layout.axes import Labelled
from unfolded_ce.readers.layout.file_layout import FileLayout
from unfolded_ce.readers.layout.resolution import resolve
from unfolded_ce.readers.options import ChannelFile, file_sample_rate
from unfolded_ce.readers.symbols import find_symbols
from unfolded_ce.runtime.devices import dtype_of, reseed, usable_device
from unfolded_ce.signal.regions import check_constellation, evident_modulation

DRAWN_SETUPS = 10  # where a file's users or fading are drawn, unless --setups is given


@dataclass(frozen=True)
class _Extent:
    """How much is precoded, and which of its axes the output keeps."""

    setups: int
    ofdm_symbols: int
    stored: Labelled | None  # the file's symbols, unless they are drawn
    leading: tuple[int, ...]

    def stored_symbols(self, index: int, step: int) -> NDArray[Any]:
        assert self.stored is not None
        setup, time = slice(index, index + 1), slice(step, step + 1)
        return self.stored.finite(("users", "occupied"), setups=setup, time=time)


def _layout(container: Container, options: ChannelFile, job: Job) -> FileLayout:
    try:
        return resolve(container, options)
    except InputError as error:
        has_symbols = any(name.endswith("symbols") for name in container.variables)
        if job.modulation or job.symbols or has_symbols:
            raise
        advice = "It has no symbols either: give --symbols or --modulation"
        raise InputError(f"{error}. {advice}") from None


def _extent(container: Container, layout: FileLayout, job: Job) -> _Extent:
    options = layout.options
    available = layout.channel.length("setups")
    drawn = bool(options.users or (options.gains and available == 1))
    if drawn:
        available = job.setups or DRAWN_SETUPS
    setups = job.setups or available
    if setups > available:
        raise InputError(f"{setups} setups were asked for, but the file has {available}")

    steps = layout.channel.length("time")
    if job.modulation:
        stored = None
        ofdm_symbols = job.ofdm_symbols or steps
        has_time_axis = bool(job.ofdm_symbols) or steps > 1
    else:
        stored = find_symbols(
            container, layout, available, job.symbols, job.symbols_imaginary, job.symbol_axes
        )
        ofdm_symbols = stored.length("time")
        has_time_axis = "time" in stored.named
    if steps > 1 and (job.hold_power or ofdm_symbols != steps):
        raise InputError(
            f"the channel changes over {steps} time steps, each with one OFDM symbol; for more "
            "symbols or held power, pick one with --select time=0"
        )

    leading = []
    if drawn or "setups" in layout.channel.named:
        leading.append(setups)
    if has_time_axis:
        leading.append(ofdm_symbols)
    return _Extent(setups, ofdm_symbols, stored, tuple(leading))


def _modulation(extent: _Extent, job: Job) -> str | None:
    """That of the symbols, if they have one of ours. All are read, which refuses NaN and Inf."""
    if extent.stored is None:
        return job.modulation
    places = itertools.product(range(extent.setups), range(extent.ofdm_symbols))
    parts = (torch.from_numpy(extent.stored_symbols(*at).astype(complex))[None] for at in places)
    if job.symbol_modulation is None:
        return evident_modulation(parts)
    for symbols in parts:
        check_constellation(symbols, job.symbol_modulation)
    return job.symbol_modulation


def _setup(
    contender: Contender,
    source: FileChannels,
    extent: _Extent,
    job: Job,
    aim: Mapping[str, Any],
    device: torch.device,
    index: int,
) -> Iterator[dict[str, Any]]:
    """The output's arrays for each OFDM symbol of one setup."""
    sample_rate = file_sample_rate(source.layout.options, job.link)
    reseed(device, job.seed, Stream.TEST, index)
    for step in range(extent.ofdm_symbols):
        if step < source.steps:  # otherwise the channel stays
            channel = source.channel(job.seed, Stream.TEST, index, step)
            channel = channel.to(device, dtype_of(job.precision))
            channel = replace(channel, estimate_error=job.estimate_error, **aim)
            sender = Sender.of(contender, channel, job.link, sample_rate)

            combining = {}
            if source.antennas_per_user > 1:
                gains = source.gains(job.seed, Stream.TEST, index, step)
                combining["combining"] = combining_weights(gains, channel.streams)

        drawn = {}
        if job.modulation:
            payload = draw_payload(channel, job.modulation, job.seed, Stream.TEST, index, step)
            symbols = drawn["symbols"] = payload.symbols
        else:
            symbols = extent.stored_symbols(index, step)
        if job.hold_power and step == 0:
            sender = sender.holding(symbols)
        yield vars(sender(symbols)) | drawn | combining


def precode_file(
    contender: Contender,
    options: ChannelFile,
    job: Job,
    out: Path,
    overwrite: bool,
    device: str,
    announce: Callable[[str], None],
) -> None:
    """Everything is checked before any precoding."""
    place = usable_device(device)
    container = Container([options.path, *options.more])
    if out.exists() and any(map(out.samefile, container.paths)):
        raise InputError("--out is the input file, which would be lost")
    layout = _layout(container, options, job)
    extent = _extent(container, layout, job)
    samples = layout.antennas * layout.subcarriers
    check_destination(out, extent.setups * extent.ofdm_symbols * samples, "precode", overwrite)
    source = scan(layout, extent.setups)
    first = replace(source.channel(job.seed, Stream.TEST, 0), modulation=_modulation(extent, job))
    first = aimed(contender, first, job.receiver, job.least_mse)
    if contender.abilities.needs_own_gains and first.modulation is None:
        raise InputError(
            f"{contender.spec.name} must know the modulation, but the symbols are not the points "
            "of one that we know: --symbol-modulation shows how they differ from yours"
        )
    aim = {"modulation": first.modulation, "receiver": first.receiver}
    announce(source.summary)
    if first.modulation:
        for sentence in differences({contender.spec.name: contender.experience.system}, aim):
            announce(sentence)
        own_gains = " Each user must fit its own gain, so beta is only a rough scale."
        own_gains *= first.receiver == "per-user" and (
            contender.abilities.needs_own_gains or contender.entry.family == "unfolded"
        )
        stated = f"{first.modulation.upper()}, and the receiver is {first.receiver}"
        announce(f"The symbols are {stated}.{own_gains}")
    else:
        announce("The precoder is told no modulation, so it aims at the least MSE.")
    if contender.abilities.ignores_distortion:
        warn_if_ill_conditioned(
            first_setups(source, job.seed, Stream.TEST, min(extent.setups, SAMPLED_SETUPS))
        )

    arrays = itertools.chain.from_iterable(
        _setup(contender, source, extent, job, aim, place, index) for index in range(extent.setups)
    )
    constants = {"occupied": layout.occupied, VERSION_KEY: CURRENT["waveform"]}
    write_setups(out, arrays, constants, "precode", extent.leading)

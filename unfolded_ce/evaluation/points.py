"""One point of a study: its channels, and the checks and warnings that come before any work."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from unfolded_ce.channel.sources import Generated
from unfolded_ce.channel.streams import Stream
from unfolded_ce.errors import ChannelWarning, InputError
from unfolded_ce.evaluation.methods import Contender
from unfolded_ce.evaluation.options import (
    Study,
)
from unfolded_ce.evaluation.plan import Point
from unfolded_ce.link.batches import first_setups
from unfolded_ce.link.coding import check_code
from unfolded_ce.link.transmitter import Transmitter
from unfolded_ce.precoding.networks import NO_LEAKAGE_WEIGHT
from unfolded_ce.precoding.squid.conditioning import warn_if_ill_conditioned
from unfolded_ce.readers.channels import FileChannels, open_channels, scan
from unfolded_ce.readers.options import sample_rate
from unfolded_ce.readers.scan import unpacked
from unfolded_ce.signal.modulation import BITS_PER_SYMBOL

Announce = Callable[[str], None]


def source_of(study: Study, setups: int | None) -> Generated | FileChannels:
    """The study's scenario, or the first `setups` of its channel file."""
    return (
        Generated(study.scenario)
        if study.channels is None
        else open_channels(study.channels, setups)
    )


def _overlaps(entry: Contender, source: FileChannels) -> bool:
    if entry.rows:
        return bool(np.isin(source.prints, unpacked(entry.rows)).any())
    if entry.trained_on in (None, source.digest):
        return entry.trained_on is not None
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore")  # format 1 knows only the digest of the whole file
        return scan(source.layout).digest == entry.trained_on
    return False


def checked_point(
    study: Study,
    entries: list[Contender],
    setups: int | None,
    default: int,
    announce: Announce,
    source: Generated | FileChannels | None = None,
) -> Point:
    if study.leakage_weight is not None and not any(
        e.method.leakage_weight is not None for e in entries
    ):
        raise InputError(NO_LEAKAGE_WEIGHT)
    if study.estimate_error and any(entry.method.name == "wf-linear" for entry in entries):
        message = "wf-linear ignores the estimate's error; wf-aware and unquantised heed it"
        warnings.warn(message, ChannelWarning, stacklevel=1)
    source = source or source_of(study, setups)
    sample = first_setups(source, study.seed, Stream.TEST, source.count or setups or default)
    warn_if_ill_conditioned([entry.precoder for entry in entries], sample)
    if any(entry.method.back_off is not None for entry in entries) and not study.link.transmits:
        raise InputError("a method's own back-off needs a transmitter for all: give --filter-order")
    rate = sample_rate(study)
    if study.link.transmits:
        Transmitter(study.link, sample, rate)  # which refuses impossible settings
    if study.code_rate:
        bits = len(sample.occupied) * BITS_PER_SYMBOL[study.scenario.modulation]
        check_code(bits, study.code_rate)
    if isinstance(source, Generated):
        return Point(study, source, entries, setups or default)
    announce(source.summary)
    if setups and source.count and setups > source.count:
        raise InputError(f"{setups} setups were asked for, but the file has {source.count}")
    for name in {entry.method.name for entry in entries if _overlaps(entry, source)}:
        message = f"{name} was trained on these channels, or on some of them; report on others"
        warnings.warn(message, ChannelWarning, stacklevel=1)
    count = source.count or setups or default
    return Point(study, source, entries, count, channel_digest=source.digest)


def warn_of_other_scenario(study: Study, entry: Contender) -> None:
    """The steps carry over to any grid and modulation, but not to any system."""
    here = study.scenario.to_mapping() | asdict(study.link)
    trained = {} if study.channels else entry.scenario or {}
    free = ("subcarriers", "occupied", "modulation")
    if other := [name for name in trained if name not in free and trained[name] != here.get(name)]:
        then, now = (", ".join(f"{n} = {side.get(n)}" for n in other) for side in (trained, here))
        warnings.warn(
            f"{entry.method.name} was trained with {then}, but meets {now} here", stacklevel=1
        )

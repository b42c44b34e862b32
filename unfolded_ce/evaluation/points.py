"""One point of a study, and the checks and warnings that come before any work on it."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from unfolded_ce.channel.sources import Source
from unfolded_ce.channel.streams import Stream
from unfolded_ce.contenders.contender import Contender
from unfolded_ce.contenders.experience import Experience
from unfolded_ce.contenders.networks import NO_LEAKAGE_WEIGHT
from unfolded_ce.errors import ChannelWarning, InputError
from unfolded_ce.evaluation.options import Study
from unfolded_ce.evaluation.plan import Point
from unfolded_ce.evaluation.sampler import sampler_of
from unfolded_ce.link.batches import SAMPLED_SETUPS, first_setups
from unfolded_ce.link.coding import check_code
from unfolded_ce.link.prefix import check_prefix
from unfolded_ce.link.settings import Link
from unfolded_ce.link.transmitter import Transmitter
from unfolded_ce.precoding.squid.conditioning import warn_if_ill_conditioned
from unfolded_ce.readers.channels import FileChannels, scan
from unfolded_ce.readers.scan import unpacked
from unfolded_ce.signal.modulation import BITS_PER_SYMBOL

Announce = Callable[[str], None]


def _has_seen(experience: Experience, file: FileChannels) -> bool:
    if experience.rows:
        return bool(np.isin(file.prints, unpacked(experience.rows)).any())
    if experience.channel_digest is None:
        return False
    if experience.channel_digest == file.digest:
        return True
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore")  # format 1 knows only the digest of the whole file
        return scan(file.layout).digest == experience.channel_digest
    return False


def _check_file(file: FileChannels, contenders: Sequence[Contender], setups: int | None) -> None:
    if setups and file.count and setups > file.count:
        raise InputError(f"{setups} setups were asked for, but the file has {file.count}")
    for name in {each.spec.name for each in contenders if _has_seen(each.experience, file)}:
        message = f"{name} was trained on these channels, or on some of them; report on others"
        warnings.warn(message, ChannelWarning, stacklevel=1)


def _check_contenders(study: Study, contenders: Sequence[Contender]) -> None:
    has_weight = any("leakage_weight" in each.spec.settings for each in contenders)
    if study.leakage_weight is not None and not has_weight:
        raise InputError(NO_LEAKAGE_WEIGHT)
    for each in contenders:
        if each.spec.link and not study.link.transmits:
            own = next(iter(each.spec.link)).replace("_", "-")
            raise InputError(
                f"a method's own {own} needs a transmitter for all: give --filter-order"
            )
        if study.estimate_error and each.entry.use_on_estimates:
            message = (
                f"{each.spec.name} ignores the estimate's error; "
                f"{each.entry.use_on_estimates} heed it"
            )
            warnings.warn(message, ChannelWarning, stacklevel=1)


def _warn_of_idle_link(link: Link, contenders: Sequence[Contender]) -> None:
    """Converters and predistortion act only on some methods."""
    filtered_first = bool(link.filter_order) and link.filter_position == "before"

    def acts_on(contender: Contender) -> dict[str, bool]:
        amplified = replace(link, **contender.spec.link).back_off is not None
        varies = contender.bits is None or filtered_first
        return {"converter_bits": contender.bits is None, "predistortion": amplified and varies}

    needs = {
        "converter_bits": "an unquantised method",
        "predistortion": "a back-off, and an envelope that is not constant",
    }
    for name, needed in needs.items():
        idle = [e.spec.name for e in contenders if e.spec.link.get(name) and not acts_on(e)[name]]
        if getattr(link, name) and not any(acts_on(each)[name] for each in contenders):
            idle = ["any method"]
        if idle:
            warnings.warn(f"{name} has no effect on {idle[0]}: it needs {needed}", stacklevel=1)


def _check_grid(study: Study, source: Source, contenders: Sequence[Contender]) -> None:
    """Refuse a transmitter or a code that is impossible on the source's subcarriers."""
    first = source.channel(study.seed, Stream.TEST, 0)
    sample_rate = study.sample_rate
    if (study.link.known_aps or 0) >= first.live_aps.sum():
        message = f"known_aps has no effect at {study.link.known_aps}, since that is all the APs"
        warnings.warn(message, stacklevel=1)
    if study.link.transmits:
        for link in {replace(study.link, **each.spec.link) for each in contenders}:
            Transmitter(link, first, sample_rate)
        check_prefix(Transmitter(study.link, first, sample_rate), first)
    if study.code_rate:
        bits = len(first.occupied) * BITS_PER_SYMBOL[study.scenario.modulation]
        check_code(bits, study.code_rate)


def _check_sizes(study: Study, source: Source, contenders: Sequence[Contender]) -> None:
    """Some precoders have limits of their own, which would show only after the others had run."""
    limited = [each.precoder for each in contenders if hasattr(each.precoder, "check_size")]
    if limited:
        (first,) = sampler_of(study, source).draw(Stream.TEST, [0])
        for precoder in limited:
            precoder.check_size(first.estimate)


def checked_point(
    study: Study, source: Source, contenders: list[Contender], default: int, announce: Announce
) -> Point:
    """It has the study's setups, or all of a file's, or else the `default` number."""
    _check_contenders(study, contenders)
    _warn_of_idle_link(study.link, contenders)
    _check_grid(study, source, contenders)
    _check_sizes(study, source, contenders)
    if isinstance(source, FileChannels):
        announce(source.summary)
        _check_file(source, contenders, study.setups)
    setups = source.count or study.setups or default
    if any(each.abilities.ignores_distortion for each in contenders):
        warn_if_ill_conditioned(
            first_setups(source, study.seed, Stream.TEST, min(setups, SAMPLED_SETUPS))
        )
    return Point(study, source, contenders, setups)

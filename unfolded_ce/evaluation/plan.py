"""A study, resolved into points that the runner can simulate."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

from unfolded_ce.channel.sources import Source
from unfolded_ce.channel.streams import Stream
from unfolded_ce.contenders.contender import Contender
from unfolded_ce.evaluation.defaults import differences, settings_of_run
from unfolded_ce.evaluation.options import BerStudy, Study
from unfolded_ce.evaluation.powers import power_axis
from unfolded_ce.evaluation.run_settings import TRANSMIT_POWERS
from unfolded_ce.evaluation.system import system_in_words

FREE_TO_CHANGE = ("workers", "baseline", "waterfall")  # between two runs on one folder


@dataclass(frozen=True)
class Point:
    """Methods that meet the same channels, bits and noise."""

    study: Study
    source: Source
    contenders: list[Contender]
    setups: int  # at most
    value: float | str | None = None  # of the varied setting
    usual: int | None = None  # past so many setups it goes on only for the sake of an interval

    @cached_property
    def descriptions(self) -> list[dict[str, Any]]:
        """Of its contenders, as they were before any of them ran."""
        return [contender.describe() for contender in self.contenders]

    def with_only(self, contenders: Iterable[int]) -> "Point":
        """The contenders of these numbers."""
        return replace(self, contenders=[self.contenders[number] for number in contenders])


@dataclass(frozen=True)
class Plan:
    """A point runs all its setups, unless one of two rules saves some.

    With `errors`, it stops once it has `min_setups`, and every method has those and an interval.
    With a `survey` it runs so many, and a method goes on only where it crosses the `targets`.
    """

    kind: str
    study: Study
    points: list[Point]
    vary: str | None = None
    stream: Stream = Stream.TEST
    errors: int | None = None
    min_setups: int = 1
    survey: int | None = None  # a multiple of the batch size
    targets: tuple[float, ...] = ()
    waterfall: "Plan | None" = None  # the BER study that is part of an evaluation
    extras: dict[str, Any] = field(default_factory=dict)  # saved with the results
    main_point: int = 0  # the one whose system is described

    def system(self) -> str:
        """That of the main point, in words."""
        point = self.points[self.main_point]
        study = point.study
        first = point.source.channel(study.seed, self.stream, 0)
        axis = power_axis(study, point.source)
        powers = axis.own_in_words
        is_along_power = isinstance(study, BerStudy)
        if is_along_power:
            ends = (self.points[end].value for end in (0, -1))
            powers = axis.in_words(*cast(Iterable[float], ends))
        antennas, modulation = point.source.antennas_per_user, study.scenario.modulation
        words = system_in_words(
            first, antennas, modulation, study.link, study.estimate_error, powers
        )
        if self.kind == "size":
            words += " That is the smallest size."
        if self.vary and len(self.points) > 1 and not is_along_power:
            which = "first" if self.main_point == 0 else "last"
            words += f" That is the {which} point; {self.vary} varies."
        if self.vary == "modulation" and self.study.receiver is None:
            words += (
                " With QAM each user knows its own gain, and otherwise all scale by one number."
            )
        elif study.receiver == "per-user" and self.vary != "receiver":
            words += " With every method, each user knows its own gain."
        trained = {each.names.title: each.experience.system for each in point.contenders}
        varied: tuple[str, ...] = TRANSMIT_POWERS if is_along_power else (self.vary or "",)
        varied += ("aps", "users", "side") if self.kind == "size" else ()
        return " ".join([words, *differences(trained, settings_of_run(study), varied)])

    @property
    def parts(self) -> "list[Plan]":
        """Itself, and any waterfall."""
        return [self, self.waterfall] if self.waterfall else [self]

    def settings(self) -> dict[str, Any]:
        """Everything that decides the counts. `precoders` lists all that run, at each point."""
        precoders = [point.descriptions for point in self.points]
        settings = self.study.to_mapping()
        return {
            "study": self.kind,
            **{name: value for name, value in settings.items() if name not in FREE_TO_CHANGE},
            "stream": self.stream.name.lower(),
            "channel_digests": [point.source.digest for point in self.points],
            "method_digests": {
                each["method"]["name"]: each["digest"]
                for point in precoders
                for each in point
                if each["digest"]
            },
            "precoders": precoders,
        }

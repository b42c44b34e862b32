"""A study, resolved into points that the runner can simulate."""

from dataclasses import dataclass, field
from typing import Any

from unfolded_ce.channel.sources import Source
from unfolded_ce.channel.streams import Stream
from unfolded_ce.evaluation.methods import Contender
from unfolded_ce.evaluation.options import Study
from unfolded_ce.evaluation.system import system_in_words


@dataclass(frozen=True)
class Point:
    """Methods that meet the same channels, bits and noise."""

    study: Study
    source: Source
    contenders: list[Contender]
    setups: int  # at most
    value: float | str | None = None  # of the varied setting
    channel_digest: str | None = None
    usual: int | None = None  # past so many setups it goes on only for the sake of an interval


@dataclass(frozen=True)
class Plan:
    """A point stops once it has `min_setups` and every method has `errors` and an interval."""

    kind: str
    study: Study
    points: list[Point]
    vary: str | None = None
    stream: Stream = Stream.TEST
    errors: int | None = None
    min_setups: int = 1
    extras: dict[str, Any] = field(default_factory=dict)  # saved with the results

    def system(self) -> str:
        """That of the first point, in words."""
        study = self.points[0].study
        first = self.points[0].source.channel(study.seed, self.stream, 0)
        words = system_in_words(first, study.scenario.modulation, study.link, study.estimate_error)
        varies = self.vary and len(self.points) > 1
        return words + (f" That is the first point; {self.vary} then varies." if varies else "")

    def settings(self) -> dict[str, Any]:
        """Everything that decides the counts."""
        return {
            "study": self.kind,
            **self.study.to_mapping(),
            "stream": self.stream.name.lower(),
            "channel_digests": [point.channel_digest for point in self.points],
            "method_digests": {
                entry.method.name: entry.digest
                for point in self.points
                for entry in point.contenders
                if entry.digest
            },
        }

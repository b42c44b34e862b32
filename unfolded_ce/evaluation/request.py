"""From what the user gave to a study's settings, by command and in Python alike."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from unfolded_ce.contenders.experience import System
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.defaults import (
    SECTIONS,
    with_defaults,
)
from unfolded_ce.evaluation.lineup import Contenders
from unfolded_ce.evaluation.options import BerStudy, Study
from unfolded_ce.evaluation.points import Announce
from unfolded_ce.evaluation.run_settings import TRANSMIT_POWERS
from unfolded_ce.readers.options import check_beside

Kind = TypeVar("Kind", bound=Study)


def without_system(kind: type[Kind], given: Mapping[str, Any]) -> Kind:
    """The study's own settings, which name its precoders. Their checkpoints may add the system."""
    return kind.from_mapping({k: v for k, v in given.items() if k not in (*SECTIONS, "channels")})


def study_for(
    kind: type[Kind],
    given: Mapping[str, Any],
    contenders: Contenders,
    announce: Announce,
    flags: Collection[str] = (),
    chosen: Mapping[str, System] | None = None,
) -> Kind:
    """What was `given`, over the system of the contenders' training, or over a `chosen` one.

    The scenario's `flags` are refused if they have no effect, even at their defaults.
    """
    own = without_system(kind, given)
    varied = TRANSMIT_POWERS if isinstance(own, BerStudy) else (getattr(own, "vary", ""),)
    trained = {each.spec.name: each.experience.system for each in contenders}
    if any(each.abilities.needs_own_gains for each in contenders):
        given = {"receiver": "per-user", **{k: v for k, v in given.items() if v is not None}}
    values = with_defaults(given, chosen or trained, announce, varied)
    if values.get("channels") and not given.get("channels"):
        raise InputError(
            f"the training ran on the channels of {values['channels']['path']}, which would "
            "flatter it: give other --channels to test on, or --layout for generated ones"
        )
    study = kind.from_mapping(values)
    check_beside(study, flags)
    return study

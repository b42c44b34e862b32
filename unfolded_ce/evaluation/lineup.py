"""The steps by which a study lines up its precoders: one receiver, their bits, their labels."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from unfolded_ce.contenders.contender import Contender, side_by_side
from unfolded_ce.evaluation.options import Study
from unfolded_ce.precoding.abilities import receiver_for
from unfolded_ce.precoding.options import DEFAULT_BITS
from unfolded_ce.words import counted

Contenders = Sequence[Contender]
Kind = TypeVar("Kind", bound=Study)


def with_receiver(study: Kind, *groups: Contenders) -> Kind:
    """With the one receiver for all contenders, if it names none."""
    abilities = [(each.names.title, each.abilities) for group in groups for each in group]
    receiver = receiver_for(study.receiver, abilities, study.scenario.modulation)
    return replace(study, receiver=receiver)


def lined_up(
    study: Study, contenders: Contenders, by_bits: bool = True, has_limit: bool = True
) -> list[Contender]:
    """At the study's leakage weight, and with the labels of one table."""
    weighted = [each.following(leakage_weight=study.leakage_weight) for each in contenders]
    return side_by_side(weighted, study.link, by_bits, has_limit and study.has_limit)


def with_refined(contenders: list[Contender], sweeps: int) -> list[Contender]:
    """The contenders, and then each one that has an alphabet with its sweeps."""
    if not sweeps:
        return contenders
    words = f" + {counted(sweeps, 'sweep')}"
    refinable = [each for each in contenders if each.bits is not None and not each.spec.held]
    if not refinable:
        warnings.warn("refine has no effect, since no method has an alphabet", stacklevel=1)
    return contenders + [each.variant(words, refine=sweeps) for each in refinable]


def fixed_bits(contenders: Contenders) -> list[float]:
    """The different bits that these contenders bring along."""
    own = (each.bits for each in contenders if not each.leaves_open("bits"))
    return [bits for bits in dict.fromkeys(own) if bits is not None]


def at_widths(contenders: Contenders, widths: Sequence[float]) -> list[Contender]:
    """Those that leave their bits open at each of the `widths`, and the rest as they are."""
    return [
        each.following(bits=bits)
        for each in contenders
        for bits in (widths if each.leaves_open("bits") else widths[:1])
    ]


def at_subjects_bits(
    subjects: Contenders, others: Contenders, usual: float = DEFAULT_BITS
) -> tuple[list[Contender], list[Contender], list[float]]:
    """The subjects with any open bits at the `usual` ones, the others at theirs, and those bits."""
    subjects = [subject.following(bits=usual) for subject in subjects]
    widths = fixed_bits(subjects or others) or [usual]
    return subjects, at_widths(others, widths), widths

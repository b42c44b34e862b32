"""The plans that run along the power: the BER study, and the waterfall of an evaluation."""

import math
from dataclasses import replace

import torch

from unfolded_ce.channel.sources import PowerScaled
from unfolded_ce.channel.streams import Stream
from unfolded_ce.contenders.build import FUNCTION, build
from unfolded_ce.contenders.spec import is_plain, method
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.lineup import (
    Contenders,
    at_subjects_bits,
    lined_up,
    with_receiver,
    with_refined,
)
from unfolded_ce.evaluation.options import BerStudy, Evaluation
from unfolded_ce.evaluation.plan import Plan, Point
from unfolded_ce.evaluation.points import Announce, checked_point
from unfolded_ce.evaluation.powers import power_axis, powers_of
from unfolded_ce.evaluation.sampler import on_short_grid, source_of
from unfolded_ce.evaluation.simulate import simulate
from unfolded_ce.evaluation.tuning import tuned_for_ber
from unfolded_ce.limits import MIN_BAD_SETUPS
from unfolded_ce.link.short_grid import USUAL_SIZE
from unfolded_ce.precoding.catalogue import REFERENCE
from unfolded_ce.runtime.devices import borrowed

USUAL_BER_STUDY, USUAL_WATERFALL = 40, 300  # setups; the second is the paper's number
SHORT_GRID_BATCH = 5  # setups; one alone leaves most of the time to Python
LONGEST_SHORT_GRID = 4 * USUAL_SIZE  # subcarriers; on more, 300 setups take many minutes


def _point_at_own_power(
    study: BerStudy, subjects: Contenders, others: Contenders, announce: Announce
) -> Point:
    """The others at the subjects' bits, the subjects, and unquantised precoding."""
    subjects, others, _ = at_subjects_bits(subjects, others)
    contenders = [*others, *subjects]
    if not any(is_plain(each.spec.to_mapping(), REFERENCE) for each in contenders):
        contenders.append(build(method(REFERENCE)))
    source = source_of(study, study.setups)
    return checked_point(study, source, lined_up(study, contenders), USUAL_BER_STUDY, announce)


def along_power(study: BerStudy, own: Point, survey: int, announce: Announce) -> Plan:
    """That point at each power. So many setups `survey` them all, where the study may choose."""
    axis = power_axis(study, own.source)
    powers = powers_of(study, own.source, axis)
    factors = [axis.factor(power) for power in powers]
    at_each = [own.contenders] * len(powers)
    if study.tuned:
        at_each = tuned_for_ber(study, own.source, own.contenders, factors, own.setups, announce)
    points = [
        replace(
            own,
            study=study,
            source=PowerScaled(own.source, factor),
            contenders=with_refined(running, study.refine),
            value=power,
        )
        for power, factor, running in zip(powers, factors, at_each, strict=True)
    ]
    plan = Plan("ber", study, points, axis.name, extras={"subcarriers": _subcarriers(own)})
    if study.powers or study.code_rate:  # blocks are lost at lower powers than the crossings
        return plan
    whole_batches = study.batch * math.ceil(survey / study.batch)
    return replace(plan, survey=whole_batches, targets=study.targets)


def _subcarriers(point: Point) -> int:
    return point.source.channel(point.study.seed, Stream.TEST, 0).subcarriers


def plan_ber(study: BerStudy, subjects: Contenders, others: Contenders, announce: Announce) -> Plan:
    """All methods meet the same setups at each power. The survey gives every power an interval."""
    study = with_receiver(study, subjects, others)
    own = _point_at_own_power(study, subjects, others, announce)
    return along_power(study, own, MIN_BAD_SETUPS, announce)


def _on_short_grid(own: Point, announce: Announce) -> Point:
    """Unless a user's code cannot run there. A fault on both grids shows in the evaluation."""
    short = replace(own, source=on_short_grid(own.study, own.source))
    users = [n for n, each in enumerate(own.contenders) if each.abilities.runs_users_code]
    if not users or _subcarriers(short) == _subcarriers(own):
        return short
    cpu = torch.device("cpu")
    try:
        with borrowed(own.study.threads, cpu):
            simulate(short.with_only(users), Stream.TEST, range(1), cpu)
    except InputError as error:
        announce(f"The waterfall keeps the full grid, since on a short one {error}")
        return own
    return short


def plan_waterfall(
    evaluation: Evaluation, contenders: Contenders, usual_setups: int, announce: Announce
) -> Plan:
    """The BER study that is part of an evaluation. It is quick, so that it can have many setups.

    It has a short grid and no bound, and the `contenders` run as in the evaluation, without tuning.
    Where the grid must stay long, it has only the evaluation's `usual_setups`.
    """
    shared = {name: value for name, value in vars(evaluation).items() if name != "waterfall"}
    study = replace(BerStudy(**shared), code_rate=None, tuned=False, bound=False)
    own = _on_short_grid(_point_at_own_power(study, (), contenders, lambda _: None), announce)

    subcarriers = _subcarriers(own)
    is_short = subcarriers <= LONGEST_SHORT_GRID
    if not (study.setups or own.source.count):
        own = replace(own, setups=USUAL_WATERFALL if is_short else usual_setups)
        if not is_short:
            announce(
                f"The waterfall needs all {subcarriers} subcarriers here, so it has only "
                f"{usual_setups} setups. --setups {USUAL_WATERFALL} makes it surer."
            )
    has_a_function = any(each.entry is FUNCTION for each in contenders)  # of one setup, perhaps
    if subcarriers <= 2 * USUAL_SIZE and not has_a_function:
        study = replace(study, batch=max(study.batch, SHORT_GRID_BATCH))
    return along_power(replace(study, setups=own.setups), own, SHORT_GRID_BATCH, announce)

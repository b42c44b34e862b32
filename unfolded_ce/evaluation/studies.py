"""Which methods each study runs, and on what.

Each planner takes two lists. The `subjects` are what is studied: those of --ckpt, or the precoders
that Python passes. The `others` stand beside them, and take their bits from the subjects.
"""

import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from unfolded_ce.channel.models.cell_free import draw_deployment
from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.channel.sources import PowerScaled, Source
from unfolded_ce.channel.streams import Purpose, Stream, generator
from unfolded_ce.contenders.build import build
from unfolded_ce.contenders.contender import Contender
from unfolded_ce.contenders.spec import method
from unfolded_ce.errors import ChannelWarning, InputError
from unfolded_ce.evaluation.budget import same_budgets
from unfolded_ce.evaluation.labels import matching
from unfolded_ce.evaluation.lineup import (
    Contenders,
    at_subjects_bits,
    fixed_bits,
    lined_up,
    with_receiver,
    with_refined,
)
from unfolded_ce.evaluation.options import (
    METHOD_SETTINGS,
    BerStudy,
    Evaluation,
    LinkStudy,
    PaperStudy,
    SizeStudy,
    Study,
    Sweep,
    Tuning,
)
from unfolded_ce.evaluation.plan import Plan, Point
from unfolded_ce.evaluation.points import Announce, checked_point
from unfolded_ce.evaluation.sampler import source_of
from unfolded_ce.evaluation.size import plan_size
from unfolded_ce.evaluation.waterfall import plan_ber, plan_waterfall
from unfolded_ce.link.settings import Link
from unfolded_ce.precoding.catalogue import EXACT, PAPER_ALGORITHM, SHIPPED
from unfolded_ce.precoding.options import DEFAULT_BITS
from unfolded_ce.readers.options import FILE_OVERRIDES
from unfolded_ce.settings import field_types, plain_value
from unfolded_ce.words import counted

USUAL_EVALUATION = 20  # setups
USUAL_SWEEP, LONGEST_SWEEP = 100, 1000  # setups at a point, unless the study sets a cap


def _baselines(
    study: Study, source: Source, subjects: Contenders, widths: Sequence[float]
) -> list[Contender]:
    """The paper's schemes at each of the `widths`, and power control at each network's budget."""
    specs = [method(name, bits=bits) for bits in widths for name in EXACT]
    networks = [each.precoder for each in subjects if each.entry.family == "unfolded"]
    budgets = dict.fromkeys((own.bits, own.iterations) for own in networks if own.iterations)
    specs += same_budgets(study, source, list(budgets))
    return [build(spec) for spec in specs]


def plan_evaluation(
    study: Evaluation,
    subjects: Contenders,
    others: Contenders,
    announce: Announce,
    baselines: bool = True,
    usual_bits: float = DEFAULT_BITS,
) -> Plan:
    """The subjects, and the others at each of the subjects' bits, beside the `baselines`."""
    if not subjects and not others:
        raise InputError(f"name a checkpoint with --ckpt: a file, or {', '.join(SHIPPED)}")
    study = with_receiver(study, subjects, others)
    subjects, others, widths = at_subjects_bits(subjects, others, usual_bits)
    asked_for = [*others, *subjects]

    source, added = source_of(study, study.setups), []
    if baselines:
        specs = [each.spec for each in asked_for]
        added = [e for e in _baselines(study, source, subjects, widths) if e.spec not in specs]
    contenders = with_refined(lined_up(study, added + asked_for), study.refine)
    point = checked_point(study, source, contenders, USUAL_EVALUATION, announce)
    if not study.waterfall:
        return Plan("evaluate", study, [point])

    # Of our baselines, the waterfall has the paper's algorithm, and any that the user chose.
    chosen = matching(study.baseline, point.descriptions) if study.baseline else []
    wanted = [method(PAPER_ALGORITHM, bits=bits).to_mapping() for bits in widths]
    wanted += [each["method"] | {"refine": 0} for each in chosen]
    along = [each for each in added if each.spec.to_mapping() in wanted] + asked_for
    waterfall = plan_waterfall(study, along, USUAL_EVALUATION, announce)
    return Plan("evaluate", study, [point], waterfall=waterfall)


def plan_paper(
    study: PaperStudy, subjects: Contenders, others: Contenders, announce: Announce
) -> Plan:
    """1 and 2 bits x the paper's schemes, the checkpoints, and each of these with held power."""
    study = with_receiver(study, subjects, others)
    exact = [build(method(name, bits=bits)) for bits in (1, 2) for name in EXACT]
    contenders = lined_up(study, [*exact, *others, *subjects])
    held = [
        each.variant(", held", held=study.held_symbols)
        for each in contenders
        if each.abilities.holds_power and not each.abilities.full_power
    ]
    contenders += held

    extras = {}
    own_channels = study.channels or study.channel_model
    if not own_channels and study.scenario.layout == "cell-free":
        exact_held = [each for each in held if each.entry.family == "exact"]
        contenders += [each.variant(" over new fading", refaded=True) for each in exact_held]
        rng = generator(study.seed, Stream.TEST, 0, Purpose.CHANNEL)
        first = draw_deployment(study.scenario, rng)
        aps, users = first.ap_positions.tolist(), first.user_positions.tolist()
        extras["geometry"] = {"aps": aps, "users": users}

    contenders = with_refined(contenders, study.refine)
    point = checked_point(study, source_of(study, study.setups), contenders, 300, announce)
    return Plan("paper", study, [point], extras=extras)


def _at_leakage_weights(subject: Contender, weights: Sequence[float]) -> list[Contender]:
    """The subject as it is, and at each of the `weights` if it leaves its own open."""
    if not subject.leaves_open("leakage_weight"):
        return [subject]
    return [subject] + [
        subject.following(leakage_weight=weight).variant(f", leakage weight {weight:g}")
        for weight in weights
    ]


def plan_link(
    study: LinkStudy, subjects: Contenders, others: Contenders, announce: Announce
) -> Plan:
    """At each antenna power: the checkpoints at each leakage weight, and unquantised precoding at
    each back-off and resolution. The last point is the scenario's own, and has the others too.
    """
    study = with_receiver(study, subjects, others)
    widths = fixed_bits(subjects)
    bits = widths[0] if len(widths) == 1 else DEFAULT_BITS
    linear = build(method("unquantised"))
    once = [other.following(bits=bits) for other in others]
    once += [linear.variant("", link={"back_off": each}) for each in study.back_offs]
    always = [
        e for subject in subjects for e in _at_leakage_weights(subject, study.leakage_weights)
    ]
    for back_off, resolution in itertools.product(study.back_offs, study.resolutions):
        link = {"back_off": back_off, "predistortion": True, "converter_bits": resolution}
        always.append(linear.variant("", link=link))

    contenders = lined_up(study, once + always, by_bits=False)
    own = checked_point(study, source_of(study, study.setups), contenders, 10, announce)
    power = own.source.channel(study.seed, Stream.TEST, 0).antenna_power
    points = []
    for step in sorted({*study.power_steps} - {0}) if always else ():
        factor = 10 ** (step / 10)
        source, value = PowerScaled(own.source, factor), float(f"{factor * power:.4g}")
        points.append(replace(own, source=source, contenders=contenders[len(once) :], value=value))
    return Plan("link", study, [*points, replace(own, value=power)], "antenna_power", main_point=-1)


def plan_tuning(study: Tuning, _: Contenders, schemes: Contenders, announce: Announce) -> Plan:
    """Each of the paper's schemes, bit width and update order against the ridge."""
    if any("ridge" not in scheme.takes for scheme in schemes):
        raise InputError(f"only {' and '.join(EXACT)} have a ridge to tune")
    study = with_receiver(study, schemes)
    candidates = [
        build(scheme.spec.with_settings(bits=bits, update_order=order))
        for bits in study.bits
        for scheme in schemes
        for order in study.update_orders
    ]
    base = checked_point(study, source_of(study, study.setups), candidates, 16, announce)
    if study.channels is not None:
        message = (
            "a file has no validation setups, so this tunes on the channels that evaluate tests "
            "on. Keep them apart with two files, or with --select setups=:20 here and "
            "--select setups=20: there"
        )
        warnings.warn(message, ChannelWarning, stacklevel=1)

    load = float(base.source.channel(study.seed, Stream.VALIDATION, 0).live_load)
    points = []
    for factor in study.factors:
        contenders = [each.following(ridge=factor * load) for each in candidates]
        points.append(replace(base, value=factor, contenders=lined_up(study, contenders)))
    return Plan("tune", study, points, "ridge_over_load", Stream.VALIDATION)


def _varied(study: Sweep, text: str) -> tuple[Sweep, Any]:
    """The study at one value of the varied setting, and that value as read."""
    name = study.vary
    change: dict[str, Any] = {name: text}
    if name in field_types(Link):
        link = Link.from_mapping({**study.link.to_mapping(), **change})
        return replace(study, link=link), getattr(link, name)
    if name not in field_types(Scenario):
        varied = replace(study, **change)
        return varied, plain_value(getattr(varied, name))
    if study.channels is not None and name != "modulation":
        if name not in FILE_OVERRIDES:
            raise InputError(f"{name} is fixed by the channel file")
        channels = replace(study.channels, **change)
        return replace(study, channels=channels), getattr(channels, name)
    scenario = Scenario.from_mapping({**study.scenario.to_mapping(), **change})
    scenario.check_effective(change, study.link.transmits)
    return replace(study, scenario=scenario), getattr(scenario, name)


def _swept_bits(study: Sweep, subjects: Contenders) -> float:
    return study.bits or next(iter(fixed_bits(subjects)), DEFAULT_BITS)


def _runs_at(subject: Contender, bits: float | None) -> bool:
    return subject.leaves_open("bits") or subject.bits in (None, bits)


def _swept_contenders(
    study: Sweep, subjects: Contenders, others: Contenders, has_limit: bool
) -> list[Contender]:
    """Those of one point, whose settings the `study` has. A subject runs only at its own bits."""
    shared = {name: getattr(study, name) for name in METHOD_SETTINGS}
    shared["bits"] = _swept_bits(study, subjects)
    running = [*others, *(each for each in subjects if _runs_at(each, shared["bits"]))]
    contenders = [each.following(**shared) for each in running]
    contenders = lined_up(study, contenders, study.vary != "bits", has_limit)
    if study.vary != "refine":
        return with_refined(contenders, study.refine)
    return [each.variant("", refine=study.refine) if each.bits else each for each in contenders]


def _check_sweep(study: Sweep, subjects: Contenders, others: Contenders) -> None:
    vary, widths = study.vary, fixed_bits(subjects)
    if vary != "bits" and len({*widths, study.bits} - {None}) > 1:
        raise InputError(
            "the checkpoints and --bits must agree on the bits, unless the sweep is over bits"
        )
    follows = any(each.leaves_open(vary) for each in (*subjects, *others))
    if vary in METHOD_SETTINGS and not follows and not (vary == "bits" and widths):
        raise InputError(f"none of the methods has a setting {vary} to vary")


def plan_sweep(study: Sweep, subjects: Contenders, others: Contenders, announce: Announce) -> Plan:
    """Every method at each value. A checkpoint keeps its own bits and depth."""
    _check_sweep(study, subjects, others)
    studies, values = zip(*(_varied(study, text) for text in study.values), strict=True)
    studies = tuple(with_receiver(each, subjects, others) for each in studies)
    if len(receivers := {each.receiver for each in studies}) == 1:
        study = replace(study, receiver=receivers.pop())
    has_limit = all(each.has_limit for each in studies)  # so that a method keeps one name
    points: list[Point] = []
    widths = set()
    for text, varied, value in zip(study.values, studies, values, strict=True):
        if any(point.value == value for point in points):
            raise InputError(f"the value {text} is given twice")
        widths.add(_swept_bits(varied, subjects))
        contenders = _swept_contenders(varied, subjects, others, has_limit)
        if not contenders:
            raise InputError(f"no method to run at {study.vary} = {value}")
        source = source_of(varied, study.setups)
        point = checked_point(varied, source, contenders, LONGEST_SWEEP, announce)
        endless = study.setups is None and source.count is None
        points.append(replace(point, value=value, usual=USUAL_SWEEP if endless else None))

    for subject in subjects:
        if not any(_runs_at(subject, bits) for bits in widths):
            raise InputError(
                f"{subject.spec.name} has {counted(subject.bits or 0, 'bit')}, which no point has"
            )
    return Plan(
        "sweep", study, points, study.vary, errors=study.errors, min_setups=study.min_setups
    )


PLANNERS: dict[type[Study], Callable[[Any, Contenders, Contenders, Announce], Plan]] = {
    Evaluation: plan_evaluation,
    PaperStudy: plan_paper,
    LinkStudy: plan_link,
    BerStudy: plan_ber,
    SizeStudy: plan_size,
    Tuning: plan_tuning,
    Sweep: plan_sweep,
}

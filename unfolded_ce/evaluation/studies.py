"""Which methods each study runs, and on what."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from unfolded_ce.channel.models.cell_free import draw_deployment
from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.channel.streams import Purpose, Stream, generator
from unfolded_ce.errors import ChannelWarning, InputError
from unfolded_ce.evaluation.budget import same_budget
from unfolded_ce.evaluation.methods import Contender, contender, distinguished, with_classes
from unfolded_ce.evaluation.options import (
    METHOD_SETTINGS,
    Evaluation,
    LinkStudy,
    Method,
    PaperStudy,
    Study,
    Sweep,
    Tuning,
)
from unfolded_ce.evaluation.plan import Plan, Point
from unfolded_ce.evaluation.points import Announce, checked_point, source_of, warn_of_other_scenario
from unfolded_ce.link.settings import Link
from unfolded_ce.precoding.catalogue import EXACT, METHODS, SHIPPED
from unfolded_ce.readers.options import FILE_OVERRIDES
from unfolded_ce.settings import field_types


@dataclass(frozen=True)
class Entrants:
    """What a study runs beside the built-in methods."""

    networks: Sequence[Contender]  # with their bits fixed
    imports: Sequence[Method] = ()  # which take the study's bits

    @classmethod
    def named(cls, ckpt: Sequence[str], classes: Sequence[str], functions: Sequence[str]) -> Self:
        """From --ckpt, --network and --precoder."""
        networks, untrained = with_classes([Method.parse(n, "checkpoint") for n in ckpt], classes)
        return cls(networks, [*(Method.parse(name, "import") for name in functions), *untrained])


def _completed(method: Method, shared: Mapping[str, Any]) -> Contender:
    """The method with the study's settings where it has none; its label shows only its own."""
    missing = [name for name in method.adjustable if getattr(method, name) is None]
    filled = replace(method, **{name: shared[name] for name in missing if name in shared})
    return replace(contender(filled), label=contender(method).label)


def _finished(study: Study, entries: list[Contender], by_bits: bool = True) -> list[Contender]:
    limit = METHODS["unquantised"].title
    if study.link.back_off is not None:  # behind an amplifier, it is no limit
        entries = [replace(e, label="Unquantised") if e.label == limit else e for e in entries]
    return distinguished([entry.weighted(study.leakage_weight) for entry in entries], by_bits)


def _with_refined(entries: list[Contender], sweeps: int) -> list[Contender]:
    refinable = [e for e in entries if e.precoder.bits is not None and not e.method.held]
    return entries + [entry.refined(sweeps) for entry in refinable if sweeps]


def plan_evaluation(
    study: Evaluation, entrants: Entrants, announce: Announce, baselines: bool = True
) -> Plan:
    """For each network: the paper's schemes, and power control at the network's budget."""
    networks, others = [*entrants.networks], [*map(Method.parse, study.methods), *entrants.imports]
    if not networks and not others:
        raise InputError(f"name a checkpoint with --ckpt: a file, or {', '.join(SHIPPED)}")
    for entry in networks:
        warn_of_other_scenario(study, entry)
    stated = [entry.precoder.bits for entry in networks] or [method.bits for method in others]
    widths: list[Any] = [bits for bits in dict.fromkeys(stated) if bits] or [2]
    methods = [Method(name, bits=bits) for bits in widths for name in EXACT]
    source = source_of(study, study.setups)
    trained = [e.precoder for e in networks if e.family == "unfolded"]
    budgets = dict.fromkeys(
        (own.bits, own.iterations) for own in trained if own.iterations and baselines
    )
    methods += [same_budget(study, source, *budget) for budget in budgets]
    present = [entry.method for entry in networks]
    entries = [contender(m) for m in dict.fromkeys(methods) if baselines and m not in present]
    for method in others:
        open_widths = widths if "bits" in method.adjustable and method.bits is None else [None]
        entries += [_completed(method, {"bits": bits}) for bits in open_widths]
    entries = _with_refined(_finished(study, entries + networks), study.refine)
    return Plan(
        "evaluate", study, [checked_point(study, entries, study.setups, 20, announce, source)]
    )


def plan_paper(study: PaperStudy, entrants: Entrants, announce: Announce) -> Plan:
    """1 and 2 bits x the paper's schemes, the checkpoints, and each of these with held power."""
    exact = [Method.parse(f"{name}@bits={bits}") for bits in (1, 2) for name in EXACT]
    entries = _finished(study, [*map(contender, [*exact, *entrants.imports]), *entrants.networks])
    holding = [e for e in entries if hasattr(e.precoder, "hold") and e.method.name != "max-power"]
    entries += [entry.held(study.held_symbols) for entry in holding]
    deployed = study.channels is None and study.scenario.layout == "cell-free"
    exact_held = [e for e in entries if e.method.held and e.family == "exact" and deployed]
    entries += [entry.refaded() for entry in exact_held]
    point = checked_point(study, _with_refined(entries, study.refine), study.setups, 300, announce)
    if not deployed:
        return Plan("paper", study, [point])
    first = draw_deployment(study.scenario, generator(study.seed, Stream.TEST, 0, Purpose.CHANNEL))
    geometry = {"aps": first.ap_positions.tolist(), "users": first.user_positions.tolist()}
    return Plan("paper", study, [point], extras={"geometry": geometry})


def plan_link(study: LinkStudy, entrants: Entrants, announce: Announce) -> Plan:
    """The methods, the checkpoints at several leakage weights, and the limit at each back-off."""
    bits = next((entry.precoder.bits for entry in entrants.networks), 2)
    methods = [*map(Method.parse, study.methods), *entrants.imports]
    entries = [_completed(method, {"bits": bits}) for method in methods]
    for entry in entrants.networks:
        entries.append(entry)
        for weight in study.leakage_weights if entry.follows_leakage_weight else ():
            label = f"{entry.label}, leakage weight {weight:g}"
            entries.append(replace(entry.weighted(weight), label=label))
    linear = replace(contender(Method("unquantised")), label="Unquantised")
    entries += [replace(linear, method=replace(linear.method, back_off=b)) for b in study.back_offs]
    return Plan(
        "link", study, [checked_point(study, _finished(study, entries), study.setups, 20, announce)]
    )


def plan_tuning(study: Tuning, announce: Announce) -> Plan:
    """Each of the paper's schemes, bit width and update order against the ridge."""
    methods = [
        replace(method, bits=bits, update_order=order)
        for bits in study.bits
        for method in map(Method.parse, study.methods)
        for order in study.update_orders
    ]
    if any(method.name not in EXACT for method in methods):
        raise InputError(f"only {' and '.join(EXACT)} have a ridge to tune")
    base = checked_point(study, [], study.setups, 16, announce)
    if study.channels is not None:
        message = (
            "a file has no validation setups, so this tunes on the channels that evaluate tests "
            "on. Keep them apart with two files, or with --select setups=:20 here and "
            "--select setups=20: there"
        )
        warnings.warn(message, ChannelWarning, stacklevel=1)
    load = base.source.channel(study.seed, Stream.VALIDATION, 0).load
    points = [
        replace(
            base,
            value=factor,
            contenders=distinguished([_completed(m, {"ridge": factor * load}) for m in methods]),
        )
        for factor in study.factors
    ]
    return Plan("tune", study, points, "ridge_over_load", Stream.VALIDATION)


def _varied(study: Sweep, text: str) -> tuple[Sweep, Any]:
    """The study at one value of the varied setting, and that value as read."""
    name, change = study.vary, {study.vary: text}
    if name in field_types(Link):
        link = Link.from_mapping({**study.link.to_mapping(), **change})
        return replace(study, link=link), getattr(link, name)
    if name not in field_types(Scenario):
        varied = Sweep.from_mapping({**study.to_mapping(), **change})
        return varied, varied.to_mapping()[name]
    if study.channels is not None and name != "modulation":
        if name not in FILE_OVERRIDES:
            raise InputError(f"{name} is fixed by the channel file")
        channels = study.channels.from_mapping({**study.channels.to_mapping(), **change})
        return replace(study, channels=channels), getattr(channels, name)
    scenario = Scenario.from_mapping({**study.scenario.to_mapping(), **change})
    scenario.check_effective(change, study.link.transmits)
    return replace(study, scenario=scenario), getattr(scenario, name)


def plan_sweep(study: Sweep, entrants: Entrants, announce: Announce) -> Plan:
    """Every method at each value. A checkpoint keeps its own bits and depth."""
    networks, methods = entrants.networks, [*map(Method.parse, study.methods), *entrants.imports]
    vary, widths = study.vary, {entry.precoder.bits for entry in networks}
    if vary != "bits" and len(widths | ({study.bits} - {None})) > 1:
        raise InputError(
            "the checkpoints and --bits must agree on the bits, unless the sweep is over bits"
        )
    following = [m for m in methods if vary in m.adjustable and getattr(m, vary) is None]
    if vary in METHOD_SETTINGS and not following and not (vary == "bits" and networks):
        raise InputError(f"none of the methods has a setting {vary} to vary")
    points: list[Point] = []
    for text in study.values:
        varied, value = _varied(study, text)
        if any(point.value == value for point in points):
            raise InputError(f"the value {text} is given twice")
        shared = {name: getattr(varied, name) for name in METHOD_SETTINGS}
        shared["bits"] = varied.bits or next(iter(widths), 2)
        entries = [_completed(method, shared) for method in methods]
        entries += [entry for entry in networks if entry.precoder.bits == shared["bits"]]
        if not entries:
            raise InputError(f"no method to run at {vary} = {value}")
        entries = _finished(varied, entries, by_bits=vary != "bits")
        if vary == "refine":
            entries = [
                replace(e.refined(value), label=e.label) if e.precoder.bits else e for e in entries
            ]
        else:
            entries = _with_refined(entries, study.refine)
        point = checked_point(varied, entries, study.setups, 1000, announce)
        endless = study.setups is None and point.source.count is None
        points.append(replace(point, value=value, usual=100 if endless else None))
    run = {entry.method for point in points for entry in point.contenders}
    for entry in networks:
        if not any(method.name == entry.method.name for method in run):
            raise InputError(
                f"{entry.method.name} has {entry.precoder.bits} bits, which no point has"
            )
    return Plan("sweep", study, points, vary, errors=study.errors, min_setups=study.min_setups)

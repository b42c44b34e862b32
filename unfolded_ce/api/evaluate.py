"""Evaluations and sweeps from Python."""

import contextlib
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import Tensor

from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.channel.streams import Stream
from unfolded_ce.contenders.arguments import Probe
from unfolded_ce.contenders.build import as_one, build
from unfolded_ce.contenders.contender import Contender
from unfolded_ce.contenders.spec import CHECKPOINT_FIRST, METHOD_FIRST, method, parse
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.options import BerStudy, Evaluation, SizeStudy, Sweep
from unfolded_ce.evaluation.own_channels import with_channels
from unfolded_ce.evaluation.plan import Plan
from unfolded_ce.evaluation.points import Announce
from unfolded_ce.evaluation.request import study_for, without_system
from unfolded_ce.evaluation.runner import run
from unfolded_ce.evaluation.sampler import sampler_of, source_of
from unfolded_ce.evaluation.size import plan_size
from unfolded_ce.evaluation.studies import plan_evaluation, plan_sweep
from unfolded_ce.evaluation.waterfall import plan_ber
from unfolded_ce.link.settings import with_link
from unfolded_ce.precoding.catalogue import EXACT
from unfolded_ce.reporting.results import Results
from unfolded_ce.reporting.tables import remarks
from unfolded_ce.runtime.devices import usable_device
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.runtime.process_group import joined_group
from unfolded_ce.runtime.ranks import ranks
from unfolded_ce.settings import parse_bits

Kind = TypeVar("Kind", Evaluation, Sweep, BerStudy, SizeStudy)


def _labelled(precoders: Any) -> list[tuple[str | None, Any]]:
    """One precoder, a list or a dictionary, as pairs of a label and a precoder."""
    if isinstance(precoders, Scenario):
        raise InputError("the precoders come first: write evaluate('2bit-v3', scenario)")
    if isinstance(precoders, Mapping):
        return [(str(label), precoder) for label, precoder in precoders.items()]
    several = precoders if isinstance(precoders, list | tuple) else [precoders]
    return [(None, precoder) for precoder in several]


def _request(
    kind: type[Kind],
    precoders: Any,
    scenario: Scenario | None,
    keywords: Mapping[str, Any],
    announce: Announce,
) -> tuple[Kind, list[Contender], list[Contender]]:
    """The study, those of `ckpt` and then the `precoders`, and those of `methods`."""
    given = {**with_channels(with_link(keywords)), "scenario": scenario}
    own = without_system(kind, given)

    def first_setup() -> Probe:
        run = kind.from_mapping(given)
        (first,) = sampler_of(run, source_of(run, 1)).draw(Stream.TEST, [0])
        return first.channel, first.symbols

    def built(precoder: Any, number: int) -> Contender:
        if isinstance(precoder, list | tuple):
            return as_one([built(seed, number) for seed in precoder])
        is_a_run = hasattr(precoder, "curve") and not callable(precoder)
        spec = parse(precoder.network if is_a_run else precoder)
        if spec.code is not None:  # the number tells two objects of one class apart
            spec = replace(spec, name=f"{number}:{spec.name}")
        return build(spec, probe=first_setup)

    subjects = [build(parse(name, CHECKPOINT_FIRST)) for name in own.ckpt]
    for number, (label, precoder) in enumerate(_labelled(precoders), 1):
        subjects.append(built(precoder, number).called(label))
    others = [build(parse(name, METHOD_FIRST)) for name in own.methods]
    return study_for(kind, given, subjects + others, announce), subjects, others


def _announcer(progress: bool) -> Announce:
    return print if progress else lambda _: None


def _carried_out(
    plan: Plan, out: str | Path | None, overwrite: bool, device: torch.device, progress: bool
) -> Results:
    if out is None and ranks().count > 1:
        raise InputError("to evaluate in several processes, give a folder as out")
    scratch = tempfile.TemporaryDirectory() if out is None else contextlib.nullcontext(out)
    with scratch as folder, joined_group(Path(folder)) as processes:
        data = run(plan, Path(folder), device, processes, progress, overwrite)
        results = Results(processes.leader(lambda: data or {}))
        if out is not None and processes.rank == 0:
            results.save(out, overwrite)
    for remark in remarks(results.data):
        warnings.warn(remark, stacklevel=4)
    return results


@in_own_precision
def evaluate(
    precoders: Any,
    scenario: Scenario | None = None,
    *,
    bits: float = 2,
    baselines: bool = True,
    out: str | Path | None = None,
    overwrite: bool = False,
    device: str | torch.device = "cpu",
    progress: bool = True,
    workers: int | None = 1,
    **settings: Any,
) -> Results:
    """What `unfolded-ce evaluate` does. `settings` are its flags, such as `setups` and `channels`.

    `precoders` is one, a list, or a dictionary by label. Each is a torch module, a checkpoint's
    path or name, a method's name such as "zf", or a function (channel, symbols, bits). `bits` is
    for those that have none of their own. With `baselines` the paper's schemes run too.
    A list under one label holds the training seeds of one precoder.
    With `out` the study can be resumed, and its report is written there. `waterfall=True` also
    finds the power that each needs for a BER, which the result then has as its `crossings`.

    A network that you trained brings its system, link and receiver as the defaults.
    `channels` is a function (scenario, rng) that gives taps, a `Channel`, an array, a tensor or a
    file. `workers` processes share the setups; None takes one for each core.
    """
    place, announce = usable_device(device), _announcer(progress)
    keywords = {**settings, "workers": workers}
    study, subjects, others = _request(Evaluation, precoders, scenario, keywords, announce)
    plan = plan_evaluation(study, subjects, others, announce, baselines, parse_bits(bits))
    return _carried_out(plan, out, overwrite, place, progress)


@in_own_precision
def sweep(
    precoders: Any,
    scenario: Scenario | None = None,
    *,
    vary: str,
    values: Iterable[Any],
    bits: float | None = None,
    baselines: bool = True,
    out: str | Path | None = None,
    overwrite: bool = False,
    device: str | torch.device = "cpu",
    progress: bool = True,
    workers: int | None = 1,
    **settings: Any,
) -> Results:
    """What `unfolded-ce study sweep` does: the `precoders` at each of the `values` of one setting.

    It takes what `evaluate` takes, and that command's flags, such as `errors` and `min_setups`.
    All precoders of a point have the same bits: by default the networks', or else 2. The
    baselines are the paper's two schemes, unless `methods` names others in their place.
    """
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"values must be a list, as in values=[0, 5, 10], not {values!r:.60}")
    texts = [str(value.item() if isinstance(value, Tensor) else value) for value in values]
    keywords = {"methods": (), **settings, "vary": vary, "values": texts}
    keywords |= {"bits": bits, "workers": workers}
    place, announce = usable_device(device), _announcer(progress)
    study, subjects, others = _request(Sweep, precoders, scenario, keywords, announce)
    if baselines and "methods" not in settings:
        asked_for = [subject.spec for subject in subjects]
        others = [build(method(name)) for name in EXACT if method(name) not in asked_for]
    plan = plan_sweep(study, subjects, others, announce)
    return _carried_out(plan, out, overwrite, place, progress)


@in_own_precision
def ber_study(
    precoders: Any,
    scenario: Scenario | None = None,
    *,
    baselines: bool = True,
    out: str | Path | None = None,
    overwrite: bool = False,
    device: str | torch.device = "cpu",
    progress: bool = True,
    workers: int | None = 1,
    **settings: Any,
) -> Results:
    """What `unfolded-ce study ber` does: the power that each of the `precoders` needs for a BER.

    It takes what `evaluate` takes, and that command's flags, such as `targets` and `powers`. The
    baselines are that command's, unless `methods` names others in their place. Unquantised
    precoding always runs. The result has the `crossings`, and the figure "waterfall".
    """
    defaults = {"ckpt": ()} if baselines else {"ckpt": (), "methods": ()}
    keywords = {**defaults, **settings, "workers": workers}
    place, announce = usable_device(device), _announcer(progress)
    plan = plan_ber(*_request(BerStudy, precoders, scenario, keywords, announce), announce)
    return _carried_out(plan, out, overwrite, place, progress)


@in_own_precision
def size_study(
    precoders: Any,
    scenario: Scenario | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    device: str | torch.device = "cpu",
    progress: bool = True,
    **settings: Any,
) -> Results:
    """What `unfolded-ce study size` does: the power and the time at each of some `sizes` in APs.

    It takes what `ber_study` takes. The `scenario` gives the density of APs and users. The result
    has the `crossings`, and the figures "power_by_size" and "time_by_size".
    """
    place, announce = usable_device(device), _announcer(progress)
    request = _request(SizeStudy, precoders, scenario, {"ckpt": (), **settings}, announce)
    return _carried_out(plan_size(*request, announce), out, overwrite, place, progress)

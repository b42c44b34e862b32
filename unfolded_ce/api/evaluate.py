"""Evaluation from Python."""

import contextlib
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import torch
from torch import nn

from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.channel.streams import Stream
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.methods import Contender, contender, of_code, of_network, with_classes
from unfolded_ce.evaluation.options import Evaluation, Method
from unfolded_ce.evaluation.points import source_of
from unfolded_ce.evaluation.runner import run
from unfolded_ce.evaluation.studies import Entrants, plan_evaluation
from unfolded_ce.link.batches import Supply
from unfolded_ce.link.settings import with_link
from unfolded_ce.precoding.catalogue import METHODS
from unfolded_ce.precoding.custom import note_bits
from unfolded_ce.precoding.options import ExactOptions
from unfolded_ce.precoding.squid.exact import Exact
from unfolded_ce.readers.options import check_beside
from unfolded_ce.reporting.results import Results
from unfolded_ce.runtime.devices import dtype_of, usable_device
from unfolded_ce.runtime.imports import name_of
from unfolded_ce.runtime.ranks import ranks
from unfolded_ce.runtime.team import joined_team


def _exact_method(scheme: Exact) -> Method:
    name = "power-control" if scheme.power_control else "max-power"
    own = {key: getattr(scheme.options, key) for key in METHODS[name].settings}
    changed = {key: value for key, value in own.items() if value != getattr(ExactOptions, key)}
    return Method.from_mapping({"name": name, **changed, "bits": scheme.bits})


def _entrant(precoder: Any, place: int, study: Evaluation, bits: float) -> Contender:
    if isinstance(precoder, str | PathLike):
        text = str(precoder)
        if text.partition("@")[0] not in METHODS:
            return with_classes([Method.parse(text, "checkpoint")], ())[0][0]
        return contender(Method.parse(text).with_bits(bits))
    if isinstance(precoder, Exact):
        return contender(_exact_method(precoder))
    if isinstance(precoder, Scenario):
        raise InputError("the precoders come first: write evaluate('2bit-v3', scenario)")
    if not callable(precoder):
        raise InputError(f"{precoder!r:.60} is not a precoder, a checkpoint or a method's name")
    name = name_of(precoder)
    method = Method.from_mapping({"name": f"{place}:{name}", "source": "import"})
    if not isinstance(precoder, nn.Module):
        return of_code(method.with_bits(bits), precoder)
    if not hasattr(precoder, "bits"):
        source, modulation = source_of(study, 1), study.scenario.modulation
        supply = Supply(source, study.seed, modulation, dtype=dtype_of(study.precision))
        (first,) = supply.draw(Stream.TEST, [0])
        note_bits(precoder, first.channel, first.symbols)
    return of_network(method, precoder, name)


def evaluate(
    precoders: Any,
    scenario: Scenario | None = None,
    *,
    bits: float = 2,
    baselines: bool = True,
    out: str | Path | None = None,
    device: str | torch.device = "cpu",
    progress: bool = True,
    **settings: Any,
) -> Results:
    """What `unfolded-ce evaluate` does. `settings` are its flags, such as `setups` and `channels`.

    `precoders` is one, a list, or a dictionary by label. Each is a torch module, a checkpoint's
    path or name, a method's name such as "zf", or a function (channel, symbols, bits). `bits` is
    for those that have none of their own. With `baselines` the paper's schemes run too.
    With `out` the study can be resumed, and its report is written there.
    """
    if out is None and ranks().count > 1:
        raise InputError("to evaluate in several processes, give a folder as out")
    study = Evaluation.from_mapping({**with_link(settings), "scenario": scenario})
    check_beside(study)
    place = usable_device(device, study.precision)
    if isinstance(precoders, Mapping):
        labelled = [(str(label), precoder) for label, precoder in precoders.items()]
    else:
        several = precoders if isinstance(precoders, list | tuple) else [precoders]
        labelled = [("", precoder) for precoder in several]
    entries = [*Entrants.named(study.ckpt, (), ()).networks]
    for number, (label, precoder) in enumerate(labelled, 1):
        entry = _entrant(precoder, number, study, bits)
        entries.append(replace(entry, label=label or entry.label))
    plan = plan_evaluation(
        study, Entrants(entries), print if progress else lambda _: None, baselines
    )
    scratch = tempfile.TemporaryDirectory() if out is None else contextlib.nullcontext(out)
    with scratch as folder, joined_team(Path(folder)) as team:
        data = run(plan, Path(folder), place, team, progress)
        results = Results(team.leader(lambda: data or {}))
        if out is not None and team.rank == 0:
            results.save(out)
    return results

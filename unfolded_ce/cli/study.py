"""unfolded-ce evaluate, study and report"""

import argparse
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.cli.flags import (
    add_command,
    add_networks,
    add_overwrite,
    add_run_flags,
    add_style,
    config_of,
    given,
    requested,
)
from unfolded_ce.cli.messages import say
from unfolded_ce.cli.parser import Parser
from unfolded_ce.contenders.spec import CHECKPOINT_FIRST, CODE, METHOD_FIRST, parse
from unfolded_ce.evaluation.options import (
    BerStudy,
    Evaluation,
    LinkStudy,
    PaperStudy,
    SizeStudy,
    Study,
    Sweep,
    Tuning,
)
from unfolded_ce.evaluation.run_settings import names_a_power
from unfolded_ce.files.run_folder import BEST
from unfolded_ce.settings import field_types
from unfolded_ce.training.config import TrainingConfig

if TYPE_CHECKING:
    from unfolded_ce.evaluation.lineup import Contenders


def _add_study(commands: Any, name: str, summary: str, kind: type[Study]) -> Parser:
    parser = add_command(commands, name, summary, _run)
    parser.set_defaults(kind=kind, to_resume="Run the same command again to continue.")
    parser.add_argument(
        "--out", type=Path, metavar="DIR",
        help=f"folder for the results (default: runs/{name}-ID, with an ID from the settings)",
    )  # fmt: skip
    add_overwrite(parser)
    add_run_flags(parser, kind)
    if kind is Tuning:
        parser.set_defaults(network=[], precoder=[])
    else:
        add_networks(parser)
        parser.add_argument(
            "--precoder", nargs="+", action="extend", default=[], metavar="MODULE:FUNCTION",
            help="your own precoder, by import path or as file.py:function",
        )  # fmt: skip
    return parser


def register(commands: Any) -> None:
    summary = "compare checkpoints with the paper's algorithm"
    _add_study(commands, "evaluate", summary, Evaluation)
    parser = commands.add_parser(
        "study",
        help="find the power for a BER, reproduce the paper, try a real link, sweep or tune",
    )
    studies = parser.add_subparsers(title="studies", metavar="STUDY", required=True)
    _add_study(studies, "ber", "the power that each method needs for a BER", BerStudy)
    _add_study(studies, "size", "the power and the time as the network grows", SizeStudy)
    _add_study(studies, "paper", "the paper's figures, and its claim on held power", PaperStudy)
    _add_study(studies, "sweep", "BER and MSE against one setting", Sweep)
    _add_study(studies, "link", "the least power for each MSE, beside linear precoding", LinkStudy)
    _add_study(studies, "tune", "search SQUID's ridge on validation setups", Tuning)
    parser = add_command(
        commands, "report", "redraw figures and tables from saved results", _redraw
    )
    parser.add_argument("results", type=Path, help="results.json, or the folder that holds it")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="folder to write to (default: that of the results)"
    )
    parser.add_argument(
        "--point", type=int, metavar="N",
        help="the power or swept value, counted from 1, that the LaTeX tables and the detailed "
        "figures show (default: all in the tables, and the last in the figures)",
    )  # fmt: skip
    parser.add_argument(
        "--baseline", metavar="LABEL",
        help="the precoder that savings and gains are measured against (default: the run's)",
    )  # fmt: skip
    parser.add_argument(
        "--show", nargs="+", action="extend", metavar="LABEL",
        help="the precoders to show, in this order, by their names or labels (default: all)",
    )  # fmt: skip
    parser.add_argument(
        "--rename", nargs="+", action="extend", default=[], metavar="OLD=NEW",
        help="what the tables and figures call a precoder, as in 'power-control=Demir et al.'",
    )  # fmt: skip
    parser.add_argument("--no-bound", dest="bound", action="store_false", help="hide the bound")
    add_style(parser)
    add_overwrite(parser)


def _is_of_a_training(config: Mapping[str, Any], kind: type[Study]) -> bool:
    """Whether it has settings that only `train` reads, and none that only the study does."""
    training, own = {"network", "bits", *field_types(TrainingConfig)}, {*field_types(kind)}
    return bool(config.keys() & (training - own)) and not config.keys() & (own - training)


def request_from(arguments: argparse.Namespace) -> "tuple[Any, Contenders, Contenders]":
    """What a command's flags ask for: a study, its subjects, and the others beside them."""
    kind, config = arguments.kind, config_of(arguments)
    is_of_a_training = _is_of_a_training(config, kind)
    values = requested(arguments, field_types(kind), {}, {} if is_of_a_training else config)
    if kind is Evaluation and values.get("waterfall") is None:
        values["waterfall"] = not names_a_power(values)

    from unfolded_ce.contenders.build import build_with_classes
    from unfolded_ce.contenders.experience import trained_system
    from unfolded_ce.evaluation.request import study_for, without_system
    from unfolded_ce.runtime.devices import usable_device

    chosen = None
    if is_of_a_training:
        chosen = {str(arguments.config): trained_system(config_of(arguments, trains=True))}
        if kind is not Tuning and (best := arguments.config.with_name(BEST)).is_file():
            values.setdefault("ckpt", [best])
    own = without_system(kind, values)
    subject_specs = [parse(name, CHECKPOINT_FIRST) for name in own.ckpt]
    other_specs = [parse(name, METHOD_FIRST) for name in own.methods]
    other_specs += [parse(name, CODE) for name in arguments.precoder]
    arguments.device = usable_device(arguments.device)
    named, untrained = build_with_classes(subject_specs + other_specs, arguments.network)
    flags = given(arguments, field_types(Scenario))
    study = study_for(kind, values, named + untrained, say, flags, chosen)
    return study, named[: len(subject_specs)], named[len(subject_specs) :] + untrained


def _run(arguments: argparse.Namespace) -> None:
    study, subjects, others = request_from(arguments)

    from unfolded_ce.evaluation.runner import run
    from unfolded_ce.evaluation.studies import PLANNERS
    from unfolded_ce.runtime.process_group import joined_group

    plan = PLANNERS[arguments.kind](study, subjects, others, say)
    identity = hashlib.sha256(json.dumps(plan.settings()).encode()).hexdigest()[:8]
    folder = arguments.out or Path("runs", f"{plan.kind}-{identity}")
    with joined_group(folder) as processes:
        results = run(plan, folder, arguments.device, processes, overwrite=arguments.overwrite)
        if results is not None:
            _present(results, results, folder, arguments.overwrite, plan.study.workers)


def _redraw(arguments: argparse.Namespace) -> None:
    from unfolded_ce.reporting.loading import checked_results
    from unfolded_ce.reporting.presentation import new_names, presented
    from unfolded_ce.runtime.lock import locked

    path = arguments.results
    data = checked_results(path)
    rename = new_names(arguments.rename, data)
    results = presented(
        data, arguments.show, rename, arguments.baseline, arguments.point, arguments.bound
    )
    folder = arguments.out or (path if path.is_dir() else path.parent)
    with locked(folder):
        _present(data, results, folder, arguments.overwrite, style=arguments.style)


def _present(
    data: dict[str, Any],
    results: dict[str, Any],
    folder: Path,
    overwrite: bool,
    workers: int | None = None,
    style: Any = (),
) -> None:
    """`results` are the `data` with the user's choices."""
    from unfolded_ce.reporting.report import render, write_report
    from unfolded_ce.reporting.tables import short_text, verdict_of
    from unfolded_ce.runtime.workers import usable_cores

    verdict = verdict_of(results)
    write_report(
        data, render(results, verdict, workers or usable_cores(), style), folder, overwrite
    )
    say(f"{short_text(results, verdict)}\n\nThe rest is in {folder / 'report.html'}.")

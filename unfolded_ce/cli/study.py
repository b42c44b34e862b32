"""unfolded-ce evaluate, study and report"""

import argparse
import hashlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from unfolded_ce.cli.flags import add_command, add_networks, add_run_flags, settings_from
from unfolded_ce.cli.messages import say
from unfolded_ce.cli.parser import Parser
from unfolded_ce.contenders.spec import CHECKPOINT_FIRST, CODE, METHOD_FIRST, parse
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.options import (
    BerStudy,
    Evaluation,
    LinkStudy,
    PaperStudy,
    Study,
    Sweep,
    Tuning,
)

if TYPE_CHECKING:
    from unfolded_ce.evaluation.plan import Plan


def _add_study(commands: Any, name: str, summary: str, kind: type[Study]) -> Parser:
    parser = add_command(commands, name, summary, _run)
    parser.set_defaults(kind=kind, to_resume="Run the same command again to continue.")
    parser.add_argument(
        "--out", type=Path, metavar="DIR",
        help=f"folder for the results (default: runs/{name}-ID, with an ID from the settings)",
    )  # fmt: skip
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
    _add_study(commands, "evaluate", "compare checkpoints with the paper's algorithm", Evaluation)
    parser = commands.add_parser(
        "study",
        help="find the power for a BER, reproduce the paper, try a real link, sweep or tune",
    )
    studies = parser.add_subparsers(title="studies", metavar="STUDY", required=True)
    _add_study(studies, "ber", "the power that each method needs for a BER", BerStudy)
    _add_study(studies, "paper", "the paper's figures, and its claim on held power", PaperStudy)
    _add_study(studies, "sweep", "BER and MSE against one setting", Sweep)
    _add_study(studies, "link", "the least power for each MSE, beside linear precoding", LinkStudy)
    _add_study(studies, "tune", "search SQUID's ridge on validation setups", Tuning)
    parser = add_command(
        commands, "report", "redraw figures and tables from saved results", _redraw
    )
    parser.add_argument("results", type=Path, help="results.json, or the folder that holds it")
    parser.add_argument("--out", type=Path, metavar="DIR", help="(default: beside the results)")
    parser.add_argument(
        "--point", type=int, metavar="N",
        help="the point of a sweep, from 1, that the detailed figures show (default: the last)",
    )  # fmt: skip


def plan_from(arguments: argparse.Namespace) -> "Plan":
    """What a command's flags ask for."""
    study = settings_from(arguments, arguments.kind)
    subject_specs = [parse(name, CHECKPOINT_FIRST) for name in study.ckpt]
    other_specs = [parse(name, METHOD_FIRST) for name in study.methods]
    other_specs += [parse(name, CODE) for name in arguments.precoder]

    from unfolded_ce.contenders.build import build_with_classes
    from unfolded_ce.evaluation.studies import PLANNERS
    from unfolded_ce.runtime.devices import usable_device

    arguments.device = usable_device(arguments.device, study.precision)
    named, untrained = build_with_classes(subject_specs + other_specs, arguments.network)
    subjects = named[: len(subject_specs)]
    others = named[len(subject_specs) :] + untrained
    return PLANNERS[arguments.kind](study, subjects, others, say)


def run_plan(plan: "Plan", arguments: argparse.Namespace) -> tuple[Path, dict[str, Any] | None]:
    """The folder, and on rank 0 the results that it holds."""
    from unfolded_ce.evaluation.runner import run
    from unfolded_ce.runtime.team import joined_team

    identity = hashlib.sha256(json.dumps(plan.settings()).encode()).hexdigest()[:8]
    folder = arguments.out or Path("runs", f"{plan.kind}-{identity}")
    with joined_team(folder) as team:
        return folder, run(plan, folder, arguments.device, team)


def _run(arguments: argparse.Namespace) -> None:
    plan = plan_from(arguments)
    folder, results = run_plan(plan, arguments)
    if results is not None:
        _present(results, folder, folder, -1, plan.study.workers)


def _redraw(arguments: argparse.Namespace) -> None:
    from unfolded_ce.evaluation.results import read_results

    path = arguments.results
    results = read_results(path)
    count = len(results["points"])
    if arguments.point is not None and not 1 <= arguments.point <= count:
        raise InputError(f"--point must be from 1 to {count}, not {arguments.point}")
    folder = arguments.out or (path if path.is_dir() else path.parent)
    _present(results, path, folder, (arguments.point or count) - 1)


def _present(
    results: dict[str, Any], origin: Path, folder: Path, point: int, workers: int | None = None
) -> None:
    from unfolded_ce.reporting import tables
    from unfolded_ce.reporting.report import render, write_report
    from unfolded_ce.runtime.workers import usable_cores

    try:
        files = render(results, point, workers or usable_cores())
        text = tables.short_text(results)
    except InputError:
        raise
    except (
        KeyError,
        IndexError,
        TypeError,
        ValueError,
        AttributeError,
        ZeroDivisionError,
    ) as error:
        raise InputError(f"the results in {origin} are damaged: {error!r}") from None
    write_report(files, folder)
    say(f"\n{text}\n\nAll columns and the figures are in {folder / 'report.html'} and beside it.")

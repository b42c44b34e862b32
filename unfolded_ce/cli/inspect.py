"""unfolded-ce inspect"""

import argparse
import json
import textwrap
from pathlib import Path
from typing import Any

from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.cli.flags import (
    FILE_FLAGS,
    add_command,
    add_overwrite,
    add_style,
    add_system_flags,
    flag,
    given,
    requested,
)
from unfolded_ce.cli.messages import say
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.run_settings import SimulationSettings
from unfolded_ce.files.ownership import check_replaceable, mark_of
from unfolded_ce.link.settings import Link
from unfolded_ce.precoding.catalogue import NETWORKS, SHIPPED
from unfolded_ce.runtime.disk import make_folder, replacing, write_atomically
from unfolded_ce.settings import field_types
from unfolded_ce.words import counted

PER_LINE, WIDTH = 8, 100  # steps and letters
IMAGES = (".png", ".pdf")


def register(commands: Any) -> None:
    parser = add_command(
        commands, "inspect", "show a checkpoint, or what a channel file holds", run
    )
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help=f"channels, a checkpoint, or {', '.join(SHIPPED)}"
    )
    parser.add_argument(
        "--out", type=Path, nargs="+", action="extend", default=[], metavar="FILE",
        help="export the steps to .json or .mat files, or draw them as .png or .pdf. They are for "
        "the system of the training, which the flags below change",
    )  # fmt: skip
    parser.add_argument(
        "--network", metavar="FILE.py:CLASS", help="your checkpoint's class, to name its steps"
    )
    add_overwrite(parser)
    add_style(parser)
    add_system_flags(parser, SimulationSettings)


def run(arguments: argparse.Namespace) -> None:
    for path in arguments.out:
        if path.suffix.lower() not in (".json", ".mat", *IMAGES):
            raise InputError(f"{path} must end in .json, .mat, .png or .pdf")
        check_replaceable(path, "inspect", arguments.overwrite)

    from unfolded_ce.files.checkpoint import is_checkpoint

    if len(arguments.files) == 1 and is_checkpoint(arguments.files[0]):
        _inspect_checkpoint(arguments)
        return
    if arguments.out:
        raise InputError("--out exports a checkpoint's steps, and this is not one checkpoint")
    if flags := given(arguments, [*field_types(Scenario), *field_types(Link), *FILE_FLAGS]):
        raise InputError(f"{flag(next(iter(flags)))} is for a checkpoint's steps, not for channels")
    from unfolded_ce.cli.inspect_channels import describe

    describe(arguments.files)


def _inspect_checkpoint(arguments: argparse.Namespace) -> None:
    from unfolded_ce.api.steps import steps_in_system
    from unfolded_ce.contenders.build import loaded_network
    from unfolded_ce.contenders.spec import CODE, parse
    from unfolded_ce.contenders.steps import exported_steps
    from unfolded_ce.files.checkpoint import read_checkpoint

    checkpoint = read_checkpoint(arguments.files[0])
    network = steps = None
    if arguments.network or (checkpoint.name in NETWORKS and not checkpoint.unrecorded):
        own = parse(arguments.network, CODE) if arguments.network else None
        network = loaded_network(checkpoint, own, {})
    exported = exported_steps(checkpoint, network)
    if network is not None:
        steps = steps_in_system(network, checkpoint.training, requested(arguments, (), {}, {}))
        exported["system"] = steps.system
        for name in steps.values.keys() & exported["steps"].keys():
            exported["steps"][name] = exported["steps"][name] | {"in_system": steps.values[name]}

    _write(arguments, exported, checkpoint, steps)
    for path in arguments.out:
        say(f"Wrote {path}")
    say(_facts(checkpoint))
    if steps is not None:
        say(textwrap.fill(f"Steps in this system: {exported['system']}", WIDTH))
    if arguments.out:
        return
    if legend := exported.get("legend"):
        say(f"Each is a mean over a few setups; {legend}:")
    elif network is None and any(key.endswith("steps.slope") for key in checkpoint.weights):
        say("These are raw weights. Add --network FILE.py:CLASS to see the steps by name.")
    _print_steps(exported)


def _write(arguments: argparse.Namespace, exported: Any, checkpoint: Any, steps: Any) -> None:
    import numpy as np

    from unfolded_ce.files.writing import write_arrays

    figure, mark = None, mark_of("inspect")
    if any(path.suffix.lower() in IMAGES for path in arguments.out):
        if steps is None:
            raise InputError("to draw its steps, give the checkpoint's --network FILE.py:CLASS")
        figure = steps.figure(arguments.style)
    for path in arguments.out:
        make_folder(path.parent)
        if figure is not None and path.suffix.lower() in IMAGES:
            with replacing(path) as file:
                figure.savefig(file, format=path.suffix[1:].lower(), metadata={"Creator": mark})
        elif path.suffix.lower() == ".mat":
            write_arrays(path, exported, "inspect")
        else:
            content = {**exported, "training": checkpoint.training, "creator": mark}
            write_atomically(path, json.dumps(content, indent=1, default=np.ndarray.tolist))


def _facts(checkpoint: Any) -> str:
    import numpy as np

    count = sum(np.prod(np.shape(weights), dtype=int) for weights in checkpoint.weights.values())
    arguments = ", ".join(f"{k} = {v}" for k, v in checkpoint.architecture.items() if v is not None)
    facts = (
        f"The network {checkpoint.name} ({arguments}) has {count} parameters, and was trained for "
        f"{counted(checkpoint.training['step'], 'step')}. An export to .json has all its settings."
    )
    return textwrap.fill(facts, WIDTH)


def _print_steps(exported: dict[str, Any]) -> None:
    import numpy as np

    width = 1 + max(map(len, exported["steps"]), default=0)
    for name, step in exported["steps"].items():
        if "low" in step and "in_system" not in step:
            say(f"{name:{width}}   not used in this system")
            continue
        if "conditions" in exported and [*step] == ["value"] and np.ndim(step["value"]) > 1:
            say(f"{name:{width}}   {np.size(step['value'])} weights")
            continue
        rows = [*np.atleast_2d(step.get("in_system", step["value"]))]
        if "log_" in name:
            name, rows = name.replace("log_", ""), [*np.exp(rows)]
        if "low" in step:  # one for each layer, which may be many
            rows = np.split(rows[0], range(PER_LINE, len(rows[0]), PER_LINE))
        for number, row in enumerate(rows):
            say(f"{name * (number == 0):{width}}" + "".join(f"{v:8.3f}" for v in row.flat))

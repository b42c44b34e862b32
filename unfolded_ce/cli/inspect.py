"""unfolded-ce inspect"""

import argparse
import json
from pathlib import Path
from typing import Any

import yaml

from unfolded_ce.cli.flags import add_command
from unfolded_ce.cli.messages import command_line, say
from unfolded_ce.errors import InputError
from unfolded_ce.precoding.catalogue import SHIPPED
from unfolded_ce.runtime.disk import make_folder, write_atomically


def register(commands: Any) -> None:
    parser = add_command(
        commands, "inspect", "show a checkpoint, or what a channel file holds", run
    )
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help=f"channels, a checkpoint, or {', '.join(SHIPPED)}"
    )
    parser.add_argument(
        "--out", type=Path, nargs="+", action="extend", default=[], metavar="FILE",
        help="export the steps to these .json or .mat files",
    )  # fmt: skip


def _channels(files: list[str]) -> None:
    from unfolded_ce.readers.formats.containers import Container
    from unfolded_ce.readers.layout.guess import suggest
    from unfolded_ce.readers.layout.reading import Flag

    def words(flags: list[Flag]) -> list[str]:
        return [word for flag in flags for word in (f"--{flag.name}", flag.value)]

    container = Container(files)
    listed = [*(str(v.padded()) for v in [*container.variables.values()][:200]), *container.others]
    say("\n  ".join([f"{container.origin} holds:", *listed[:200]]))
    variable, source, settled, readings = suggest(container)
    meaning, flags = readings[0]
    if settled:
        say(f"\nThe layout of {variable.name} is a known one ({source}): {meaning}.")
    else:
        say(f"\nThe file does not settle what the axes of {variable} mean; its shape cannot tell.")
        if source:
            say(f"It resembles this layout: {source}.")
        say("A wrong reading gives wrong results without any error. These are plausible:")
        for meaning, own in readings:
            differing = [f for f in own if f.name == "axes" or any(f not in r for _, r in readings)]
            say(f"  {meaning}\n    {' '.join(words(differing))}")
            for lacking in (flag for flag in differing if flag.value == "VARIABLE"):
                say(f"    --{lacking.name}: {lacking.guessed}")
    start = "evaluate", "--ckpt", "2bit-v3", "--channels", *files
    say("\nStart from:" if settled else "\nStart from this, for the first of them:")
    say(f"  {command_line('unfolded-ce', *start, *words(flags))}")
    if guesses := [f"--{name} {value}: {why}" for name, value, why in flags if why]:
        say("\n  ".join(["\nGuessed, so check each:", *guesses]))


def run(arguments: argparse.Namespace) -> None:
    for path in arguments.out:
        if path.suffix.lower() not in (".json", ".mat"):
            raise InputError(f"{path} must end in .json or .mat")

    import numpy as np

    from unfolded_ce.files.checkpoint import is_checkpoint, read_checkpoint
    from unfolded_ce.files.steps import exported_steps
    from unfolded_ce.files.writing import write_arrays
    from unfolded_ce.precoding.propagation.scheduled import FORMAT_2_NAMES

    name = arguments.files[0]
    if len(arguments.files) > 1 or not is_checkpoint(name):
        if arguments.out:
            raise InputError("--out exports a checkpoint's steps, and this is not one checkpoint")
        _channels(arguments.files)
        return
    checkpoint = read_checkpoint(name)
    exported = exported_steps(checkpoint)
    for path in arguments.out:
        make_folder(path.parent)
        if path.suffix.lower() == ".mat":
            write_arrays(path, exported)
        else:
            content = {**exported, "training": checkpoint.training}
            write_atomically(path, json.dumps(content, indent=1, default=np.ndarray.tolist))
    count = sum(np.prod(np.shape(weights), dtype=int) for weights in checkpoint.weights.values())
    training = {
        key: value
        for key, value in checkpoint.training.items()
        if key not in ("curve", "rows", "norms")
    }
    facts = {
        "network": checkpoint.name,
        "arguments": checkpoint.architecture,
        "parameters": int(count),
        **training,
    }
    say(yaml.safe_dump(facts, sort_keys=False))
    if legend := exported.get("legend"):
        say(f"Steps with all conditions at 0, near the paper's scenario; {legend}:")
    width = 1 + max(map(len, exported["steps"]), default=0)
    for name, step in exported["steps"].items():
        if legend and name in FORMAT_2_NAMES:  # exported under both names
            continue
        for number, row in enumerate(np.atleast_2d(step["value"])):
            say(f"{name * (number == 0):{width}}" + "".join(f"{v:8.3f}" for v in row.flat))
    for path in arguments.out:
        say(f"Wrote {path}")

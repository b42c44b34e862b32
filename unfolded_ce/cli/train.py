"""unfolded-ce train"""

import argparse
import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.cli.flags import (
    add_command,
    add_run_flags,
    config_of,
    flag,
    given,
    model_name,
    requested,
)
from unfolded_ce.cli.messages import command_line, launched, say
from unfolded_ce.evaluation.run_settings import TRANSMIT_POWERS
from unfolded_ce.files.config import read_config
from unfolded_ce.files.run_folder import BEST, CURVE, LAST, run_to_resume, seed_folders
from unfolded_ce.precoding.catalogue import (
    DEFAULT_NETWORK,
    LOSSES,
    NETWORKS,
    as_listed,
    loss_name,
)
from unfolded_ce.precoding.options import BITS_HELP, DEFAULT_BITS
from unfolded_ce.precoding.recipe import USUAL
from unfolded_ce.runtime.imports import import_own
from unfolded_ce.settings import field_types
from unfolded_ce.training.config import TrainingConfig
from unfolded_ce.words import counted


def register(commands: Any) -> None:
    parser = add_command(commands, "train", "train an unfolded precoder, ours or your own", run)
    parser.add_argument(
        "--out", type=Path, default=Path("runs/train"), metavar="DIR",
        help="folder for checkpoints, config and TensorBoard events (default: runs/train)",
    )  # fmt: skip
    parser.add_argument(
        "--seeds", type=int, metavar="N",
        help="train so many seeds from --seed on, in subfolders of DIR and on all cores. "
        "--ckpt DIR then evaluates them as one precoder",
    )  # fmt: skip
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="continue from DIR/last.ckpt")
    existing.add_argument("--overwrite", action="store_true", help="replace the run in DIR")
    parser.add_argument(
        "--network", default=argparse.SUPPRESS, metavar="NAME",
        help=f"{', '.join(NETWORKS)}, or your own as file.py:Class or module:Class "
        f"(default: {DEFAULT_NETWORK}). Its constructor's arguments are flags too",
    )  # fmt: skip
    add_run_flags(parser, TrainingConfig)
    parser.network_help = _network_help


def _network_help(arguments: argparse.Namespace) -> str:
    """The chosen network's flags with their defaults, and what its class says of them."""
    from unfolded_ce.contenders.build import network_to_train
    from unfolded_ce.contenders.networks import class_of, defaults_of, network_name, plain

    kind = class_of(network_to_train(getattr(arguments, "network", DEFAULT_NETWORK))[0])
    defaults = plain({"bits": DEFAULT_BITS} | defaults_of(kind)) | {"bits": DEFAULT_BITS}
    shown = {name: "(its own choice)" if v is None else v for name, v in defaults.items()}
    flags = ", ".join(f"{flag(name)} {value}".lower() for name, value in shown.items())
    words = inspect.cleandoc(kind.__doc__ or "").split("\n\n")[:2]
    parts = [flags, f"--bits gives the {BITS_HELP}.", *(" ".join(each.split()) for each in words)]
    lines = "\n".join(textwrap.fill(part, 98, break_on_hyphens=False) for part in parts)
    return f"the network {network_name(kind)}, with its defaults:\n{textwrap.indent(lines, '  ')}"


def _drop_displaced(values: dict[str, Any], arguments: argparse.Namespace) -> None:
    """A flag overrides a config file also in the settings that would undo it."""
    flags = given(arguments, [*field_types(TrainingConfig), *field_types(Scenario)])
    displaced: list[str] = []
    if flags.keys() & {*TRANSMIT_POWERS, "variety"} and not values["channels"]:
        displaced += ["power_range"]
    if "power_range" in flags:
        displaced += [*TRANSMIT_POWERS, "variety"]
    if "subcarriers" in flags:
        displaced += ["short_grid"]
    own_recipe = read_config(arguments.config).get("recipe")
    if own_recipe and flags.get("recipe", own_recipe) != own_recipe:
        displaced += USUAL
    for name in {*displaced} - flags.keys():
        values.pop(name, None)
        values["scenario"].pop(name, None)


def _given(arguments: argparse.Namespace) -> dict[str, Any]:
    """The config file and the flags, over the settings of a run that is resumed."""
    from unfolded_ce.training.start import last_of

    saved = last_of(run_to_resume(arguments.out))[1] if arguments.resume else {}
    names = ["network", *field_types(TrainingConfig)]
    values = (
        requested(arguments, names, saved, config_of(arguments, True)) | arguments.network_flags
    )
    if arguments.config:
        _drop_displaced(values, arguments)
    return values


def run(arguments: argparse.Namespace) -> None:
    folder = arguments.out
    for name, ours in (("network", NETWORKS), ("loss", LOSSES)):
        if name in arguments:
            setattr(arguments, name, as_listed(getattr(arguments, name), ours))
    # Only a flag imports code. The settings then record its name.
    paths = {
        n: text
        for n in ("network", "loss")
        if re.search(r":|\.py(@|$)", text := getattr(arguments, n, ""))
    }

    if model := model_name(arguments):
        paths["channels"] = model

    from unfolded_ce.contenders.build import network_to_train
    from unfolded_ce.training.start import Request

    own: dict[str, Any] = {}
    if "network" in paths:
        own["network"], arguments.network = network_to_train(paths["network"])
    if "loss" in paths:
        own["loss"] = import_own(paths["loss"])
        arguments.loss = loss_name(own["loss"])
    request = Request(
        _given(arguments),
        folder,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        flags=[*given(arguments, [*field_types(Scenario), "dither"])],
        **own,
    )

    from unfolded_ce.runtime.workers import usable_cores
    from unfolded_ce.training.run import run as train
    from unfolded_ce.training.seeds import run_seeds
    from unfolded_ce.training.validation import best_in_words, seeds_in_words

    has_seeds = arguments.seeds is not None or (arguments.resume and seed_folders(folder))

    def words(*names: str) -> list[str]:
        known = {**paths, **({"device": arguments.device} if arguments.device != "cpu" else {})}
        return [word for name in names if name in known for word in (flag(name), known[name])]

    def started() -> None:
        again = launched(
            "train", "--resume", "--out", folder, *words("network", "loss", "channels", "device")
        )
        arguments.to_resume = "Nothing was saved yet. Start again, with --overwrite."
        if has_seeds or (folder / LAST).exists():
            arguments.to_resume = f"Continue with:\n  {again}"

    arguments.to_resume = f"Nothing in {folder} has changed."
    device, cores = arguments.device, usable_cores()
    if has_seeds:
        histories = [*run_seeds(request, arguments.seeds, device, say, cores, started).values()]
        history, reached = histories[0], seeds_in_words(histories)
        result, curves = folder, f"each seed's {CURVE}"
    else:
        history = train(request, device, say, started=started, cores=cores).history
        reached = best_in_words(history["curve"], history["exact"], history.get("powers"))
        histories, result, curves = [history], folder / BEST, str(folder / CURVE)
    if skipped := sum(each["skipped"] for each in histories):
        say(f"It skipped {counted(skipped, 'step')} for a non-finite gradient.")
    evaluate = ("evaluate", "--ckpt", str(result), *words("network", "channels", "device"))
    if history["config"]["channels"]:  # the checkpoint brings all else
        evaluate += ("--channels", "OTHER_CHANNELS")
    say(
        f"{textwrap.fill(reached, 100)}\nThe learning curves are in {curves}. Next:\n"
        f"  {command_line('unfolded-ce', *evaluate)}\n"
        f"  {command_line('tensorboard', '--logdir', folder)}"
    )

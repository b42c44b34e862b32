"""unfolded-ce train"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from unfolded_ce.cli.flags import add_command, add_run_flags, settings_from
from unfolded_ce.cli.messages import Interrupted, command_line, say
from unfolded_ce.errors import InputError
from unfolded_ce.settings import first_difference
from unfolded_ce.training.config import TrainingConfig

if TYPE_CHECKING:
    from unfolded_ce.files.checkpoint import Checkpoint


def register(commands: Any) -> None:
    parser = add_command(commands, "train", "train an unfolded precoder", run)
    parser.add_argument(
        "--out", type=Path, default=Path("runs/train"), metavar="DIR",
        help="folder for checkpoints, config and TensorBoard events (default: runs/train)",
    )  # fmt: skip
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="continue from DIR/last.ckpt")
    existing.add_argument("--overwrite", action="store_true", help="replace the run in DIR")
    add_run_flags(parser, TrainingConfig)


def _resumed(arguments: argparse.Namespace) -> tuple[TrainingConfig, "Checkpoint"]:
    from unfolded_ce.files.checkpoint import read_checkpoint
    from unfolded_ce.training.folder import LAST

    path = arguments.out / LAST
    if not path.exists():
        raise InputError(f"there is nothing to resume: {path} does not exist")
    last = read_checkpoint(path)
    saved = TrainingConfig.from_mapping(last.training["config"]).to_mapping()
    config = settings_from(arguments, TrainingConfig, saved)
    if difference := first_difference(saved, config.to_mapping()):
        raise InputError(
            f"a resumed run keeps its settings, but {difference}; to train on with others, "
            f"start a new run with --init {path}"
        )
    return config, last


def _fresh(arguments: argparse.Namespace) -> TrainingConfig:
    from unfolded_ce.files.checkpoint import locate, read_checkpoint
    from unfolded_ce.training.folder import run_files

    config, existing = settings_from(arguments, TrainingConfig), run_files(arguments.out)
    if existing and not arguments.overwrite:
        raise InputError(
            f"{arguments.out} already holds a run ({existing[0].name}): continue it with --resume, "
            "replace it with --overwrite, or choose another --out"
        )
    if config.init:
        shape = read_checkpoint(config.init).network.architecture.to_mapping()
        config = settings_from(arguments, TrainingConfig, shape)
        if difference := first_difference(shape, config.architecture.to_mapping()):
            raise InputError(f"--init keeps the checkpoint's architecture, but {difference}")
        if any(path.samefile(locate(str(config.init))) for path in existing):
            raise InputError("--overwrite would delete the --init checkpoint: choose another --out")
    return config


def run(arguments: argparse.Namespace) -> None:
    folder = arguments.out
    config, last = _resumed(arguments) if arguments.resume else (_fresh(arguments), None)

    from unfolded_ce.runtime import usable_device
    from unfolded_ce.training.data import open_training_data
    from unfolded_ce.training.folder import BEST

    device = usable_device(arguments.device, config.precision)
    data = open_training_data(config, say)
    if last and last.training.get("channel_digest") != data.digest:
        raise InputError("the channel file has changed since this run started")

    from unfolded_ce.training.run import train

    resume = command_line("unfolded-ce", "train", "--resume", "--out", folder)
    arguments.to_resume = f"Continue with:\n  {resume}"
    outcome = train(config, data, folder, device, last)
    if outcome.progress.step < config.steps:
        raise Interrupted(outcome.signal)
    if outcome.progress.skipped:
        say(f"{outcome.progress.skipped} steps were skipped for a non-finite gradient.")
    if "exact" in outcome.history:
        say(
            f"Best validation MSE {outcome.progress.best:.2f} dB; exact power control has "
            f"{outcome.history['exact']['mse_db']:.2f} dB. Next:\n"
            f"  {command_line('unfolded-ce', 'evaluate', '--ckpt', folder / BEST)}\n"
            f"  {command_line('tensorboard', '--logdir', folder)}"
        )

"""Starting and resuming a training run."""

import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.fabric.plugins.environments.torchelastic import TorchElasticEnvironment
from lightning.pytorch.callbacks import TQDMProgressBar
from torch.utils.data import DataLoader

from unfolded_ce.channel.streams import Stream
from unfolded_ce.errors import InputError
from unfolded_ce.files.checkpoint import Checkpoint, read_checkpoint
from unfolded_ce.files.disk import make_folder
from unfolded_ce.precoding.unfolded import Unfolded
from unfolded_ce.runtime import Ranks, ranks
from unfolded_ce.training.config import TrainingConfig
from unfolded_ce.training.data import Batches, Example, TrainingData, draw_example
from unfolded_ce.training.folder import LAST
from unfolded_ce.training.module import PrecoderModule, Progress
from unfolded_ce.training.recorder import Recorder


class _ProgressBar(TQDMProgressBar):
    def on_train_epoch_start(self, trainer: Trainer, *more: Any) -> None:
        super().on_train_epoch_start(trainer, *more)
        self.train_progress_bar.set_description("Training")  # the stream has no epochs


def _module(config: TrainingConfig, last: Checkpoint | None, folder: Path) -> PrecoderModule:
    if last is None:
        start = read_checkpoint(config.init).network if config.init else None
        return PrecoderModule(start or Unfolded(config.architecture), config)
    module = PrecoderModule(last.network, config)
    try:
        assert last.resume is not None
        module.optimiser.load_state_dict(last.resume["optimiser"])
        module.progress = Progress(**last.resume["progress"])
    except (AssertionError, KeyError, TypeError, ValueError):
        raise InputError(f"{folder / LAST} holds no optimiser state to resume from") from None
    return module


def _trainer(recorder: Recorder, device: torch.device, group: Ranks) -> Trainer:
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    logging.getLogger("lightning.fabric").setLevel(logging.WARNING)
    alone = group.count == 1
    return Trainer(
        accelerator=device.type,
        devices=[device.index or 0] if alone and device.type != "cpu" else group.local_count,
        num_nodes=group.count // group.local_count,
        strategy="auto" if alone else "ddp",
        plugins=[LightningEnvironment() if alone else TorchElasticEnvironment()],
        max_epochs=1,
        callbacks=[recorder, _ProgressBar()],
        logger=False,
        enable_checkpointing=False,
        enable_model_summary=False,
        use_distributed_sampler=False,
    )


def train(
    config: TrainingConfig,
    data: TrainingData,
    folder: Path,
    device: torch.device,
    last: Checkpoint | None = None,
) -> Recorder:
    """Train into `folder`, from `last` if given. Otherwise any run there is replaced."""
    group = ranks()
    if config.batch % group.count:
        raise InputError(
            f"batch ({config.batch}) must be a multiple of the {group.count} processes"
        )
    module = _module(config, last, folder)
    make_folder(folder)
    torch.set_num_threads(config.threads)

    def examples() -> Iterator[Example]:
        for index in range(data.validation_setups):
            yield draw_example(data.source, config, Stream.VALIDATION, index, device)

    history = dict(last.training) if last else {"channel_digest": data.digest}
    recorder = Recorder(module, folder, examples, history, resumed=last is not None)
    batches = Batches(data.source, config, module.progress.step, group, device)
    if len(batches) == 0:
        if group.rank == 0 and last is None:
            recorder.begin()
        return recorder
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")  # advice on workers and devices
        loader = DataLoader(batches, batch_size=None, collate_fn=lambda batch: batch)
        _trainer(recorder, device, group).fit(module, loader)
    return recorder

"""A training run: the public module and data in Lightning's Trainer, with a folder."""

import contextlib
import logging
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.loggers.logger import DummyLogger

from unfolded_ce.channel.streams import Stream
from unfolded_ce.contenders.custom import note_bits
from unfolded_ce.contenders.networks import in_precision, network_name, stated_bits
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.sampler import check_model, sampler_of, source_of
from unfolded_ce.measures.errors import short_rate_text
from unfolded_ce.precoding.error_rate import BER_FLOOR
from unfolded_ce.runtime.devices import borrowed, dtype_of, usable_device
from unfolded_ce.runtime.process_group import joined_group
from unfolded_ce.runtime.progress import Progress
from unfolded_ce.runtime.ranks import ranks
from unfolded_ce.settings import Bits
from unfolded_ce.training.baseline import papers_scores
from unfolded_ce.training.data import ChannelDataModule
from unfolded_ce.training.module import PrecoderModule
from unfolded_ce.training.recorder import Recorder, as_logged
from unfolded_ce.training.resume import CheckpointFiles, Reseeding
from unfolded_ce.training.start import Request, Start, resolve, saved_settings
from unfolded_ce.training.validation import Point, best_point
from unfolded_ce.words import counted


class _Progress(Callback):
    """Lightning's bars flood a log and a notebook."""

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        steps = trainer.global_step, trainer.max_steps
        self._progress = Progress("Training", "step", *steps, shown=trainer.is_global_zero)

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any) -> None:
        latest = pl_module.history["validation"]
        remark = f"validation MSE {latest['mse_db']:.2f} dB"
        if "powers" in pl_module.history:
            remark += f", BER {short_rate_text(latest['expected_ber'])}"
        elif "loss" in latest:
            remark += f", loss {latest['loss']:.4g}"
        self._progress.advance(trainer.global_step, trainer.max_steps, remark)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._progress.close()


class _Joined(LightningEnvironment):
    """The group that we have joined. Each process counts as a machine with one device."""

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return ranks().rank

    def teardown(self) -> None:
        """Leave the launcher's variables alone."""


@contextlib.contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Without its advice on workers and devices."""
    levels = {
        log: log.level for log in map(logging.getLogger, ("lightning.pytorch", "lightning.fabric"))
    }
    with warnings.catch_warnings(), contextlib.ExitStack() as stack:
        warnings.filterwarnings("ignore", module=r"lightning\.")
        for log, level in levels.items():
            log.setLevel(logging.WARNING)
            stack.callback(log.setLevel, level)
        yield


def _recipe_in_words(start: Start) -> str:
    config = start.config
    powers = "a range of powers" if config.power_range or config.variety else "one power"
    return textwrap.fill(
        f"Training the network {network_name(start.network)} for "
        f"{counted(_bits_of(start), 'phase bit')}, {config.scenario.modulation.upper()} and the "
        f"{config.receiver} receiver, with the recipe {config.recipe}, for {powers}: the loss "
        f"{config.loss}, {counted(config.steps, 'step')} of {counted(config.batch, 'setup')} by "
        f"{config.optimiser}, and a learning rate of {config.learning_rate:g}.",
        100,
    )


def _bits_of(start: Start) -> float:
    """A user's network that does not keep its bits shows them on the first setup."""
    if stated_bits(start.network) is None:
        sampler = sampler_of(start.config, source_of(start.config))
        (first,) = sampler.draw(Stream.VALIDATION, [0])
        note_bits(start.network, first.estimate, first.symbols)
    return cast(float, stated_bits(start.network))


def _data(start: Start) -> ChannelDataModule:
    config, last = start.config, start.last
    check_model(config)
    config = replace(config, waterfall_bits=config.waterfall_bits or Bits(_bits_of(start)))
    data = ChannelDataModule(
        steps_per_epoch=config.steps, precision=config.precision, config=config
    )
    if last and last.training.get("channel_digest") != data.digest:
        raise InputError("the channel file or model has changed since this run started")
    return data


def _module(start: Start) -> PrecoderModule:
    config, network = start.config, in_precision(start.network, dtype_of(start.config.precision))
    module = PrecoderModule(network, start.loss, config=config)
    module.trainable()
    module.history.update({"rows": start.rows} if start.rows else {})
    module.history.update(start.last.training if start.last else {})
    module.history["config"] = saved_settings(network, config)
    return module


def _line_to_beat(
    module: PrecoderModule,
    data: ChannelDataModule,
    start: Start,
    device: torch.device,
    cores: int,
) -> Point:
    """The scores of the paper's algorithm. A resumed run has them, and their power, already."""
    history, config = module.history, start.config
    if "exact" in history:
        if data.powers:
            data.powers = data.powers.reading_ber_at(history["powers"]["ber"])
        return history["exact"]
    alone_on_a_cpu = device.type == "cpu" and ranks().count == 1
    workers = max(1, cores // config.threads) if alone_on_a_cpu else 1
    exact = papers_scores(data, config, _bits_of(start), device, workers)
    if data.powers:
        history["powers"] = data.powers.to_mapping()
    return exact


def _trainer(
    start: Start,
    device: torch.device,
    folder: Path | None,
    callbacks: Sequence[Callback],
    loggers: Sequence[Logger],
) -> Trainer:
    """Without a `folder`, what a user's callbacks save goes where Lightning would put it."""
    return Trainer(
        accelerator=device.type,
        devices=1 if device.type == "cpu" else [device.index or 0],
        num_nodes=ranks().count,
        strategy="ddp" if ranks().count > 1 else "auto",
        plugins=[_Joined(), CheckpointFiles()],
        max_steps=start.config.steps,
        val_check_interval=start.config.validate_every,
        check_val_every_n_epoch=None,
        num_sanity_val_steps=0,
        logger=[*loggers] or DummyLogger(),
        log_every_n_steps=1,
        callbacks=[Reseeding(start.config.seed), *callbacks],
        enable_checkpointing=any(isinstance(each, Checkpoint) for each in callbacks),
        enable_progress_bar=any(isinstance(each, ProgressBar) for each in callbacks),
        enable_model_summary=False,
        inference_mode=False,
        default_root_dir=folder,
    )


def _has_no_errors(point: Point) -> bool:
    return not point["errors"] and point["expected_ber"] < BER_FLOOR


def _fit(
    trainers: tuple[Trainer, Trainer],
    module: PrecoderModule,
    data: ChannelDataModule,
    recorder: Recorder,
    last: Path | None,
) -> None:
    """The first validation has a Trainer without loggers, since those write at once."""
    (silent, trainer), history = trainers, module.history
    config = history["config"]
    if not history["validation"]:
        silent.validate(module, data, verbose=False)
        for logger in trainer.loggers:
            logger.log_metrics(as_logged(history["validation"]), 0)
    elif module.step == config["steps"] == history["validation"].get("step"):
        return
    if config["steps"]:
        trainer.fit(module, data, ckpt_path=last)
    if history["validation"]["step"] != module.step:  # it was stopped in its last validation
        trainer.validate(module, data, verbose=False)
    recorder.save_last(trainer if config["steps"] else silent)
    recorder.save_curve(trainer)
    if config["steps"] and config["loss"] == "ber" and _has_no_errors(history["curve"][0]):
        message = "validation had no bit errors to begin with, so the loss ber needs a lower power"
        warnings.warn(message, stacklevel=1)
    elif config["steps"] and best_point(history["curve"])["step"] == 0:
        message = (
            "training never beat its start on validation, so the best weights are the first ones. "
            "Try more steps, or another learning rate"
        )
        warnings.warn(message, stacklevel=1)


def run(
    request: Request,
    device: str | torch.device,
    announce: Callable[[str], None],
    *,
    callbacks: Sequence[Callback] = (),
    loggers: Sequence[Logger] = (),
    progress: bool = True,
    started: Callable[[], None] = lambda: None,
    cores: int = 1,
) -> PrecoderModule:
    """Train into the request's folder. `started` is called once there is a run to resume.

    The paper's algorithm may use so many `cores` for its line in the learning curves.
    """
    count, device = ranks().count, usable_device(device)
    announce = announce if ranks().rank == 0 else lambda _: None
    if device.type not in ("cpu", "cuda", "mps"):
        raise InputError(f"Lightning does not train on the device '{device}'")
    with joined_group(request.folder, trains_on=device), _quiet_lightning():
        start = resolve(request)
        config = start.config
        if config.batch % count:
            raise InputError(f"batch ({config.batch}) must be a multiple of the {count} processes")
        with borrowed(config.threads, device):
            data, module = _data(start), _module(start)
            for remark in start.remarks:
                announce(textwrap.fill(remark, 100))
            announce(_recipe_in_words(start))
            announce(data.summary)
            exact = _line_to_beat(module, data, start, device, cores)
            recorder = Recorder(module, config, request.folder, exact, request.is_kept)
            folder = request.folder if request.is_kept else None
            every = [recorder, *[_Progress()] * progress, *callbacks]
            trainers = (
                _trainer(start, device, folder, [recorder], ()),
                _trainer(start, device, folder, every, [*recorder.boards[:1], *loggers]),
            )
            try:
                with recorder.interruption.handling():
                    _fit(trainers, module, data, recorder, start.last.path if start.last else None)
            finally:
                for board in recorder.boards:
                    board.finalize("")
                if "exact" in module.history:
                    started()
    return module

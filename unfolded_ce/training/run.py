"""Our own Trainer: the public module and data, with a recorder and exact resumption."""

import contextlib
import logging
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.loggers import Logger

from unfolded_ce.channel.streams import Stream
from unfolded_ce.contenders.custom import note_bits
from unfolded_ce.contenders.networks import in_precision, network_name, stated_bits
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.sampler import check_model, sampler_of, source_of
from unfolded_ce.measures.errors import short_rate_text
from unfolded_ce.runtime.devices import borrowed, dtype_of, usable_device
from unfolded_ce.runtime.process_group import joined_group
from unfolded_ce.runtime.progress import Progress
from unfolded_ce.runtime.ranks import ranks
from unfolded_ce.training.baseline import papers_scores
from unfolded_ce.training.config import EVOLUTION
from unfolded_ce.training.data import ChannelDataModule
from unfolded_ce.training.module import PrecoderModule
from unfolded_ce.training.recorder import AtomicSaves, Recorder
from unfolded_ce.training.resume import ExactResume
from unfolded_ce.training.start import Request, Start, resolve, saved_settings
from unfolded_ce.training.validation import Point, best_point
from unfolded_ce.words import counted

DATA_SETTINGS = (
    "batch",
    "validation_setups",
    "seed",
    "variety",
    "mix",
    "estimate_error",
    "link",
    "power_range",
    "short_grid",
)
MODULE_SETTINGS = ("optimiser", "learning_rate", "gradient_clip", "dither", "receiver", *EVOLUTION)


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
        self._progress.update(trainer.global_step, trainer.max_steps, remark)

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
        f"Training the network {network_name(start.network)} with the recipe "
        f"{config.recipe}, for {powers}: the loss {config.loss}, "
        f"{counted(config.steps, 'step')} of "
        f"{counted(config.batch, 'setup')} by {config.optimiser}, and a learning rate of "
        f"{config.learning_rate:g}.",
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
    data = ChannelDataModule(
        config.scenario,
        steps_per_epoch=config.steps - (last.training["step"] if last else 0),
        precision=config.precision,
        channels=config.channel_code or config.channels,
        waterfall_bits=config.waterfall_bits or _bits_of(start),
        **{name: getattr(config, name) for name in DATA_SETTINGS},
    )
    if last and last.training.get("channel_digest") != data.digest:
        raise InputError("the channel file or model has changed since this run started")
    return data


def _module(start: Start) -> PrecoderModule:
    config, network = start.config, in_precision(start.network, dtype_of(start.config.precision))
    numbers = {name: getattr(config, name) for name in MODULE_SETTINGS}
    module = PrecoderModule(network, start.loss, **numbers)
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


def _fit(
    trainer: Trainer, module: PrecoderModule, data: ChannelDataModule, recorder: Recorder
) -> None:
    """Validate at the start, on Lightning's schedule, and at the end."""
    history = module.history
    config, step = history["config"], history.get("step", 0)
    if history["validation"]:
        recorder.open(trainer, step + 1)
    due = step % config["validate_every"] == 0 or step == config["steps"]
    if due and history["validation"].get("step") != step:  # the run is new, or stopped in this
        trainer.validate(module, data, verbose=False)
    elif step == config["steps"]:
        return
    if step < config["steps"]:
        trainer.fit(module, data)
    if history["validation"]["step"] != module.step:
        recorder.save_last(trainer)
        trainer.validate(module, data, verbose=False)
    recorder.save_last(trainer)
    recorder.save_curve(trainer)
    if config["steps"] and config["loss"] == "ber" and not history["curve"][0]["errors"]:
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
            ours = [ExactResume(config.seed, start.last), recorder, *[_Progress()] * progress]
            trainer = Trainer(
                accelerator=device.type,
                devices=1 if device.type == "cpu" else [device.index or 0],
                num_nodes=count,
                strategy="ddp" if count > 1 else "auto",
                plugins=[_Joined(), AtomicSaves()],
                max_steps=config.steps,
                val_check_interval=config.validate_every,
                check_val_every_n_epoch=None,
                num_sanity_val_steps=0,
                logger=[recorder.events, *loggers],
                log_every_n_steps=1,
                callbacks=[*ours, *callbacks],
                enable_checkpointing=any(isinstance(c, Checkpoint) for c in callbacks),
                enable_progress_bar=any(isinstance(c, ProgressBar) for c in callbacks),
                enable_model_summary=False,
                inference_mode=False,
                default_root_dir=request.folder,
            )
            try:
                with recorder.interruption.handling():
                    _fit(trainer, module, data, recorder)
            finally:
                if "exact" in module.history:
                    started()
    return module

"""Validation, logging and checkpoints, on a schedule that counts the whole run's steps.

Lightning's own loops count from the start of a process, and its checkpoint callback neither
saves atomically everywhere nor saves on a signal.
"""

import math
import signal
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from lightning import Callback, LightningModule, Trainer

from unfolded_ce.errors import InputError
from unfolded_ce.files.checkpoint import Checkpoint, write_checkpoint
from unfolded_ce.files.config import write_config
from unfolded_ce.files.disk import make_folder
from unfolded_ce.precoding.exact import power_control
from unfolded_ce.training.data import Example
from unfolded_ce.training.events import EventFile
from unfolded_ce.training.folder import BEST, CONFIG, EXACT, LAST, run_files
from unfolded_ce.training.module import PrecoderModule
from unfolded_ce.training.validation import validate

MAX_SKIPPED_IN_A_ROW = 20


class Recorder(Callback):
    """Keeps the run's folder up to date from rank 0, and stops every rank after a signal."""

    def __init__(
        self,
        module: PrecoderModule,
        folder: Path,
        examples: Callable[[], Iterable[Example]],
        history: dict[str, Any],
        resumed: bool,
    ) -> None:
        self.module, self.folder, self.examples = module, folder, examples
        self.history, self.resumed = history, resumed
        self.progress = module.progress
        self.signal = 0  # the one that stopped the run

    def begin(self) -> None:
        """Open the folder. A new run validates and saves its starting point."""
        make_folder(self.folder)
        if not self.resumed:
            exact = power_control(self.module.config.bits)
            self.history["exact"] = validate(exact, self.examples())
            for path in run_files(self.folder):
                path.unlink()
        first = self.progress.step + self.resumed
        # One name in two runs makes one chart with two lines.
        self._events = EventFile(self.folder, first)
        self._exact_events = EventFile(self.folder / EXACT, first)
        if not self.resumed:
            self._validate()
            write_config(self.folder / CONFIG, self.module.config.to_mapping())
            self._save(LAST)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):  # in place of Lightning's handlers
            signal.signal(number, lambda received, _: setattr(self, "signal", received))
        if trainer.is_global_zero:
            self.begin()

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        config, progress = self.module.config, self.progress
        if progress.skipped_in_a_row >= MAX_SKIPPED_IN_A_ROW:
            raise InputError(
                f"the gradient was not finite {MAX_SKIPPED_IN_A_ROW} times in a row, up to step "
                f"{progress.step}; {self.folder / BEST} is intact. Try a lower learning rate, or "
                "--precision float64"
            )
        loss = float(trainer.strategy.reduce(outputs["loss"].detach().clone()))
        stop = trainer.strategy.reduce_boolean_decision(self.signal != 0, all=False)
        finished = progress.step == config.steps
        if trainer.is_global_zero:
            scalars = {"loss": loss, "gradient_norm": self.module.gradient_norm}
            scalars["skipped_steps"] = progress.skipped
            self._events.scalars(progress.step, {f"train/{k}": v for k, v in scalars.items()})
            if finished or progress.step % config.validate_every == 0:
                self._validate()
            if stop or finished or progress.step % config.save_every == 0:
                self._save(LAST)
            shown = {"loss": loss, "validation_mse_db": self.history["validation"]["mse_db"]}
            trainer.progress_bar_metrics.update(shown)
        trainer.should_stop = stop

    def _validate(self) -> None:
        network, progress = self.module.network, self.progress
        scores = self.history["validation"] = validate(network, self.examples())
        for events, values in ((self._events, scores), (self._exact_events, self.history["exact"])):
            events.scalars(progress.step, {f"validation/{k}": v for k, v in values.items()})
        self.history["validation"] = {**scores, "step": progress.step}
        learned = {
            f"steps.{name}/{'.'.join(str(place + 1) for place in index)}": float(value)
            for name, values in network.nominal_steps().items()
            for index, value in np.ndenumerate(values.numpy())
        }
        self._events.scalars(progress.step, learned)
        if math.isfinite(scores["mse_db"]) and scores["mse_db"] < progress.best:
            progress.best = scores["mse_db"]
            self._save(BEST)

    def _save(self, name: str) -> None:
        module, progress = self.module, self.progress
        training = {**self.history, "config": module.config.to_mapping()}
        training |= {"step": progress.step, "skipped": progress.skipped}
        resume = {"optimiser": module.optimiser.state_dict(), "progress": asdict(progress)}
        checkpoint = Checkpoint(module.network, training, resume if name == LAST else None)
        write_checkpoint(self.folder / name, checkpoint)

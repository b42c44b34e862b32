"""Keeping a run's folder.

Lightning's `ModelCheckpoint` saves neither the first weights, which may stay the best, nor on a
signal. So this callback says when the Trainer saves.
"""

import math
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer

from unfolded_ce.contenders.steps import described_steps
from unfolded_ce.files.config import write_config
from unfolded_ce.files.run_folder import BEST, CONFIG, CURVE, EXACT, LAST, NETWORK, run_files
from unfolded_ce.reporting.learning import learning_curve, step_images
from unfolded_ce.runtime.disk import write_atomically
from unfolded_ce.training.board import Board
from unfolded_ce.training.config import TrainingConfig
from unfolded_ce.training.interruption import Interruption, Stopped
from unfolded_ce.training.module import PrecoderModule
from unfolded_ce.training.validation import Point, best_point

NO_SCORES = ("step", "one_of_many")  # of a validation


def as_logged(point: Point) -> dict[str, float]:
    return {f"validation/{name}": value for name, value in point.items() if name not in NO_SCORES}


class Recorder(Callback):
    """Saves best.ckpt and last.ckpt, logs the baseline's level, and says when a signal may act.

    An earlier run in the folder stays whole until the first validation is through. Unless the
    folder `is_kept`, nobody will resume from it or look at it, so it gets only best.ckpt.
    """

    def __init__(
        self,
        module: PrecoderModule,
        config: TrainingConfig,
        folder: Path,
        exact: Point,
        is_kept: bool,
    ) -> None:
        self._module, self._config, self._folder = module, config, folder
        self._history, self._exact, self._is_kept = module.history, exact, is_kept
        self.interruption = Interruption()
        # One name in two runs makes one chart with two lines. They write nothing until used.
        first_step = module.step + bool(self._history["validation"])
        self.boards = [Board(folder, run, first_step) for run in (NETWORK, EXACT) if is_kept]

    def save_last(self, trainer: Trainer) -> None:
        """On every rank. A kill must not lose the curves up to here either."""
        for board in self.boards:
            board.experiment.flush()
        if self._is_kept:
            trainer.save_checkpoint(self._folder / LAST, weights_only=False)

    def save_curve(self, trainer: Trainer) -> None:
        """Draw the validation against the step, and log the result beside the settings."""
        if trainer.is_global_zero and self._is_kept:
            history = self._history
            if history["curve"]:
                self.boards[0].log_result(history["config"], best_point(history["curve"]))
            figure = learning_curve(history["curve"], history["exact"], history.get("powers"))
            write_atomically(self._folder / CURVE, figure._repr_png_())

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.interruption.listen()

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        stop, alone = self.interruption.number != 0, trainer.world_size == 1
        if not alone and trainer.strategy.reduce_boolean_decision(stop, all=False):
            stop, self.interruption.number = True, self.interruption.number or 15
        # After a validation too, since a user's callbacks may have acted on it.
        step = trainer.global_step
        if (
            stop
            or step % self._config.save_every == 0
            or step == self._history["validation"].get("step")
        ):
            self.save_last(trainer)
        if stop:
            raise Stopped
        # Until the optimiser steps, all that a stop can spoil is buffers and the other ranks.
        self.interruption.defer(
            not alone or any(b.dtype != torch.bool for b in pl_module.buffers())
        )

    def on_before_optimizer_step(self, *_: Any) -> None:
        self.interruption.defer()

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        trainer.should_stop |= trainer.global_step == trainer.max_steps  # so that it validates

    def on_exception(
        self, trainer: Trainer, pl_module: LightningModule, exception: BaseException
    ) -> None:
        if isinstance(exception, Stopped) and trainer.training and trainer.world_size == 1:
            self.save_last(trainer)

    def on_validation_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.interruption.listen()
        if trainer.state.fn == "fit":
            self.save_last(trainer)
        self.interruption.defer(False)

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.interruption.defer()
        is_new = "exact" not in self._history
        self._history.setdefault("exact", self._exact)
        if is_new and trainer.is_global_zero:
            for path in run_files(self._folder):
                path.unlink()
            powers = self._history.get("powers")
            span = "The range came to {low:.4g} to {high:.4g} {unit}."
            remark = span.format(**powers) if powers else ""
            write_config(self._folder / CONFIG, self._history["config"], remark)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        history = self._history
        latest = history["validation"]
        # A run may know its best MSE without having a curve.
        beats_earlier = "loss" in latest or latest["mse_db"] <= history.get("best", math.inf)
        if best_point(history["curve"]) is latest and beats_earlier:
            history["best"] = latest["mse_db"]
            trainer.save_checkpoint(self._folder / BEST, weights_only=True)
        if trainer.is_global_zero and self._is_kept:
            own, exact = self.boards
            exact.log_metrics(as_logged(history["exact"]), int(latest["step"]))
            steps = described_steps(self._module.network)
            for name, image in step_images({name: step["value"] for name, step in steps.items()}):
                own.experiment.add_image(name, image, latest["step"], dataformats="HWC")

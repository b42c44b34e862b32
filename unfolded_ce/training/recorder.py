"""Keeping a run's folder. Lightning's checkpoint callback neither saves atomically everywhere nor
saves on a signal, and its last.ckpt can go stale.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO

from unfolded_ce.contenders.steps import learned_values
from unfolded_ce.files.checkpoint import write_checkpoint
from unfolded_ce.files.config import write_config
from unfolded_ce.reporting.learning import learning_curve, step_images
from unfolded_ce.runtime.disk import write_atomically
from unfolded_ce.training.config import TrainingConfig
from unfolded_ce.training.events import EventLogger
from unfolded_ce.training.folder import BEST, CONFIG, CURVE, EXACT, LAST, NETWORK, run_files
from unfolded_ce.training.interruption import Interruption, Stopped
from unfolded_ce.training.module import PrecoderModule
from unfolded_ce.training.validation import Point, best_point


class AtomicSaves(TorchCheckpointIO):
    """A saved checkpoint is whole and new, or left as it was."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None
    ) -> None:
        write_checkpoint(Path(path), checkpoint)


def _first_screen(powers: Mapping[str, Any] | None) -> dict[str, str]:
    """Over a range, the two curves to look at say so, and name their power.

    TensorBoard sorts by name and opens the first two groups: these, and the steps' images.
    """
    if powers is None:
        return {}
    for_ber, for_mse = (f"at {powers[key]:.3g} {powers['unit']}" for key in ("ber", "high"))
    return {
        "validation/expected_ber": f"0 start here/1 expected BER {for_ber}",
        "validation/mse_db": f"0 start here/2 MSE in dB {for_mse}",
    }


class Recorder(Callback):
    """Writes best.ckpt, last.ckpt and the baseline's level, and says when a signal may act.

    An earlier run in the folder stays whole until the first validation is through. Unless the
    folder `is_kept`, nobody will resume from it or look at it, so it gets no last.ckpt or images.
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
        self._history = module.history
        renamed = _first_screen(self._history.get("powers"))
        self.events = EventLogger(folder / NETWORK, renamed)
        self._exact_events = EventLogger(folder / EXACT, renamed)
        self.interruption = Interruption()
        self._exact = exact  # the scores of the paper's algorithm
        self._is_kept = is_kept

    def open(self, trainer: Trainer, first_step: int) -> None:
        """Start logging. One name in two runs makes one chart with two lines."""
        if trainer.is_global_zero:
            self.events.open(first_step)
            self._exact_events.open(first_step)

    def save_last(self, trainer: Trainer) -> None:
        """On every rank."""
        if self._is_kept:
            trainer.save_checkpoint(self._folder / LAST, weights_only=False)

    def save_curve(self, trainer: Trainer) -> None:
        """Draw the validation against the step."""
        if trainer.is_global_zero and self._is_kept:
            history = self._history
            figure = learning_curve(history["curve"], history["exact"], history.get("powers"))
            write_atomically(self._folder / CURVE, figure._repr_png_())

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.interruption.listen()

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        stop, alone = self.interruption.number != 0, trainer.world_size == 1
        if not alone and trainer.strategy.reduce_boolean_decision(stop, all=False):
            stop, self.interruption.number = True, self.interruption.number or 15
        if stop or trainer.global_step % self._config.save_every == 0:
            self.save_last(trainer)
        if stop:
            raise Stopped
        # Until the optimiser steps, all that a stop can spoil is buffers and the other ranks.
        self.interruption.defer(not alone or any(True for _ in pl_module.buffers()))

    def on_before_optimizer_step(self, *_: Any) -> None:
        self.interruption.defer()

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
        if "exact" in self._history:
            return
        self._history["exact"] = self._exact
        if trainer.is_global_zero:
            for path in run_files(self._folder):
                path.unlink()
            powers = self._history.get("powers")
            span = (
                "The range came to {low:.4g} to {high:.4g} {unit}.".format(**powers)
                if powers
                else ""
            )
            write_config(self._folder / CONFIG, self._history["config"], span)
        self.open(trainer, 0)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        history = self._history
        latest = history["validation"]
        step = latest["step"]
        # A run of the first release has no curve, but knows its best MSE.
        beats_earlier = "loss" in latest or latest["mse_db"] <= history.get("best", math.inf)
        if best_point(history["curve"]) is latest and beats_earlier:
            history["best"] = latest["mse_db"]
            trainer.save_checkpoint(self._folder / BEST, weights_only=True)
        if trainer.is_global_zero:
            level = {f"validation/{name}": value for name, value in history["exact"].items()}
            self._exact_events.log_metrics(level, step)
            if self._is_kept:
                self.events.log_images(step_images(learned_values(self._module.network)), step)

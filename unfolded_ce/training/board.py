"""A run's curves in TensorBoard."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import TensorBoardLogger

# TensorBoard sorts by name and opens the first two groups: these, and the steps' images.
FIRST_SCREEN = {
    "validation/expected_ber": "0 start here/1 expected BER",
    "validation/mse_db": "0 start here/2 MSE in dB",
}
# A run has one epoch, train/loss is the same curve, and the counted errors are mostly 0.
LEFT_OUT = ("epoch", "train/loss_db", "validation/ber", "validation/errors", "validation/bits")
FINAL = ("expected_ber", "mse_db", "loss", "step")  # of the best validation


class Board(TensorBoardLogger):
    """The `run` of that name in a folder. What it holds from `first_step` on is superseded."""

    def __init__(self, folder: Path, run: str, first_step: int) -> None:
        super().__init__(folder, "", run, default_hp_metric=False, purge_step=first_step)

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        shown = {FIRST_SCREEN.get(k, k): v for k, v in metrics.items() if k not in LEFT_OUT}
        super().log_metrics(shown, step)

    def log_result(self, settings: Mapping[str, Any], best: Mapping[str, float]) -> None:
        """The run's row in the table of hyperparameters."""
        final = {f"best/{name}": best[name] for name in FINAL if name in best}
        self.log_hyperparams({**settings}, final, step=int(best["step"]))

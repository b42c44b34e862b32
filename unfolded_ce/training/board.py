"""A run's curves in TensorBoard."""

from collections.abc import Mapping
from pathlib import Path

from lightning.pytorch.loggers import TensorBoardLogger

# TensorBoard sorts by name and opens the first two groups: these, and the steps' images.
FIRST_SCREEN = {
    "validation/expected_ber": "0 start here/1 expected BER",
    "validation/mse_db": "0 start here/2 MSE in dB",
}
LEFT_OUT = ("epoch", "train/loss_db")  # a run has one epoch, and train/loss is the same curve


class Board(TensorBoardLogger):
    """The `run` of that name in a folder. What it holds from `first_step` on is superseded."""

    def __init__(self, folder: Path, run: str, first_step: int) -> None:
        super().__init__(folder, "", run, default_hp_metric=False, purge_step=first_step)

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        shown = {FIRST_SCREEN.get(k, k): v for k, v in metrics.items() if k not in LEFT_OUT}
        super().log_metrics(shown, step)

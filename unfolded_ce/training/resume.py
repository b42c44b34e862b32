"""What Lightning's resume lacks: an atomic write, a stop at any moment, and the random state."""

from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO

from unfolded_ce.files.checkpoint import content_of, write_checkpoint
from unfolded_ce.runtime.devices import reseed
from unfolded_ce.runtime.disk import make_folder

COUNTS = ("ready", "started", "processed", "completed")  # that Lightning keeps of each loop


def _progress(*counts: int) -> dict[str, Any]:
    done = dict(zip(COUNTS, counts, strict=True))
    return {"total": done, "current": done, "is_last_batch": False}


def _loops(training: dict[str, Any]) -> dict[str, Any]:
    """Lightning's counters between two steps. A validation that is still due counts as begun."""
    step = training["step"]
    is_due = step % training["config"]["validate_every"] == 0
    begun = int(is_due and training["validation"].get("step") != step)
    steps = {"ready": step, "completed": step}
    return {
        "epoch_loop.state_dict": {"_batches_that_stepped": step - is_due},  # which then adds one
        "epoch_loop.batch_progress": _progress(step, step, step, step),
        "epoch_loop.automatic_optimization.optim_progress": {
            "optimizer": {
                "step": {"total": steps, "current": steps},
                "zero_grad": {"total": {}, "current": {}},
            }
        },
        "epoch_loop.val_loop.batch_progress": _progress(begun, begun, 0, 0),
        "epoch_loop.val_loop.state_dict": {},
        "state_dict": {},
    }


class CheckpointFiles(TorchCheckpointIO):
    """A saved checkpoint is whole and new, or left as it was. Loading one unpickles nothing."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None
    ) -> None:
        make_folder(Path(path).parent)
        write_checkpoint(Path(path), checkpoint)

    def load_checkpoint(self, path: str | Path, *_: Any, **__: Any) -> dict[str, Any]:
        """A run may have stopped within a step, and Lightning would count that one as done."""
        content = content_of(Path(path))
        return content | {"loops": {"fit_loop": _loops(content["training"])}}


class Reseeding(Callback):
    """Makes what a network draws from torch depend on the step alone."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        reseed(pl_module.device, self._seed, trainer.global_step, trainer.global_rank)

    def on_validation_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int, *_: Any
    ) -> None:
        reseed(pl_module.device, self._seed, batch_idx * trainer.world_size + trainer.global_rank)

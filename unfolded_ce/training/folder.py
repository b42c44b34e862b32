"""The files of a training run."""

from pathlib import Path

BEST, LAST, CONFIG, CURVE = "best.ckpt", "last.ckpt", "config.yaml", "learning_curve.png"
EVENT_FILES = "events.out.tfevents.*"
NETWORK, EXACT = "network", "exact"  # the TensorBoard runs


def run_files(folder: Path) -> list[Path]:
    """What a run has left in `folder`."""
    patterns = (
        LAST,
        BEST,
        CONFIG,
        CURVE,
        f"{NETWORK}/hparams.yaml",
        *(f"{run}/{EVENT_FILES}" for run in (".", NETWORK, EXACT)),
    )
    return [path for pattern in patterns for path in folder.glob(pattern)]

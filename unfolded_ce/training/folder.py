"""The files of a training run."""

from pathlib import Path

BEST, LAST, CONFIG = "best.ckpt", "last.ckpt", "config.yaml"
EVENT_FILES = "events.out.tfevents.*"
EXACT = "exact"  # the TensorBoard run that holds the exact algorithm's level


def run_files(folder: Path) -> list[Path]:
    """What a run has left in `folder`."""
    patterns = (LAST, BEST, CONFIG, EVENT_FILES, f"{EXACT}/{EVENT_FILES}")
    return [path for pattern in patterns for path in folder.glob(pattern)]

"""The files of a training run."""

from pathlib import Path

BEST, LAST, CONFIG, CURVE = "best.ckpt", "last.ckpt", "config.yaml", "learning_curve.png"
EVENT_FILES = "events.out.tfevents.*"
NETWORK, EXACT = "network", "paper's algorithm"  # the TensorBoard runs
SEED_FOLDER = "seed-{}"  # of each run, where there are several seeds


def seed_folders(folder: Path) -> dict[int, Path]:
    """The runs of a folder of seeds, by rising seed. A single run has none."""
    found = [path for path in folder.glob(SEED_FOLDER.format("*")) if path.is_dir()]
    numbered = {int(n): path for path in found if (n := path.name.partition("-")[2]).isdecimal()}
    return {} if (folder / BEST).exists() else dict(sorted(numbered.items()))


def run_to_resume(folder: Path) -> Path:
    """The first seed that has begun, whose settings all share, or else the `folder` itself."""
    return next((own for own in seed_folders(folder).values() if (own / LAST).exists()), folder)


def run_files(folder: Path) -> list[Path]:
    """What a run, or the runs of several seeds, have left in `folder`."""
    patterns = (
        LAST,
        BEST,
        CONFIG,
        CURVE,
        f"{NETWORK}/hparams.yaml",
        *(f"{run}/{EVENT_FILES}" for run in (".", NETWORK, EXACT, "exact")),
    )
    of_seeds = [path for own in seed_folders(folder).values() for path in run_files(own)]
    return [path for pattern in patterns for path in folder.glob(pattern)] + of_seeds

"""One training for each of several seeds, in the subfolders of one folder."""

import contextlib
import copy
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import nn

from unfolded_ce.errors import InputError
from unfolded_ce.files.run_folder import LAST, SEED_FOLDER, run_files, run_to_resume, seed_folders
from unfolded_ce.runtime.devices import usable_device
from unfolded_ce.runtime.disk import make_folder
from unfolded_ce.runtime.process_group import joined_group
from unfolded_ce.runtime.workers import mapped
from unfolded_ce.settings import MAX_SEED, parse_number
from unfolded_ce.training.run import run
from unfolded_ce.training.start import Request, first_weights, last_of, resolve
from unfolded_ce.words import counted

MOST_SEEDS = 1000
History = dict[str, Any]


def _requests(request: Request, count: int | None) -> list[Request]:
    """One for each seed. Where they resume, one that never started follows one that did."""
    given, folders = request.given, seed_folders(request.folder)
    if request.resume:
        if (request.folder / LAST).exists():
            raise InputError(f"{request.folder} holds a single run: resume it without --seeds")
        saved = last_of(run_to_resume(request.folder))[1]
        first, count = min(folders), max(count or 0, len(folders))
    else:
        first_weights(request)  # which refuses a folder that is in use
        saved, first = {}, parse_number("seed", given.get("seed", 0), int, 0, MAX_SEED)

    def of_seed(seed: int) -> Request:
        folder = request.folder / SEED_FOLDER.format(seed)
        resumes = request.resume and (folder / LAST).exists()
        own = {**saved, **given, "seed": seed}
        return replace(request, given=own, folder=folder, resume=resumes, overwrite=not resumes)

    assert count is not None
    return [of_seed(first + number) for number in range(count)]


def _with_own_network(request: Request) -> Request:
    """A built network is trained in place, so each seed takes a copy."""
    is_built = isinstance(request.network, nn.Module)
    return replace(request, network=copy.deepcopy(request.network)) if is_built else request


def _clear(folder: Path) -> None:
    """Remove earlier runs, and those folders of their seeds in which nothing else is left."""
    for path in run_files(folder):
        path.unlink()
    for own in seed_folders(folder).values():
        for empty in sorted([own, *own.glob("*")], reverse=True):
            with contextlib.suppress(OSError):
                empty.rmdir()


def _prepare(request: Request, each: list[Request]) -> None:
    """Every seed gets its folder at once, since those say how many there are to be."""
    if not request.resume:
        _clear(request.folder)
    for own in each:
        make_folder(own.folder)


def run_seeds(
    request: Request,
    count: int | None,
    device: str | torch.device,
    announce: Callable[[str], None],
    cores: int,
    started: Callable[[], None] = lambda: None,
    **options: Any,
) -> dict[Path, History]:
    """Train `count` seeds from the request's own on, side by side on so many `cores`.

    Each is a `run` with these `options`. Without a count, those in the folder resume.
    """
    count = None if count is None else parse_number("seeds", count, int, 1, MOST_SEEDS)
    device = usable_device(device)
    with joined_group(request.folder, trains_on=device) as processes:
        each = _requests(request, count)
        config = resolve(_with_own_network(each[0])).config  # so that bad input loses nothing
        processes.leader(lambda: _prepare(request, each))
        started()

        is_alone = device.type == "cpu" and processes.size == 1
        workers = min(len(each), max(1, cores // config.threads)) if is_alone else 1
        if processes.rank == 0:
            announce(f"Training {counted(len(each), 'seed')}, {workers} at a time.")

        def train(number: int) -> History:
            """The runs are alike, so one of those that run together reports for all."""
            words = announce if number == 0 else lambda _: None
            shown: Any = options | {
                "progress": number % workers == 0 and options.get("progress", True)
            }
            return run(_with_own_network(each[number]), device, words, **shown).history

        histories = mapped(train, range(len(each)), workers)
    return {own.folder: history for own, history in zip(each, histories, strict=True)}

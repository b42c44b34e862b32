"""The Monte Carlo loop, in one process, in worker processes, or on the ranks of a launcher."""

import contextlib
import hashlib
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from pathlib import Path
from typing import Any

import torch

from unfolded_ce.evaluation.cores import workers_for
from unfolded_ce.evaluation.journal import Journal, request_difference
from unfolded_ce.evaluation.labels import labels_of, with_baseline
from unfolded_ce.evaluation.ledger import Batch, Ledger
from unfolded_ce.evaluation.plan import Plan
from unfolded_ce.evaluation.provenance import provenance
from unfolded_ce.evaluation.results import KIND, WATERFALL
from unfolded_ce.evaluation.simulate import simulate
from unfolded_ce.files.formats import CURRENT, VERSION_KEY, software_versions
from unfolded_ce.measures.base import Record
from unfolded_ce.runtime.devices import borrowed
from unfolded_ce.runtime.process_group import ProcessGroup
from unfolded_ce.runtime.workers import can_share, result_of, started
from unfolded_ce.words import counted

Work = Callable[[Batch | None], list[list[Record]]]


def _simulated(plan: Plan, device: torch.device, batch: Batch | None) -> list[list[Record]]:
    if batch is None:  # a rank has nothing to do at the end
        return []
    point = plan.points[batch.point].with_only(batch.contenders)
    with borrowed(plan.study.threads, device):
        return simulate(point, plan.stream, batch.indices, device)


def _run_in_lockstep(work: Work, ledger: Ledger | None, processes: ProcessGroup) -> None:
    """Every rank simulates one batch at a time. Only rank 0 has the `ledger`."""

    def next_batches(batches: list[Batch | None], outcomes: list[Any]) -> list[Batch | None]:
        assert ledger is not None
        for batch, setups in zip(batches, outcomes, strict=True):
            if batch is not None:
                ledger.add(batch, setups)
        return [ledger.next_batch() for _ in range(processes.size)]

    batches = processes.leader(partial(next_batches, [], []))
    while any(batches):
        outcomes = processes.each(partial(work, batches[processes.rank]))
        batches = processes.leader(partial(next_batches, batches, outcomes))


def _run_on_workers(work: Work, ledger: Ledger, count: int) -> None:
    """A worker gets its next batch as soon as it is free."""
    with started(work, count) as submit:
        running: dict[Future[Any], Batch] = {}
        while not ledger.finished:
            while len(running) <= count and (batch := ledger.next_batch()):  # one waits its turn
                running[submit(batch)] = batch
            done, _ = wait(running, return_when=FIRST_COMPLETED)
            for future in sorted(done, key=lambda each: each.exception() is not None):
                ledger.add(running.pop(future), result_of(future))


def _counted(
    plan: Plan, ledger: Ledger | None, device: torch.device, processes: ProcessGroup
) -> int:
    """Fill the `ledger`, which only rank 0 has. Returns the number of processes that did."""
    workers = workers_for(plan, device)
    work = partial(_simulated, plan, device)
    if workers > 1 and not can_share(work):
        workers = 1
        if plan.study.workers:
            warnings.warn("workers has no effect: no other process can take this on", stacklevel=1)
    with contextlib.closing(ledger.bar) if ledger else contextlib.nullcontext():
        if ledger and workers > 1:
            _run_on_workers(work, ledger, workers)
        else:
            _run_in_lockstep(work, ledger, processes)
    return max(workers, processes.size)


class _Folder:
    """Rank 0's side of a run: what the folder holds of each part of a plan, and what is added."""

    def __init__(
        self, plan: Plan, path: Path, device: torch.device, progress: bool, overwrite: bool
    ) -> None:
        self._plan, self._path, self._progress = plan, path, progress
        # Before any precoder has run, and perhaps changed its state.
        self._settings = [part.settings() for part in plan.parts]
        with borrowed(plan.study.threads, device):
            origin = provenance(plan, device)
        self._journal = Journal(path, self._settings[0], origin, overwrite)
        if self._journal.notice:
            print(self._journal.notice, file=sys.stderr)
        self._results = self._journal.finished or {
            "kind": KIND,
            VERSION_KEY: CURRENT["results"],
            "versions": software_versions(),
            "device": device.type,
            "provenance": origin,
        }

    def _tell_of_reuse(self, setups: int) -> None:
        if setups:
            print(f"Reusing {counted(setups, 'setup')} from {self._path}", file=sys.stderr)

    def ledger(self, number: int) -> Ledger | None:
        """For that part of the plan, or None if the folder has its results."""
        part, settings = self._plan.parts[number], self._settings[number]
        is_waterfall = part is self._plan.waterfall
        saved = self._results.get(WATERFALL, {}) if is_waterfall else self._results
        if "points" in saved and not request_difference(saved["settings"], settings):
            setups = (max(len(m["mse"]) for m in point["methods"]) for point in saved["points"])
            self._tell_of_reuse(sum(setups))
            return None
        # Another baseline may add a precoder to the waterfall, which its saved setups lack.
        labels = repr([each.label for each in part.points[0].contenders]).encode()
        prefix = f"{WATERFALL}_{hashlib.sha256(labels).hexdigest()[:8]}_" if is_waterfall else ""
        self._journal.begin()
        ledger = Ledger(part, self._journal, prefix, self._progress)
        self._tell_of_reuse(ledger.reused)
        return ledger

    def enter(self, number: int, ledger: Ledger, processes: int) -> None:
        """Keep that part's counts."""
        part = ledger.plan
        found = {"settings": self._settings[number], "processes": processes, "vary": part.vary}
        found |= {"system": part.system(), **part.extras, "points": ledger.points()}
        is_waterfall = part is self._plan.waterfall
        self._results = self._results | ({WATERFALL: found} if is_waterfall else found)

    def finish(self) -> dict[str, Any]:
        """Write results.json, unless it is there as it should be."""
        results = with_baseline(self._results, self._plan.study.baseline)
        if results != self._journal.finished:
            self._journal.finish(results)
        return results


def run(
    plan: Plan,
    folder: Path,
    device: torch.device,
    processes: ProcessGroup,
    progress: bool = True,
    overwrite: bool = False,
) -> dict[str, Any] | None:
    """Run or resume a study in a `folder` that is locked for it. Returns the results on rank 0."""
    if plan.study.baseline is not None:  # so that a wrong one is refused before any work
        points = [point for part in plan.parts for point in part.points]
        labels_of(plan.study.baseline, [each for point in points for each in point.descriptions])

    own = processes.kept_by_leader(partial(_Folder, plan, folder, device, progress, overwrite))
    for number, part in enumerate(plan.parts):
        ledger = processes.kept_by_leader(partial(own.ledger, number) if own else lambda: None)
        has_work = processes.leader(partial(bool, ledger))  # rank 0 tells the others
        if has_work:
            count = _counted(part, ledger, device, processes)
            if own and ledger:
                own.enter(number, ledger, count)
    return own.finish() if own else None

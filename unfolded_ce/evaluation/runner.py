"""The Monte Carlo loop. Setups are counted in order, whichever rank or run simulated them."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from unfolded_ce.evaluation.journal import Journal
from unfolded_ce.evaluation.plan import Plan
from unfolded_ce.evaluation.provenance import provenance
from unfolded_ce.evaluation.results import KIND, Tally
from unfolded_ce.evaluation.simulate import simulate
from unfolded_ce.files.formats import CURRENT, VERSION_KEY, software_versions
from unfolded_ce.limits import MIN_BAD_SETUPS
from unfolded_ce.measures.base import Record
from unfolded_ce.runtime.devices import borrowed
from unfolded_ce.runtime.progress import Progress
from unfolded_ce.runtime.team import Team


class _Ledger:
    """Rank 0's count of a study, with its stopping rule."""

    def __init__(self, plan: Plan, folder: Path, device: torch.device, progress: bool) -> None:
        self.plan = plan
        settings = plan.settings()  # before any precoder has run, and perhaps changed its state
        self.provenance = provenance(plan, device)
        self.journal = Journal(folder, settings, self.provenance)
        self.tallies = [[*map(Tally, point.descriptions)] for point in plan.points]
        self.done = [0] * len(plan.points)
        if self.journal.finished is not None:
            points = self.journal.finished["points"]
            self.done = [len(point["methods"][0]["mse"]) for point in points]
        for number in range(len(plan.points)):
            for records in self.journal.saved(number):
                self._count(number, records)
        if self.journal.notice:
            print(self.journal.notice, file=sys.stderr)
        elif any(self.done):
            print(f"Reusing {sum(self.done)} setups from {folder}", file=sys.stderr)
        self.bar = Progress("Evaluating", "setup", sum(self.done), self._expected(), progress)

    def _complete(self, number: int) -> bool:
        plan, point = self.plan, self.plan.points[number]
        done, tallies = self.done[number], self.tallies[number]
        if self.journal.finished is not None or done >= point.setups:
            return True
        if plan.errors is None or done < plan.min_setups:
            return False
        lacking = [t for t in tallies if plan.errors and t.bad_setups < MIN_BAD_SETUPS]
        if done >= (point.usual or point.setups):  # go on only if an interval is within reach
            return all(t.bad_setups * point.setups < MIN_BAD_SETUPS * done for t in lacking)
        return not lacking and min(tally.errors for tally in tallies) >= plan.errors

    def _expected(self) -> int:
        return sum(
            done if self._complete(number) else max(done + 1, point.usual or point.setups)
            for number, (point, done) in enumerate(zip(self.plan.points, self.done, strict=True))
        )

    def _count(self, number: int, records: list[Record]) -> None:
        if not self._complete(number):
            self.done[number] += 1
            for tally, record in zip(self.tallies[number], records, strict=True):
                tally.add(record)

    def next_setup(self, number: int, fresh: Mapping[int, list[Record]]) -> int | None:
        """Save and count `fresh` setups of a point. Returns the next index, or None at its end."""
        for index, records in fresh.items():
            if index == self.done[number] and not self._complete(number):
                self.journal.save(number, index, records)
                self._count(number, records)
                self.bar.update(sum(self.done), self._expected())
        return None if self._complete(number) else self.done[number]

    def results(self, device: torch.device, processes: int) -> dict[str, Any]:
        """Write results.json, unless an earlier run did."""
        if self.journal.finished is not None:
            return self.journal.finished
        results = {
            "kind": KIND,
            VERSION_KEY: CURRENT["results"],
            "settings": self.plan.settings(),
            "versions": software_versions(),
            "device": device.type,
            "provenance": self.provenance,
            "processes": processes,
            "vary": self.plan.vary,
            "system": self.plan.system(),
            **self.plan.extras,
            "points": [
                {"value": point.value, "methods": [tally.entry for tally in tallies]}
                for point, tallies in zip(self.plan.points, self.tallies, strict=True)
            ],
        }
        self.journal.finish(results)
        return results


def _run_point(
    plan: Plan, number: int, ledgers: list[_Ledger], team: Team, device: torch.device
) -> None:
    point, size = plan.points[number], plan.study.batch
    fresh: dict[int, list[Record]] = {}

    def advance() -> int | None:
        return ledgers[0].next_setup(number, fresh)

    def own_batch() -> dict[int, list[Record]]:
        records = simulate(point, plan.stream, indices, device) if indices else []
        return dict(zip(indices, records, strict=True))

    while (first := team.leader(advance)) is not None:
        # Batches start at multiples of their size, so a setup always has the same company.
        start = (first // size + team.rank) * size
        indices = range(point.setups)[start : start + size]
        fresh = {index: records for part in team.each(own_batch) for index, records in part.items()}


def run(
    plan: Plan, folder: Path, device: torch.device, team: Team, progress: bool = True
) -> dict[str, Any] | None:
    """Run or resume a study in the `folder` that the team holds. Returns the results on rank 0."""
    ledgers: list[_Ledger] = []  # empty on the other ranks
    with borrowed(plan.study.threads, device):
        try:
            team.leader(lambda: ledgers.append(_Ledger(plan, folder, device, progress)))
            for number in range(len(plan.points)):
                _run_point(plan, number, ledgers, team, device)
        finally:
            for ledger in ledgers:
                ledger.bar.close()
    return ledgers[0].results(device, team.size) if ledgers else None

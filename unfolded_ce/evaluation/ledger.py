"""A study's count. Setups are counted in order, whichever process or run simulated them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from unfolded_ce.evaluation.focus import Assignment, next_round
from unfolded_ce.evaluation.journal import Journal
from unfolded_ce.evaluation.plan import Plan
from unfolded_ce.evaluation.results import Tally
from unfolded_ce.limits import MIN_BAD_SETUPS
from unfolded_ce.measures.base import Record
from unfolded_ce.runtime.progress import Progress

USUAL_POWERS = 8  # that run all setups, with a few methods; a guess for the progress bar alone


class Batch(NamedTuple):
    """Setups to simulate together. It starts at a multiple of the batch size, so that a setup
    always has the same company.
    """

    key: str  # of its task
    point: int
    contenders: tuple[int, ...]
    indices: range


@dataclass
class _Account:
    """How far one task is."""

    task: Assignment
    done: int  # the setups below this index are counted
    handed_out: int  # and likewise
    early: set[int]  # saved before an earlier one was

    def has_saved(self, index: int) -> bool:
        return index < self.done or index in self.early


class Ledger:
    """Hands out the batches that are still needed, and saves and counts what comes back.

    The journal knows its tasks by their number, after the `prefix`.
    """

    def __init__(self, plan: Plan, journal: Journal, prefix: str, progress: bool) -> None:
        self.plan, self._journal, self._prefix = plan, journal, prefix
        self._tallies = [[*map(Tally, point.descriptions)] for point in plan.points]
        self._accounts: dict[str, _Account] = {}
        for number, point in enumerate(plan.points):
            first = min(point.setups, plan.survey or point.setups)
            self._open(Assignment(number, tuple(range(len(point.contenders))), range(first)))
        self._open_rounds()

        self.reused = self._counted() + sum(len(each.early) for each in self._accounts.values())
        doing = "Along the waterfall" if plan.kind == "ber" else "Evaluating"
        unit = "run" if plan.survey else "setup"  # each setup then runs at several powers
        self.bar = Progress(doing, unit, self._counted(), self._expected(), progress)

    def _open(self, task: Assignment) -> None:
        key, start = f"{self._prefix}{len(self._accounts)}", task.setups.start
        self._accounts[key] = _Account(task, start, start, self._journal.saved(key))
        self._count_saved(key)

    def _open_rounds(self) -> None:
        """A plan with a survey goes on where its crossings turn out to be."""
        plan = self.plan
        while plan.survey and self.finished:
            tasks = next_round(self.points(), plan.points[0].setups, plan.targets, plan.study.batch)
            if not tasks:
                return
            for task in tasks:
                self._open(task)

    def _complete(self, account: _Account) -> bool:
        """The stopping rule."""
        plan, point, done = self.plan, self.plan.points[account.task.point], account.done
        if done >= account.task.setups.stop:
            return True
        if plan.errors is None or done < plan.min_setups:
            return False
        tallies = self._tallies[account.task.point]
        lacking = [t for t in tallies if plan.errors and t.bad_setups < MIN_BAD_SETUPS]
        if done >= (point.usual or point.setups):  # go on only if an interval is within reach
            return all(t.bad_setups * point.setups < MIN_BAD_SETUPS * done for t in lacking)
        return not lacking and min(tally.errors for tally in tallies) >= plan.errors

    @property
    def finished(self) -> bool:
        return all(map(self._complete, self._accounts.values()))

    def _counted(self) -> int:
        return sum(each.done - each.task.setups.start for each in self._accounts.values())

    def _expected(self) -> int:
        """A plan with a survey knows its work only round by round, so this starts from a guess."""
        expected = self._counted()
        for account in self._accounts.values():
            if not self._complete(account):
                usual = self.plan.points[account.task.point].usual or account.task.setups.stop
                expected += max(1, usual - account.done)
        if self.plan.survey and not self.finished:
            return max(expected, USUAL_POWERS * self.plan.points[0].setups)
        return expected

    def _count_saved(self, key: str) -> None:
        """Count a task's saved setups for as long as each is the next in order."""
        account = self._accounts[key]
        tallies = [self._tallies[account.task.point][n] for n in account.task.contenders]
        while account.done in account.early and not self._complete(account):
            account.early.remove(account.done)
            for tally, record in zip(tallies, self._journal.read(key, account.done), strict=True):
                tally.add(record)
            account.done += 1

    def next_batch(self) -> Batch | None:
        """The first that is neither saved nor handed out, of a task that goes on."""
        size = self.plan.study.batch
        for key, account in self._accounts.items():
            point, contenders, setups = account.task
            start = max(account.handed_out, account.done // size * size)
            while start < setups.stop and not self._complete(account):
                indices = range(start, min(start + size, setups.stop))
                start = account.handed_out = start + size
                if not all(map(account.has_saved, indices)):
                    return Batch(key, point, contenders, indices)
        return None

    def add(self, batch: Batch, setups: Sequence[list[Record]]) -> None:
        """Save a batch's setups, and count as many as can be."""
        account = self._accounts[batch.key]
        for index, records in zip(batch.indices, setups, strict=True):
            if not (account.has_saved(index) or self._complete(account)):
                self._journal.save(batch.key, index, records)
                account.early.add(index)
                self._count_saved(batch.key)
                self._open_rounds()
                self.bar.advance(self._counted(), self._expected())

    def points(self) -> list[dict[str, Any]]:
        """What is counted, as results.json holds it."""
        return [
            {"value": point.value, "methods": [tally.entry for tally in tallies]}
            for point, tallies in zip(self.plan.points, self._tallies, strict=True)
        ]

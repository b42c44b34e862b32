"""Progress: tqdm's bar on a terminal, its text in a notebook, and a few lines of it in a log."""

import sys
import time
from typing import Any

from tqdm import tqdm

LINES = 10  # in a log, for a whole run
LONGEST_SILENCE = 300  # seconds between those
LINE = "{desc}: {n} of {total} {unit}s, {elapsed} so far, {remaining} left{postfix}"


class Progress(tqdm):  # type: ignore[type-arg]
    """Counts `unit`s up to `total`, which may change. Unless it is `shown`, it says nothing."""

    monitor_interval = 0  # no thread, since workers are forked from this process

    def __init__(self, title: str, unit: str, done: int, total: int, shown: bool = True) -> None:
        self._in_a_notebook = "ipykernel" in type(sys.stderr).__module__
        self._has_bar = sys.stderr.isatty() and not self._in_a_notebook
        self._said, self._said_at = done, time.monotonic()
        self._cell: Any = None
        super().__init__(
            desc=title, unit=unit, initial=done, total=total, disable=not shown or done >= total,
            smoothing=0, bar_format=None if self._has_bar else LINE, leave=self._has_bar,
            miniters=0, mininterval=0.1 * self._has_bar,
        )  # fmt: skip

    def advance(self, done: int, total: int, remark: str = "") -> None:
        self.total, self.postfix = total, remark
        self.update(done - self.n)

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        if self._has_bar:
            super().display(msg, pos)
            return
        done, total = int(self.n), self.total or 0
        is_due = done >= min(total, self._said + total / LINES)
        if done > self._said and (is_due or time.monotonic() - self._said_at > LONGEST_SILENCE):
            self._said, self._said_at = done, time.monotonic()
            self._say(str(self))

    def _say(self, line: str) -> None:
        if not self._in_a_notebook:
            print(line, file=sys.stderr, flush=True)
        elif self._cell:
            self._cell.update({"text/plain": line}, raw=True)
        else:
            show = sys.modules["IPython"].display.display
            self._cell = show({"text/plain": line}, raw=True, display_id=True)

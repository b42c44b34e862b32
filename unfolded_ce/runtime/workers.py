"""Worker processes on this machine's cores, from loky.

On Linux they are forks, which start at once and already hold this process's precoders, files and
users' code. Elsewhere each is a new interpreter, and is sent a copy of its work.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

import cloudpickle
import loky
import psutil

from unfolded_ce.errors import InputError
from unfolded_ce.runtime.imports import FROM_A_FILE

Item = TypeVar("Item")
Result = TypeVar("Result")

FORKS = sys.platform == "linux"  # no other system forks safely

_work: Any = None  # in a worker, what it does with each item


def usable_cores() -> int:
    """Those that this process may use, within a container's or a job's quota."""
    return loky.cpu_count()


def can_share(work: Callable[[Any], Any]) -> bool:
    """Whether workers can do this. An open HDF5 file, for one, cannot be sent to them."""
    if multiprocessing.current_process().daemon:  # as in a user's own pool, it may have no children
        return False
    if not FORKS:
        for name in [name for name in sys.modules if name.startswith(FROM_A_FILE)]:
            cloudpickle.register_pickle_by_value(sys.modules[name])  # no import would find it
        try:
            cloudpickle.dumps(work)
        except Exception:  # pickling can fail in any way
            return False
    return True


def _exit_with(parent: int) -> None:
    with contextlib.suppress(psutil.Error):
        while psutil.Process(parent).status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    os._exit(0)


def _start(work: Any, parent: int) -> None:
    global _work
    _work = work if callable(work) else cloudpickle.loads(work)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers a Ctrl-C
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize  # which it would take for a leak
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _do(item: Any) -> tuple[Any, list[tuple[str, type[Warning]]]]:
    # A new thread, since OpenMP would wait for ever for the threads that a fork left behind.
    with warnings.catch_warnings(record=True) as said, ThreadPoolExecutor(1) as thread:
        result = thread.submit(_work, item).result()
    return result, [(str(each.message), each.category) for each in said]


def result_of(future: Future[Any]) -> Any:
    """Wait for a worker, and repeat its warnings here."""
    result, said = future.result()
    for message, category in said:
        warnings.warn(message, category, stacklevel=1)
    return result


@contextlib.contextmanager
def started(work: Callable[[Item], Any], count: int) -> Iterator[Callable[[Item], Future[Any]]]:
    """Hands items to so many workers. However this block or this process ends, they end with it."""
    context = multiprocessing.get_context("fork") if FORKS else None
    start = work if FORKS else cloudpickle.dumps(work), os.getpid()
    pool = loky.ProcessPoolExecutor(count, context=context, initializer=_start, initargs=start)

    def submit(item: Item) -> Future[Any]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork.* deadlocks")  # `_do` avoids those
            return pool.submit(_do, item)

    try:
        yield submit
    except BrokenExecutor:
        raise InputError(
            "a worker process was killed, perhaps for lack of memory. What was finished is saved: "
            "run this again, with fewer --workers if need be"
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def mapped(work: Callable[[Item], Result], items: Sequence[Item], count: int) -> list[Result]:
    """The results in the items' order, from up to `count` processes."""

    def by_number(number: int) -> Result:  # so that a fork need not be sent the items
        return work(items[number])

    count = min(count, len(items))
    if count < 2 or not can_share(by_number):
        return [work(item) for item in items]
    with started(by_number, count) as submit:
        return [*map(result_of, [submit(number) for number in range(len(items))])]

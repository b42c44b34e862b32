"""One run to a folder."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from unfolded_ce.errors import InputError
from unfolded_ce.runtime.disk import make_folder


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder`. The system frees the lock when the process ends, however it ends.

    Folders that this made and that stay empty are removed again.
    """
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    make_folder(folder)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder} is in use by another run: wait for it, or choose another --out"
        ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows removes it on release instead
            Path(lock.lock_file).unlink()
        lock.release()
        with contextlib.suppress(OSError):
            for path in made:
                path.rmdir()

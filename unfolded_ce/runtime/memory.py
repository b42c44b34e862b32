"""This process's memory: how much it may still take within a container's or a job's limits."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

LARGEST_HEAP_BLOCK = 2**25 - 2**16  # bytes; glibc adapts to freed blocks of up to 32 MiB
OWN_GROUPS, MOUNTED = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class _Files(NamedTuple):
    """What one version of Linux's control groups calls things."""

    subfolder: str
    limit: str
    used: str
    page_cache: tuple[str, ...]  # in memory.stat; it counts as used, but is given up on demand


V1 = _Files(
    "memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_active_file", "total_inactive_file"),
)
V2 = _Files("", "memory.max", "memory.current", ("active_file", "inactive_file"))


def _groups() -> Iterator[tuple[Path, _Files]]:
    """Our own control group and all around it, since any of them may hold the limit."""
    with contextlib.suppress(OSError):  # not Linux
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            files, own = V1 if controllers else V2, Path(name.lstrip("/"))
            yield from ((MOUNTED / files.subfolder / each, files) for each in (own, *own.parents))


def _room(group: Path, files: _Files) -> int:
    limit, used = (int((group / name).read_text()) for name in (files.limit, files.used))
    cached = 0
    with contextlib.suppress(OSError):
        counts = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
        cached = sum(int(counts.get(name, 0)) for name in files.page_cache)
    return limit - used + cached


def free_memory() -> int:
    """In bytes."""
    import psutil

    free = psutil.virtual_memory().available
    for group, files in _groups():
        with contextlib.suppress(OSError, ValueError):  # it is not mounted here, or has no limit
            free = min(free, _room(group, files))
    return free


def keep_freed_memory() -> None:
    """Free one large block, after which glibc keeps up to twice as much for the next tensors.

    Until then it hands each iteration's temporaries back, and faulting them in again takes a fifth
    of a network's time. The block is never touched, and no setting of the process changes.
    """
    bytes(LARGEST_HEAP_BLOCK)

"""File access that fails with a message. A written file is whole and new, or left as it was."""

import contextlib
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from unfolded_ce.errors import InputError

PAUSES = (0.01, 0.1, 0.3, 1, 3)  # seconds before each further try to replace a file


def read_bytes(path: Path, count: int = -1) -> bytes:
    """The first `count` bytes of a file, or all."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path) -> str:
    """A text file in UTF-8, UTF-16 or UTF-32."""
    data = read_bytes(path)
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: not UTF-8 or UTF-16; save it as UTF-8") from None


def _replace(source: Path, target: Path) -> None:
    """Windows refuses while a scanner or a reader holds the target, which is seldom for long."""
    for seconds in PAUSES:
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(seconds)
    return os.replace(source, target)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a sibling of `path`, and move it into place once it is on disk."""
    sibling = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with sibling.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(sibling, path)
    except OSError as error:
        kept = "; the previous file is intact" if os.path.isfile(path) else ""
        raise InputError(f"cannot write {path}: {error.strerror or error}{kept}") from None
    finally:
        with contextlib.suppress(OSError):
            sibling.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` with `content`. Text is written as UTF-8."""
    with replacing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def make_folder(folder: Path) -> None:
    """Create `folder` if need be, and find out now whether it can be written to."""
    probe = folder / f".probe.{os.getpid()}.tmp"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError as error:
        cause = "it is a file" if os.path.isfile(folder) else error.strerror
        raise InputError(f"cannot write to the folder {folder}: {cause}") from None

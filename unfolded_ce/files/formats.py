"""Format versions of what we write, and the software versions recorded beside them."""

import contextlib
import functools
import platform
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from unfolded_ce.errors import InputError

VERSION_KEY = "format_version"
CURRENT = {"checkpoint": 4, "config": 3, "results": 2, "waveform": 1, "channels": 1, "steps": 2}


def check_version(kind: str, version: object, path: Path) -> None:
    """Refuse a file of a format that this release does not know."""
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"{path}: {VERSION_KEY} {version!r} is not a {kind} format")
    if version > CURRENT[kind]:
        raise InputError(
            f"{path} has {kind} format {version}, newer than this release's {CURRENT[kind]}: "
            "upgrade unfolded-ce"
        )


@contextlib.contextmanager
def damaged_if_it_fails(path: Path) -> Iterator[None]:
    """For code that takes a file's content apart."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}") from None
    except (TypeError, ValueError, AttributeError):
        raise InputError(f"{path} is damaged: its contents do not fit its format") from None


@functools.cache  # each look-up searches all that is installed
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def software_versions() -> dict[str, str]:
    """The versions that a run depends on."""
    packages = "unfolded-ce", "torch", "numpy", "scipy", "lightning"
    return {"python": platform.python_version(), **{name: _version(name) for name in packages}}

"""Format versions of what we write, and the software versions recorded beside them."""

import platform
from importlib import metadata
from pathlib import Path

from unfolded_ce.errors import InputError

VERSION_KEY = "format_version"
CURRENT = {"checkpoint": 3, "config": 1, "results": 1, "waveform": 1, "channels": 1, "steps": 1}


def check_version(kind: str, version: object, path: Path) -> None:
    """Refuse a file of a format that this release does not know."""
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"{path}: {VERSION_KEY} {version!r} is not a {kind} format")
    if version > CURRENT[kind]:
        raise InputError(
            f"{path} has {kind} format {version}, newer than this release's {CURRENT[kind]}: "
            "upgrade unfolded-ce"
        )


def software_versions() -> dict[str, str]:
    """The versions that a run depends on."""
    versions = {"python": platform.python_version()}
    for name in ("unfolded-ce", "torch", "numpy", "scipy", "lightning"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions

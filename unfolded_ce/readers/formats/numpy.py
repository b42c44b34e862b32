""".npy and .npz. Nothing is ever unpickled."""

import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unfolded_ce.errors import InputError
from unfolded_ce.readers.formats.cache import Cache
from unfolded_ce.readers.formats.tree import Node, Variable


def _header(file: Any) -> tuple[int, ...] | str:
    """The shape of a numeric array, or else what it is."""
    formats = np.lib.format
    first = formats.read_magic(file) == (1, 0)
    read = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.kind in "biufc":
        return shape
    return "pickled, so not opened" if dtype.hasobject else f"{dtype} values"


def npy(path: Path, cache: Cache) -> Node:
    with path.open("rb") as file:
        shape = _header(file)
    if isinstance(shape, str):
        return shape
    return Variable(shape, lambda at: np.array(np.load(path, "r")[at]))


def npz(path: Path, cache: Cache) -> Node:
    def load(member: str) -> NDArray[Any]:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    found: dict[str, Node] = {}
    with zipfile.ZipFile(path) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            name = member.removesuffix(".npy").replace("/", ".")
            with archive.open(member) as file:
                shape = _header(file)
            if isinstance(shape, str):
                found[name] = shape
            else:
                found[name] = Variable(shape, cache.whole(path, name, shape, partial(load, member)))
        if archive.namelist() and not found:
            example = archive.namelist()[-1]
            raise InputError(f"{path} is a zip archive of files such as {example}: unpack it")
    return found

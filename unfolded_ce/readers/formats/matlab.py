"""MATLAB v4 to v7, by SciPy. v7.3 is HDF5."""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from unfolded_ce import limits
from unfolded_ce.readers.formats.cache import Cache
from unfolded_ce.readers.formats.tree import CellArray, Node, Variable

NUMBERS = ("double", "single", "int", "uint", "logical", "sparse")
COMPRESSED = 15


def _sizes(path: Path) -> Iterator[int]:
    """The bytes of each v5 variable once it is decompressed, from its first few."""
    with path.open("rb") as file:
        tag = "<II" if file.read(128)[126:] == b"IM" else ">II"
        while len(header := file.read(8)) == 8:
            (kind, size), start = struct.unpack(tag, header), file.tell()
            if kind == COMPRESSED:
                yield struct.unpack(tag, zlib.decompressobj().decompress(file.read(512), 8))[1]
            else:
                yield size
            file.seek(start + size)


def _node(value: Any) -> Node:
    if not isinstance(value, np.ndarray):
        return "sparse" if sparse.issparse(value) else "an object"
    if value.dtype.kind in "biufc":
        return Variable(value.shape, value.__getitem__, matlab=True)
    if fields := value.dtype.names:
        return CellArray(value.shape, lambda at: {name: _node(value[name][at]) for name in fields})
    return CellArray(value.shape, lambda at: _node(value[at])) if value.dtype.hasobject else "text"


def read(path: Path, cache: Cache) -> Node:
    def load(name: str) -> Any:
        value = io.loadmat(path, variable_names=[name], appendmat=False)[name]
        return value.toarray() if sparse.issparse(value) else value

    found: dict[str, Node] = {}
    listed = io.whosmat(path, appendmat=False)
    sizes = list(_sizes(path)) if any(kind in ("struct", "cell") for *_, kind in listed) else []
    for number, (name, shape, kind) in enumerate(listed):
        if kind.startswith(NUMBERS):
            whole = cache.whole(path, name, shape, partial(load, name))
            found[name] = Variable(tuple(shape), whole, matlab=True)
        elif kind not in ("struct", "cell"):
            found[name] = kind
        elif max(sizes[number], 8 * math.prod(shape)) > limits.MAX_LOADED_BYTES:
            found[name] = f"a {kind} over the limit for reading whole; save it with -v7.3"
        else:  # its shapes are hidden until it is loaded
            found[name] = _node(load(name))
    return found

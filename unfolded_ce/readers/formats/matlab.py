"""MATLAB v4 to v7, by SciPy. v7.3 is HDF5."""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from unfolded_ce import limits
from unfolded_ce.readers.formats.cache import Cache
from unfolded_ce.readers.formats.tree import CellArray, Node, Variable

NUMBERS = ("double", "single", "int", "uint", "logical", "sparse")
COMPRESSED, OPAQUE = 15, 17  # the format's codes for an element's type, and an array's class
PEEKED = 1024  # bytes, which hold any variable's header


def _listed(path: Path) -> Iterator[tuple[str, tuple[int, ...], str, int]]:
    """Each variable's name, shape, class and decompressed bytes, from the start of each.

    SciPy's own listing of a whole file fails at a string, a table or an object.
    """
    with path.open("rb") as file:
        header = file.read(128)
        if header[126:] not in (b"IM", b"MI") or 0 in header[:4]:  # v4, which has no such things
            for name, shape, kind in io.whosmat(path, appendmat=False):
                yield name, shape, kind, 0
            return
        tag = "<II" if header[126:] == b"IM" else ">II"
        while len(first := file.read(8)) == 8:
            (kind, size), start = struct.unpack(tag, first), file.tell()
            body = file.read(min(size, PEEKED))
            plain = (
                zlib.decompressobj().decompress(body, PEEKED)
                if kind == COMPRESSED
                else first + body
            )
            if struct.unpack(tag, plain[16:24])[0] % 256 == OPAQUE:
                name = re.search(rb"[A-Za-z]\w*", plain[28:])
                yield name[0].decode() if name else "", (), "a string, table or object", 0
            else:
                yield *io.whosmat(BytesIO(header + plain))[0], struct.unpack(tag, plain[:8])[1]
            file.seek(start + size)


def _node(value: Any) -> Node:
    if not isinstance(value, np.ndarray) or isinstance(value, io.matlab.MatlabOpaque):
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
    for name, shape, kind, size in _listed(path):
        if name.startswith("__"):  # where MATLAB keeps its objects' contents
            continue
        if kind.startswith(NUMBERS):
            whole = cache.whole(path, name, shape, partial(load, name))
            found[name] = Variable(tuple(shape), whole, matlab=True)
        elif kind not in ("struct", "cell"):
            found[name] = kind
        elif max(size, 8 * math.prod(shape)) > limits.MAX_LOADED_BYTES:
            found[name] = f"a {kind} over the limit for reading whole; save it with -v7.3"
        else:  # its shapes are hidden until it is loaded
            found[name] = _node(load(name))
    return found

"""Files of torch.save, opened with `weights_only`: tensors, and plain containers of them."""

import pickle
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from unfolded_ce import limits
from unfolded_ce.errors import InputError
from unfolded_ce.readers.formats.cache import Cache
from unfolded_ce.readers.formats.tree import CellArray, Index, Node, Variable


def _node(value: Any) -> Node:
    if isinstance(value, Mapping):
        return {str(key): _node(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return CellArray((len(value),), lambda at: _node(value[at[0]]))
    if isinstance(value, int | float | complex):
        return Variable((), lambda _: np.array(value))
    if not isinstance(value, torch.Tensor) or value.layout != torch.strided:
        return "not a dense tensor"

    def read(index: Index) -> Any:
        wide = torch.complex128 if value.is_complex() else torch.float64
        return value[index].to(wide).numpy(force=True)

    return Variable(tuple(value.shape), read)


def read(path: Path, cache: Cache) -> Node:
    mapped, loaded = zipfile.is_zipfile(path), path.stat().st_size
    if mapped:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
        if any(member.filename.endswith("/constants.pkl") for member in members):
            raise InputError(f"{path} is a TorchScript program, not channels")
        mapped = all(member.compress_type == zipfile.ZIP_STORED for member in members)
        loaded = sum(m.file_size for m in members if not (mapped and "/data/" in m.filename))
    if loaded > limits.MAX_LOADED_BYTES:
        raise InputError(
            f"{path} is over the limit for reading whole: save it again with torch.save"
        )
    try:
        return _node(torch.load(path, map_location="cpu", weights_only=True, mmap=mapped))
    except pickle.UnpicklingError:
        raise InputError(
            f"{path} holds pickled objects, which could run code; they were not loaded. Save "
            "tensors alone, or use numpy.savez"
        ) from None

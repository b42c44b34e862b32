"""Classic NetCDF, by SciPy. NetCDF 4 is HDF5."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import netcdf_file

from unfolded_ce.readers.formats.cache import Cache
from unfolded_ce.readers.formats.tree import Index, Node, Variable

PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")


def unpacked(values: NDArray[Any], attributes: Mapping[str, Any]) -> NDArray[Any]:
    """What stored values stand for by NetCDF's conventions. A missing one is NaN."""
    if not attributes:
        return values
    marks = [np.ravel(attributes[name])[0] for name in PACKING[:2] if name in attributes]
    scale = float(np.ravel(attributes.get("scale_factor", 1))[0])
    offset = float(np.ravel(attributes.get("add_offset", 0))[0])
    return np.where(np.isin(values, marks), np.nan, values * scale + offset)


def _part(path: Path, name: str, index: Index) -> NDArray[Any]:
    with netcdf_file(path) as file:  # mapped, so nothing of it may outlive this block
        attributes = {k: v for k, v in vars(file.variables[name]).items() if k in PACKING}
        return unpacked(np.array(file.variables[name].data[index]), attributes)


def read(path: Path, cache: Cache) -> Node:
    with netcdf_file(path) as file:
        return {
            name: Variable(own.shape, partial(_part, path, name), dimensions=own.dimensions)
            if own.typecode() != "c"
            else "text"
            for name, own in file.variables.items()
        }

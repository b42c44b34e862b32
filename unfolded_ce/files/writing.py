"""Writing arrays as .npz or .mat."""

import contextlib
import tempfile
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unfolded_ce.errors import InputError
from unfolded_ce.files.ownership import check_replaceable, mark_of
from unfolded_ce.limits import MAX_MATLAB_ENTRIES
from unfolded_ce.runtime.disk import make_folder, replacing

SUFFIXES = (".npz", ".mat")
MAT_HEADER = 116  # bytes of free text at the start of a .mat file


def check_destination(path: Path, entries: int, command: str, overwrite: bool) -> None:
    """Find out, before any work, whether an array of so many complex `entries` can go to `path`."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} must end in .npz or .mat")
    if path.is_dir():
        raise InputError(f"{path} is a folder")
    if path.suffix.lower() == ".mat" and entries > MAX_MATLAB_ENTRIES:
        raise InputError(
            f"{entries:,} entries exceed the 2 GiB of a .mat variable: write .npz, or fewer setups"
        )
    check_replaceable(path, command, overwrite)
    make_folder(path.parent)


def write_arrays(path: Path, arrays: Mapping[str, Any], command: str) -> None:
    """Save atomically, in the format that the suffix names, with the mark of the `command`."""
    with replacing(path) as file:
        if path.suffix.lower() == ".mat":
            from scipy.io import savemat

            # Integers are contagious in MATLAB's arithmetic, so it gets doubles.
            whole = [name for name, value in arrays.items() if np.asarray(value).dtype.kind == "i"]
            arrays = {**arrays, **{name: np.asarray(arrays[name], float) for name in whole}}
            savemat(file, arrays, long_field_names=True, oned_as="column")
            file.seek(0)
            file.write(f"MATLAB 5.0 MAT-file. {mark_of(command)}".ljust(MAT_HEADER).encode())
        else:
            np.savez(file, **arrays)
            with zipfile.ZipFile(file, "a") as archive:
                archive.comment = mark_of(command).encode()


def write_setups(
    path: Path,
    setups: Iterable[Mapping[str, NDArray[Any]]],
    constants: Mapping[str, Any],
    command: str,
    leading: tuple[int, ...] = (-1,),
) -> None:
    """Stack arrays along the `leading` axes. They wait on disk, so memory does not grow."""
    with contextlib.ExitStack() as stack:
        spools: dict[str, Any] = {}
        try:
            for setup in setups:
                for name, values in setup.items():
                    if name not in spools:
                        spools[name] = stack.enter_context(
                            tempfile.TemporaryFile(dir=path.parent, buffering=0)
                        )
                    content = memoryview(values.tobytes())
                    while content:
                        content = content[spools[name].write(content) :]
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        arrays = {
            name: np.memmap(spools[name], values.dtype, "r").reshape(leading + values.shape)
            for name, values in setup.items()
        }
        write_arrays(path, {**arrays, **constants}, command)

"""Which reader a file needs. Its content tells, not its name."""

import re
from pathlib import Path

from unfolded_ce.errors import InputError
from unfolded_ce.readers.formats.cache import Cache
from unfolded_ce.readers.formats.tree import Node, refusing_damage
from unfolded_ce.runtime.disk import read_bytes
from unfolded_ce.runtime.imports import built_in

# Patterns of a file's first bytes. The first that fits decides.
READERS = {
    rb"\x93NUMPY": "numpy:npy",
    rb"PK\x03\x04.{26}[^\0]{0,255}?/data\.pkl|\x80.\x8a\nl\xfc\x9cF\xf9 j\xa8P\x19": "tensors:read",
    rb"PK": "numpy:npz",
    rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n\x1a\n": "hdf5:read",
    rb"MATLAB|.{124}(\0\x01IM|\x01\0MI)": "matlab:read",
    rb"[\0-\x34]\0{3}.{8}[\0\1]\0{3}[\2-\x40]\0{3}[A-Za-z]": "matlab:read",  # v4
    rb"\0\0(\x03[\xe8-\xff]|\x04[\0-\x1c]).{8}\0{3}[\0\1]\0{3}[\2-\x40][A-Za-z]": "matlab:read",
    rb"CDF[\x01\x02]": "netcdf:read",
}
CONVERT = "load it yourself, and save the arrays with numpy.savez"
OTHERS = {
    rb"version https://git-lfs": "a Git LFS pointer, not the data: run git lfs pull in its clone",
    rb"(\.\./)*\.git/annex/|/annex/objects/": "a git-annex pointer: run git annex get",
    rb"# Created by Octave|Octave-1": "in Octave's own format: save it there with save -v7",
    rb"CDF\x05": "NetCDF's CDF-5: convert it with nccopy -k nc4",
    rb"\x80[\x02-\x05]": f"a pickle, which could run code. If you trust it, {CONVERT}",
    rb"\x1f\x8b|BZh|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar": "an archive: unpack it",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html)": "a web page, not the data: download the raw file",
    rb"PAR1": f"a Parquet table: {CONVERT}",
    rb".{4}\0{4}\{\"": f"in the safetensors format: {CONVERT}",
    rb"\xff\xfe|\xfe\xff|[^\0-\x08\x0e-\x1f]+\Z": f"text, such as CSV or JSON: {CONVERT}",
    rb".": f"not a NumPy, MATLAB, HDF5, NetCDF or torch file: {CONVERT}",
    rb"": "empty",
}


def open_file(path: Path, cache: Cache) -> Node:
    """The root of a file."""
    start = read_bytes(path, 2056)
    for pattern, reader in READERS.items():
        if re.match(pattern, start, re.DOTALL):
            with refusing_damage(path):
                return built_in(f"readers.formats.{reader}")(path, cache)
    what = next(text for pattern, text in OTHERS.items() if re.match(pattern, start, re.DOTALL))
    raise InputError(f"{path} is {what}")

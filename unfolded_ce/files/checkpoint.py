"""Checkpoints: Lightning's, with plain values added that describe the network."""

import io
import json
import pickle
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from unfolded_ce.errors import InputError
from unfolded_ce.files.formats import VERSION_KEY, check_version, damaged_if_it_fails
from unfolded_ce.files.run_folder import BEST, seed_folders
from unfolded_ce.files.upgrade import upgraded_checkpoint
from unfolded_ce.precoding.catalogue import SHIPPED
from unfolded_ce.runtime.disk import read_bytes, write_atomically
from unfolded_ce.runtime.reach import Origins

KIND = "unfolded-ce checkpoint"
MAX_BYTES = 2**31


@dataclass(frozen=True)
class Checkpoint:
    """What a checkpoint holds. Reading one runs and imports nothing."""

    path: Path
    name: str  # of a built-in network, or of a user's class
    architecture: dict[str, Any]  # its constructor's plain arguments
    unrecorded: list[str]  # the other ones
    attributes: dict[str, Any]  # with `unrecorded`, the plain values that its modules kept
    weights: dict[str, Tensor]
    training: dict[str, Any]  # config, step, validation results and software versions
    module: dict[str, Any]  # the keywords of its PrecoderModule
    optimiser: dict[str, Any] | None
    source: Origins | None = None  # of a user's class, if that was recorded


def locate(name: str | Path) -> Path:
    """The file for a path, or for the name of a shipped checkpoint."""
    if isinstance(name, str) and name in SHIPPED:
        package = Path(__file__).parents[1]
        installed = package / "checkpoints" / f"{name}.ckpt"
        return installed if installed.exists() else package.parent / "checkpoints" / installed.name
    if Path(name).is_dir():
        run = next(iter(seed_folders(Path(name)).values()), Path(name))
        raise InputError(f"checkpoint {name} is a folder: name one file, such as {run / BEST}")
    if not Path(name).is_file():
        shipped = ", ".join(SHIPPED)
        raise InputError(f"checkpoint {name} does not exist (the shipped ones are {shipped})")
    return Path(name)


def is_shipped(path: Path) -> bool:
    return path.stem in SHIPPED and path.resolve() == locate(path.stem).resolve()


def write_checkpoint(path: Path, content: Mapping[str, Any]) -> None:
    """Save atomically."""
    buffer = io.BytesIO()
    torch.save(content, buffer)
    write_atomically(path, buffer.getvalue())


def _load(path: Path) -> object:
    start = read_bytes(path, 4)
    if start.startswith(b"\x80"):
        raise InputError(f"{path} is a bare pickle, which could run code; it was not opened")
    if start != b"PK\x03\x04":
        raise InputError(f"{path} is {'not an unfolded-ce checkpoint' if start else 'empty'}")
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            ours = any(name.endswith("/data.pkl") for name in names)
            ours &= not any(name.endswith("/constants.pkl") for name in names)  # TorchScript
            if not ours or sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                return None
            if archive.testzip() is not None:  # torch does not verify checksums
                raise zipfile.BadZipFile
        return torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise InputError(
            f"{path} holds pickled objects, which could run code; they were not loaded"
        ) from None
    except Exception:  # a damaged archive can fail in any way
        raise InputError(f"{path} is truncated or damaged") from None


def content_of(path: Path) -> dict[str, Any]:
    """All of a checkpoint in today's format, without running anything in it."""
    content = _load(path)
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise InputError(f"{path} is not an unfolded-ce checkpoint")
    check_version("checkpoint", content.get(VERSION_KEY), path)
    with damaged_if_it_fails(path):
        return upgraded_checkpoint(content)


def read_checkpoint(name: str | Path) -> Checkpoint:
    """Load and validate a checkpoint."""
    path = locate(name)
    content = content_of(path)
    with damaged_if_it_fails(path):
        plain = {key: content[key] for key in ("architecture", "training", "hyper_parameters")}
        architecture, training, module = (dict(v) for v in json.loads(json.dumps(plain)).values())
        for key, kind in (("config", dict), ("step", int), ("validation", dict)):
            if not isinstance(training[key], kind):
                raise KeyError(key)
        weights = {
            key.removeprefix("network."): value
            for key, value in content["state_dict"].items()
            if key.startswith("network.")
        }
        optimiser = next(iter(content.get("optimizer_states", ())), None)
        network, attributes = content["network"], dict(content.get("attributes", {}))
        described = network, architecture, [*map(str, content["unrecorded"])], attributes
        source = Origins(*map(str, content["source"])) if content.get("source") else None
        if not network.isidentifier():
            raise ValueError
    return Checkpoint(path, *described, weights, training, module, optimiser, source)


def is_checkpoint(name: str) -> bool:
    """Whether this is meant as one of ours, whole or not."""
    path = Path(name)
    if name in SHIPPED or path.suffix == ".ckpt" or path.is_dir():
        return True
    try:
        with zipfile.ZipFile(path) as archive:
            (member,) = (entry for entry in archive.namelist() if entry.endswith("/data.pkl"))
            with archive.open(member) as file:
                return KIND.encode() in file.read(2**26)
    except (OSError, ValueError, zipfile.BadZipFile):
        return False

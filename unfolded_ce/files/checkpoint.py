"""Checkpoints: plain values and tensors that describe themselves."""

import io
import json
import pickle
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from unfolded_ce.errors import InputError
from unfolded_ce.files.disk import read_bytes, write_atomically
from unfolded_ce.files.formats import CURRENT, VERSION_KEY, check_version, software_versions
from unfolded_ce.precoding.options import SHIPPED, Architecture
from unfolded_ce.precoding.unfolded import Unfolded

KIND = "unfolded-ce checkpoint"
MAX_BYTES = 2**28


@dataclass(frozen=True)
class Checkpoint:
    """A network and its history."""

    network: Unfolded
    training: dict[str, Any]  # config, step, validation results and software versions
    resume: dict[str, Any] | None = None  # the optimiser and counters; only in last.ckpt


def locate(name: str | Path) -> Path:
    """The file for a path, or for the name of a shipped checkpoint."""
    if isinstance(name, str) and name in SHIPPED:
        package = Path(__file__).parents[1]
        installed = package / "checkpoints" / f"{name}.ckpt"
        return installed if installed.exists() else package.parent / "checkpoints" / installed.name
    if not Path(name).is_file():
        cause = "is a folder: name a file in it" if Path(name).is_dir() else "does not exist"
        raise InputError(f"checkpoint {name} {cause} (the shipped ones are {', '.join(SHIPPED)})")
    return Path(name)


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    """Save atomically."""
    weights = checkpoint.network.state_dict()
    content = {
        "kind": KIND,
        VERSION_KEY: CURRENT["checkpoint"],
        "architecture": checkpoint.network.architecture.to_mapping(),
        "state_dict": {name: value.cpu() for name, value in weights.items()},
        "training": {**checkpoint.training, "versions": software_versions()},
        "resume": checkpoint.resume,
    }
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


def read_checkpoint(name: str | Path) -> Checkpoint:
    """Load and validate a checkpoint, without running anything in it."""
    path = locate(name)
    content = _load(path)
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise InputError(f"{path} is not an unfolded-ce checkpoint")
    check_version("checkpoint", content.get(VERSION_KEY), path)
    try:
        network = Unfolded(Architecture.from_mapping(content["architecture"]))
        network.load_state_dict(content["state_dict"])
        training = dict(json.loads(json.dumps(content["training"])))
        for key, kind in (("config", dict), ("step", int), ("validation", dict)):
            if not isinstance(training[key], kind):
                raise KeyError(key)
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}") from None
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    except (RuntimeError, TypeError, ValueError, AttributeError):
        raise InputError(f"{path} is damaged: its contents do not fit its architecture") from None
    if not all(weights.isfinite().all() for weights in network.parameters()):
        raise InputError(f"{path} is damaged: its weights hold NaN or Inf")
    return Checkpoint(network, training, content.get("resume"))

"""What, beside its settings, decides a study's counts.

A rerun with other settings or precoders is refused. One with another provenance moves the old
results aside, and reuses nothing. A digest of the user's modules would miss a change in a data file
or a global variable, so there is also one of what their precoder gives on the first setup.
"""

import hashlib
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from unfolded_ce.evaluation.plan import Plan
from unfolded_ce.evaluation.simulate import simulate
from unfolded_ce.files.formats import software_versions
from unfolded_ce.runtime.imports import PACKAGE, is_users

OUR_CODE, USERS_CODE = "our code", "your code"  # the keys of their digests


def _digest(parts: Iterable[bytes]) -> str:
    digests = sorted(hashlib.sha256(part).digest() for part in parts)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


def _our_code() -> str:
    return _digest(path.read_bytes() for path in PACKAGE.rglob("*.py"))


def _users_files() -> set[Path]:
    """Of every loaded module that is neither ours nor installed."""
    names = [getattr(module, "__dict__", {}).get("__file__") for module in [*sys.modules.values()]]
    paths = {Path(name).resolve() for name in names if isinstance(name, str) and is_users(name)}
    return {path for path in paths if path.is_file()}


def provenance(plan: Plan, device: torch.device) -> dict[str, Any]:
    """A user's code runs on the first setup here, which loads its helpers and shows its data."""
    named = device.type == "cuda"
    kind = torch.cuda.get_device_name(device) if named else torch.backends.cpu.get_cpu_capability()
    found = {
        **software_versions(),
        "device": f"{device.type} ({kind})",
        OUR_CODE: _our_code(),
    }
    if any(point.study.code_rate for point in plan.points):
        found["sionna"] = sys.modules["sionna"].__version__
    outputs = []
    for point in plan.points:
        if own := [each for each in point.contenders if each.abilities.runs_users_code]:
            (records,) = simulate(replace(point, contenders=own), plan.stream, range(1), device)
            outputs += [repr(record["mse"]).encode() for record in records]
    if outputs or plan.study.channel_model:
        found[USERS_CODE] = _digest(path.read_bytes() for path in _users_files())
    if outputs:
        found["your code's output"] = _digest(outputs)
    return found

"""Where and how a command computes."""

import os
from dataclasses import dataclass

import torch

from unfolded_ce.errors import InputError


def dtype_of(precision: str) -> torch.dtype:
    """The real type for 'float32' or 'float64'."""
    return torch.float64 if precision == "float64" else torch.float32


@dataclass(frozen=True)
class Ranks:
    """This process among those that torchrun started."""

    rank: int
    count: int
    local_rank: int
    local_count: int


def ranks() -> Ranks:
    """Read torchrun's environment. A lone process is rank 0 of 1."""
    if "LOCAL_WORLD_SIZE" not in os.environ:
        return Ranks(0, 1, 0, 1)
    names = ("RANK", "WORLD_SIZE", "LOCAL_RANK", "LOCAL_WORLD_SIZE")
    return Ranks(*(int(os.environ[name]) for name in names))


def usable_device(name: str, precision: str) -> torch.device:
    """The device called `name`, once it has computed. Under torchrun, each rank has its own GPU."""
    try:
        device = torch.device(name)
        if device.type == "cuda" and device.index is None:
            device = torch.device("cuda", ranks().local_rank)
        torch.ones(1, dtype=dtype_of(precision).to_complex(), device=device).sum().item()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        cause = str(error).splitlines()[0][:120]
        raise InputError(f"device '{name}' cannot be used here: {cause}") from None
    return device

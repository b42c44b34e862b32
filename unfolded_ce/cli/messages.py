"""Talking to the user. Under torchrun only rank 0 does."""

import os
import shlex
import shutil
import sys
from pathlib import Path


class Interrupted(BaseException):
    """SIGINT or SIGTERM arrived."""

    def __init__(self, number: int) -> None:
        self.number = number


def _leads() -> bool:
    return "LOCAL_WORLD_SIZE" not in os.environ or os.environ.get("RANK") == "0"


def say(text: str) -> None:
    """Print a result."""
    if _leads():
        print(text, flush=True)


def complain(text: str, any_rank: bool = False) -> None:
    """Print a warning or an error."""
    if any_rank or _leads():
        print(text, file=sys.stderr, flush=True)


def command_line(program: str, *arguments: object) -> str:
    """A command to paste, which works even if our environment is not activated."""
    beside = Path(sys.executable).with_name(program)
    if beside.exists() and shutil.which(program) != str(beside):
        program = str(
            beside.relative_to(Path.cwd()) if beside.is_relative_to(Path.cwd()) else beside
        )
    return shlex.join([program, *map(str, arguments)])

"""The entry point: dispatch, and one message for whatever goes wrong."""

import atexit
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from unfolded_ce.cli import generate, inspect, precode, study, train
from unfolded_ce.cli.messages import Interrupted, complain
from unfolded_ce.cli.parser import Parser
from unfolded_ce.errors import InputError, out_of_memory
from unfolded_ce.runtime.imports import executed

OUT_OF_MEMORY = (
    "out of memory: use a smaller --batch, fewer subcarriers or float32, or a device with more. "
    "What was saved is intact"
)


def build_parser() -> Parser:
    """All commands and their flags."""
    parser = Parser(
        prog="unfolded-ce",
        description="Deep-unfolded constant-envelope precoding for cell-free massive MIMO-OFDM.",
        epilog="To begin:\n  unfolded-ce train\n  unfolded-ce evaluate --ckpt runs/train/best.ckpt",
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (train, study, precode, generate, inspect):
        module.register(commands)
    return parser


def _interrupt(number: int, _: object) -> None:
    raise Interrupted(number)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    complain(f"warning: {message}")


def _prepare_process() -> None:
    # The terminal's encoding may lack one of our signs, or a letter in a user's path.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Otherwise Python spends a second at its exit on searching torch's objects for cycles.
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Exits with 2 on bad input, and with 128 + the signal if interrupted."""
    _prepare_process()
    executed.cache_clear()  # a user's files run once in each command
    handlers = {n: signal.signal(n, _interrupt) for n in (signal.SIGINT, signal.SIGTERM)}
    arguments = None
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments = build_parser().parse_args(argv)
            arguments.run(arguments)
        sys.stdout.flush()
    except InputError as error:
        complain(f"error: {error}", any_rank=True)
        return 2
    except Interrupted as interruption:
        complain(f"\nInterrupted. {getattr(arguments, 'to_resume', '')}".rstrip())
        return 128 + interruption.number
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (OSError, MemoryError, RuntimeError) as error:
        if not (out_of_memory(error) or isinstance(error, OSError)):
            raise
        complain(f"error: {OUT_OF_MEMORY if out_of_memory(error) else error}", any_rank=True)
        return 2
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return 0

"""Precoders by name: checkpoints and methods, and users' functions."""

from os import PathLike
from pathlib import Path
from typing import Any

from torch import nn

from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.methods import contender, of_code
from unfolded_ce.evaluation.options import Method
from unfolded_ce.files.checkpoint import read_checkpoint
from unfolded_ce.precoding.catalogue import METHODS
from unfolded_ce.runtime.imports import name_of
from unfolded_ce.settings import parse_arguments, split_settings


def load(
    checkpoint: str | Path,
    network: nn.Module | type[nn.Module] | str | None = None,
    **arguments: Any,
) -> Any:
    """A trained network, from a file of any Trainer or by a shipped name such as '2bit'.

    A checkpoint never imports code. So for a network of your own, pass its class, its
    'file.py:Class', or an instance to load the weights into. The class is built with the recorded
    arguments. `arguments` replace them, or give what could not be recorded, as in `denoiser=`.
    """
    if isinstance(checkpoint, str) and not Path(checkpoint).is_file():
        checkpoint, text = split_settings(checkpoint)
        arguments = parse_arguments(text) | arguments
    return read_checkpoint(checkpoint).network(network, **arguments).eval()


def looked_up(given: Any) -> Any:
    """A name as a network, or as a method that may still lack its bits."""
    if isinstance(given, str) and given.partition("@")[0] in METHODS:
        return Method.parse(given)
    if isinstance(given, str | PathLike):
        return load(given if isinstance(given, str) else Path(given))
    if not callable(given) or isinstance(given, type):
        raise InputError(
            f"the precoder must be a built network, a function or a name, not {given!r:.60}"
        )
    return given


def precoder_of(given: Any, bits: float = 2) -> Any:
    """A precoder to call. A method or a function (channel, symbols, bits) takes these `bits`."""
    found = given if isinstance(given, Method) else looked_up(given)
    if isinstance(found, Method):
        return contender(found.with_bits(bits)).precoder
    if isinstance(found, nn.Module) or hasattr(found, "bits"):
        return found
    return of_code(Method(name_of(found), "import").with_bits(bits), found).precoder

"""Keeping torch's autocast out of the precoders."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import torch

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def in_own_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Runs `function` with autocast off. Half precision has no complex numbers, and no room for
    gains that span 100 dB.
    """

    @functools.wraps(function)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        kinds = [kind for kind in ("cpu", "cuda") if torch.is_autocast_enabled(kind)]
        if not kinds:
            return function(*arguments, **keywords)
        with torch.autocast(kinds[0], enabled=False):
            return wrapped(*arguments, **keywords)

    return wrapped

"""What tells a precoder from any other: the code that it reaches, its arguments and weights."""

import functools
import hashlib
import inspect
import uuid
from collections.abc import Iterator
from typing import Any

import torch
from torch import nn

from unfolded_ce.contenders.networks import arguments_of, plain
from unfolded_ce.runtime.imports import name_of
from unfolded_ce.runtime.reach import is_foreign, origins_of


def parts_of(code: Any) -> Iterator[Any]:
    """A precoder, the modules within it, and the functions that it was given."""
    yield code
    inner = []
    if isinstance(code, functools.partial):
        inner = [code.func, *code.args, *code.keywords.values()]
    elif isinstance(code, nn.Module):
        inner = [*code.children(), *getattr(code, "_arguments", {}).values()]
    elif not is_foreign(code):  # one of our wrappers
        inner = [getattr(code, "code", None)]
    for part in filter(callable, inner):
        yield from parts_of(part)


def runs_users_code(code: Any) -> bool:
    return any(map(is_foreign, parts_of(code)))


def _text_of(part: Any) -> str:
    text = name_of(part)
    if isinstance(part, functools.partial):
        return str(plain({**dict(enumerate(part.args)), **part.keywords}))
    if inspect.isfunction(part):  # the line tells a file's lambdas apart
        text += str(part.__code__.co_firstlineno) * (text == "<lambda>")
    elif not isinstance(part, nn.Module):
        text += str(plain(getattr(part, "__dict__", {})))
    if is_foreign(part):  # code that cannot be read matches nothing else
        defined: Any = part if hasattr(part, "__qualname__") else type(part)
        origins = origins_of(defined)
        text += origins.reach if origins else uuid.uuid4().hex
    return text


def digest_of(precoder: Any) -> str:
    """What a user's code reads from elsewhere is not in it. A study sees that in its output."""
    digest = hashlib.sha256("".join(map(_text_of, parts_of(precoder))).encode())
    if isinstance(precoder, nn.Module):
        digest.update(str(plain(arguments_of(precoder))).encode())
        for values in filter(torch.is_tensor, precoder.state_dict().values()):
            digest.update(values.flatten().cpu().contiguous().view(torch.uint8).numpy())
    return digest.hexdigest()[:16]

"""Keeping tensors that would be computed again: on an object, or from one call to the next."""

import itertools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import fields, is_dataclass
from typing import Any, Generic, TypeVar

import torch

Value = TypeVar("Value")
# Within `remembering`: the arguments and the result of each `reused` call, and those calls' count.
_memory: ContextVar[tuple[dict[int, tuple[Any, Any]], Iterator[int]]] = ContextVar("memory")


class kept(Generic[Value]):
    """As `functools.cached_property`, but with one value for each of autograd's modes.

    A tensor from inference mode cannot be trained on, and one from `no_grad` has lost its gradient.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, owner: Any, kind: type | None = None) -> Value:
        if owner is None:
            return self  # type: ignore[return-value]
        values = owner.__dict__.setdefault("_kept", {})
        key = self._compute.__name__, torch.is_grad_enabled(), torch.is_inference_mode_enabled()
        if key not in values:
            values[key] = self._compute(owner)
        return values[key]


def remembering(function: Callable[..., Value]) -> Callable[..., Value]:
    """The same `function`, but what is `reused` within one call is kept for the next."""
    calls: dict[int, tuple[Any, Any]] = {}

    def wrapped(*arguments: Any, **keywords: Any) -> Value:
        token = _memory.set((calls, itertools.count()))
        try:
            return function(*arguments, **keywords)
        finally:
            _memory.reset(token)

    return wrapped


def reused(compute: Callable[..., Value], *arguments: Any) -> Value:
    """`compute(*arguments)`, or what it gave at this point last time, if their values are the same.

    Nothing is kept while autograd records, since each graph needs tensors of its own.
    """
    memory = _memory.get(None)
    if memory is None or torch.is_grad_enabled():
        return compute(*arguments)
    calls, place = memory[0], next(memory[1])
    request = compute, *arguments
    earlier, result = calls.get(place, ((), None))
    if len(earlier) != len(request) or not all(map(_is_same, earlier, request)):
        result = compute(*arguments)
        calls[place] = request, result
    return result


def _is_same(first: Any, second: Any) -> bool:
    if first is second or type(first) is not type(second):
        return first is second
    if isinstance(first, torch.Tensor):  # an accelerator would have to be waited for
        return first.is_cpu and first.dtype == second.dtype and first.equal(second)
    return is_dataclass(first) and all(
        _is_same(getattr(first, field.name), getattr(second, field.name)) for field in fields(first)
    )

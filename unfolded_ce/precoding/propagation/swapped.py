"""Calling a layer that gives two tensors, where it may be a user's."""

from collections.abc import Callable, Sequence

from torch import Tensor

from unfolded_ce.errors import InputError
from unfolded_ce.runtime.imports import blaming, name_of


def checked_pair(
    layer: Callable[..., object], inputs: Sequence[Tensor], role: str, meaning: str
) -> tuple[Tensor, Tensor]:
    """What a user's `layer` returns: two finite tensors that are like its first input."""
    like = inputs[0]
    with blaming(name_of(layer)):
        result = layer(*(each.clone() for each in inputs))
    pair = result if isinstance(result, tuple | list) else ()
    if len(pair) != 2 or not all(isinstance(v, Tensor) and v.shape == like.shape for v in pair):
        raise InputError(f"{role} must return {meaning}, each of shape {list(like.shape)}")
    if not all(each.isfinite().all() for each in pair):
        raise InputError(f"{role} returned NaN or Inf")
    return pair[0].to(like), pair[1].to(like)

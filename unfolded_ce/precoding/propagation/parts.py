"""The loop's signals [B, M, S] are complex. At 1 bit they are real, and stand for j times that.

Arithmetic with real weights is several times quicker on their real and imaginary parts.
"""

import torch
from torch import Tensor


def parts_of(signal: Tensor) -> Tensor:
    """A real view: [..., 2 S] interleaved parts, or a real signal as it is."""
    return torch.view_as_real(signal).flatten(-2) if signal.is_complex() else signal


def signal_of(parts: Tensor, like: Tensor) -> Tensor:
    """The inverse of `parts_of(like)`."""
    return torch.view_as_complex(parts.unflatten(-1, (-1, 2))) if like.is_complex() else parts


def mean_power(signal: Tensor) -> Tensor:
    """[B, M, 1] each antenna's mean |signal|^2."""
    return torch.linalg.vector_norm(parts_of(signal), dim=-1, keepdim=True) ** 2 / signal.shape[-1]


def spare(values: Tensor) -> Tensor | None:
    """A temporary as a place to write to, unless autograd needs it. Fresh memory is slow."""
    return None if torch.is_grad_enabled() else values

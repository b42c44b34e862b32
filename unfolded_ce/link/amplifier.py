"""A Rapp amplifier that saturates at the antenna's power limit, and what it consumes."""

import math

import torch
from torch import Tensor

from unfolded_ce.channel.operators import check_tensor
from unfolded_ce.signal.alphabet import squared_modulus

CONSTANT = 1e-3  # the most by which a constant envelope's peak power exceeds its mean


def rapp(signal: Tensor) -> Tensor:
    """y = x / (1 + |x|^4)^(1/4), for complex samples of any shape. |y| stays below 1."""
    check_tensor("signal", signal)
    return signal * (1 + squared_modulus(signal) ** 2) ** -0.25


def is_constant(signal: Tensor) -> Tensor:
    """[..., 1] whether an antenna's samples [..., n] have a constant envelope."""
    power = squared_modulus(signal.detach())
    return power.amax(-1, keepdim=True) <= (1 + CONSTANT) * power.mean(-1, keepdim=True)


def amplified(signal: Tensor, back_off: float | None, predistortion: bool = False) -> Tensor:
    """Each antenna's samples [..., n] through the amplifier, `back_off` dB down; None is linear.

    Ideal `predistortion` leaves it linear up to its saturation, where it clips. A constant envelope
    always has that: it is compressed by one factor, which its AP undoes by driving harder.
    """
    if back_off is None:
        return signal
    signal = signal * 10 ** (-back_off / 20)
    if predistortion:
        return signal * squared_modulus(signal).clamp_min(1).rsqrt()
    return torch.where(is_constant(signal), signal, rapp(signal))


def consumed_power(output: Tensor) -> Tensor:
    """[...] what ideal class B draws for an `output` [..., n], over its saturated power."""
    return squared_modulus(output.detach()).sqrt().mean(-1) * (4 / math.pi)

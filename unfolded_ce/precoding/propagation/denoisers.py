"""The mean of the alphabet under P(p) proportional to exp Re(conj(p) field).

For speed these work on real parts [..., 2 S], interleaved, and on an alphabet of radius
`radius(bits)`. At 1 bit they work on the imaginary parts [..., S] alone.
"""

import math

import torch
from torch import Tensor

COSINE, SINE = math.cos(math.pi / 8), math.sin(math.pi / 8)


def radius(bits: float) -> float:
    """It makes each part of a 1- or 2-bit point +-1/2, so that the mean is one sigmoid."""
    return math.sqrt(0.5) if bits == 2 else 0.5


def _eight_points(field: Tensor) -> Tensor:
    """They are two rectangles, (+-cos, +-sin) and (+-sin, +-cos). Each has independent parts."""
    size = field.unflatten(-1, (-1, 2)).movedim(-1, 0).contiguous().abs()
    (x, y), long, short = size, torch.sigmoid(size * COSINE), torch.sigmoid(size * SINE)
    lean = torch.sigmoid((x - y) * ((COSINE - SINE) / 2))
    wide, tall = lean * short[0] * long[1], (1 - lean) * long[0] * short[1]
    share = wide / (wide + tall)
    long, short = (long - 0.5) * COSINE, (short - 0.5) * SINE
    mean = torch.complex(torch.lerp(short[0], long[0], share), torch.lerp(long[1], short[1], share))
    return torch.view_as_real(mean).flatten(-2).copysign(field)


def posterior_mean(field: Tensor, bits: float) -> Tensor:
    """Beyond 3 bits the alphabet counts as a circle, with a close bound on its Bessel ratio."""
    if bits <= 2:
        chance = torch.sigmoid(field)
        return chance - 0.5 if chance.requires_grad else chance.sub_(0.5)
    if bits == 3:
        return _eight_points(field)
    parts = field.unflatten(-1, (-1, 2))
    return (parts / (2 + (parts.square().sum(-1, keepdim=True) * 4 + 36).sqrt())).flatten(-2)

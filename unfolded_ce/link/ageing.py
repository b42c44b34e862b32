"""Jakes's model of a channel that changes between its estimate and its use."""

import math

import torch
from torch import Tensor

from unfolded_ce.link.settings import Link

LIGHT = 299_792_458  # m/s


def correlation(link: Link) -> float:
    """J0(2 pi f v t / c), between a coefficient now and `delay` ago."""
    angle = 2 * math.pi * link.carrier * (link.speed / 3.6) * link.delay / LIGHT
    return float(torch.special.bessel_j0(torch.tensor(angle, dtype=torch.float64)))


def earlier(now: Tensor, independent: Tensor, link: Link) -> Tensor:
    """The coefficients `delay` ago, from those `now` and an `independent` draw of the fading.

    The past is drawn, and not the future, so that every link sends over the same channels.
    """
    kept = correlation(link)
    return kept * now + math.sqrt(1 - kept**2) * independent

"""Spatial correlation of a uniform linear array under Gaussian local scattering."""

import functools
import math

import torch
from torch import Tensor

PIECE = 2048  # links whose terms fit in the cache; a large network has hundreds of thousands


@functools.lru_cache(maxsize=32)
def _series(
    antennas: int, spacing: float, azimuth_spread: float, elevation_spread: float
) -> Tensor:
    """[orders, lags, orders] cosine series of the correlation in (azimuth - pi/2, elevation)."""
    reach = 2 * math.pi * spacing * (antennas - 1)
    orders = math.ceil(reach + 8 * reach ** (1 / 3) + 8)  # Bessel terms vanish beyond this
    angle = torch.arange(2 * orders, dtype=torch.float64) * (math.pi / orders)
    phase = 2 * math.pi * spacing * torch.outer(angle.cos(), angle.cos())
    order = torch.arange(orders, dtype=torch.float64)

    def weights(spread: float) -> Tensor:
        damping = torch.exp(-0.5 * (order * spread) ** 2)
        return (damping * torch.where(order > 0, 2, 1))[damping > 1e-17]

    rows, columns = weights(azimuth_spread), weights(elevation_spread)
    lags = [
        torch.fft.fft2(torch.exp(1j * lag * phase), norm="forward")[: len(rows), : len(columns)]
        * torch.outer(rows, columns)
        for lag in range(antennas)
    ]
    return torch.stack(lags, 1)


def _summed(series: Tensor, azimuth: Tensor, elevation: Tensor) -> Tensor:
    """[n, lags] the `series` at n pairs of angles."""
    across = torch.cos((azimuth[:, None] - math.pi / 2) * torch.arange(series.shape[0]))
    down = torch.cos(elevation[:, None] * torch.arange(series.shape[2]))
    parts = torch.view_as_real(series).transpose(-1, -2)  # [orders, lags, 2, orders]
    partial = (across @ parts.flatten(1)).unflatten(-1, parts.shape[1:])
    return torch.view_as_complex((partial * down[:, None, None, :]).sum(-1))


def local_scattering(
    azimuth: Tensor,
    elevation: Tensor,
    antennas: int,
    azimuth_spread: float,
    elevation_spread: float,
    spacing: float = 0.5,
) -> Tensor:
    """Correlation matrices [..., N, N] for float64 angles [...], all in radians.

    Entry (a, b) is E[exp(j 2 pi spacing (b - a) sin(azimuth + d) cos(elevation + e))] with
    Gaussian d and e. The integrand is periodic in both angles, and a Gaussian average multiplies
    its n-th harmonic by exp(-(n spread)^2 / 2), so a Fourier series gives it without quadrature.
    """
    series = _series(antennas, spacing, azimuth_spread, elevation_spread)
    pieces = zip(azimuth.flatten().split(PIECE), elevation.flatten().split(PIECE), strict=True)
    by_lag = torch.cat([_summed(series, *angles) for angles in pieces]).view(*azimuth.shape, -1)
    both_ways = torch.cat([by_lag[..., 1:].flip(-1).conj(), by_lag], -1)
    index = torch.arange(antennas)
    return both_ways[..., index - index[:, None] + antennas - 1]

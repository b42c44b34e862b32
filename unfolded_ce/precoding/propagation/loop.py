"""Expectation propagation: a linear step that knows which antennas are still free to move."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from unfolded_ce.precoding.propagation.bin_groups import BinGroups
from unfolded_ce.precoding.propagation.denoisers import posterior_mean, radius
from unfolded_ce.precoding.ridge import inverse_root
from unfolded_ce.signal.alphabet import squared_modulus

PROBES = 6  # cells on which an antenna's precision g is averaged


class Steps(NamedTuple):
    """The steps of one iteration, each [B, 1, 1]."""

    memory: Tensor  # kappa; this one is [B, M, 1]
    gain: Tensor
    step: Tensor
    onsager: Tensor
    slack: Tensor  # sigma / beta^2


class Factors(NamedTuple):
    """What an iteration needs of the channel, for the antennas' variances v [B, M, 1]."""

    inverse: Tensor  # [B, G, R, R] C^-1
    precision: Tensor  # [B, M, 1] g
    spread: Tensor  # [B, M, 1] tau
    guard: Tensor  # [B, M, 1] k


def factorise(cells: BinGroups, variance: Tensor, slack: Tensor, leakage: Tensor) -> Factors:
    """C = H diag(v) H^H + slack I,  k = lambda / (1 + lambda v),
    g = (1/S) sum over the occupied bins of h^H C^-1 h + k (1 - I/S),  tau = 1/g - v.
    """
    weighted = torch.view_as_complex(
        torch.view_as_real(cells.adjoint) * variance[:, None, ..., None]
    )
    root = inverse_root(cells.matrix @ weighted, slack.flatten())
    probes = slice(None, None, math.ceil(len(cells.counts) / PROBES))
    shares = cells.counts.sum(-1)[probes, 0]
    whitened = torch.view_as_real(cells.adjoint[:, probes] @ root[:, probes].mH).flatten(-2)
    precision = (shares * ((1 - cells.grid.guards) / shares.sum()) @ whitened.square().sum(-1))[
        ..., None
    ]
    guard = leakage / (1 + leakage * variance)
    precision = precision + guard * cells.grid.guards + 1e-9
    spread = torch.maximum(1 / precision - variance, 1e-3 * variance)
    return Factors(root.mH @ root, precision, spread, guard)


@functools.lru_cache(maxsize=4)
def _pattern(antennas: int, parts: int, device: torch.device) -> Tensor:
    """Signs that look random: a bit of a cubic modulo a prime."""
    prime = 2**31 - 1
    with torch.inference_mode(False):
        first, count = 48271, antennas * parts
        ends = first, first + count // 2, first + count  # in halves, since int64 is twice as wide
        places = (torch.arange(a, b, device=device) for a, b in itertools.pairwise(ends))
        bits = [(n * n % prime * n % prime * 48271 % prime % 2).float() for n in places]
        return torch.cat(bits).view(antennas, parts) * 2 - 1


def _spare(values: Tensor) -> Tensor | None:
    """`values` as a place to write to, unless autograd needs them. Fresh memory is slow."""
    return None if torch.is_grad_enabled() else values


class _Brake:
    """Users who are heard alike can make all antennas overshoot together, back and forth.

    Successive residuals then stop pointing the same way. Each time, the factor [B, 1, 1] that
    this returns is multiplied by their correlation plus 0.65, kept between 0.2 and 1.
    """

    def __init__(self, cells: BinGroups) -> None:
        self._weights, self._factor = cells.counts.sqrt(), cells.counts.new_ones(())
        self._last: Tensor | None = None

    def __call__(self, residual: Tensor) -> Tensor:
        parts = torch.view_as_real(residual.detach() * self._weights).flatten(1)
        if self._last is not None:
            correlation = torch.nn.functional.cosine_similarity(parts, self._last)
            self._factor = self._factor * (correlation[:, None, None] + 0.65).clamp(0.2, 1)
        self._last = parts
        return self._factor


def propagate(
    cells: BinGroups,
    target: Tensor,
    bits: float,
    schedule: Sequence[Steps],
    leakage: Tensor,
    stir: Tensor,
    stored: list[Factors] | None = None,
) -> Tensor:
    """The field [B, M, S] for the placed `target` t = s / beta. From r = 0 and v = 1:

    q = r + step (H^H C^-1 (t - H r) - k (r on the guards)) / g
    field = memory field + 2 brake gain q / tau      without the 2 at 1 bit
    mu = the alphabet's mean under that field,  u = 1 - mean |mu|^2,  w = u / (tau - u)
    v = w tau,  r = mu + onsager w (mu - q)

    The first field gains `stir` [B, 1, 1] times a fixed pattern. With few users, all antennas
    would otherwise err alike, and their errors add up in phase.

    `stored` factors are used in place of new ones, and an empty list is filled.
    """
    unit, size = radius(bits), cells.size
    target, replay = target * unit, bool(stored)
    variance = target.real.new_ones(len(target), cells.matrix.shape[-1], 1)
    cavity = field = None  # r, and the field over `unit`
    brake = _Brake(cells)
    for number, steps in enumerate(schedule):
        if stored and replay:
            factors = stored[number]
        else:
            factors = factorise(cells, variance, steps.slack, leakage)
            if stored is not None:
                stored.append(factors)
        stride = steps.step / (size * factors.precision)
        pull = steps.gain / factors.spread * ((1 if bits == 1 else 2) / unit**2)
        if cavity is None or field is None:
            guess = cells.signal(factors.inverse @ target, None)
            guess = torch.mul(guess, stride, out=_spare(guess))
            field = _pattern(*guess.shape[1:], guess.device) * stir
        else:
            spectrum = cells.spectrum(cavity)
            residual = target - cells.received(spectrum)
            error = factors.inverse @ residual
            pull = pull if cells.real else pull * brake(residual)  # at 1 bit it only does harm
            guards = torch.mul(spectrum, -factors.guard.to(spectrum), out=_spare(spectrum))
            guess = torch.addcmul(cavity, cells.signal(error, guards), stride, out=_spare(cavity))
            field = torch.mul(field, steps.memory, out=_spare(field))
        field.addcmul_(guess, pull)
        if number == len(schedule) - 1:
            break
        mean = posterior_mean(field, bits)
        doubt = 1 - torch.linalg.vector_norm(mean, dim=-1, keepdim=True) ** 2 / (size * unit**2)
        doubt = torch.minimum(doubt.clamp_min(1e-4), 0.9 * factors.spread)
        odds = doubt / (factors.spread - doubt)
        variance = odds * factors.spread
        cavity = torch.lerp(mean, guess, -steps.onsager * odds, out=_spare(guess))
    assert field is not None
    return 1j * field if cells.real else torch.view_as_complex(field.unflatten(-1, (-1, 2)))


def wiener(cells: BinGroups, target: Tensor, ridge: Tensor) -> tuple[Tensor, Tensor]:
    """[B] the mean |x|^2 of x = H^H (H H^H + ridge I)^-1 t, and the share of t that it misses."""
    root = inverse_root(cells.matrix @ cells.adjoint, ridge)
    weights = root.mH @ (root @ target)
    signal, missed = cells.adjoint @ weights, weights * ridge[:, None, None, None]
    sent, lost, wanted = (
        (squared_modulus(v) * cells.counts).sum((1, 2, 3)) for v in (signal, missed, target)
    )
    return sent / (signal.shape[2] * cells.size**2), lost / wanted.clamp_min(1e-20)

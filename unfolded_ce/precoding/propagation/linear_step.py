"""The linear half of expectation propagation, which knows how free each antenna still is."""

import functools
import itertools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.precoding.propagation.bin_groups import BinGroups
from unfolded_ce.precoding.propagation.parts import parts_of, signal_of, spare
from unfolded_ce.precoding.propagation.state import LinearEstimate, PropagationState
from unfolded_ce.precoding.ridge import inverse_root
from unfolded_ce.signal.alphabet import squared_modulus

PROBES = 6  # groups of bins on which an antenna's precision g is averaged
MIN_VARIANCE_SHARE = 1e-3  # of v, for tau: 1 / g - v cancels to rounding for a dominant antenna


class Factors(NamedTuple):
    """What an iteration needs of the channel, for given variances of the antennas."""

    inverse: Tensor  # [B, G, R, R] C^-1
    precision: Tensor  # [B, M, 1] g
    variance: Tensor  # [B, M, 1] tau
    guard: Tensor  # [B, M, 1] k


@functools.lru_cache(maxsize=4)
def _signs(antennas: int, parts: int, device: torch.device) -> Tensor:
    """Signs that look random: a bit of a cubic modulo a prime."""
    prime = 2**31 - 1
    with torch.inference_mode(False):
        first, count = 48271, antennas * parts
        ends = first, first + count // 2, first + count  # in halves, since int64 is twice as wide
        places = (torch.arange(a, b, device=device) for a, b in itertools.pairwise(ends))
        bits = [(n * n % prime * n % prime * 48271 % prime % 2).float() for n in places]
        return torch.cat(bits).view(antennas, parts) * 2 - 1


class LinearStep:
    """The LMMSE estimate of x from t = H x + an error of variance `slack`, and x ~ (r, v).

    `channel` includes the APs' amplitudes. `leakage_weight` lambda, a number or [setups], is the
    price of power on the guards.
    """

    def __init__(self, channel: Channel, bits: float, leakage_weight: Tensor | float = 0.0) -> None:
        self.channel, self.groups = channel, BinGroups(channel, real=bits < 2)
        self.leakage_weight = channel.per_setup(leakage_weight)[:, None, None]

    def start(self, target: Tensor, dither: Tensor | float = 0.0) -> PropagationState:
        """r = 0 and v = 1, for the `target` t = s / beta [setups, users, occupied].

        The field starts as `dither` times a fixed pattern of signs. With few users, all antennas
        would otherwise make the same rounding errors, which add up in phase.
        """
        channel, like = self.channel, target.real if self.groups.real else target
        zero = like.new_zeros(channel.subcarriers).expand(channel.setups, channel.antennas, -1)
        signs = _signs(*parts_of(zero).shape[1:], target.device)
        field = signal_of(signs * channel.per_setup(dither)[:, None, None], like)
        variance = target.real.new_ones(channel.setups, channel.antennas, 1)
        return PropagationState(self.groups.place(target), zero, variance, zero, field)

    def factorise(self, variance: Tensor, slack: Tensor | float) -> Factors:
        """For a state's `variance` v, and a `slack` that is a number or [setups]:

        C = H diag(v) H^H + slack I,  k = lambda / (1 + lambda v),
        g = (1/S) sum over the occupied bins of h^H C^-1 h + k (1 - I/S),  tau = 1/g - v
        """
        groups, guards = self.groups, self.groups.places.guards
        weighted = signal_of(parts_of(groups.adjoint) * variance[:, None], groups.adjoint)
        root = inverse_root(groups.matrix @ weighted, self.channel.per_setup(slack))
        probes = slice(None, None, math.ceil(len(groups.counts) / PROBES))
        bins = groups.counts.sum(-1)[probes, 0]
        whitened = parts_of(groups.adjoint[:, probes] @ root[:, probes].mH)
        in_band = bins * ((1 - guards) / bins.sum()) @ whitened.square().sum(-1)
        guard = self.leakage_weight / (1 + self.leakage_weight * variance)
        precision = in_band[..., None] + guard * guards + 1e-9
        extrinsic = torch.maximum(1 / precision - variance, MIN_VARIANCE_SHARE * variance)
        return Factors(root.mH @ root, precision, extrinsic, guard)

    def __call__(self, state: PropagationState, factors: Factors) -> LinearEstimate:
        """The estimate for `state`, with what `factorise` gave for its variance.

        H r follows the response across each group of bins. H^H and C take it at the centre, since
        their errors only slow the iteration, and do not move its fixed point.
        """
        groups, residual, guards = self.groups, state.target, None
        if state.iteration:  # otherwise r is 0
            spectrum = groups.spectrum(state.mean)
            residual = residual - groups.received(spectrum)
            pull = (factors.guard / -groups.size).to(spectrum)
            guards = torch.mul(spectrum, pull, out=spare(spectrum))
        direction = groups.signal((factors.inverse @ residual).mul_(1 / groups.size), guards)
        residual = residual if groups.places.used is None else residual * groups.counts.sign()
        return LinearEstimate(direction, factors.precision, factors.variance, residual)

    def wiener(self, symbols: Tensor, ridge: Tensor) -> tuple[Tensor, Tensor]:
        """[setups] the mean |x|^2 of x = H^H (H H^H + ridge I)^-1 s, and the share of s missed."""
        groups, target = self.groups, self.groups.place(symbols)
        root = inverse_root(groups.matrix @ groups.adjoint, ridge)
        weights = root.mH @ (root @ target)
        signal, missed = groups.adjoint @ weights, weights * ridge[:, None, None, None]
        sent, lost, wanted = (
            (squared_modulus(v) * groups.counts).sum((1, 2, 3)) for v in (signal, missed, target)
        )
        antennas = self.channel.count(self.channel.live)
        return sent / (antennas * groups.size**2), lost / wanted.clamp_min(1e-20)

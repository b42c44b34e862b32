"""The linear half of expectation propagation, which knows how free each antenna still is."""

import functools
import itertools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel, check_channel
from unfolded_ce.precoding.propagation.bin_groups import WIDTH, BinGroups
from unfolded_ce.precoding.propagation.parts import parts_of, signal_of, spare
from unfolded_ce.precoding.propagation.state import LinearEstimate, PropagationState
from unfolded_ce.precoding.ridge import inverse_root
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.signal.alphabet import squared_modulus

PROBES = 6  # groups of bins on which an antenna's precision g is averaged
MIN_VARIANCE_SHARE = 1e-3  # of v, for tau: 1 / g - v cancels to rounding for a dominant antenna


class Factors(NamedTuple):
    """What an iteration needs of the channel, for given variances of the antennas."""

    inverse: Tensor  # [B, G, R, R] C^-1
    precision: Tensor  # [B, M, 1] g
    variance: Tensor  # [B, M, 1] tau
    guard: Tensor  # [B, M, 1 or S] kappa
    slack: Tensor  # [B], or [B, G or 1, R] for each user


class Prior(NamedTuple):
    """What a state's mean r amounts to."""

    received: Tensor | float  # [B, G, R, n] H r
    guards: Tensor | None  # [B, M, S] the pull on its DFT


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

    `channel` includes the APs' amplitudes. `leakage_weight` lambda is the price of power on the
    guards: a number, [setups], or [setups, subcarriers] for each DFT bin. `width` is that of the
    groups of bins, over the coherence bandwidth. `error_shape` is the error's covariance E, from
    another step's `shape_for_cancelling`; by default it is I.
    """

    def __init__(
        self,
        channel: Channel,
        bits: float,
        leakage_weight: Tensor | float = 0.0,
        width: float = WIDTH,
        error_shape: Tensor | None = None,
    ) -> None:
        check_channel(channel)
        self.channel, self.groups = channel, BinGroups(channel, bits < 2, width)
        self.error_shape = error_shape
        if not isinstance(leakage_weight, Tensor) or leakage_weight.ndim < 2:
            leakage_weight = channel.per_setup(leakage_weight)[:, None]
        self.leakage_weight = leakage_weight[:, None]

    def shape_for_cancelling(self, share: Tensor) -> Tensor:
        """E = share F + (1 - share) I, where F is H H^H over its mean diagonal.

        Another tier with this E errs in the directions that this one reaches best.
        """
        gram, share = self.groups.matrix @ self.groups.adjoint, share[:, None, None, None]
        mean = gram.diagonal(dim1=2, dim2=3).real.mean((1, 2))[:, None, None, None]
        identity = torch.eye(gram.shape[-1], dtype=share.dtype, device=gram.device)
        return gram * (share / mean.clamp_min(1e-20)) + (1 - share) * identity

    def _inverse_root(self, gram: Tensor, shaped: Tensor, white: Tensor | float = 0.0) -> Tensor:
        """Of `gram` + `shaped` E + `white` I."""
        if self.error_shape is None:
            return inverse_root(gram, shaped + white)
        parts_of(gram).addcmul_(parts_of(self.error_shape), shaped[:, None, None, None])
        return inverse_root(gram, self.channel.per_setup(white))

    def start(self, target: Tensor, dither: Tensor | float = 0.0) -> PropagationState:
        """r = 0 and v = 1, for the `target` t = s / beta [setups, users, occupied].

        The field starts as `dither` times a fixed pattern of signs. With few users, all antennas
        would otherwise make the same rounding errors, which add up in phase.
        """
        channel, like = self.channel, target.real if self.groups.real else target
        zero = like.new_zeros(channel.subcarriers).expand(channel.setups, channel.antennas, -1)
        place = (channel.live.cumsum(-1) - 1).clamp_min(0)  # among the live antennas
        signs = _signs(*parts_of(zero).shape[1:], target.device)[place]
        field = signal_of(signs * channel.per_setup(dither)[:, None, None], like)
        variance = target.real.new_ones(channel.setups, channel.antennas, 1)
        return PropagationState(self.groups.place(target), zero, variance, zero, field)

    @in_own_precision
    def factorise(self, variance: Tensor, slack: Tensor | float) -> Factors:
        """For a state's `variance` v, and a `slack` that is a number or [setups]:

        C = H diag(v) H^H + slack E,  kappa = lambda / (1 + lambda v),
        g = (1/S) sum over the occupied bins of h^H C^-1 h + (1/S) sum over the guards of kappa,
         tau = 1/g - v
        """
        groups, guards = self.groups, self.groups.places.guards
        weighted = signal_of(parts_of(groups.adjoint) * variance[:, None], groups.adjoint)
        if not isinstance(slack, Tensor) or slack.ndim < 3:  # otherwise it is each user's own
            slack = self.channel.per_setup(slack)
        root = self._inverse_root(groups.matrix @ weighted, slack)
        probes = slice(None, None, math.ceil(len(groups.counts) / PROBES))
        bins = groups.counts.sum(-1)[probes, 0]
        whitened = parts_of(groups.adjoint[:, probes] @ root[:, probes].mH)
        in_band = bins * ((1 - guards) / bins.sum()) @ whitened.square().sum(-1)
        guard = self.leakage_weight / (1 + self.leakage_weight * variance)
        on_guards = guard * guards if guard.shape[-1] == 1 else guard.mean(-1, keepdim=True)
        precision = in_band[..., None] + on_guards + 1e-9
        extrinsic = torch.maximum(1 / precision - variance, MIN_VARIANCE_SHARE * variance)
        return Factors(root.mH @ root, precision, extrinsic, guard, slack)

    def prior(self, state: PropagationState, factors: Factors) -> Prior:
        """The half of the step that does not depend on the target."""
        if not state.iteration:  # r is 0
            return Prior(0.0, None)
        spectrum = self.groups.spectrum(state.mean)
        received = self.groups.received(spectrum)
        pull = (factors.guard[..., : spectrum.shape[-1]] / -self.groups.size).to(spectrum)
        return Prior(received, torch.mul(spectrum, pull, out=spare(spectrum)))

    def __call__(
        self, state: PropagationState, factors: Factors, prior: Prior | None = None
    ) -> LinearEstimate:
        """The estimate for `state`, with what `factorise` gave for its variance.

        H r follows the response across each group of bins. H^H and C take it at the centre, since
        their errors only slow the iteration, and do not move its fixed point.
        """
        groups = self.groups
        received, guards = prior or self.prior(state, factors)
        residual = state.target - received
        direction = groups.signal((factors.inverse @ residual).mul_(1 / groups.size), guards)
        residual = residual if groups.places.used is None else residual * groups.counts.sign()
        return LinearEstimate(direction, factors.precision, factors.variance, residual)

    def wiener(self, symbols: Tensor, noise: Tensor, distortion: Tensor) -> tuple[Tensor, Tensor]:
        """Of x = H^H (H H^H + noise I + distortion E)^-1 s: each antenna's mean |x|^2
        [setups, antennas], and the share of s that it misses [setups].
        """
        groups, target = self.groups, self.groups.place(symbols)
        root = self._inverse_root(groups.matrix @ groups.adjoint, distortion, noise)
        weights = (root.mH @ (root @ target)) * groups.counts.sqrt()
        missed = weights * (noise + distortion)[:, None, None, None]
        if self.error_shape is not None:
            missed = (
                missed + (self.error_shape @ weights - weights) * distortion[:, None, None, None]
            )
        power = parts_of(groups.adjoint @ weights).square().sum((1, 3)) / groups.size**2
        wanted = (squared_modulus(target) * groups.counts).sum((1, 2, 3))
        return power, squared_modulus(missed).sum((1, 2, 3)) / wanted.clamp_min(1e-20)

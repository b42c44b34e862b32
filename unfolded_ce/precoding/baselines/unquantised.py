"""The best that any transmitter can do under our power limit."""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from unfolded_ce.channel.operators import EVERY, Channel, SubcarrierChannel
from unfolded_ce.channel.uncertainty import expected_channel, unknown_gains
from unfolded_ce.errors import ChannelWarning
from unfolded_ce.limits import check_array
from unfolded_ce.precoding.abilities import Abilities
from unfolded_ce.precoding.base import Precoded, ap_amplitudes, check_symbols
from unfolded_ce.precoding.power import inner, optimal_beta
from unfolded_ce.precoding.ridge import solved_once
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.signal.alphabet import squared_modulus

MAX_ROUNDS = 500
GAP_DB = 0.01  # between the MSE reached and its lower bound, at which to stop
OPEN_GAP_DB = 0.1  # beyond which it warns that it has not reached the limit
TINY = 1e-150  # keeps a channel or symbols of all zeros finite
LEAST_PRICE = 1e-4  # over the load. A price of 0 would make the factorisation singular


class _Beams(NamedTuple):
    """The APs' signals in a basis in which the users receive each one's error independently."""

    channel: Channel  # has a beam in place of each antenna
    unknown: Tensor  # [B, 1 or I, beams] each one's gain to all users through the error
    weights: Tensor | None  # [B, I, L, N, beams of an AP]; None if the beams are the antennas

    def at_antennas(self, signal: Tensor) -> Tensor:
        """[B, M, S] for the beams' `signal`."""
        if self.weights is None:
            return signal
        by_ap = self.channel.spectrum(signal).mT.unflatten(-1, (self.channel.aps, -1))
        return self.channel.waveform((self.weights @ by_ap[..., None]).flatten(2).mT)


def _beams(expected: Channel) -> _Beams:
    """An estimate's error is white, so the antennas will do, unless there is a phase error.

    Through that, the users receive `phase_variance` times all that they get from an AP. So it is
    diagonal along the singular vectors of the AP's channel on each bin.
    """
    unknown = unknown_gains(expected)
    if not expected.phase_variance:
        return _Beams(expected, unknown[:, None], None)
    white = unknown - expected.phase_variance * expected.gains().sum(1)
    white = expected.mean_per_ap(white).clamp_min(0)  # [B, L]

    by_ap = expected.response(EVERY).unflatten(-1, (expected.aps, -1)).transpose(2, 3)
    left, values, right = torch.linalg.svd(by_ap, full_matrices=False)
    response = (left * values[..., None, :]).transpose(2, 3).flatten(3)  # [B, I, K, beams]
    grid = expected.occupied, expected.subcarriers, values.shape[-1]
    channel = SubcarrierChannel(response, *grid, expected.noise_power, expected.antenna_power)
    unknown = white[:, None, :, None] + expected.phase_variance * values**2
    return _Beams(channel, unknown.flatten(2), right.mH)


class _Round(NamedTuple):
    """The optimum for some prices. Values are [B] unless they say otherwise."""

    signal: Tensor  # [B, beams, S] beta times what is sent
    power: Tensor  # [B, L] of that signal, per antenna
    bound: Tensor  # no signal within the limit has a lower sum of squared errors
    reached: Tensor  # that sum for this signal, once it is scaled to the limit


def _solve(beams: _Beams, price: Tensor, symbols: Tensor, samples: Tensor) -> _Round:
    """`samples` [B, L] counts those of each AP's live antennas, and is 0 for a dead AP."""
    channel = beams.channel
    cost = (channel.per_antenna(price)[:, None] + beams.unknown)[:, :, None]  # D
    priced = replace(channel, coefficients=channel.coefficients * cost.rsqrt())
    missed = solved_once(priced, 1.0, symbols)  # s - H x
    if cost.shape[1] == 1:  # the same on all bins, so the channel's own product serves every round
        signal = channel.adjoint(missed) / cost[:, 0].mT
    else:
        signal = replace(channel, coefficients=channel.coefficients / cost).adjoint(missed)
    energy = squared_modulus(signal).sum(-1).unflatten(-1, (channel.aps, -1)).sum(-1)  # [B, L]

    # The noise costs as much as if every AP had the largest power, at the prices' mean: the load.
    lagrangian = inner(symbols, missed)
    power = energy / samples.clamp_min(1)
    noise = symbols[0].numel() * power.amax(-1)
    reached = lagrangian - (price * energy).sum(-1) + noise
    excess = (price * samples).sum(-1) / symbols[0].numel()  # above 1 through LEAST_PRICE
    return _Round(signal, power, lagrangian / excess.clamp_min(1), reached)


class Unquantised:
    """Minimises the MSE over all signals with a mean power of at most 1 per antenna at each AP.

    The optimum is x = D^-1 H^H (H D^-1 H^H + I)^-1 s, where D holds a price for each AP, plus what
    the users receive through the estimate's error. An AP's price rises with its power. Any prices
    with the load as their mean bound the MSE from below, so it knows its gap to the optimum.

    It works in double precision, since low prices make the inverse too ill-conditioned for less.
    """

    bits = None
    iterations = 0
    abilities = Abilities(heeds_estimate_error=True)

    @in_own_precision
    def __call__(self, channel: Channel, symbols: Tensor) -> Precoded:
        sent, gap_db = self.solve(channel, symbols)
        if gap_db.max() > OPEN_GAP_DB:
            message = (
                f"unquantised stopped after {MAX_ROUNDS} rounds, and may be up to "
                f"{math.ceil(10 * gap_db.max()) / 10} dB short of the limit"
            )
            warnings.warn(message, ChannelWarning, stacklevel=1)
        return sent

    def check_size(self, channel: Channel) -> None:
        """With a phase error it works on the whole frequency response."""
        if channel.phase_variance:
            entries = len(channel.occupied) * channel.users * channel.antennas
            check_array("the limit with a phase error", entries)

    def solve(self, channel: Channel, symbols: Tensor) -> tuple[Precoded, Tensor]:
        """What it sends, and [B] the most by which its MSE may exceed the optimum, in dB."""
        check_symbols(channel, symbols)
        self.check_size(channel)
        precise = channel.to(torch.float64)
        beams = _beams(expected_channel(precise))
        wanted = symbols.to(torch.complex128)
        samples = (channel.live_per_ap * channel.live_aps).double() * channel.subcarriers
        shares = samples / samples.sum(-1, keepdim=True).clamp_min(1)
        load = precise.live_load[:, None]
        price = load.expand_as(samples)
        for _ in range(MAX_ROUNDS):
            found = _solve(beams, price, wanted, samples)
            gap_db = 10 * ((found.reached + TINY) / (found.bound + TINY)).log10()
            done = gap_db <= GAP_DB
            if bool(done.all()):
                break
            raised = price * (found.power / found.power.amax(-1, keepdim=True)).sqrt()
            mean = (raised * shares).sum(-1, keepdim=True)
            raised = load * (raised / mean).clamp_min(LEAST_PRICE)
            price = torch.where(done[:, None], price, raised)

        peak = found.power.amax(-1).sqrt().clamp_min(TINY)
        signal = found.signal / peak[:, None, None]
        through_error = beams.unknown.mT * squared_modulus(beams.channel.spectrum(signal))
        noise = 1 + through_error.sum((1, 2)) / wanted[0].numel()
        beta = optimal_beta(beams.channel.apply(signal), wanted, noise)
        waveform = beams.at_antennas(signal).to(symbols.dtype)
        amplitude = ap_amplitudes(channel, waveform).clamp_max(1)
        return Precoded(waveform, amplitude, beta.to(amplitude)).on_live_antennas(channel), gap_db

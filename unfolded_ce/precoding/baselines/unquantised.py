"""The best that any transmitter can do under our power limit."""

from dataclasses import replace

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import expected_channel, unknown_gains
from unfolded_ce.precoding.abilities import Abilities
from unfolded_ce.precoding.base import Precoded, ap_amplitudes, check_symbols
from unfolded_ce.precoding.power import inner, optimal_beta
from unfolded_ce.precoding.ridge import RidgeInverse
from unfolded_ce.signal.alphabet import squared_modulus

MAX_ROUNDS = 200
GAP = 0.002  # between the MSE reached and its lower bound, at which to stop: about 0.01 dB
LEAST_PRICE = 1e-4  # over the load. A price of 0 would make the factorisation singular


class Unquantised:
    """Minimises the MSE over all signals with a mean power of at most 1 per antenna at each AP.

    The optimum is x = D^-1 H^H (H D^-1 H^H + I)^-1 s, where D holds a price for each AP, plus what
    the users hear of each antenna through the estimate's error. An AP's price rises with its
    power. Any prices with the load as their mean bound the MSE from below, so it knows the gap.
    """

    bits = None
    iterations = 0
    abilities = Abilities(heeds_estimate_error=True)

    def __call__(self, channel: Channel, symbols: Tensor) -> Precoded:
        check_symbols(channel, symbols)
        channel, load = expected_channel(channel), channel.load
        unknown = unknown_gains(channel)
        price = torch.full_like(channel.ap_gains[:, 0], load)
        energy = inner(symbols, symbols)
        for _ in range(MAX_ROUNDS):
            scale = (channel.per_antenna(price) + unknown).rsqrt()
            priced = replace(channel, coefficients=channel.coefficients * scale[:, None, None])
            missed = RidgeInverse(priced, 1.0)(symbols)  # s - H x
            signal = priced.adjoint(missed) * scale[..., None]
            amplitude = ap_amplitudes(channel, signal)
            peak = amplitude.amax(-1, keepdim=True).clamp_min(1e-30)
            # Scaled to the limit, the signal pays the largest power for every AP.
            unused = (price * (peak**2 - amplitude**2)).mean(-1) * signal[0].numel()
            if bool((unused <= GAP * inner(symbols, missed) + 1e-30 * energy).all()):
                break
            price = price * amplitude / peak + 1e-30
            price = load * (price / price.mean(-1, keepdim=True)).clamp_min(LEAST_PRICE)
        waveform = signal / peak[..., None]
        heard = (unknown * squared_modulus(waveform).sum(-1)).sum(-1) / symbols[0].numel()
        beta = optimal_beta(channel.apply(waveform), symbols, 1 + heard)
        return Precoded(waveform, amplitude / peak, beta)

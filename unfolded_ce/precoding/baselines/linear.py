"""Linear precoders, phase-quantised or at infinite resolution."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import expected_channel, noise_with_error, unknown_gains
from unfolded_ce.precoding.abilities import Abilities
from unfolded_ce.precoding.base import Precoded, ap_amplitudes
from unfolded_ce.precoding.power import inner, optimal_beta
from unfolded_ce.precoding.ridge import solved_once
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.signal.alphabet import nearest_point

# The error in the users' symbols that rounding may cause. It adds 0.1 dB to an MSE of -45 dB.
ROUNDING = 1e-6


def _wiener(channel: Channel, ridge: Tensor, symbols: Tensor) -> Tensor:
    """H^H (H H^H + ridge I)^-1 s. Where single precision cannot invert the channel, double does."""
    weights = solved_once(channel, ridge, symbols)
    waveform = channel.adjoint(weights)
    if symbols.dtype == torch.complex128:
        return waveform
    error = symbols - channel.apply(waveform) - ridge[:, None, None] * weights
    inexact = inner(error, error) > ROUNDING * inner(symbols, symbols)
    if not inexact.any():
        return waveform
    exact = _wiener(channel.to(torch.float64), ridge, symbols.to(torch.complex128))
    return torch.where(inexact[:, None, None], exact.to(waveform), waveform)


def _at_the_limit(channel: Channel, waveform: Tensor) -> Tensor:
    peak = ap_amplitudes(channel, waveform).amax(-1)[:, None, None]
    return waveform / torch.where(peak > 0, peak, 1)


@dataclass(frozen=True)
class Linear:
    """x = H^H s (mrt), H^H (H H^H)^-1 s (zf) or H^H (H H^H + load I)^-1 s (wf) per subcarrier.

    With `bits`, every sample goes to the nearest alphabet point at full power. Without, one
    factor scales all antennas so that the most loaded AP just meets its limit, on average over
    its live antennas and the OFDM symbol.
    """

    kind: str
    bits: float | None = None
    iterations: int = 0
    abilities = Abilities()

    @in_own_precision
    def __call__(self, channel: Channel, symbols: Tensor) -> Precoded:
        if self.kind == "mrt":
            waveform = channel.adjoint(symbols)
        else:
            # ZF keeps only the ridge that rounding demands, which also covers dependent users.
            ridge = channel.live_load if self.kind == "wf" else channel.per_setup(1e-20)
            waveform = _wiener(channel, ridge, symbols)
        if self.bits is not None:
            return Precoded.of(channel, symbols, nearest_point(waveform, self.bits))
        return Precoded.of(channel, symbols, _at_the_limit(channel, waveform))


class AwareWiener:
    """The unquantised Wiener filter that knows the estimate's error; without one, `wf-linear`.

    x = D^-1 H^H (H D^-1 H^H + I)^-1 s for the expected channel H. Antenna m's entry of D is the
    load plus the error's share of its gain to all users.
    """

    bits = None
    iterations = 0
    abilities = Abilities(heeds_estimate_error=True)

    @in_own_precision
    def __call__(self, channel: Channel, symbols: Tensor) -> Precoded:
        expected = expected_channel(channel)
        scale = (1 + unknown_gains(expected) / channel.live_load[:, None]).rsqrt()
        weighted = replace(expected, coefficients=expected.coefficients * scale[:, None, None])
        waveform = _wiener(weighted, channel.live_load, symbols)
        waveform = _at_the_limit(channel, waveform * scale[..., None])
        amplitude = ap_amplitudes(channel, waveform)
        in_band = amplitude * (channel.subcarriers / len(channel.occupied)) ** 0.5
        beta = optimal_beta(expected.apply(waveform), symbols, noise_with_error(expected, in_band))
        return Precoded(waveform, amplitude, beta)

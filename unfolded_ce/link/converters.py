"""The digital-to-analogue converters: how they quantise, and what they draw."""

import functools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from unfolded_ce.link.amplifier import is_constant
from unfolded_ce.link.settings import Link
from unfolded_ce.signal.alphabet import squared_modulus

FINE_BITS = 12  # stand for an unquantised signal or phase, where the link gives no number


@functools.cache
def clipping_level(bits: int) -> float:
    """The full scale, in standard deviations, at which a Gaussian signal is distorted least."""
    count = 2**bits // 2  # levels on either side of 0
    full_scale = torch.linspace(1, 7, 301, dtype=torch.float64)[:, None]
    step = full_scale / count
    lower = step * torch.arange(count)
    level = lower + step / 2
    upper = torch.cat([lower[:, 1:], torch.full_like(step, 40)], 1)  # the last takes the tail

    def error_below(edge: Tensor) -> Tensor:
        """The integral of (x - level)^2 over the normal density, up to a constant."""
        density = torch.exp(-(edge**2) / 2) / math.sqrt(2 * math.pi)
        return (2 * level - edge) * density - (1 + level**2) * torch.special.ndtr(-edge)

    error = (error_below(upper) - error_below(lower)).sum(1)
    return float(full_scale[error.argmin(), 0])


def converted(signal: Tensor, bits: int | None) -> Tensor:
    """Each antenna's samples [..., n], with I and Q each on 2^bits uniform levels.

    The full scale follows the antenna's own power. A constant envelope is quantised already, and
    passes as it is. The gradient passes straight through.
    """
    if bits is None:
        return signal
    count = 2**bits // 2
    values = signal.detach()
    deviation = (squared_modulus(values).mean(-1, keepdim=True) / 2).sqrt()
    step = (deviation * (clipping_level(bits) / count)).clamp_min(1e-30)[..., None]
    levels = (torch.view_as_real(values.resolve_conj()) / step).floor().clamp(-count, count - 1)
    quantised = torch.view_as_complex((levels + 0.5) * step)
    return torch.where(is_constant(values), signal, quantised + (signal - values))


class Converters(NamedTuple):
    """Those behind one antenna."""

    number: int
    bits: int  # of each
    sample_bits: int  # that the fronthaul carries

    @classmethod
    def of(cls, phase_bits: float | None, link: Link) -> "Converters":
        """For a precoder with an alphabet of `phase_bits`, or with none."""
        if phase_bits is None:
            bits = link.converter_bits or FINE_BITS
            return cls(2, bits, 2 * bits)
        if phase_bits == math.inf:
            return cls(2, FINE_BITS, FINE_BITS)
        if phase_bits == 1:  # the two phases differ in Q alone
            return cls(1, 1, 1)
        return cls(2, int(phase_bits) - 1, int(phase_bits))  # I and Q have half as many values

    def static_power(self, link: Link) -> float:
        """Watts for their current sources."""
        return self.number * link.converter_level_power * 2**self.bits

    def switching_rate(self, sample_rate: float) -> float:
        """Bits a second, each of which costs the link's `converter_energy`."""
        return self.number * self.bits * sample_rate

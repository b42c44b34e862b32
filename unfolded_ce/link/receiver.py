"""The users' scales and soft decisions, and the rate that these allow."""

import math

import numpy as np
from numpy.typing import NDArray

from unfolded_ce.link.payload import Payload
from unfolded_ce.signal.modulation import BITS_PER_SYMBOL, label_bits, log_likelihood_ratios

MIN_OWN = 16  # subcarriers; on fewer, a user's own gain would give its symbols away


def blind_scale(received: NDArray[np.complex128]) -> NDArray[np.float64]:
    """[K, 1] each user's scale from its own received power [K, I], less the known noise power.

    The signal power is taken as at least 1 / sqrt(I), which is about the error of that estimate.
    """
    power = np.mean(np.abs(received) ** 2, -1, keepdims=True) - 1
    scale: NDArray[np.float64] = np.maximum(power, received.shape[-1] ** -0.5) ** -0.5
    return scale


def confidences(clean: NDArray[np.complex128], payload: Payload) -> NDArray[np.float64]:
    """[K, I bits] log p(the bit that was sent) / p(the other), for `clean` [K, I] plus the noise.

    Each user takes what it receives as a real gain times its symbol, plus Gaussian noise. It knows
    that gain and that variance over the OFDM symbol, as from ideal pilots: the variance is the
    thermal noise plus the power of all that the gain leaves unexplained.
    """
    symbols, axis = payload.symbols, -1 if clean.shape[-1] >= MIN_OWN else None

    def mean(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.mean(values, axis, keepdims=True)

    gain = np.maximum(mean((symbols.conj() * clean).real) / mean(np.abs(symbols) ** 2), 1e-6)
    variance = (1 + mean(np.abs(clean - gain * symbols) ** 2)) / gain**2
    ratios = log_likelihood_ratios((clean + payload.noise) / gain, variance, payload.modulation)
    signs = 2 * label_bits(payload.labels, BITS_PER_SYMBOL[payload.modulation]) - 1
    return (ratios * signs).reshape(len(clean), -1)


def rates(confidence: NDArray[np.float64], modulation: str) -> NDArray[np.float64]:
    """[K] the bitwise generalised mutual information, in bits a symbol."""
    lost = np.logaddexp(0, -confidence).mean(-1) / math.log(2)
    return BITS_PER_SYMBOL[modulation] * np.maximum(0, 1 - lost)

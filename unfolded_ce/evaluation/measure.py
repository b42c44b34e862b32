"""What is measured of one transmitted OFDM symbol."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from unfolded_ce.channel.operators import Channel, TapChannel
from unfolded_ce.link.coding import coded_errors
from unfolded_ce.link.payload import Payload
from unfolded_ce.link.receiver import Pilots, blind_scale, confidences, rates
from unfolded_ce.link.transmitter import Radiated, Transmitter
from unfolded_ce.precoding.base import Precoded
from unfolded_ce.signal.alphabet import squared_modulus

BANDS, RADIATED_BANDS = 128, 256
CONVERTER_BITS = 12  # for each of I and Q of an unquantised signal, and for an unquantised phase
CONSTELLATION_POINTS = 1500


def _band_means(power: NDArray[np.float64], most: int, level: float) -> list[float]:
    """A DFT's `power` over `level`, averaged in at `most` so many bands by rising frequency."""
    count = min(most, len(power))
    bands = np.split(np.fft.fftshift(power), np.arange(1, count) * len(power) // count)
    return [float(band.mean() / (level or 1)) for band in bands]


def _spectrum(values: Tensor, channel: Channel) -> tuple[list[float], float]:
    """The power of [rows, S] in bands from -S/2 up, with mean 1 in band, and the guards' share."""
    power = squared_modulus(values).sum(0).double().numpy(force=True)
    inside = power[channel.occupied.numpy(force=True)]
    share = max(0.0, 1 - inside.sum() / power.sum()) if power.any() else 0.0
    return _band_means(power, BANDS, inside.mean()), float(share)


def measure(
    channel: Channel,
    sent: Precoded,
    payload: Payload,
    receiver: str,
    detailed: bool,
    code_rate: float | None = None,
    pilots: Pilots | None = None,
) -> dict[str, Any]:
    """Send one setup's waveform over the true `channel`. Every value is a mean or a count.

    The MSE has the noise averaged out; errors, EVM and rates come from the drawn noise.
    """
    transmitted, leaked = _spectrum(torch.fft.fft(sent.waveform[0]), channel)
    heard = heard_share = None
    if isinstance(channel, TapChannel):  # a response per subcarrier says nothing of the guards
        bins = torch.arange(channel.subcarriers, device=channel.occupied.device)
        everywhere = replace(channel, occupied=bins).apply(sent.waveform)[0]
        heard, heard_share = _spectrum(everywhere, channel)
        in_band = everywhere[:, channel.occupied]
    else:
        in_band = channel.apply(sent.waveform)[0]
    clean = in_band.numpy(force=True).astype(np.complex128)
    noisy, symbols = clean + payload.noise, payload.symbols
    scale = blind_scale(noisy) if receiver == "blind" else np.full((1, 1), float(sent.beta))
    estimates = scale * noisy
    error_power = np.sum(np.abs(estimates - symbols) ** 2, -1) / np.sum(np.abs(symbols) ** 2, -1)
    relative_power = sent.amplitude[0].double().square()
    confidence = confidences(clean, payload, pilots)
    record = {
        "errors": payload.errors(estimates).tolist(),
        "bits_per_user": payload.bits_per_user,
        "mse": float(np.mean(np.abs(scale * clean - symbols) ** 2 + scale**2)),
        "evm_squared": error_power.tolist(),
        "rates": rates(confidence, payload.modulation).tolist(),
        "power": float(relative_power.mean()) * channel.antenna_power,
        "transmit_out_of_band": leaked,
        "receive_out_of_band": heard_share,
        "transmit_spectrum": transmitted,
        "receive_spectrum": heard,
    }
    if code_rate:
        record |= coded_errors(confidence, code_rate)
    if detailed:
        shown = estimates.T.ravel()[:CONSTELLATION_POINTS]  # subcarrier by subcarrier, all users
        record["constellation"] = np.round([shown.real, shown.imag], 3).tolist()
        record["relative_ap_power"] = relative_power.tolist()
    return record


def measure_radiated(
    chain: Transmitter, radiated: Radiated, channel: Channel, bits: float | None
) -> dict[str, Any]:
    """What one setup's transmitter radiates and costs, in hertz, watts and bits a second."""
    power, frequencies = radiated.spectrum[0].double().numpy(force=True), chain.frequencies()
    level = power[chain.band.holds(frequencies)].mean()
    sample_bits = {None: 2 * CONVERTER_BITS, math.inf: CONVERTER_BITS}.get(bits, bits or 0)
    return {
        "neighbour_share": float(1 / radiated.aclr),
        "papr": float(radiated.papr),
        "consumed_power": float(radiated.consumed) * channel.antenna_power,
        "fronthaul": sample_bits * channel.antennas_per_ap * chain.bandwidth,
        "radiated_spectrum": _band_means(power, RADIATED_BANDS, level),
        "radiated_span": chain.link.oversampling * chain.bandwidth,
        "band": [value * chain.bandwidth for value in chain.band],
    }

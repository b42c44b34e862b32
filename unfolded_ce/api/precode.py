"""Precoding arrays in physical units."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from unfolded_ce.api.precoders import precoder_of
from unfolded_ce.channel.build import complex_tensor
from unfolded_ce.channel.diagnosis import diagnose
from unfolded_ce.channel.operators import Channel, check_channel
from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.errors import ChannelWarning, InputError
from unfolded_ce.link.settings import Link, check_link
from unfolded_ce.link.transmitter import Transmitter
from unfolded_ce.precoding.base import HeldPower, Precoder, check_symbols
from unfolded_ce.precoding.custom import as_precoder, note_bits
from unfolded_ce.precoding.networks import with_leakage_weight
from unfolded_ce.precoding.refine import refined
from unfolded_ce.precoding.squid.conditioning import warn_if_ill_conditioned
from unfolded_ce.settings import parse_number
from unfolded_ce.signal.alphabet import nearest_point


@dataclass(frozen=True)
class Transmission:
    """What the APs send. The setups axis is absent if the symbols had none.

    `waveform` [setups, antennas, subcarriers] is in sqrt(W), and `power` [setups, APs] in W per
    antenna. `beta` [setups] times the unitary DFT of what a user receives estimates its symbols.
    """

    waveform: NDArray[np.complex128]  # in the time domain
    power: NDArray[np.float64]
    beta: NDArray[np.float64]


def checked_symbols(
    channel: Channel, symbols: ArrayLike | Tensor, chain: Transmitter | None = None
) -> Tensor:
    """The symbols as a tensor that fits the channel, boosted against any transmitter's droop."""
    values = complex_tensor("symbols", symbols, ("setups", "users", "occupied"))
    values = values.to(channel.coefficients)
    check_symbols(channel, values)
    return chain.boosted(values) if chain else values


@torch.no_grad()
def transmit(
    precoder: Precoder,
    channel: Channel,
    symbols: ArrayLike | Tensor,
    sweeps: int,
    held: HeldPower | None = None,
    chain: Transmitter | None = None,
) -> Transmission:
    """Check the symbols, precode them, refine, and return to physical units."""
    sweeps = parse_number("refine", sweeps, int, 0)
    values = checked_symbols(channel, symbols, chain)
    note_bits(precoder, channel, values)
    precoder = as_precoder(precoder)
    sent, bits = held(values) if held else precoder(channel, values), precoder.bits
    sent = refined(precoder, channel, values, sent, sweeps)
    waveform = sent.waveform.cpu().to(torch.complex128)
    amplitude, beta = sent.amplitude.cpu().double(), sent.beta.cpu().double()
    if not (waveform.isfinite().all() and beta.isfinite().all()):
        raise InputError(
            "the precoder overflowed: check the scale of the symbols and the ridge, or use float64"
        )
    if bits is not None:  # so that the envelope is exact in double precision too
        waveform = nearest_point(waveform, bits) * channel.per_antenna(amplitude)[..., None]
    parts = (
        waveform * math.sqrt(channel.antenna_power),
        amplitude**2 * channel.antenna_power,
        beta / math.sqrt(channel.noise_power) / (chain.mean_droop if chain else 1),
    )
    batched = len(np.shape(symbols)) == 3
    return Transmission(*((part if batched else part[0]).contiguous().numpy() for part in parts))


def told_of(link: Link, channel: Channel, bandwidth: float) -> tuple[Channel, Transmitter | None]:
    """The channel with the guard mask of the link's filter, and that transmitter, if it has one."""
    check_link(link)
    link.check_effective()
    if link.estimates and channel.error_variance is None:
        raise InputError(
            "precoding takes its channel as given: for pilots, speed and phase error, pass it "
            "through uce.estimate_channel first"
        )
    if link.filter_order is None:
        return channel, None
    chain = Transmitter(link, channel, bandwidth)
    return chain.told(channel), chain


def _told(
    precoder: Any, channel: Channel, estimate_error: float | None, leakage_weight: float | None
) -> tuple[Any, Channel]:
    """The precoder with its leakage weight, and the channel with its error."""
    precoder = precoder_of(precoder)
    check_channel(channel)
    warn_if_ill_conditioned([precoder], channel)
    for message in diagnose(channel).values():
        warnings.warn(message, ChannelWarning, stacklevel=3)
    if estimate_error is not None:
        error = parse_number("estimate_error", estimate_error, float, 0, 1)
        channel = replace(channel, estimate_error=error)
    return with_leakage_weight(precoder, leakage_weight), channel


def precode(
    precoder: Any,
    channel: Channel,
    symbols: ArrayLike | Tensor,
    *,
    refine: int = 0,
    estimate_error: float | None = None,
    leakage_weight: float | None = None,
    link: Link | None = None,
    bandwidth: float = Scenario.bandwidth,
) -> Transmission:
    """Precode `symbols` [setups, users, occupied], then refine by `refine` greedy sweeps.

    `precoder` is a network, or the name of a checkpoint or a method, as in `evaluate`.
    `estimate_error` is the share of the channel's power that is error, and `leakage_weight` trades
    MSE for less power out of band. The -v2 and -v3 networks heed both. Given a `link` with a filter
    at the sample rate `bandwidth` in Hz, the waveform makes up for its droop. It still holds the
    legal samples before that filter.
    """
    precoder, channel = _told(precoder, channel, estimate_error, leakage_weight)
    channel, chain = told_of(link or Link(), channel, bandwidth)
    return transmit(precoder, channel, symbols, refine, None, chain)


def hold_power(
    precoder: Any,
    channel: Channel,
    symbols: ArrayLike | Tensor,
    *,
    refine: int = 0,
    estimate_error: float | None = None,
    leakage_weight: float | None = None,
    link: Link | None = None,
    bandwidth: float = Scenario.bandwidth,
) -> Callable[[ArrayLike | Tensor], Transmission]:
    """Compute the APs' powers on `symbols`, and return a function that precodes with them held.

    That function reuses the factorisation, so it is quicker than `precode`, whose
    keywords this takes.
    """
    precoder, channel = _told(precoder, channel, estimate_error, leakage_weight)
    if not hasattr(precoder, "hold"):
        raise InputError(f"{type(precoder).__name__} cannot hold its power: it has no method hold")
    channel, chain = told_of(link or Link(), channel, bandwidth)
    with torch.no_grad():
        held = precoder.hold(channel, checked_symbols(channel, symbols, chain))
    return lambda later: transmit(precoder, channel, later, refine, held, chain)

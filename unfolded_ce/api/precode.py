"""Precoding arrays in physical units."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from unfolded_ce.api.aim import aimed, with_trained
from unfolded_ce.api.options import Job
from unfolded_ce.channel.build import complex_tensor
from unfolded_ce.channel.diagnosis import diagnose
from unfolded_ce.channel.operators import Channel, check_channel
from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.contenders.build import resolve
from unfolded_ce.contenders.contender import Contender
from unfolded_ce.errors import ChannelWarning, InputError
from unfolded_ce.link.settings import Link, check_link
from unfolded_ce.link.transmitter import Transmitter
from unfolded_ce.precoding.base import HeldPower, Precoded, check_symbols, envelopes
from unfolded_ce.precoding.squid.conditioning import warn_if_ill_conditioned
from unfolded_ce.settings import parse_number
from unfolded_ce.signal.alphabet import nearest_point
from unfolded_ce.signal.regions import check_constellation, evident_modulation

Symbols = ArrayLike | Tensor


@dataclass(frozen=True)
class Transmission:
    """What the APs send. The setups axis is absent if the symbols had none.

    `waveform` [setups, antennas, subcarriers] is in sqrt(W), and `power` [setups, APs] in W per
    antenna. `beta` [setups] times the unitary DFT of what a user receives estimates its symbols.
    """

    waveform: NDArray[np.complex128]  # in the time domain
    power: NDArray[np.float64]
    beta: NDArray[np.float64]


@dataclass(frozen=True)
class Sender:
    """Precodes arrays on one channel, for the filter of any transmitter behind it."""

    contender: Contender
    channel: Channel
    transmitter: Transmitter | None = None
    held: HeldPower | None = None

    @classmethod
    def of(cls, contender: Contender, channel: Channel, link: Link, bandwidth: float) -> Self:
        link.check_effective()
        if link.estimates and channel.error_variance is None:
            raise InputError(
                "precoding takes its channel as given: for known APs, pilots, speed and phase "
                "error, pass it through uce.estimate_channel first"
            )
        if link.distorts:
            message = "the link's amplifier and converters have no effect on the precoded samples"
            warnings.warn(message, stacklevel=1)
        if link.filter_order is None:
            return cls(contender, channel)
        transmitter = Transmitter(link, channel, bandwidth)
        return cls(contender, transmitter.with_guard_mask(channel), transmitter)

    def _to_precode(self, symbols: Symbols) -> Tensor:
        """The symbols as a tensor that fits the channel, boosted against any droop."""
        values = fitted_symbols(self.channel, symbols)
        return self.transmitter.boosted(values) if self.transmitter else values

    @torch.no_grad()
    def holding(self, symbols: Symbols) -> Self:
        """A sender that keeps the APs' powers of these symbols."""
        return replace(self, held=self.contender.hold(self.channel, self._to_precode(symbols)))

    @torch.no_grad()
    def __call__(self, symbols: Symbols) -> Transmission:
        values = self._to_precode(symbols)
        if self.held is None:
            sent = self.contender.send(self.channel, values)
        else:
            sent = self.contender.refine(self.channel, values, self.held(values))
        arrays = self._in_physical_units(sent)
        if len(np.shape(symbols)) < 3:
            arrays = [values[0] for values in arrays]
        return Transmission(*(values.contiguous().numpy() for values in arrays))

    def _in_physical_units(self, sent: Precoded) -> list[Tensor]:
        channel, bits = self.channel, self.contender.bits
        waveform = sent.waveform.cpu().to(torch.complex128)
        amplitude = sent.amplitude.cpu().double()
        beta = sent.beta.cpu().double()
        if not (waveform.isfinite().all() and beta.isfinite().all()):
            raise InputError(
                "the precoder overflowed: check the scale of the symbols and the ridge, or use "
                "float64"
            )
        if bits is not None:  # so that the envelope is exact in double precision too
            waveform = (
                nearest_point(waveform, bits) * envelopes(channel, waveform, amplitude)[..., None]
            )
        droop = self.transmitter.mean_droop if self.transmitter else 1
        return [
            waveform * math.sqrt(channel.antenna_power),
            amplitude**2 * channel.antenna_power,
            beta / math.sqrt(channel.noise_power) / droop,
        ]


def fitted_symbols(channel: Channel, symbols: Symbols) -> Tensor:
    """[B, K, I] finite, and in the channel's shape, precision and device."""
    values = complex_tensor("symbols", symbols, ("setups", "users", "occupied"))
    values = values.to(channel.coefficients)
    check_symbols(channel, values)
    return values


def _sender(
    precoder: Any,
    channel: Channel,
    symbols: Symbols,
    *,
    modulation: str | None = None,
    receiver: str | None = None,
    least_mse: bool = False,
    refine: int = 0,
    estimate_error: float | None = None,
    leakage_weight: float | None = None,
    link: Link | None = None,
    bandwidth: float | None = None,
) -> Sender:
    """For the arguments of `precode`, with a warning for whatever is odd about the channel."""
    check_channel(channel)
    values = fitted_symbols(channel, symbols)
    if modulation is not None:
        channel = channel.carrying(modulation)
        check_constellation(values, str(channel.modulation))
    elif channel.modulation is None:
        channel = replace(channel, modulation=evident_modulation([values]))
    contender = resolve(precoder, probe=lambda: (channel, values))
    contender = contender.at_leakage_weight(leakage_weight)
    contender = contender.variant("", refine=parse_number("refine", refine, int, 0))
    channel = aimed(contender, channel, receiver, least_mse)
    for message in contender.idle_settings(estimate_error):
        warnings.warn(message, stacklevel=3)
    if contender.abilities.ignores_distortion:
        warn_if_ill_conditioned(channel)
    for message in diagnose(channel).values():
        warnings.warn(message, ChannelWarning, stacklevel=3)
    if estimate_error is not None:
        error = parse_number("estimate_error", estimate_error, float, 0, 1)
        channel = replace(channel, estimate_error=error)
    given: dict[str, Any] = {}
    if link is not None:
        check_link(link)
        given["link"] = link
    if estimate_error is not None or channel.estimate_error or channel.error_variance is not None:
        given["estimate_error"] = channel.estimate_error
    job = Job.from_mapping(with_trained(contender, given, lambda _: None))
    channel = replace(channel, estimate_error=job.estimate_error)
    if bandwidth is None:
        bandwidth = contender.experience.system.get("bandwidth", Scenario.bandwidth)
    return Sender.of(contender, channel, job.link, bandwidth)


def precode(
    precoder: Any,
    channel: Channel,
    symbols: Symbols,
    *,
    modulation: str | None = None,
    receiver: str | None = None,
    least_mse: bool = False,
    refine: int = 0,
    estimate_error: float | None = None,
    leakage_weight: float | None = None,
    link: Link | None = None,
    bandwidth: float | None = None,
) -> Transmission:
    """Precode `symbols` [setups, users, occupied], then refine by `refine` greedy sweeps.

    `precoder` is a network, or the name of a checkpoint or a method, as in `evaluate`.
    Symbols that are the points of one of our constellations tell their `modulation`, and a network
    then aims at the BER, unless you ask for the `least_mse`. With QAM the `receiver` is "per-user":
    each user must fit its own gain. With "common", beta serves them all.

    `estimate_error` is the share of the channel's power that is error, and `leakage_weight` trades
    MSE for less power out of band. Expectation propagation heeds both. Given a `link` with a filter
    at the sample rate `bandwidth` in Hz, the waveform makes up for its droop. It still holds the
    legal samples before that filter.

    A network that you trained brings its receiver, filter and estimate's error as the defaults.
    """
    sender = _sender(
        precoder,
        channel,
        symbols,
        modulation=modulation,
        receiver=receiver,
        least_mse=least_mse,
        refine=refine,
        estimate_error=estimate_error,
        leakage_weight=leakage_weight,
        link=link,
        bandwidth=bandwidth,
    )
    return sender(symbols)


def hold_power(
    precoder: Any, channel: Channel, symbols: Symbols, **keywords: Any
) -> Callable[[Symbols], Transmission]:
    """Compute the APs' powers on `symbols`, and return a function that precodes with them held.

    That function reuses the factorisation, so it is quicker than `precode`, whose `keywords` this
    takes.
    """
    return _sender(precoder, channel, symbols, **keywords).holding(symbols)

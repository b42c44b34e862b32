"""From samples to what the antennas radiate: prefix, hold, filter and amplifier."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel, check_channel, check_tensor
from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.errors import InputError
from unfolded_ce.link.amplifier import amplified, consumed_power
from unfolded_ce.link.filter import CUTOFF, Band, butterworth, guard_mask, hold_and_filter
from unfolded_ce.link.settings import Link, check_link
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.settings import parse_number
from unfolded_ce.signal.alphabet import squared_modulus
from unfolded_ce.signal.ofdm import signed_bins

PREFIX_SHARE, LEAST_PREFIX = 0.07, 32  # as in 5G; but long enough for a filter to ring out
EARLY = 4  # samples by which the receiver's window starts within the prefix
CHUNK = 2**18  # oversampled samples at a time, which keeps memory low and in the cache


class Radiated(NamedTuple):
    """What a `Transmitter` makes of a waveform. Full power is 1, and no value is in dB.

    `waveform` has the input's shape, and `spectrum` is [setups, frequencies]. `aclr`, `papr` and
    the amplifiers' `consumed` power are [setups].
    """

    waveform: Tensor  # as the input: the samples that the users' receivers see through the channel
    spectrum: Tensor  # [setups, frequencies] the power of all antennas at `Transmitter.frequencies`
    aclr: Tensor  # [setups] the power in the band over that in the worse neighbour
    papr: Tensor  # [setups] the antennas' peak over their mean power, at the amplifier's input
    consumed: Tensor  # [setups] by all amplifiers, over one antenna's power limit


class Transmitter(nn.Module):
    """The transmitter of a `link`, for the grid of `channel` at the sample rate `bandwidth` in Hz.

    It is called on a waveform [setups, antennas, subcarriers], or on successive ones
    [setups, antennas, OFDM symbols, subcarriers]. Each gets its prefix, and the stream repeats, so
    every symbol has an edge to its predecessor. It is differentiable.
    """

    def __init__(self, link: Link, channel: Channel, bandwidth: float = Scenario.bandwidth) -> None:
        super().__init__()
        check_link(link)
        check_channel(channel)
        bandwidth = parse_number("bandwidth", bandwidth, float, 1e-9, unit="Hz")
        self.link, self.bandwidth, self.size = link, bandwidth, channel.subcarriers
        self.occupied, self.order = channel.occupied.numpy(force=True), link.filter_order or 0
        spacing = link.neighbour_spacing and link.neighbour_spacing / bandwidth
        self.band = Band.of(self.size, self.occupied, spacing)
        self.cutoff = (link.filter_cutoff or CUTOFF * self.band.edge * bandwidth) / bandwidth
        self.prefix = max(LEAST_PREFIX, round(PREFIX_SHARE * self.size))
        self._check()
        droop = abs(self._response(signed_bins(self.occupied, self.size) / self.size))
        self.mean_droop = float(np.mean(droop**-2.0) ** -0.5)
        self._boost = torch.from_numpy(self.mean_droop / droop)
        bins = signed_bins(np.arange(self.size), self.size)
        phase = np.angle(butterworth(bins / self.size, self.order, self.cutoff))
        self._derotation = torch.from_numpy(np.exp(-1j * phase))

    def _check(self) -> None:
        band, rate = self.band, self.link.oversampling

        def mhz(frequency: float) -> str:
            return f"{frequency * self.bandwidth / 1e6:.4g} MHz"

        if self.order and self.cutoff < band.edge - 0.5 / self.size:
            raise InputError(
                f"filter_cutoff ({mhz(self.cutoff)}) is inside the data band, which reaches "
                f"{mhz(band.edge)} at a sample rate of {mhz(1)}"
            )
        if band.spacing < band.width - 1 / self.size:
            raise InputError(
                f"at a neighbour_spacing of {mhz(band.spacing)} the neighbours overlap the band, "
                f"which is {mhz(band.width)} wide"
            )
        if band.edge + band.spacing > rate / 2:
            raise InputError(
                f"the neighbours reach {mhz(band.edge + band.spacing)}, but {rate} times the "
                f"sample rate holds only {mhz(rate / 2)}: raise bandwidth or oversampling"
            )

    def _response(self, frequency: NDArray[np.float64]) -> NDArray[np.complex128]:
        return hold_and_filter(frequency, self.order, self.cutoff)

    def boosted(self, symbols: Tensor) -> Tensor:
        """The symbols [..., occupied] to precode, so that `mean_droop` times them arrive."""
        return symbols * self._boost.to(symbols.real)

    def unboosted(self, symbols: Tensor) -> Tensor:
        """The inverse of `boosted`."""
        return symbols / self._boost.to(symbols.real)

    def with_guard_mask(self, channel: Channel) -> Channel:
        """The channel with the `guard_mask` of this transmitter."""
        mask = guard_mask(self.size, self.occupied, self.band, self.order, self.cutoff)
        return replace(channel, guard_mask=torch.from_numpy(mask).to(channel.coefficients.real))

    def frequencies(self, symbols: int = 1) -> NDArray[Any]:
        """Those of `Radiated.spectrum`, over the sample rate and in the order of a DFT."""
        rate = self.link.oversampling
        return np.fft.fftfreq(rate * symbols * (self.size + self.prefix), 1 / rate)

    def _radiate(self, stream: Tensor, response: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The oversampled spectrum of a `stream` [B, m, n], and the amplifier's input and output.

        A hold only repeats the spectrum and weights it, and commutes with the amplifier.
        """
        link = self.link
        before = self.order and link.filter_position == "before"
        output = stream if before else amplified(stream, link.back_off)
        spectrum = torch.fft.fft(output, norm="forward").tile(link.oversampling) * response
        if not before:
            return spectrum, stream, output
        filtered = torch.fft.ifft(spectrum, norm="forward")
        output = amplified(filtered, link.back_off)
        return torch.fft.fft(output, norm="forward"), filtered, output

    def _sampled(self, spectrum: Tensor, symbols: int) -> Tensor:
        """[B, m, symbols, S] what a receiver keeps: its own band, without the prefix.

        The users learn the filter's phase from pilots, so only its magnitude acts.
        """
        length = symbols * (self.size + self.prefix)
        own = torch.cat([spectrum[..., : (length + 1) // 2], spectrum[..., -(length // 2) :]], -1)
        samples = torch.fft.ifft(own, norm="forward").unflatten(-1, (symbols, -1))
        window = samples[..., self.prefix - EARLY : -EARLY].roll(-EARLY, -1)
        return torch.fft.ifft(torch.fft.fft(window) * self._derotation.to(own))

    @in_own_precision
    def forward(self, waveform: Tensor) -> Radiated:
        """Send a noise-normalised waveform, in which full power is |x| = 1."""
        check_tensor("waveform", waveform)
        if waveform.ndim not in (3, 4) or waveform.shape[-1] != self.size:
            raise InputError(
                f"waveform has shape {list(waveform.shape)}, not [setups, antennas, {self.size}]"
            )
        blocks = waveform if waveform.ndim == 4 else waveform[:, :, None]
        symbols, frequencies = blocks.shape[2], self.frequencies(blocks.shape[2])
        response = torch.from_numpy(self._response(frequencies)).to(waveform)
        places = torch.arange(-self.prefix, self.size, device=waveform.device) % self.size
        sampled, sums = [], []
        for some in blocks.split(max(1, CHUNK // (len(frequencies) * len(blocks))), 1):
            spectrum, fed, output = self._radiate(some[..., places].flatten(2), response)
            sampled.append(self._sampled(spectrum, symbols))
            power = squared_modulus(fed.detach())
            parts = (
                squared_modulus(spectrum),
                power.amax(-1),
                power.mean(-1),
                consumed_power(output),
            )
            sums.append([part.sum(1) for part in parts])
        spectrum, peak, mean, consumed = (
            torch.stack(each).sum(0) for each in zip(*sums, strict=True)
        )
        held = np.stack([self.band.holds(frequencies, side) for side in (0, -1, 1)], -1)
        bands = (spectrum @ torch.from_numpy(held).to(spectrum)).clamp_min(1e-30)
        aclr, papr = bands[:, 0] / bands[:, 1:].amax(-1), (peak + 1e-30) / (mean + 1e-30)
        return Radiated(torch.cat(sampled, 1).view(waveform.shape), spectrum, aclr, papr, consumed)

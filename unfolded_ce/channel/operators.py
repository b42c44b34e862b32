"""The channel as a linear map from time-domain waveforms to the occupied subcarriers.

Shapes use B setups, K users, M antennas in L APs, T taps, S subcarriers of which I are occupied.
Gains are noise-normalised: an antenna at full power sends |x| = 1 and the noise power is 1.
Waveforms [B, M, S] are fastest when stored sample by sample, as `adjoint` returns them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from unfolded_ce.channel.blocks import BlockConvolution, best_hop
from unfolded_ce.channel.products import Product
from unfolded_ce.channel.scenario import RECEIVER_NAMES, Scenario, usual_receiver
from unfolded_ce.errors import InputError, suggestion
from unfolded_ce.runtime.memo import kept
from unfolded_ce.runtime.memory import keep_freed_memory
from unfolded_ce.signal.alphabet import squared_modulus
from unfolded_ce.signal.ofdm import Grid

EVERY = slice(None)

keep_freed_memory()  # for the products below, whoever calls them


@dataclass(frozen=True, eq=False)
class Channel(ABC):
    """A batch of channels. Build one with `channel_from_taps` or `channel_from_response`.

    Gains are noise-normalised: an antenna at full power sends |x| = 1, and the noise power is 1.
    `apply` maps a waveform [setups, antennas, subcarriers] to [setups, users, occupied].
    """

    coefficients: Tensor  # [B, T or I, K, M]
    occupied: Tensor  # [I] DFT bins, in the symbols' order
    subcarriers: int
    antennas_per_ap: int
    noise_power: float  # watts; with antenna_power, only for converting results
    antenna_power: float
    estimate_error: float = 0.0  # the share of its power that is error, if it is an estimate
    guard_mask: Tensor | None = None  # [S] how far each guard's power does harm; their mean is 1
    error_variance: Tensor | None = None  # [B, K, L] of the truth around it, as `ap_gains`
    phase_variance: float = 0.0  # the part of that which the APs' phases cause, over `ap_gains`
    modulation: str | None = None  # of the symbols that it carries, if that is known
    receiver: str | None = None  # that its users have, if that is known
    boost: Tensor | None = None  # [I] the factor on those symbols that makes up for a droop
    streams: int = 1  # of each user. Each has a row of its own, and counts among the `users`
    full_grid: Grid | None = None  # of the system, if this grid is a short one in its place

    @property
    def setups(self) -> int:
        return self.coefficients.shape[0]

    @property
    def users(self) -> int:
        return self.coefficients.shape[2]

    @property
    def antennas(self) -> int:
        return self.coefficients.shape[3]

    @property
    def aps(self) -> int:
        return self.antennas // self.antennas_per_ap

    @property
    def load(self) -> float:
        """Data symbols per transmitted sample, K I / (M S)."""
        return self.users * len(self.occupied) / (self.antennas * self.subcarriers)

    @property
    def receiver_in_use(self) -> str:
        """The one that it states, or else the usual one for its modulation."""
        return self.receiver or usual_receiver(self.modulation)

    def on_full_grid(self) -> Self:
        """The same channel on the system's own grid."""
        if self.full_grid is None:
            return self
        size, bins = self.full_grid
        occupied = torch.from_numpy(bins).to(self.occupied)
        return replace(self, subcarriers=size, occupied=occupied, full_grid=None)

    def to(
        self,
        device: torch.device | str | torch.dtype | None = None,
        dtype: torch.dtype | None = None,
    ) -> Self:
        """The same channel on `device`, in the complex type that goes with `dtype`.

        As with a tensor, either may be left out.
        """
        if isinstance(device, torch.dtype):
            device, dtype = None, device
        coefficients = self.coefficients.to(device, dtype and dtype.to_complex())
        real = {name: getattr(self, name) for name in ("guard_mask", "error_variance", "boost")}
        real = {name: v.to(coefficients.real) for name, v in real.items() if v is not None}
        return replace(self, coefficients=coefficients, occupied=self.occupied.to(device), **real)

    def carrying(self, modulation: str, receiver: str | None = None) -> Self:
        """The same channel, for symbols of this `modulation`, such as "16qam".

        The `receiver` "per-user" tells a precoder that each user knows its own gain. It is the
        default for QAM, and "common" is that for the others.
        """
        if receiver not in (None, *RECEIVER_NAMES):
            raise InputError(
                f"unknown receiver '{receiver}': {suggestion(receiver, RECEIVER_NAMES)}"
            )
        modulation = Scenario(modulation=modulation).modulation
        return replace(self, modulation=modulation, receiver=receiver or self.receiver)

    def unboosted(self, values: Tensor) -> Tensor:
        """Symbols to precode [..., occupied] as they are meant to arrive, after any droop."""
        return values if self.boost is None else values / self.boost

    def _with(self, coefficients: Tensor, variance: Callable[[Tensor], Tensor]) -> Self:
        """With other coefficients, and with `variance` applied to any error variance."""
        error = None if self.error_variance is None else variance(self.error_variance)
        return replace(self, coefficients=coefficients, error_variance=error)

    def select(self, setups: slice | Tensor) -> Self:
        """Some of the setups."""
        return self._with(self.coefficients[setups], lambda error: error[setups])

    def of_aps(self, aps: Tensor) -> Self:
        """The channel of some APs [setups, n] alone."""
        by_ap = self.coefficients.unflatten(-1, (self.aps, -1))
        chosen = by_ap.take_along_dim(aps[:, None, None, :, None], 3)
        return self._with(chosen.flatten(3), lambda error: error.take_along_dim(aps[:, None], 2))

    def per_setup(self, value: Tensor | float) -> Tensor:
        """[setups] real values in the channel's precision, from one value or one for each setup."""
        like = self.coefficients.real
        if isinstance(value, Tensor):
            return value.to(like).expand(self.setups)
        return like.new_full((self.setups,), value)

    def per_antenna(self, values: Tensor) -> Tensor:
        """Repeat a value per AP [setups, APs] for each of its antennas [setups, antennas]."""
        return values.repeat_interleave(self.antennas_per_ap, -1)

    def scaled(self, amplitude: Tensor) -> Self:
        """The effective channel H P for the APs' amplitudes rho [setups, APs]."""
        scale = self.per_antenna(amplitude)[:, None, None]
        return self._with(self.coefficients * scale, lambda error: error * amplitude[:, None] ** 2)

    @kept
    def ap_gains(self) -> Tensor:
        """[B, K, L] power gain from all antennas of an AP to a user, averaged over frequency."""
        return self.gains().unflatten(-1, (self.aps, -1)).sum(-1)

    @kept
    def live(self) -> Tensor:
        """[B, M] whether an antenna reaches any user.

        The others are dead, as the zeros are that pad unequal APs. They send nothing, and count in
        no mean, load or limit.
        """
        return self.gains().sum(1) > 0

    @kept
    def live_aps(self) -> Tensor:
        """[B, L] whether an AP has a live antenna."""
        return self.live.unflatten(-1, (self.aps, -1)).any(-1)

    @kept
    def live_per_ap(self) -> Tensor:
        """[B, L] each AP's live antennas, as a real number of at least 1."""
        count = self.live.unflatten(-1, (self.aps, -1)).sum(-1)
        return count.to(self.coefficients.real).clamp_min(1)

    @kept
    def live_load(self) -> Tensor:
        """[B] the `load` on the live antennas."""
        return self.load * self.antennas / self.count(self.live)

    def mean_per_ap(self, values: Tensor) -> Tensor:
        """[B, ..., L] the mean over each AP's live antennas of `values` [B, ..., M]."""
        between = (slice(None), *[None] * (values.ndim - 2))
        sums = (values * self.live[between]).unflatten(-1, (self.aps, -1)).sum(-1)
        return sums / self.live_per_ap[between]

    def count(self, chosen: Tensor) -> Tensor:
        """[setups] how many of `chosen` [setups, n] are true, as a real number of at least 1."""
        return self.per_setup(chosen.sum(-1)).clamp_min(1)

    def fitting(self, name: str, values: Tensor) -> Tensor:
        """`values`, once they are known to be a 'waveform', or else values at the users."""
        check_tensor(name, values)
        wanted = {"users": self.users, "occupied": len(self.occupied)}
        if name == "waveform":
            wanted = {"antennas": self.antennas, "subcarriers": self.subcarriers}
        if values.ndim != 3 or list(values.shape[1:]) != [*wanted.values()]:
            raise InputError(
                f"{name} has shape {list(values.shape)}, but the channel needs "
                f"{[self.setups, *wanted.values()]} [setups, {', '.join(wanted)}]"
            )
        if values.dtype != (own := self.coefficients.dtype):
            raise InputError(
                f"the channel is {own}, so convert the {name} from {values.dtype} to it"
            )
        return values

    def spectrum(self, waveform: Tensor) -> Tensor:
        """The occupied bins [..., I] of the unitary DFT of [..., S]."""
        return torch.fft.fft(waveform, norm="ortho").mT.index_select(-2, self.occupied).mT

    def waveform(self, spectrum: Tensor) -> Tensor:
        """The signal [setups, n, subcarriers] of `spectrum` [setups, n, occupied]; guards are 0."""
        grid = spectrum.new_zeros(spectrum.shape[0], self.subcarriers, spectrum.shape[1])
        grid = grid.index_copy(1, self.occupied, spectrum.mT)
        result: Tensor = torch.fft.ifft(grid, dim=1, norm="ortho").mT
        return result

    @abstractmethod
    def gains(self) -> Tensor:
        """[setups, users, antennas] power gain of each link, averaged over frequency."""

    @abstractmethod
    def response(self, rows: Tensor | slice) -> Tensor:
        """[setups, rows, users, antennas] the frequency response at the bins `occupied[rows]`."""

    @abstractmethod
    def apply(self, waveform: Tensor) -> Tensor:
        """H F x, without noise: [setups, antennas, subcarriers] to [setups, users, occupied]."""

    @abstractmethod
    def adjoint(self, received: Tensor) -> Tensor:
        """The adjoint of `apply`: [setups, users, occupied] to [setups, antennas, subcarriers]."""

    @abstractmethod
    def gram(self) -> Tensor:
        """[setups, occupied, users, users] H H^H on each occupied subcarrier."""

    @abstractmethod
    def contributions(self, waveform: Tensor) -> Tensor:
        """[setups, APs, users, occupied] what is received from each AP alone: the paper's a."""

    @abstractmethod
    def impulse_response(self) -> Tensor:
        """[setups, taps, users, antennas] taps with this response on the occupied subcarriers."""


def check_channel(channel: object) -> None:
    """Refuse anything else in a channel's place."""
    if not isinstance(channel, Channel):
        raise InputError(
            f"channel must be a Channel, not {type(channel).__name__}: build one from an array "
            "with uce.channel_from_taps or uce.channel_from_response, or see uce.draw"
        )


def check_tensor(name: str, values: object) -> None:
    """Refuse what is not a complex tensor. Only the functions in physical units take arrays."""
    if not isinstance(values, Tensor):
        raise InputError(
            f"{name} must be a torch tensor here, not {type(values).__name__}: convert it with "
            "torch.as_tensor, or use uce.precode, which takes arrays"
        )
    if not values.is_complex():
        raise InputError(f"{name} must be complex, not {values.dtype}")


class TapChannel(Channel):
    """A short impulse response. The I x K x M frequency response is never built.

    H is one product with all taps, T shifts and an FFT over K rows, so the iterates stay in the
    time domain. H H^H on all subcarriers comes from the taps' cross-correlations.
    """

    @property
    def _length(self) -> int:
        return self.coefficients.shape[1]

    @kept
    def _forward(self) -> Product:
        return Product(self.coefficients.flatten(1, 2)[:, None])

    @kept
    def _backward(self) -> Product:
        return Product(self.coefficients.flatten(1, 2).mH.resolve_conj()[:, None])

    @kept
    def _blocks(self) -> BlockConvolution | None:
        hop = best_hop(self.subcarriers, self._length, self.users)
        return None if hop is None else BlockConvolution(self.coefficients, hop)

    @kept
    def _taps_by_ap(self) -> Tensor:
        """[B, L, K, N T] for the N antennas of an AP."""
        return self.coefficients.unflatten(-1, (self.aps, -1)).permute(0, 3, 2, 4, 1).flatten(-2)

    def _phases(self, delays: Tensor, rows: Tensor | slice = EVERY) -> Tensor:
        """[rows, delays] exp(-j 2 pi bin delay / S)."""
        turns = (self.occupied[rows][:, None] * delays) % self.subcarriers
        angle = turns.to(self.coefficients.real.dtype) * (-2 * math.pi / self.subcarriers)
        return torch.complex(angle.cos(), angle.sin())

    @kept
    def _gains(self) -> Tensor:
        return squared_modulus(self.coefficients).sum(1)

    def gains(self) -> Tensor:
        return self._gains.clone()

    def response(self, rows: Tensor | slice) -> Tensor:
        phases = self._phases(torch.arange(self._length, device=self.occupied.device), rows)
        return (phases @ self.coefficients.flatten(2)).unflatten(-1, (self.users, -1))

    def apply(self, waveform: Tensor) -> Tensor:
        waveform = self.fitting("waveform", waveform)
        blocks = self._blocks
        return self.spectrum(blocks(waveform.mT).mT if blocks else self.convolve(waveform))

    def convolve(self, waveform: Tensor) -> Tensor:
        """The cyclic convolution [B, K, S] that a cyclic prefix makes of the channel."""
        products = self._forward(waveform.mT[:, :, None])[:, :, 0]
        echoes = products.unflatten(-1, (self._length, -1)).unbind(2)
        total = echoes[0]  # [B, S, K]
        for delay, echo in enumerate(echoes[1:], 1):
            total = echo.roll(delay, 1).add_(total)
        return total.mT

    def adjoint(self, received: Tensor) -> Tensor:
        samples = self.waveform(self.fitting("values", received)).mT  # [B, S, K]
        if self._blocks:
            return self._blocks.adjoint(samples).mT
        wrapped = torch.cat([samples, samples[:, : self._length - 1]], 1).flatten(1)
        windows = wrapped.unfold(1, self._length * self.users, self.users)  # [B, S, T K]
        return self._backward(windows.contiguous()[:, :, None])[:, :, 0].mT

    def gram(self) -> Tensor:
        length, users = self._length, self.users
        stacked = self.coefficients.flatten(1, 2)
        pairs = (stacked @ stacked.mH).unflatten(1, (length, users)).unflatten(3, (length, users))
        # A product sums the pairs of each lag, since index_add is not deterministic on CUDA.
        delays = torch.arange(length, device=stacked.device)
        lags = torch.arange(1 - length, length, device=stacked.device)
        sums = (lags[:, None] == (delays[:, None] - delays).flatten()).to(stacked.dtype)
        by_lag = sums @ pairs.transpose(2, 3).reshape(self.setups, length * length, -1)
        phases = self._phases(lags)
        return torch.bmm(phases.expand(self.setups, -1, -1), by_lag).unflatten(-1, (users, users))

    def contributions(self, waveform: Tensor) -> Tensor:
        spectrum = self.spectrum(waveform).contiguous().unflatten(1, (self.aps, -1))  # [B, L, N, I]
        phases = self._phases(torch.arange(self._length, device=waveform.device)).T.contiguous()
        delayed = (spectrum[:, :, :, None] * phases).flatten(2, 3)  # [B, L, N T, I]
        return self._taps_by_ap @ delayed

    def impulse_response(self) -> Tensor:
        return self.coefficients


class SubcarrierChannel(Channel):
    """A response on each occupied subcarrier, used as it is."""

    def _rising(self) -> Tensor:
        return ((self.occupied + self.subcarriers // 2) % self.subcarriers).argsort()

    def to_delays(self, response: Tensor) -> Tensor:
        """[I, ...] the unitary inverse DFT over the occupied bins, by rising frequency."""
        return torch.fft.ifft(response[self._rising()], dim=0, norm="ortho")

    def delay_powers(self) -> Tensor:
        """[B, I, K] each user's power by delay, as `to_delays` orders them, under a Hann window."""
        window = torch.hann_window(len(self.occupied) + 2, periodic=False)[1:-1].to(self.ap_gains)
        tapered = self.coefficients[:, self._rising()] * window[:, None, None]
        return squared_modulus(torch.fft.ifft(tapered, dim=1)).sum(-1)

    def from_delays(self, delays: Tensor) -> Tensor:
        """The inverse of `to_delays`."""
        return torch.fft.fft(delays, dim=0, norm="ortho")[self._rising().argsort()]

    def gains(self) -> Tensor:
        return squared_modulus(self.coefficients).mean(1)

    def response(self, rows: Tensor | slice) -> Tensor:
        return self.coefficients[:, rows]

    def apply(self, waveform: Tensor) -> Tensor:
        rows = self.spectrum(self.fitting("waveform", waveform)).mT[:, :, None]  # [B, I, 1, M]
        return (rows @ self.coefficients.mT)[:, :, 0].mT

    def adjoint(self, received: Tensor) -> Tensor:
        rows = self.fitting("values", received).mT.conj().resolve_conj()[:, :, None]  # [B, I, 1, K]
        return self.waveform((rows @ self.coefficients)[:, :, 0].mT.conj().resolve_conj())

    def gram(self) -> Tensor:
        return self.coefficients @ self.coefficients.mH

    def contributions(self, waveform: Tensor) -> Tensor:
        terms = self.coefficients * self.spectrum(waveform).mT[:, :, None]
        return terms.unflatten(-1, (self.aps, -1)).sum(-1).permute(0, 3, 2, 1)

    def impulse_response(self) -> Tensor:
        taps = self.waveform(self.coefficients.flatten(2).mT).mT / math.sqrt(self.subcarriers)
        return taps.unflatten(-1, (self.users, self.antennas))


class LongTapChannel(TapChannel):
    """Many taps, for which the frequency response is the cheaper form to work with."""

    @kept
    def _dense(self) -> SubcarrierChannel:
        grid = self.occupied, self.subcarriers, self.antennas_per_ap
        return SubcarrierChannel(self.response(EVERY), *grid, self.noise_power, self.antenna_power)

    def apply(self, waveform: Tensor) -> Tensor:
        return self._dense.apply(waveform)

    def adjoint(self, received: Tensor) -> Tensor:
        return self._dense.adjoint(received)

    def gram(self) -> Tensor:
        return self._dense.gram()

    def contributions(self, waveform: Tensor) -> Tensor:
        return self._dense.contributions(waveform)

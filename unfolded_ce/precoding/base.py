"""What every precoder takes and returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, Self

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel, check_channel
from unfolded_ce.errors import InputError
from unfolded_ce.precoding.abilities import Abilities
from unfolded_ce.precoding.power import optimal_beta, rounding_noise
from unfolded_ce.runtime.memo import remembering
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.signal.alphabet import dithered_mean, quantise, squared_modulus


def check_symbols(channel: Channel, symbols: Tensor) -> None:
    """Refuse what is no channel, and symbols of another kind, shape or precision than it needs."""
    check_channel(channel)
    if len(channel.fitting("symbols", symbols)) != channel.setups:
        raise InputError(
            f"symbols has shape {list(symbols.shape)}, but the channel {channel.setups} setups"
        )


def ap_amplitudes(channel: Channel, waveform: Tensor) -> Tensor:
    """[B, L] the root mean square of each AP's live antennas over an OFDM symbol [B, M, S]."""
    return channel.mean_per_ap(squared_modulus(waveform).mean(-1)).sqrt()


def is_sending(waveform: Tensor) -> Tensor:
    """[B, M] whether an antenna is on in an OFDM symbol [B, M, S]."""
    return (waveform != 0).any(-1)


def envelopes(channel: Channel, waveform: Tensor, amplitude: Tensor) -> Tensor:
    """[B, M] each antenna's modulus, if those of an AP that are on share its `amplitude` [B, L]."""
    sending = is_sending(waveform)
    count = sending.unflatten(-1, (channel.aps, -1)).sum(-1).clamp_min(1).to(amplitude)
    return channel.per_antenna(amplitude * (channel.live_per_ap / count).sqrt()) * sending


@dataclass(frozen=True)
class Precoded:
    """A precoder's output, noise-normalised: full power is |x| = 1.

    It holds `waveform` [setups, antennas, subcarriers], `amplitude` [setups, APs] and `beta`
    [setups].
    """

    waveform: Tensor  # [B, M, S] time domain, with the amplitudes applied
    amplitude: Tensor  # [B, L] rho, each AP's root mean square per live antenna
    beta: Tensor  # [B] the users estimate their symbols as beta y

    @classmethod
    def of(
        cls, channel: Channel, symbols: Tensor, waveform: Tensor, amplitude: Tensor | None = None
    ) -> Self:
        """Complete any waveform with the optimal beta, and its amplitudes if none are given.

        Dead antennas are switched off.
        """
        beta = optimal_beta(channel.apply(waveform), symbols)
        amplitude = ap_amplitudes(channel, waveform) if amplitude is None else amplitude
        return cls(waveform, amplitude, beta).on_live_antennas(channel)

    def on_live_antennas(self, channel: Channel) -> Self:
        """With those antennas and APs off that reach nobody."""
        waveform = self.waveform * channel.live[..., None]
        return replace(self, waveform=waveform, amplitude=self.amplitude * channel.live_aps)

    def select(self, setups: slice | Tensor) -> "Precoded":
        """Some of the setups."""
        return Precoded(self.waveform[setups], self.amplitude[setups], self.beta[setups])

    def overwritten(self, setups: Tensor, other: "Precoded") -> "Precoded":
        """With the `other` in the places of these `setups`."""
        return Precoded(
            self.waveform.index_copy(0, setups, other.waveform),
            self.amplitude.index_copy(0, setups, other.amplitude),
            self.beta.index_copy(0, setups, other.beta),
        )


@dataclass(frozen=True)
class Dithered(Precoded):
    """The mean output of a randomised quantiser. Each sample would have its AP's amplitude."""

    emphasis: Tensor | float = 1.0  # [B] on the MSE: 1, with the gradient of an earlier tier


def rounded(relaxed: Tensor, bits: float, dither: float) -> Tensor:
    """`quantise`, or with `dither` the mean of its randomised form."""
    return dithered_mean(relaxed, bits, dither) if dither else quantise(relaxed, bits)


def received_rounding(channel: Channel, waveform: Tensor, amplitude: Tensor) -> Tensor:
    """[B] the mean power at a user of the random rounding around a `Dithered` waveform."""
    noise = rounding_noise(channel, waveform, channel.per_antenna(amplitude))
    return noise.sum(-1) / channel.users


@in_own_precision
def send(
    channel: Channel,
    symbols: Tensor,
    relaxed: Tensor,
    amplitude: Tensor,
    bits: float,
    dither: float = 0.0,
) -> Precoded:
    """A network's last step: quantise `relaxed`, apply `amplitude` and solve beta.

    `relaxed` is [setups, antennas, subcarriers], and `amplitude` [setups, APs], from 0 to 1.
    The scale of `relaxed` does not matter. Pass on the `dither` that training gives, and the
    result is the smooth one that `SmoothLoss` needs; at 0 it is a legal waveform.
    """
    check_symbols(channel, symbols)
    waveform = (
        rounded(channel.fitting("waveform", relaxed), bits, dither)
        * channel.per_antenna(amplitude)[..., None]
    )
    noise = 1 + received_rounding(channel, waveform, amplitude) if dither else 1.0
    beta = optimal_beta(channel.apply(waveform), symbols, noise)
    return (Dithered if dither else Precoded)(waveform, amplitude, beta).on_live_antennas(channel)


@dataclass(frozen=True)
class HeldPower:
    """What a network's `hold` returns. Called on later symbols, it keeps the APs' amplitudes.

    `first` is the `Precoded` that they were computed for. `later` maps symbols to a `Precoded` on
    the same channel, and `elsewhere` maps another channel and symbols to one.
    """

    first: Precoded  # the result for the symbols that the amplitudes were computed on
    later: Callable[[Tensor], Precoded]
    elsewhere: Callable[[Channel, Tensor], Precoded] | None = None  # the same, on another channel

    @classmethod
    def of(cls, network: Callable[..., Precoded], channel: Channel, symbols: Tensor) -> Self:
        """For a `network` that takes amplitudes as `held`. Each `Squid` in it keeps its factors."""
        on_this_channel = remembering(partial(network, channel))
        first = on_this_channel(symbols)
        held = first.amplitude
        return cls(first, partial(on_this_channel, held=held), partial(network, held=held))

    @in_own_precision
    def __call__(self, symbols: Tensor) -> Precoded:
        """Precode `symbols` [B, K, I]. Only beta is solved again."""
        return self.later(symbols)

    @staticmethod
    def merged(held: Sequence["HeldPower"], groups: Sequence[Tensor]) -> "HeldPower":
        """The results for `groups` that share out the setups, back in the setups' order."""
        order = torch.cat([*groups]).argsort()

        def joined(parts: Sequence[Precoded]) -> Precoded:
            columns = zip(*(vars(part).values() for part in parts), strict=True)
            return Precoded(*(torch.cat(column)[order] for column in columns))

        def later(symbols: Tensor) -> Precoded:
            return joined([own(symbols[at]) for own, at in zip(held, groups, strict=True)])

        return HeldPower(joined([own.first for own in held]), later)


class Precoder(Protocol):
    """Maps symbols [B, K, I] to a waveform for a channel."""

    @property
    def bits(self) -> float | None:
        """Phase bits of the constant-envelope output, or None if it has no such alphabet."""

    @property
    def iterations(self) -> int:
        """Iterations per OFDM symbol, in all."""

    @property
    def abilities(self) -> Abilities:
        """What else it can do."""

    def __call__(self, channel: Channel, symbols: Tensor, /) -> Precoded: ...

"""From physical arrays to a checked, noise-normalised `Channel`."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from unfolded_ce import limits
from unfolded_ce.channel.operators import Channel, LongTapChannel, SubcarrierChannel, TapChannel
from unfolded_ce.errors import InputError
from unfolded_ce.settings import parse_number
from unfolded_ce.signal.ofdm import checked_bins


def check_finite(name: str, values: NDArray[Any]) -> None:
    """Refuse NaN and Inf, naming the first one's position."""
    finite = np.isfinite(values)
    if not finite.all():
        position = [int(axis) for axis in np.unravel_index(finite.argmin(), values.shape)]
        kind = "NaN" if np.isnan(values[tuple(position)]) else "Inf"
        raise InputError(f"{name} holds {kind} at {position} (counting from 0)")


def complex_tensor(name: str, values: ArrayLike | Tensor, axes: tuple[str, ...]) -> Tensor:
    """Finite numbers as complex128 with the given axes, of which the first may be absent."""
    if not isinstance(values, Tensor):
        array = np.asarray(values)
        if array.dtype.kind not in "iufc":
            raise InputError(f"{name} must hold numbers, not {array.dtype}")
        values = torch.from_numpy(np.array(array, dtype=np.complex128, order="C"))
    if values.ndim not in (len(axes) - 1, len(axes)) or values.numel() == 0:
        raise InputError(
            f"{name} has shape {list(values.shape)}; expected [{', '.join(axes)}], "
            f"with or without {axes[0]}"
        )
    check_finite(name, values.numpy(force=True))
    return (values if values.ndim == len(axes) else values[None]).to(torch.complex128)


def _normalised(
    kind: type[Channel],
    gains: Tensor,
    occupied: ArrayLike,
    subcarriers: int,
    antennas_per_ap: int,
    noise_power: float,
    antenna_power: float,
    dtype: torch.dtype,
) -> Channel:
    if dtype not in (torch.float32, torch.float64):
        raise InputError(f"dtype must be torch.float32 or torch.float64, not {dtype}")
    subcarriers = parse_number("subcarriers", subcarriers, int, 1)
    antennas_per_ap = parse_number("antennas_per_ap", antennas_per_ap, int, 1)
    noise_power = parse_number("noise_power", noise_power, float, 1e-60, 1e60, "W")
    antenna_power = parse_number("antenna_power", antenna_power, float, 1e-30, 1e30, "W")
    _, length, users, antennas = gains.shape
    limits.check_aps(antennas, antennas_per_ap)
    aps = antennas // antennas_per_ap
    limits.check_sizes(
        taps=length,
        users=users,
        antennas=antennas,
        aps=aps,
        subcarriers=subcarriers,
        response=kind is SubcarrierChannel,
    )
    bins = torch.from_numpy(checked_bins(occupied, subcarriers)).to(gains.device)
    # Scaled once, in double precision: the raw values would underflow float32 products.
    scaled = gains * math.sqrt(antenna_power / noise_power)
    peak = float(torch.view_as_real(scaled.detach().resolve_conj()).abs().max())
    if peak > 10 ** (limits.MAX_SNR_DB / 20):
        raise InputError(
            f"a link has an SNR above the limit of {limits.MAX_SNR_DB} dB: "
            "check the units of the channel, noise_power and antenna_power"
        )
    channel = kind(scaled, bins, subcarriers, antennas_per_ap, noise_power, antenna_power)
    return channel.to(gains.device, dtype)


def channel_from_taps(
    taps: ArrayLike | Tensor,
    *,
    occupied: ArrayLike,
    subcarriers: int,
    antennas_per_ap: int,
    noise_power: float,
    antenna_power: float,
    dtype: torch.dtype = torch.float32,
) -> Channel:
    """A channel from amplitude gains [setups, taps, users, antennas]; setups may be absent.

    `occupied` lists zero-based DFT bins in the symbols' order. The powers are in watts.
    `dtype`, float32 or float64, is the precision that precoders will work in.
    """
    gains = complex_tensor("taps", taps, ("setups", "taps", "users", "antennas"))
    kind = TapChannel if gains.shape[1] <= limits.MAX_SHORT_TAPS else LongTapChannel
    channel = _normalised(
        kind, gains, occupied, subcarriers, antennas_per_ap, noise_power, antenna_power, dtype
    )
    limits.check_taps(gains.shape[1], channel.subcarriers)
    return channel


def channel_from_response(
    response: ArrayLike | Tensor,
    *,
    occupied: ArrayLike,
    subcarriers: int,
    antennas_per_ap: int,
    noise_power: float,
    antenna_power: float,
    dtype: torch.dtype = torch.float32,
) -> Channel:
    """A channel from its response [setups, occupied, users, antennas], used as it is.

    Row i belongs to DFT bin `occupied[i]`. Everything else is as for `channel_from_taps`.
    """
    gains = complex_tensor("response", response, ("setups", "occupied", "users", "antennas"))
    channel = _normalised(
        SubcarrierChannel,
        gains,
        occupied,
        subcarriers,
        antennas_per_ap,
        noise_power,
        antenna_power,
        dtype,
    )
    if gains.shape[1] != len(channel.occupied):
        raise InputError(
            f"the response has {gains.shape[1]} rows for {len(channel.occupied)} occupied bins"
        )
    return channel

"""Sionna's paths as taps. Sionna itself is not needed."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unfolded_ce import limits
from unfolded_ce.channel.build import check_finite
from unfolded_ce.errors import InputError
from unfolded_ce.settings import parse_number

MARGIN = 6  # taps kept before the first path and after the last, as in Sionna


def _array(values: Any) -> NDArray[Any]:
    return np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)


def taps_from_sionna(
    a: Any, tau: Any, bandwidth: float, *, time_step: int = 0, last_lag: int | None = None
) -> NDArray[np.complex128]:
    """Amplitude gains [setups, taps, users, antennas] from path coefficients and delays.

    `a` is [batch, rx, rx_ant, tx, tx_ant, paths, time]. `tau`, in seconds, is
    [batch, rx, tx, paths] or has the antenna axes too, and is negative for an absent path. If the
    batch axis is missing, so is the result's setups axis. `bandwidth` is the sample rate in Hz.

    Each receive antenna is a user and each transmitter an AP. Tap t is the sum over paths of
    a sinc(t - 6 - tau bandwidth), up to `last_lag` (default: the longest delay plus 6). Starting
    at lag -6 delays all users alike, which a cyclic prefix absorbs. Nothing is normalised.
    """
    gains, delays = _array(a), _array(tau).astype(float)
    bandwidth = parse_number("bandwidth", bandwidth, float, 1e-9, unit="Hz")
    shapes = f"a has shape {list(gains.shape)} and tau {list(delays.shape)}"
    batched = gains.ndim == 7
    if gains.ndim not in (6, 7) or gains.ndim - delays.ndim not in (1, 3):
        raise InputError(
            f"{shapes}; expected [batch, rx, rx_ant, tx, tx_ant, paths, time] and "
            "[batch, rx, tx, paths]"
        )
    check_finite("a", gains)
    check_finite("tau", delays)
    gains = gains[..., parse_number("time_step", time_step, int, 0, gains.shape[-1] - 1)]
    if delays.ndim < gains.ndim:
        delays = delays[..., :, None, :, None, :]
    if any(own not in (1, full) for own, full in zip(delays.shape, gains.shape, strict=True)):
        raise InputError(f"{shapes}, which do not fit each other")
    gains = np.where(delays < 0, 0, gains)
    delays = np.where(gains == 0, 0, delays) * bandwidth  # unused clusters have huge delays
    if last_lag is None:
        last_lag = math.ceil(delays.max(initial=0)) + MARGIN
    length = parse_number("last_lag", last_lag, int, 0) + MARGIN + 1
    if length > limits.MAX_SIZES["taps"]:
        raise InputError(f"the delays span {length} taps: is tau in seconds and bandwidth in Hz?")
    taps = np.stack([(gains * np.sinc(t - MARGIN - delays)).sum(-1) for t in range(length)], -5)
    rx, rx_antennas = taps.shape[-4:-2]
    setups = (len(taps),) if batched else ()
    return taps.reshape(*setups, length, rx * rx_antennas, -1).astype(np.complex128)

"""From what a file stores for some users to their channel."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from unfolded_ce.channel.build import channel_from_response, channel_from_taps
from unfolded_ce.channel.combining import combined
from unfolded_ce.channel.models.cell_free import draw_profile
from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.streams import normal_where
from unfolded_ce.errors import InputError
from unfolded_ce.readers.layout.axes import Labelled
from unfolded_ce.readers.layout.file_layout import FileLayout
from unfolded_ce.signal.ofdm import signed_bins

POOL_HINT = (
    "; if its rows are a pool of positions, name those axes positions and "
    "give --users K, which draws from the usable ones"
)
POOL_BLOCK = 2**20  # entries of a pool that are read at a time
DECIBEL_SIGNS = {"db": 1, "loss-db": -1}


def stored(
    layout: FileLayout, part: Labelled, setup: int, step: int, users: slice, checked: bool = True
) -> NDArray[Any]:
    """[users, taps or rows, all pairs of antennas] as in the file, but with dB as powers.

    Bins that are not occupied may hold anything.
    """
    order = ("users", layout.form, "user-antennas", "aps", "antennas")
    where = {"setups": slice(setup, setup + 1), "time": slice(step, step + 1), "users": users}
    values = part.read(order, **where)
    if sign := DECIBEL_SIGNS.get(layout.options.gains or ""):
        with np.errstate(over="ignore"):
            values = 10 ** (sign / 10 * values)  # -Inf dB is no link
    if checked and not np.isfinite(in_use(layout, values)).all():
        used = np.zeros(values.shape[1], bool)
        used[slice(None) if layout.rows is None else layout.rows] = True
        part.finite(order, POOL_HINT, used[:, None, None, None], **where)
        raise InputError(f"{part.variable.name} holds values that are too large for decibels")
    return values.reshape(*values.shape[:2], -1)


def in_use(layout: FileLayout, values: NDArray[Any]) -> NDArray[Any]:
    """Of what is `stored` for each bin, that of the occupied ones, in the symbols' order."""
    return values if layout.rows is None else values[:, layout.rows]


def blocks(layout: FileLayout, setups: int) -> Iterator[tuple[int, int, slice]]:
    """The setup, time step and users of each piece in which the first `setups` are read."""
    channel = layout.channel
    count = channel.length("users")
    entries = channel.length(layout.form) * layout.antennas_per_user * layout.antennas
    size = max(1, POOL_BLOCK // entries) if layout.options.users else count
    for setup, first, step in np.ndindex(setups, -(-count // size), channel.length("time")):
        yield setup, step, slice(first * size, (first + 1) * size)


def live_antennas(layout: FileLayout) -> NDArray[np.bool_]:
    """[M] whether an antenna reaches a user anywhere in the file. Mostly one setup shows that."""
    live = np.zeros(layout.antennas, bool)
    for piece in blocks(layout, layout.channel.length("setups")):
        values = in_use(layout, stored(layout, layout.channel, *piece, checked=False))
        is_link = (np.isfinite(values) & (values != 0)).any((0, 1))
        is_link = is_link.reshape(layout.antennas_per_user, -1).any(0)
        live |= is_link.repeat(layout.antennas // len(is_link))  # gains may be one for each AP
        if live.all():
            break
    return live


def _faded(layout: FileLayout, gains: NDArray[Any], rng: np.random.Generator) -> NDArray[Any]:
    """Rayleigh taps with our power-delay profile. Without angles, the antennas are independent."""
    gains = np.repeat(gains.real[:, 0], layout.antennas // gains.shape[-1], -1)
    profile = draw_profile(layout.taps, rng)[:, None, None]
    return normal_where(rng, gains.any(0), layout.taps, len(gains)) * np.sqrt(profile * gains)


def _response(layout: FileLayout, paths: NDArray[Any], delays: NDArray[Any]) -> NDArray[Any]:
    """The sum over paths of a exp(-j 2 pi f tau). A negative delay marks an absent path."""
    paths = np.where(delays.real < 0, 0, paths)
    samples = np.where(paths == 0, 0, delays.real).astype(float) * (layout.options.bandwidth or 0)
    if samples.max() > layout.subcarriers:
        raise InputError(
            f"a delay spans {samples.max():.3g} samples, more than an OFDM symbol: are the delays "
            "in seconds, and --bandwidth in Hz?"
        )
    rate = -2j * np.pi / layout.subcarriers * signed_bins(layout.occupied, layout.subcarriers)
    total = np.zeros((len(rate), len(paths), paths.shape[-1]), complex)
    for gain, delay in zip(paths.swapaxes(0, 1), samples.swapaxes(0, 1), strict=True):
        distinct, inverse = np.unique(delay, return_inverse=True)  # an array's antennas share them
        total += gain * np.exp(np.outer(rate, distinct))[:, inverse.reshape(delay.shape)]
    return total


def gains_of(
    layout: FileLayout, setup: int, step: int, users: Sequence[slice], rng: np.random.Generator
) -> NDArray[Any]:
    """[taps or bins, K, A, M] of one setup at one time step. `rng` draws the fading on gains."""

    def rows(part: Labelled) -> NDArray[Any]:
        return np.concatenate([stored(layout, part, setup, step, some) for some in users])

    values = rows(layout.channel)
    if layout.options.gains:
        values = _faded(layout, values, rng)
    elif layout.delays is not None:
        values = _response(layout, values, rows(layout.delays))
    else:
        values = in_use(layout, values).swapaxes(0, 1)
    return values.reshape(*values.shape[:2], layout.antennas_per_user, -1)


def channel_of(layout: FileLayout, gains: NDArray[Any]) -> Channel:
    """For what `gains_of` gave."""
    values = combined(gains, layout.options.streams)
    channel = (channel_from_taps if layout.form == "taps" else channel_from_response)(
        values * 10 ** (layout.options.scale_db / 20) if layout.options.scale_db else values,
        occupied=layout.occupied,
        subcarriers=layout.subcarriers,
        antennas_per_ap=layout.antennas_per_ap,
        noise_power=layout.noise_power,
        antenna_power=layout.antenna_power,
        dtype=torch.float64,
    )
    return replace(channel, streams=layout.options.streams)

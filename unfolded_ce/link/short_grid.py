"""Few subcarriers in place of many, which is much quicker to train, tune and sweep on.

The taps stay, and so do the band's width and place. A short channel also remembers its `full_grid`,
on which the pilots are sent and for which the transmitter is built. So the link stays the user's.
"""

import math
from dataclasses import replace

import torch

from unfolded_ce.channel.operators import Channel, TapChannel
from unfolded_ce.channel.sources import Derived, Source
from unfolded_ce.channel.streams import Stream
from unfolded_ce.link.filter import Band, ringing
from unfolded_ce.link.settings import EARLY, Link
from unfolded_ce.link.transmitter import Transmitter
from unfolded_ce.signal.ofdm import Grid, thinned_bins

USUAL_SIZE = 64  # subcarriers; a BER and a baseline's best settings hardly change beyond it
BINS_PER_TAP = 4  # so that the bins sample the frequency response finely
LEAST_OCCUPIED = 8  # with fewer, rounding changes the occupied share by over an eighth


def _transmitter_allows(channel: Channel, link: Link, sample_rate: float) -> bool:
    """Whether the transmitter acts alike on a short grid.

    Its settings in Hz carry over only for one band around DC. And whatever outlasts the prefix
    would weigh more in a shorter OFDM symbol.
    """
    transmitter = Transmitter(link, channel, sample_rate)
    size, bins = channel.subcarriers, transmitter.occupied
    band = Band.of(size, bins)
    is_one_centred_band = abs(band.centre) * size <= 1 and band.width * size < len(bins) + 2
    delay = channel.coefficients.shape[1] - 1 + ringing(transmitter.order, transmitter.cutoff)
    return is_one_centred_band and delay <= transmitter.prefix - EARLY


def shortened(channel: Channel, subcarriers: int, link: Link, sample_rate: float) -> Channel:
    """The `channel` on at least so many `subcarriers`, or as it is if that would change it."""
    if not isinstance(channel, TapChannel) or channel.full_grid:
        return channel
    share = len(channel.occupied) / channel.subcarriers
    size = max(
        subcarriers,
        BINS_PER_TAP * channel.coefficients.shape[1],
        math.ceil(LEAST_OCCUPIED / share),
        USUAL_SIZE if link.transmits else 0,  # so that the guards resolve a filter's slope
    )
    if size >= channel.subcarriers:
        return channel
    if link.transmits and not _transmitter_allows(channel, link, sample_rate):
        return channel
    count = round(share * size)
    if size < USUAL_SIZE:  # where one bin more on one side of DC would tilt the band
        count = min(size, count + count % 2)
    full_grid = Grid(channel.subcarriers, channel.occupied.numpy())
    bins = torch.from_numpy(thinned_bins(full_grid, size, count))
    return replace(channel, subcarriers=size, occupied=bins, full_grid=full_grid)


class ShortGrid(Derived):
    """The setups of another source, `shortened`."""

    def __init__(self, source: Source, subcarriers: int, link: Link, sample_rate: float) -> None:
        super().__init__(source)
        self._grid = subcarriers, link, sample_rate

    def channel(self, seed: int, stream: Stream, index: int, step: int = 0) -> Channel:
        return shortened(self.source.channel(seed, stream, index, step), *self._grid)

"""One OFDM symbol's bits and noise, and the errors that a waveform makes with them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.streams import Purpose, Stream, complex_normal, generator
from unfolded_ce.signal.modulation import BITS_PER_SYMBOL, bit_errors, constellation


@dataclass(frozen=True)
class Payload:
    """The data of one setup, [K, I], and the unit-power noise that the users add to it."""

    modulation: str
    labels: NDArray[np.int64]
    noise: NDArray[np.complex128]

    @property
    def symbols(self) -> NDArray[np.complex128]:
        return constellation(self.modulation)[self.labels]

    @property
    def bits_per_user(self) -> int:
        return int(self.labels.shape[1]) * BITS_PER_SYMBOL[self.modulation]

    def errors(self, estimates: NDArray[np.complex128]) -> NDArray[np.int64]:
        """[K] each user's wrong bits."""
        return bit_errors(estimates, self.labels, self.modulation)


def draw_payload(
    channel: Channel, modulation: str, seed: int, stream: Stream, index: int, symbol: int = 0
) -> Payload:
    """The payload of OFDM symbol number `symbol` in setup `index`."""
    shape = channel.users, len(channel.occupied)
    data = generator(seed, stream, index, Purpose.DATA, symbol)
    noise = generator(seed, stream, index, Purpose.NOISE, symbol)
    labels = data.integers(2 ** BITS_PER_SYMBOL[modulation], size=shape)
    return Payload(modulation, labels, complex_normal(noise, *shape))

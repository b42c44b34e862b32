"""A precoder's output after the transmitter."""

from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.link.transmitter import Transmitter
from unfolded_ce.precoding.base import Dithered, Precoded


def delivered(
    transmitter: Transmitter | None, channel: Channel, symbols: Tensor, sent: Precoded
) -> tuple[Tensor, Precoded]:
    """What the users want and what reaches the true `channel`, for boosted `symbols`.

    The users learn the transmitter's common gain, so beta is solved again. A `Dithered` mean is no
    signal to amplify, and is scored before the transmitter.
    """
    if transmitter is None or isinstance(sent, Dithered):
        return symbols, sent
    wanted = transmitter.unboosted(symbols)
    return wanted, Precoded.of(channel, wanted, transmitter(sent.waveform).waveform)

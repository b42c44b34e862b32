"""What the users receive of a precoder's output. Evaluation, validation and losses all use this."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.streams import Purpose, generator
from unfolded_ce.link.batches import Examples
from unfolded_ce.link.payload import Payload
from unfolded_ce.link.receiver import RECEIVERS, Arrival, Pilots, pilot_symbols
from unfolded_ce.link.transmitter import Emission, Radiated
from unfolded_ce.precoding.base import Dithered, Precoded
from unfolded_ce.precoding.error_rate import expected_ber
from unfolded_ce.precoding.power import optimal_beta
from unfolded_ce.signal.modulation import constellation
from unfolded_ce.signal.regions import expected_bit_errors

Send = Callable[[Channel, Tensor], Precoded]
UNSERVED_MSE = 100  # a user's symbols are then 20 dB below the rest of what it receives


@dataclass(frozen=True)
class Received:
    """One OFDM symbol of each setup, from the antennas on. A loss needs only the tensors."""

    examples: Examples
    sent: Precoded  # what leaves the antennas, with the beta that the users are told
    emission: Emission | None  # if a transmitter is simulated
    receiver: str
    pilots: Sequence[Pilots] = ()  # for each setup, if they need some

    @cached_property
    def arrivals(self) -> list[Arrival]:
        """For each setup, what arrives over the true channel."""
        channel, transmitter = self.examples.channel, self.examples.transmitter
        if transmitter is None or self.emission is None:
            signals = channel.apply(self.sent.waveform)
        else:
            signals = transmitter.arriving(self.emission, channel)
        clean = signals.numpy(force=True).astype(np.complex128)
        pilots: Sequence[Pilots | None] = self.pilots or [None] * len(clean)
        setups = zip(clean, self.examples.payloads, self.sent.beta.tolist(), pilots, strict=True)
        return [Arrival(*setup) for setup in setups]

    @cached_property
    def _scales(self) -> list[NDArray[np.float64]]:
        return [RECEIVERS[self.receiver](arrival) for arrival in self.arrivals]

    def scale(self, setup: int) -> NDArray[np.float64]:
        """By what each user multiplies what it receives. It broadcasts to [K, I]."""
        return self._scales[setup]

    def _user_errors(self, setup: int) -> NDArray[np.float64]:
        """[K] each user's mean squared error, with the noise averaged out."""
        arrival, scale = self.arrivals[setup], self.scale(setup)
        distortion = np.abs(scale * arrival.clean - arrival.payload.symbols) ** 2
        return np.mean(distortion + scale**2, -1)

    def unserved(self, setup: int) -> NDArray[np.bool_]:
        """[K] the users who divide by a gain of their own that is next to nothing.

        Their error has no bound, and says only how near 0 that gain came. So the MSE and the EVM
        count it as the symbols' power, which is what the common receiver gives such a user.
        """
        return (self._user_errors(setup) > UNSERVED_MSE) & (self.receiver == "per-user")

    def estimates(self, setup: int) -> NDArray[np.complex128]:
        """[K, I] the users' estimates of their symbols, with the drawn noise."""
        return self.scale(setup) * self.arrivals[setup].noisy

    def errors(self, setup: int) -> NDArray[np.int64]:
        """[K] each user's wrong bits."""
        return self.arrivals[setup].payload.errors(self.estimates(setup))

    def expected_errors(self, setup: int) -> NDArray[np.float64]:
        """[K] the same with the noise averaged out, at these scales."""
        arrival, scale = self.arrivals[setup], np.maximum(self.scale(setup), 1e-12)
        arrays = scale * arrival.clean, arrival.payload.symbols, scale**2
        landed, symbols, noise = map(torch.from_numpy, arrays)
        return (
            expected_bit_errors(landed, symbols, noise, arrival.payload.modulation).sum(-1).numpy()
        )

    def mse(self, setup: int) -> float:
        """The mean squared error of the estimates, with the noise averaged out."""
        return float(np.where(self.unserved(setup), 1, self._user_errors(setup)).mean())


def _after_transmitter(examples: Examples, sent: Precoded, radiated: Radiated) -> Precoded:
    """The radiated waveform, with the precoder's beta corrected for the transmitter's gain.

    The APs know their estimate and their own transmitter, but not the true channel. So they find
    on the estimate by what factor the transmitter moves the best beta, and apply that factor to the
    precoder's. Whatever the precoder made of the estimate's error thus stays in it.
    """
    estimate = examples.estimate
    before = optimal_beta(estimate.apply(sent.waveform), examples.symbols)
    after = Precoded.of(estimate, examples.wanted, radiated.waveform)
    factor = after.beta / torch.where(before > 0, before, 1)
    return Precoded(after.waveform, after.amplitude, sent.beta * factor)


def receive(examples: Examples, sent: Precoded, receiver: str = "common") -> Received:
    """Send a precoder's output through the transmitter and over the true channel.

    A `Dithered` mean is no signal to amplify, so it is received as if the transmitter were ideal.
    """
    if examples.transmitter is None:
        return Received(examples, sent, None, receiver)
    if isinstance(sent, Dithered):
        return Received(examples.without_transmitter(), sent, None, receiver)
    emission = examples.transmitter.emit(sent.waveform)
    sent = _after_transmitter(examples, sent, emission.radiated)
    return Received(examples, sent, emission, receiver)


def expected_bers(send: Send, examples: Examples, receiver: str) -> NDArray[np.float64]:
    """[B] of a precoder over the whole link, with the noise averaged out. It serves to tune by."""
    sent = receive(examples, send(examples.estimate, examples.symbols)).sent
    noise = examples.channel.per_setup(1)[:, None]
    return expected_ber(examples.channel, examples.wanted, sent, noise, receiver).double().numpy()


def _pilot_payloads(setup: Examples, count: int, step: int) -> list[Payload]:
    rng = generator(*setup.keys[0], Purpose.RECEIVER, step)
    (payload,) = setup.payloads
    labels = rng.choice(len(constellation(payload.modulation)), (count, *payload.labels.shape))
    return [replace(payload, labels=each) for each in labels]


def further_symbols(
    send: Send, examples: Examples, one_by_one: bool, step: int = 0
) -> list[list[Arrival]]:
    """For each setup, what its users get of further OFDM symbols from `send`.

    There are some only where one symbol is too short to learn a gain from. A user's function may
    expect one setup at a time, and so gets them `one_by_one`.
    """
    count, setups = pilot_symbols(len(examples.channel.occupied)), range(len(examples.keys))
    if not count:
        return [[] for _ in setups]
    places = [setup for setup in setups for _ in range(count)]
    payloads = [p for setup in setups for p in _pilot_payloads(examples.select(setup), count, step)]

    size = 1 if one_by_one else len(places)
    arrivals = []
    for start in range(0, len(places), size):
        part = slice(start, start + size)
        copies = examples.select(*places[part]).carrying(payloads[part])
        arrivals += receive(copies, send(copies.estimate, copies.symbols)).arrivals
    return [arrivals[setup * count : (setup + 1) * count] for setup in setups]


def with_pilots(received: Received, further: Sequence[Sequence[Arrival]]) -> Received:
    """With each setup's `further_symbols` as its pilots.

    On so short a grid beta differs much from symbol to symbol. The per-user receiver is told it, as
    the common one is, and learns only what its own gain adds to that.
    """
    if not any(further):
        return received
    pilots = []
    for arrivals, beta in zip(further, received.sent.beta.tolist(), strict=True):
        clean = [each.clean for each in arrivals]
        if received.receiver == "per-user" and beta > 0:
            clean = [each.clean * (each.beta / beta) for each in arrivals]
        pilots.append(
            Pilots(np.hstack([each.payload.symbols for each in arrivals]), np.hstack(clean))
        )
    return replace(received, pilots=pilots)

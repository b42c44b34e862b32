"""What the users receive of a precoder's output. Evaluation, validation and losses all use this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray

from unfolded_ce.link.batches import Examples
from unfolded_ce.link.receiver import RECEIVERS, Heard
from unfolded_ce.link.transmitter import Emission, Radiated
from unfolded_ce.precoding.base import Dithered, Precoded
from unfolded_ce.precoding.power import optimal_beta


@dataclass(frozen=True)
class Received:
    """One OFDM symbol of each setup, from the antennas on. A loss needs only the tensors."""

    examples: Examples
    sent: Precoded  # what leaves the antennas, with the beta that the users are told
    emission: Emission | None  # if a transmitter is simulated
    receiver: str

    @cached_property
    def heard(self) -> list[Heard]:
        """For each setup, what arrives over the true channel."""
        channel, transmitter = self.examples.channel, self.examples.transmitter
        if transmitter is None or self.emission is None:
            signals = channel.apply(self.sent.waveform)
        else:
            signals = transmitter.arriving(self.emission, channel)
        setups = zip(
            signals.numpy(force=True), self.examples.payloads, self.sent.beta.tolist(), strict=True
        )
        return [
            Heard(clean.astype(np.complex128), payload, beta) for clean, payload, beta in setups
        ]

    def scale(self, setup: int) -> NDArray[np.float64]:
        """By what each user multiplies what it receives. It broadcasts to [K, I]."""
        return RECEIVERS[self.receiver](self.heard[setup])

    def estimates(self, setup: int) -> NDArray[np.complex128]:
        """[K, I] the users' estimates of their symbols, with the drawn noise."""
        return self.scale(setup) * self.heard[setup].noisy

    def errors(self, setup: int) -> NDArray[np.int64]:
        """[K] each user's wrong bits."""
        return self.heard[setup].payload.errors(self.estimates(setup))

    def mse(self, setup: int) -> float:
        """The mean squared error of the estimates, with the noise averaged out."""
        heard, scale = self.heard[setup], self.scale(setup)
        distortion = np.abs(scale * heard.clean - heard.payload.symbols) ** 2
        return float(np.mean(distortion + scale**2))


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
        return Received(examples.behind(None), sent, None, receiver)
    emission = examples.transmitter.emit(sent.waveform)
    sent = _after_transmitter(examples, sent, emission.radiated)
    return Received(examples, sent, emission, receiver)

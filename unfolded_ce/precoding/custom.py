"""A user's own precoder or network, held to the rules that ours keep."""

import contextlib
import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.errors import InputError
from unfolded_ce.precoding.base import Precoded, Precoder
from unfolded_ce.precoding.networks import alphabet_of, in_precision, is_inexact, is_stock
from unfolded_ce.runtime.imports import blaming, is_ours, name_of
from unfolded_ce.settings import parse_bits
from unfolded_ce.signal.alphabet import nearest_point

TOLERANCE = 1e-4
Forward = Callable[[Channel, Tensor], object]


def _waveform(name: str, output: object, channel: Channel) -> Tensor:
    try:
        waveform = torch.as_tensor(getattr(output, "waveform", output))
    except (TypeError, ValueError, RuntimeError):
        kind = type(output).__name__
        raise InputError(f"{name} returned {kind}, not a waveform or a Precoded") from None
    shape = [channel.setups, channel.antennas, channel.subcarriers]
    if list(waveform.shape) != shape:
        raise InputError(f"{name} returned shape {list(waveform.shape)}, not {shape}")
    return waveform.to(channel.coefficients)


def completed(name: str, output: object, channel: Channel, symbols: Tensor) -> Precoded:
    """What a network returned, as a `Precoded`. The gradient stays, and no value is looked at."""
    waveform = _waveform(name, output, channel)
    return output if isinstance(output, Precoded) else Precoded.of(channel, symbols, waveform)


def _output(name: str, forward: Forward, channel: Channel, symbols: Tensor) -> Tensor:
    # Copies, so that nothing it does in place reaches the other methods.
    own = channel.scaled(torch.ones_like(channel.ap_gains[:, 0]))
    with blaming(name):
        output = forward(own, symbols.clone())
    return _waveform(name, output, channel)


@contextlib.contextmanager
def _evaluating(network: nn.Module) -> Iterator[None]:
    modes = {module: module.training for module in network.modules()}
    network.eval()
    try:
        yield
    finally:
        for module, mode in modes.items():
            module.training = mode


class Custom:
    """Checks the alphabet, the envelope and the power of `forward`'s waveform, and solves beta."""

    def __init__(self, name: str, forward: Forward, bits: float, iterations: int = 0) -> None:
        self.name, self._forward, self.bits, self.iterations = name, forward, bits, iterations

    def __call__(self, channel: Channel, symbols: Tensor) -> Precoded:
        name = self.name
        sent = Precoded.of(channel, symbols, _output(name, self._forward, channel, symbols))
        if not sent.waveform.isfinite().all():
            raise InputError(f"{name} returned NaN or Inf")
        if sent.amplitude.max() > 1 + TOLERANCE:
            raise InputError(f"{name} exceeds the power limit: |x| is at most 1")
        envelope = channel.per_antenna(sent.amplitude)[..., None]
        legal = nearest_point(sent.waveform, self.bits) * envelope
        if (sent.waveform - legal).abs().max() > TOLERANCE:
            raise InputError(f"{name} left the {self.bits}-bit alphabet or one envelope per AP")
        return sent


class _Placed:
    """Runs a network in evaluation mode, as a copy if its device or precision is another."""

    def __init__(self, network: nn.Module) -> None:
        self._network = network

    def __call__(self, channel: Channel, symbols: Tensor, method: str = "__call__") -> object:
        device, dtype = symbols.device, symbols.real.dtype
        network = self._network
        inexact = [v for v in (*network.parameters(), *network.buffers()) if is_inexact(v)]
        if any((values.device, values.dtype.to_real()) != (device, dtype) for values in inexact):
            self._network = in_precision(copy.deepcopy(network), dtype).to(device)
        with _evaluating(self._network):
            return getattr(self._network, method)(channel, symbols)


def output_of(network: nn.Module, channel: Channel, symbols: Tensor) -> Tensor:
    """The waveform of any network, in evaluation mode."""
    return _output(name_of(network), _Placed(network), channel, symbols)


@torch.no_grad()
def note_bits(network: Any, channel: Channel, symbols: Tensor) -> None:
    """Give a network that did not keep its `bits` those of the waveform that it sends."""
    if not hasattr(network, "bits"):
        network.bits = alphabet_of(output_of(network, channel, symbols))


class _OwnNetwork(Custom):
    """One that builds on ours still heeds a leakage weight, and holds its power if ours runs."""

    def __init__(self, network: Any) -> None:
        iterations, placed = getattr(network, "iterations", 0), _Placed(network)
        budget = iterations if isinstance(iterations, int) else 0
        super().__init__(name_of(network), placed, parse_bits(network.bits), budget)
        if hasattr(network, "with_leakage_weight"):
            self.leakage_weight = network.leakage_weight
            self.with_leakage_weight = lambda w: _OwnNetwork(network.with_leakage_weight(w))
        if hasattr(network, "hold") and is_ours(type(network).forward):
            self.hold = partial(placed, method="hold")
        # Around a user's denoiser or controller, our code makes the waveform and knows its beta.
        self._trusted = hasattr(network, "own_parts") and is_ours(type(network).forward)

    def __call__(self, channel: Channel, symbols: Tensor) -> Precoded:
        if not self._trusted:
            return super().__call__(channel, symbols)
        with blaming(self.name):
            return cast(Precoded, self._forward(channel, symbols))


def as_precoder(network: Any) -> Precoder:
    """Ours as they are, and a network with a user's code in it with its output checked."""
    checked = isinstance(network, nn.Module) and not is_stock(network)
    return _OwnNetwork(network) if checked else network

"""Any network or function, held to the one contract that all precoders keep.

This is the one place that looks at what such an object offers. From here on it is a `Precoder`,
with its abilities declared.
"""

import contextlib
import copy
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import expected_channel
from unfolded_ce.contenders.identity import runs_users_code
from unfolded_ce.contenders.networks import (
    alphabet_of,
    in_precision,
    is_inexact,
    stated_bits,
)
from unfolded_ce.errors import InputError
from unfolded_ce.precoding.abilities import Abilities, declared, goes_with_forward
from unfolded_ce.precoding.base import HeldPower, Precoded, Precoder, envelopes
from unfolded_ce.precoding.loss import mse_with_error
from unfolded_ce.runtime.imports import blaming, name_of
from unfolded_ce.signal.alphabet import nearest_point

TOLERANCE = 1e-4  # of a sample, whose full power is 1; well above float32's rounding
POOR_BETA = 1.25  # a beta that raises the MSE by this factor, or 1 dB, is probably a mistake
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


def _own_beta(name: str, output: object, channel: Channel) -> Tensor | None:
    """[B] the beta of a `Precoded`, if it holds one that the users can scale by."""
    if not isinstance(output, Precoded):
        return None
    with contextlib.suppress(TypeError, ValueError, RuntimeError):
        beta = channel.per_setup(torch.as_tensor(output.beta))
        if bool((beta.isfinite() & (beta >= 0)).all()):
            return beta
    message = f"the beta of {name} is not a number of at least 0 for each setup, so we solve it"
    warnings.warn(message, stacklevel=1)
    return None


def _own_amplitude(output: Any, measured: Tensor) -> Tensor:
    """That of a `Precoded` if its waveform bears it out, since the `measured` one has rounding."""
    with contextlib.suppress(TypeError, RuntimeError):
        if torch.allclose(output.amplitude, measured, atol=TOLERANCE):
            return output.amplitude.expand_as(measured)
    return measured


def completed(name: str, output: object, channel: Channel, symbols: Tensor) -> Precoded:
    """What a network returned, as a `Precoded`. The gradient stays, and no value is looked at."""
    waveform = _waveform(name, output, channel)
    if not isinstance(output, Precoded):
        return Precoded.of(channel, symbols, waveform)
    if isinstance(output.amplitude, Tensor) and isinstance(output.beta, Tensor):
        return output.on_live_antennas(channel)
    solved = Precoded.of(channel, symbols, waveform)
    beta = _own_beta(name, output, channel)
    return solved if beta is None else replace(solved, beta=beta)


def _output(name: str, forward: Forward, channel: Channel, symbols: Tensor) -> object:
    # Copies, so that nothing it does in place reaches the other methods.
    own = channel.scaled(torch.ones_like(channel.ap_gains[:, 0]))
    with blaming(name):
        return forward(own, symbols.clone())


class Custom:
    """Runs `code`, and checks the alphabet, the envelope and the power of its waveform.

    A beta that it returns is used. For a bare waveform, beta is solved.
    """

    iterations = 0

    def __init__(self, name: str, code: Any, forward: Forward, bits: float | None) -> None:
        self.name = name
        self.code = code  # the function or object, by which a folder knows it
        self.bits = bits
        own = declared(code)
        self.abilities = Abilities(
            needs_own_gains=own.needs_own_gains,
            is_local=own.is_local,
            runs_users_code=runs_users_code(code),
        )
        self._forward = forward

    def __call__(self, channel: Channel, symbols: Tensor) -> Precoded:
        output = _output(self.name, self._forward, channel, symbols)
        solved = Precoded.of(channel, symbols, _waveform(self.name, output, channel))
        self._check_waveform(channel, solved)
        beta = _own_beta(self.name, output, channel)
        if beta is None:
            return solved
        sent = Precoded(solved.waveform, _own_amplitude(output, solved.amplitude), beta)
        expected = expected_channel(channel)
        own_mse = mse_with_error(expected, symbols, sent)
        is_poor = (own_mse > POOR_BETA * mse_with_error(expected, symbols, solved)).any()
        if is_poor and not self.abilities.needs_own_gains:  # whose users have no use for beta
            message = (
                f"the users scale by the beta that {self.name} returns, which costs over 1 dB of "
                "MSE; return the waveform alone to have beta solved"
            )
            warnings.warn(message, stacklevel=1)
        return sent

    def _check_waveform(self, channel: Channel, sent: Precoded) -> None:
        if not sent.waveform.isfinite().all():
            raise InputError(f"{self.name} returned NaN or Inf")
        envelope = envelopes(channel, sent.waveform, sent.amplitude)
        if (sent.amplitude if self.bits is None else envelope).max() > 1 + TOLERANCE:
            raise InputError(f"{self.name} exceeds the power limit: |x| is at most 1")
        if self.bits is None:
            return
        legal = nearest_point(sent.waveform, self.bits) * envelope[..., None]
        if (sent.waveform - legal).abs().max() > TOLERANCE:
            raise InputError(
                f"{self.name} left the {self.bits}-bit alphabet or one envelope per AP. An antenna "
                "may be off, but only for a whole OFDM symbol"
            )


@contextlib.contextmanager
def _evaluating(network: nn.Module) -> Iterator[None]:
    modes = {module: module.training for module in network.modules()}
    network.eval()
    try:
        yield
    finally:
        for module, mode in modes.items():
            module.training = mode


class _Placed:
    """Runs a network in evaluation mode, as a copy if its device or precision is another."""

    def __init__(self, network: nn.Module) -> None:
        self._network = network

    def __call__(self, channel: Channel, symbols: Tensor, method: str = "__call__") -> Any:
        device, dtype = symbols.device, symbols.real.dtype
        network = self._network
        inexact = [v for v in (*network.parameters(), *network.buffers()) if is_inexact(v)]
        if any((values.device, values.dtype.to_real()) != (device, dtype) for values in inexact):
            self._network = in_precision(copy.deepcopy(network), dtype).to(device)
        with _evaluating(self._network):
            return getattr(self._network, method)(channel, symbols)


def output_of(network: nn.Module, channel: Channel, symbols: Tensor) -> Tensor:
    """The waveform of any network, in evaluation mode."""
    name = name_of(network)
    return _waveform(name, _output(name, _Placed(network), channel, symbols), channel)


@torch.no_grad()
def note_bits(network: Any, channel: Channel, symbols: Tensor) -> None:
    """Give a network that did not keep its `bits` those of the waveform that it sends."""
    if stated_bits(network) is None:
        network.bits = alphabet_of(output_of(network, channel, symbols))


class CheckedNetwork(Custom):
    """A torch module, with the abilities that it declares, inherits or offers by a method."""

    def __init__(self, network: Any) -> None:
        self._placed = _Placed(network)
        super().__init__(name_of(network), network, self._placed, stated_bits(network))
        self.abilities = replace(
            declared(network),
            holds_power=goes_with_forward(network, "hold"),
            takes_leakage_weight=hasattr(network, "with_leakage_weight"),
            runs_users_code=self.abilities.runs_users_code,
        )
        self.check_size = getattr(network, "check_size", lambda channel: None)
        iterations = getattr(network, "iterations", 0)
        self.iterations = iterations if isinstance(iterations, int) else 0

    @property
    def leakage_weight(self) -> float:
        return self.code.leakage_weight

    def with_leakage_weight(self, weight: float) -> "CheckedNetwork":
        return CheckedNetwork(self.code.with_leakage_weight(weight))

    def hold(self, channel: Channel, symbols: Tensor) -> HeldPower:
        held = self._placed(channel, symbols, "hold")
        return held if isinstance(held, HeldPower) else HeldPower(held(symbols), held)


def unwrapped(precoder: Precoder) -> Any:
    """The module of a `CheckedNetwork`. Anything else stays as it is."""
    return precoder.code if isinstance(precoder, CheckedNetwork) else precoder

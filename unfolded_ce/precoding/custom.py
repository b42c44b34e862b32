"""A user's own precoder, named by import path."""

import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.errors import InputError
from unfolded_ce.precoding.base import Precoded, ap_amplitudes
from unfolded_ce.signal.alphabet import nearest_point

TOLERANCE = 1e-4


@dataclass(frozen=True)
class Custom:
    """Wraps function(channel, symbols, bits) -> waveform [B, M, S], and holds it to the rules."""

    name: str
    function: Callable[[Channel, Tensor, float], object]
    digest: str  # of its source file
    bits: float
    iterations: int = 0

    def __call__(self, channel: Channel, symbols: Tensor) -> Precoded:
        try:
            # Copies, so that nothing it does in place reaches the other methods.
            own = channel.scaled(torch.ones_like(channel.ap_gains[:, 0]))
            waveform = torch.as_tensor(self.function(own, symbols.clone(), self.bits)).to(symbols)
        except Exception as error:
            raise InputError(f"{self.name} failed: {type(error).__name__}: {error}") from error
        shape = [channel.setups, channel.antennas, channel.subcarriers]
        if list(waveform.shape) != shape:
            raise InputError(f"{self.name} returned shape {list(waveform.shape)}, not {shape}")
        if not waveform.isfinite().all():
            raise InputError(f"{self.name} returned NaN or Inf")
        amplitude = ap_amplitudes(channel, waveform)
        if amplitude.max() > 1 + TOLERANCE:
            raise InputError(f"{self.name} exceeds the power limit: |x| is at most 1")
        legal = nearest_point(waveform, self.bits) * channel.per_antenna(amplitude)[..., None]
        if (waveform - legal).abs().max() > TOLERANCE:
            raise InputError(
                f"{self.name} left the {self.bits}-bit alphabet or one envelope per AP"
            )
        return Precoded.of(channel, symbols, waveform)


def _import(location: str) -> ModuleType:
    if not location.endswith(".py"):
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))
        return importlib.import_module(location)
    spec = importlib.util.spec_from_file_location(f"_precoder_{Path(location).stem}", location)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def import_precoder(name: str, bits: float) -> Custom:
    """Import 'package.module:function' or 'path/file.py:function'."""
    location, _, attribute = name.rpartition(":")
    if not location:
        raise InputError(f"a precoder is named as module:function or file.py:function, not {name}")
    try:
        module = _import(location)
        function = getattr(module, attribute)
        source = Path(module.__file__).read_bytes() if module.__file__ else b""
    except Exception as error:
        raise InputError(f"cannot import {name}: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise InputError(f"{name} is not a function")
    return Custom(name, function, hashlib.sha256(source).hexdigest()[:16], bits)

"""Deep-unfolded constant-envelope precoding for cell-free massive MIMO-OFDM.

The names in `__all__` are the public interface. They load on first use, so that the command
line starts without torch, and precoding needs neither Lightning nor matplotlib.
"""

import importlib
from typing import TYPE_CHECKING

from unfolded_ce.errors import ChannelWarning, InputError

if TYPE_CHECKING:
    from unfolded_ce.api.draw import draw, estimate_channel
    from unfolded_ce.api.evaluate import evaluate
    from unfolded_ce.api.precode import Transmission, hold_power, precode
    from unfolded_ce.api.precoders import load
    from unfolded_ce.api.tiers import Tiers
    from unfolded_ce.api.train import TrainingRun, train
    from unfolded_ce.channel.build import channel_from_response, channel_from_taps
    from unfolded_ce.channel.operators import Channel
    from unfolded_ce.channel.scenario import Scenario
    from unfolded_ce.channel.sionna import taps_from_sionna
    from unfolded_ce.link.amplifier import rapp
    from unfolded_ce.link.settings import Link
    from unfolded_ce.link.transmitter import Radiated, Transmitter
    from unfolded_ce.precoding.base import Precoded, send
    from unfolded_ce.precoding.loss import SmoothLoss
    from unfolded_ce.precoding.propagation.adaptive import AdaptiveController
    from unfolded_ce.precoding.propagation.controller import Controller
    from unfolded_ce.precoding.propagation.denoisers import posterior_mean
    from unfolded_ce.precoding.propagation.linear_step import LinearStep
    from unfolded_ce.precoding.propagation.network import Propagation
    from unfolded_ce.precoding.propagation.scheduled import ScheduledController
    from unfolded_ce.precoding.propagation.state import (
        LinearEstimate,
        PropagationState,
        PropagationSteps,
    )
    from unfolded_ce.precoding.ridge import RidgeInverse
    from unfolded_ce.precoding.squid.exact import max_power, power_control
    from unfolded_ce.precoding.squid.iteration import Squid
    from unfolded_ce.precoding.squid.layers import PowerUpdate, SquidLayer
    from unfolded_ce.precoding.squid.unfolded import Unfolded
    from unfolded_ce.reporting.results import Results
    from unfolded_ce.signal.alphabet import quantise
    from unfolded_ce.training.data import ChannelDataModule
    from unfolded_ce.training.module import PrecoderModule

__all__ = [
    "AdaptiveController",
    "Channel",
    "ChannelDataModule",
    "ChannelWarning",
    "Controller",
    "InputError",
    "LinearEstimate",
    "LinearStep",
    "Link",
    "PowerUpdate",
    "Precoded",
    "PrecoderModule",
    "Propagation",
    "PropagationState",
    "PropagationSteps",
    "Radiated",
    "Results",
    "RidgeInverse",
    "Scenario",
    "ScheduledController",
    "SmoothLoss",
    "Squid",
    "SquidLayer",
    "Tiers",
    "TrainingRun",
    "Transmission",
    "Transmitter",
    "Unfolded",
    "channel_from_response",
    "channel_from_taps",
    "draw",
    "estimate_channel",
    "evaluate",
    "hold_power",
    "load",
    "max_power",
    "posterior_mean",
    "power_control",
    "precode",
    "quantise",
    "rapp",
    "send",
    "taps_from_sionna",
    "train",
]

_MODULES = {
    "api.draw": ("draw", "estimate_channel"),
    "api.evaluate": ("evaluate",),
    "api.precode": ("Transmission", "hold_power", "precode"),
    "api.precoders": ("load",),
    "api.tiers": ("Tiers",),
    "api.train": ("TrainingRun", "train"),
    "channel.build": ("channel_from_response", "channel_from_taps"),
    "channel.operators": ("Channel",),
    "channel.scenario": ("Scenario",),
    "channel.sionna": ("taps_from_sionna",),
    "link.amplifier": ("rapp",),
    "link.settings": ("Link",),
    "link.transmitter": ("Radiated", "Transmitter"),
    "precoding.base": ("Precoded", "send"),
    "precoding.loss": ("SmoothLoss",),
    "precoding.propagation.adaptive": ("AdaptiveController",),
    "precoding.propagation.controller": ("Controller",),
    "precoding.propagation.denoisers": ("posterior_mean",),
    "precoding.propagation.linear_step": ("LinearStep",),
    "precoding.propagation.network": ("Propagation",),
    "precoding.propagation.scheduled": ("ScheduledController",),
    "precoding.propagation.state": ("LinearEstimate", "PropagationState", "PropagationSteps"),
    "precoding.ridge": ("RidgeInverse",),
    "precoding.squid.exact": ("max_power", "power_control"),
    "precoding.squid.iteration": ("Squid",),
    "precoding.squid.layers": ("PowerUpdate", "SquidLayer"),
    "precoding.squid.unfolded": ("Unfolded",),
    "reporting.results": ("Results",),
    "signal.alphabet": ("quantise",),
    "training.data": ("ChannelDataModule",),
    "training.module": ("PrecoderModule",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)

"""Deep-unfolded constant-envelope precoding for cell-free massive MIMO-OFDM.

The names in `__all__` are the public interface. They load on first use, so that the command
line starts without torch.
"""

import importlib
from typing import TYPE_CHECKING

from unfolded_ce.errors import ChannelWarning, InputError

if TYPE_CHECKING:
    from unfolded_ce.api import Transmission, hold_power, load, precode
    from unfolded_ce.channel.build import channel_from_response, channel_from_taps
    from unfolded_ce.channel.operators import Channel
    from unfolded_ce.channel.sionna import taps_from_sionna
    from unfolded_ce.precoding.base import Precoded
    from unfolded_ce.precoding.exact import max_power, power_control
    from unfolded_ce.signal.alphabet import quantise

__all__ = [
    "Channel",
    "ChannelWarning",
    "InputError",
    "Precoded",
    "Transmission",
    "channel_from_response",
    "channel_from_taps",
    "hold_power",
    "load",
    "max_power",
    "power_control",
    "precode",
    "quantise",
    "taps_from_sionna",
]

_MODULES = {
    "api": ("Transmission", "hold_power", "load", "precode"),
    "channel.build": ("channel_from_response", "channel_from_taps"),
    "channel.operators": ("Channel",),
    "channel.sionna": ("taps_from_sionna",),
    "precoding.base": ("Precoded",),
    "precoding.exact": ("max_power", "power_control"),
    "signal.alphabet": ("quantise",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)

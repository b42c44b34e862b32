"""The constructor arguments that rebuild a network.

Python does not remember them. So they are read from the network's attributes, and then put to the
test: the class is built again, and must give the same output with the same weights.
"""

import contextlib
import json
from typing import Any

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.errors import InputError
from unfolded_ce.precoding.custom import output_of
from unfolded_ce.precoding.networks import (
    architecture_of,
    build_network,
    in_precision,
    is_built_in,
    parameters_of,
)
from unfolded_ce.runtime.devices import borrowed, reseed
from unfolded_ce.settings import Settings

Probe = tuple[Channel, Tensor]


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    """Those that JSON holds, as they come back from it."""
    kept = {}
    for name, value in values.items():
        with contextlib.suppress(TypeError, ValueError):
            kept[name] = json.loads(json.dumps(value))
    return kept


def defaults_of(kind: type) -> dict[str, Any]:
    """The default of each named argument but the bits; `Parameter.empty` where it has none."""
    named = (
        p
        for p in parameters_of(kind).values()
        if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
    )
    return {each.name: each.default for each in named if each.name != "bits"}


def shown_arguments(network: Any) -> dict[str, Any]:
    """The plain arguments that a network keeps under their own names, or that we built it with."""
    names, shape = defaults_of(type(network)), getattr(network, "architecture", None)
    found = {}
    for name in names:
        value = getattr(network, name, getattr(network, f"_{name}", ...))
        found[name] = len(value) if isinstance(value, torch.nn.ModuleList) else value
    found |= vars(network).get("_built_with", {})
    if isinstance(shape, Settings):  # of a subclass of ours, which may pass on **keywords
        passes = any(p.kind is p.VAR_KEYWORD for p in parameters_of(type(network)).values())
        found = {**vars(shape), **found} if passes else found
        found |= {name: value for name, value in vars(shape).items() if name in found}
    return _plain({name: value for name, value in found.items() if name != "bits"})


def _rebuilds(network: Any, arguments: dict[str, Any], probe: Probe | None) -> bool:
    def output(network: Any, channel: Channel, symbols: Tensor) -> Tensor:
        with torch.no_grad(), borrowed(torch.get_num_threads(), symbols.device):
            reseed(symbols.device, 0)
            return output_of(network, channel, symbols)

    try:
        again = build_network(type(network), architecture_of(network) | arguments)
        del vars(again)["_built_with"]
        if probe:
            in_precision(again, probe[1].real.dtype)
        again.load_state_dict(network.state_dict())
        kept = shown_arguments(again)
        alike = all(kept.get(name, value) == value for name, value in arguments.items())
        if not alike and "_built_with" not in vars(network):  # an attribute is not its argument
            return False
        return not probe or torch.allclose(output(again, *probe), output(network, *probe))
    except (InputError, RuntimeError):
        return False


def recorded_arguments(network: Any, probe: Probe | None) -> tuple[dict[str, Any], list[str]]:
    """The arguments that a checkpoint can hold, and the names of those to ask for at loading."""
    known, own_parts = architecture_of(network), getattr(network, "own_parts", [])
    if is_built_in(network):
        return known, own_parts
    defaults, shown = defaults_of(type(network)), shown_arguments(network)
    hidden = [name for name in defaults if name not in shown]
    if not (defaults or shown) or _rebuilds(network, shown, probe):
        return _plain(defaults) | shown | known, []
    asked = [name for name in own_parts if name in hidden] or hidden or own_parts or [*shown]
    return {name: value for name, value in shown.items() if name not in asked} | known, asked

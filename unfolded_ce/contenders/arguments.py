"""The arguments that rebuild a network.

What a network shows may not be what it was given. So they are put to the test: the class is built
again, and must give the same output with the same weights.
"""

from typing import Any

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.contenders.custom import output_of
from unfolded_ce.contenders.networks import (
    BUILT_WITH,
    arguments_of,
    build_network,
    defaults_of,
    in_precision,
    plain,
)
from unfolded_ce.errors import InputError
from unfolded_ce.runtime.devices import borrowed, reseed

Probe = tuple[Channel, Tensor]
KEYWORDS = "**keywords"  # stands for arguments whose names are unknown too


def plain_attributes(network: nn.Module) -> dict[str, Any]:
    """The numbers and words that a network and its modules keep, to compare with later."""
    found = {
        f"{path}.{name}".lstrip("."): value
        for path, module in network.named_modules()
        for name, value in vars(module).items()
        if isinstance(value, int | float | str) and name != "training" and name[0] != "_"
    }
    return plain(found)


def _rebuilds(network: Any, arguments: dict[str, Any], probe: Probe | None) -> bool:
    def output(network: Any, channel: Channel, symbols: Tensor) -> Tensor:
        with torch.no_grad(), borrowed(torch.get_num_threads(), symbols.device):
            reseed(symbols.device, 0)
            return output_of(network, channel, symbols)

    try:
        again = build_network(type(network), arguments)
        if probe:
            in_precision(again, probe[1].real.dtype)
        again.load_state_dict(network.state_dict())
        if plain(arguments_of(again)) != plain(arguments_of(network)):
            return False
        return not probe or torch.allclose(output(again, *probe), output(network, *probe))
    except (InputError, RuntimeError):
        return False


def recorded_arguments(network: Any, probe: Probe | None) -> tuple[dict[str, Any], list[str]]:
    """The arguments that a checkpoint can hold, and the names of those to ask for at loading."""
    shown, built = arguments_of(network), vars(network).get(BUILT_WITH, {})
    defaults, own_defaults = defaults_of(type(network)), defaults_of(type(network), inherited=False)
    own = {name: value for name, value in shown.items() if name in ("bits", *own_defaults)}

    # An attribute may have changed since, and a subclass may fix some arguments of its base.
    for arguments in (shown | built, built | shown, own | built):
        objects = [name for name in arguments if name not in plain(arguments)]
        objects = [name for name in objects if arguments[name] is not defaults.get(name)]
        if _rebuilds(network, arguments, probe):
            recorded = plain(own_defaults) | plain(arguments)
            return {k: v for k, v in recorded.items() if k not in objects}, objects

    known = plain(shown | built)
    asked = [name for name in defaults if name not in known]
    asked = asked or [name for name in known if name != "bits"] or [KEYWORDS]
    return {name: value for name, value in known.items() if name not in asked}, asked

"""A network is a class and its arguments, whoever wrote it.

The constructor's signature is the only schema, for flags, configs and checkpoints. All that makes a
network ours is its short name in the catalogue.
"""

import contextlib
import inspect
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from unfolded_ce.errors import InputError, suggestion
from unfolded_ce.precoding.catalogue import NETWORKS, refuse_checkpoint
from unfolded_ce.precoding.options import DEFAULT_BITS
from unfolded_ce.runtime.devices import reseed
from unfolded_ce.runtime.imports import blaming, built_in, import_own, name_of
from unfolded_ce.settings import arguments_text, parse_bits, parse_number, plain_value

Network = nn.Module | type[nn.Module]  # built, or still to be built
BUILT_WITH = "_built_with"  # the attribute with the arguments that we gave it, if we built it
DEPTHS = ("stages", "layers", "iterations")
NO_LEAKAGE_WEIGHT = "only expectation propagation, as in 2bit-v3, has a leakage weight"


def network_class(network: Network | str) -> Network:
    """Import a built-in name, 'file.py:Class' or 'module:Class'. Anything else stays as it is."""
    found: Any = network
    if isinstance(network, str):
        refuse_checkpoint(network)
        found = built_in(NETWORKS[network].target) if network in NETWORKS else import_own(network)
    if not issubclass(found if isinstance(found, type) else type(found), nn.Module):
        raise InputError(f"{name_of(found)} is not a torch module, which a network must be")
    return found


def class_of(network: Network) -> type[nn.Module]:
    """Whether or not it is built."""
    return network if isinstance(network, type) else type(network)


def network_name(network: Network) -> str:
    """What checkpoints and configs call it: its name in the catalogue, or else its class's."""
    kind = class_of(network)
    target = f"{kind.__module__.removeprefix('unfolded_ce.')}:{kind.__name__}"
    if kind.__name__ in NETWORKS:
        raise InputError(
            f"{kind.__name__} names a network of ours, so give your class another name"
        )
    return next((name for name, e in NETWORKS.items() if e.target == target), kind.__name__)


def stated_bits(network: Any) -> float | None:
    """The phase bits that a network keeps, if it does."""
    bits = getattr(network, "bits", None)
    return None if bits is None else parse_bits(bits)


def _signature(kind: Any) -> list[inspect.Parameter]:
    is_bare = kind.__init__ in (nn.Module.__init__, object.__init__)
    return [] if is_bare else [*inspect.signature(kind.__init__).parameters.values()][1:]


def takes_keywords(kind: type) -> bool:
    """Whether its constructor has **keywords."""
    return any(each.kind is each.VAR_KEYWORD for each in _signature(kind))


def parameters_of(kind: type, inherited: bool = True) -> dict[str, inspect.Parameter]:
    """The named arguments of a constructor, and those of the base that gets its **keywords."""
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    own = {each.name: each for each in _signature(kind) if each.kind in named}
    return parameters_of(kind.__mro__[1]) | own if inherited and takes_keywords(kind) else own


def defaults_of(kind: type, inherited: bool = True) -> dict[str, Any]:
    return {name: each.default for name, each in parameters_of(kind, inherited).items()}


def plain(values: Mapping[Any, Any]) -> dict[str, Any]:
    """Those that JSON holds, as they come back from it. NumPy's numbers become Python's."""
    kept = {}
    for name, value in values.items():
        with contextlib.suppress(TypeError, ValueError):
            kept[name] = plain_value(json.loads(json.dumps(value, default=np.generic.item)))
    return kept


def _attribute(network: Any, name: str) -> Any:
    value = getattr(network, name, getattr(network, f"_{name}", ...))
    return len(value) if isinstance(value, nn.ModuleList) else value


def arguments_of(network: Any) -> dict[str, Any]:
    """Those that a network shows, with its bits.

    Python does not remember them. So they are its plain attributes of the same names, where a list
    of modules gives its length. A class may state others in a mapping `_arguments`.
    """
    names = ["bits", *parameters_of(type(network))]
    stated = {k: v for k, v in getattr(network, "_arguments", {}).items() if k in names}
    return plain({name: _attribute(network, name) for name in names}) | stated


def design_of(precoder: Any) -> str | None:
    """What a network has in common with itself at another depth, and None for anything else."""
    if not isinstance(precoder, nn.Module):
        return None
    others = {k: v for k, v in plain(arguments_of(precoder)).items() if k not in DEPTHS}
    return f"{network_name(precoder)}@{arguments_text(others)}"


def takes_dither(network: Network) -> bool:
    """Whether training passes its `forward` a dither."""
    return "dither" in inspect.signature(network.forward).parameters


def checked_argument(parameter: inspect.Parameter | None, value: Any) -> Any:
    """A value as the type that its `parameter` is annotated with, if that is a simple one."""
    annotation = getattr(parameter, "annotation", None)  # which may be text
    name = str(getattr(annotation, "__name__", annotation))
    kind = {"int": int, "float": float, "bool": bool}.get(name)
    if parameter is None or kind is None or value is None or value == math.inf:
        return value
    if kind is not bool:
        return parse_number(parameter.name, value, kind)
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{parameter.name} must be true or false, not {value!r:.60}")
    return bool(value)


def build_network(network: Network, arguments: Mapping[str, Any], seed: int = 0) -> nn.Module:
    """Build a class, with any random weights drawn from `seed`. A built network is returned."""
    if not isinstance(network, type):
        return network
    known, takes_any = parameters_of(network), takes_keywords(network)
    bits = parse_bits(arguments.get("bits", DEFAULT_BITS))
    given = {k: checked_argument(known.get(k), v) for k, v in arguments.items() if k != "bits"}
    for name in given.keys() - known.keys() if not takes_any else ():
        raise InputError(f"{network.__name__} has no argument '{name}': {suggestion(name, known)}")

    call = {"bits": bits, **given} if takes_any or "bits" in known else given
    with blaming(f"{network.__name__}({arguments_text(call)})"), torch.random.fork_rng([]):
        reseed(torch.device("cpu"), seed)
        built: Any = network(**call)
    vars(built)[BUILT_WITH] = given
    if stated_bits(built) is None:
        built.bits = bits
    return built


def is_inexact(values: object) -> bool:
    """Whether this is a real or complex tensor."""
    return isinstance(values, Tensor) and (values.is_floating_point() or values.is_complex())


def in_precision(network: nn.Module, dtype: torch.dtype) -> nn.Module:
    """Cast a network in place. `Module.to` would drop the imaginary part of its weights."""

    def cast(values: Tensor) -> Tensor:
        if values.is_complex():
            return values.to(dtype.to_complex())
        return values.to(dtype) if values.is_floating_point() else values

    return network._apply(cast)


def alphabet_of(waveform: Tensor) -> float:
    """The phase bits of a waveform. No two alphabets share a point, so there is one answer."""
    phase = waveform.detach()[waveform != 0].angle()
    for bits in range(1, 11):  # finer ones drown in rounding
        if bool(((phase * 2**bits).cos() < -0.999).all()):
            return bits
    return math.inf

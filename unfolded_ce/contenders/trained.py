"""From a checkpoint's plain data to its network, and what a checkpoint says of a network."""

import warnings
from collections.abc import Mapping
from typing import Any

import torch
from torch import nn

from unfolded_ce.contenders.arguments import (
    KEYWORDS,
    Probe,
    defaults_of,
    plain_attributes,
    recorded_arguments,
    shown_arguments,
    unusual_arguments,
)
from unfolded_ce.contenders.experience import KEPT_AS, Experience
from unfolded_ce.contenders.networks import (
    Network,
    architecture_of,
    build_network,
    class_of,
    in_precision,
    is_inexact,
    network_class,
    network_name,
)
from unfolded_ce.errors import InputError
from unfolded_ce.files.checkpoint import KIND, Checkpoint
from unfolded_ce.files.formats import CURRENT, VERSION_KEY, software_versions
from unfolded_ce.precoding.catalogue import NETWORKS
from unfolded_ce.runtime.imports import class_source
from unfolded_ce.settings import arguments_text, first_difference


def _class_for(saved: Checkpoint, own: Network | None) -> Network:
    if own is None and saved.name not in NETWORKS:
        raise InputError(
            f"{saved.path} needs the class {saved.name}, and a checkpoint never imports code: "
            f"give --network FILE.py:{saved.name}, or network={saved.name} in Python"
        )
    given = network_class(saved.name if own is None else own)
    if saved.name in NETWORKS and network_name(given) != saved.name:
        raise InputError(
            f"{saved.path} holds our network {saved.name}, so load it without "
            f"{network_name(given)}. A subclass or a copy of ours can train on from it, with --init"
        )
    if network_name(given) != saved.name:
        raise InputError(f"{saved.path} needs the class {saved.name}, not {network_name(given)}")
    source = class_source(class_of(given))
    if saved.source and source and source.digest != saved.source.digest:
        message = (
            f"{saved.path} was trained with other code: {saved.name} in {saved.source.file}, as "
            f"it was then, differs from {saved.name} in {source.file} now"
        )
        warnings.warn(message, stacklevel=1)
    return given


def _check_instance(saved: Checkpoint, network: nn.Module, arguments: Mapping[str, Any]) -> None:
    if arguments:
        raise InputError(f"a built network takes no arguments, such as {next(iter(arguments))}")
    recorded, shown = saved.architecture, architecture_of(network)
    if saved.name in NETWORKS:
        shown |= unusual_arguments(network)
    else:
        shown = {k: v for k, v in (shown_arguments(network) | shown).items() if k in recorded}
        recorded = {name: recorded[name] for name in shown}
    if difference := first_difference(recorded, shown):
        raise InputError(f"{saved.path} has another architecture: {difference}")


def _check_arguments(saved: Checkpoint, kind: type, arguments: Mapping[str, Any]) -> None:
    lacking = [name for name in saved.unrecorded or () if name not in arguments]
    if lacking and not (lacking == [KEYWORDS] and arguments):
        keywords = ", ".join(name if name == KEYWORDS else f"{name}=..." for name in lacking)
        raise InputError(
            f"{saved.path} could not record the {' and the '.join(lacking)} of its network: "
            f"give uce.load(path, {kind.__name__}, {keywords}), or pass the network built as "
            "it was. On the command line, plain values follow the class: FILE.py:Class@name=4"
        )
    assumed = defaults_of(kind).keys() - arguments.keys()
    if saved.unrecorded is None and saved.name not in NETWORKS and assumed:
        message = (
            f"{saved.path} has an older format that records no arguments, so {saved.name} is "
            f"built with its default {', '.join(sorted(assumed))}; give any that differed"
        )
        warnings.warn(message, stacklevel=1)


def trained_network(
    saved: Checkpoint, own: Network | None = None, /, **arguments: Any
) -> nn.Module:
    """The trained network. A user's needs its class, or an instance to load into.

    `arguments` add to the recorded ones or replace them. A module among them keeps its own
    weights, unless it is one that the checkpoint asks for.
    """
    given = _class_for(saved, own)
    if isinstance(given, type):
        _check_arguments(saved, given, arguments)
    else:
        _check_instance(saved, given, arguments)
    cause = "is damaged: its contents do not fit its architecture"
    if saved.name not in NETWORKS:
        cause = f"does not fit the class {saved.name} as it is now"
    if arguments:
        cause = f"cannot be built with that {' and that '.join(arguments)}"
    try:
        network = build_network(given, saved.architecture | arguments)
    except InputError as error:
        raise InputError(f"{saved.path} {cause}: {error}") from error
    # A module that replaces one of ours comes with its own weights.
    new = [k for k, v in arguments.items() if callable(v) and k not in (saved.unrecorded or ())]
    replaced = tuple(f"{name}." for name in new)
    weights = {k: v for k, v in saved.weights.items() if not k.startswith(replaced)}
    weights |= {k: v for k, v in network.state_dict().items() if k.startswith(replaced)}
    if any(is_inexact(v) and v.dtype.to_real() == torch.float64 for v in saved.weights.values()):
        in_precision(network, torch.float64)
    try:
        network.load_state_dict(weights)
    except RuntimeError as error:
        if sizes := [name for name in arguments if name in saved.architecture]:
            then, now = ({k: side[k] for k in sizes} for side in (saved.architecture, arguments))
            raise InputError(
                f"{saved.path} was trained with {arguments_text(then)}, and its weights do not fit "
                f"{arguments_text(now)}. Each layer has steps of its own, so train a network for "
                "each size"
            ) from None
        detail = str(error).splitlines()[-1].strip()[:160]
        raise InputError(f"{saved.path} {cause} ({detail})") from None
    if not all(values.isfinite().all() for values in network.parameters()):
        raise InputError(f"{saved.path} is damaged: its weights hold NaN or Inf")
    now = plain_attributes(network) if saved.unrecorded else {}
    if difference := first_difference({k: saved.attributes.get(k, now[k]) for k in now}, now):
        warnings.warn(f"this is not the network saved in {saved.path}: {difference}", stacklevel=1)
    vars(network)[KEPT_AS] = Experience.of(saved)
    return network


def description(
    network: nn.Module, probe: Probe | None, training: Mapping[str, Any]
) -> dict[str, Any]:
    """The keys that make a checkpoint of Lightning's one of ours. `probe` tests its arguments."""
    architecture, unrecorded = recorded_arguments(network, probe)
    return {
        "kind": KIND,
        VERSION_KEY: CURRENT["checkpoint"],
        "network": network_name(network),
        "source": list(class_source(type(network)) or ()),
        "architecture": architecture,
        "unrecorded": unrecorded,
        "attributes": plain_attributes(network) if unrecorded else {},
        "training": {**training, "versions": software_versions()},
    }

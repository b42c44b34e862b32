"""The network that a training run starts with, from the run's settings and any checkpoint."""

import contextlib
import inspect
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from torch import nn

from unfolded_ce.contenders.arguments import recorded_arguments
from unfolded_ce.contenders.networks import (
    Network,
    arguments_of,
    build_network,
    checked_argument,
    class_of,
    defaults_of,
    network_class,
    network_name,
    parameters_of,
)
from unfolded_ce.contenders.spec import Origin, parse
from unfolded_ce.contenders.trained import check_unchanged, trained_network
from unfolded_ce.errors import InputError, suggestion
from unfolded_ce.files.checkpoint import Checkpoint
from unfolded_ce.precoding.catalogue import DEFAULT_NETWORK, NETWORKS, refuse_checkpoint
from unfolded_ce.runtime.imports import built_in
from unfolded_ce.settings import arguments_text, parse_arguments, parse_bits, split_settings


def require(flag: str, name: str, known: Mapping[str, Any], given: object) -> None:
    """Ask for a user's code of which the settings hold only the `name`."""
    if given is None and name not in known:
        own = name.rpartition(":")[2]
        raise InputError(
            f"the {flag} {own} is not built in ({suggestion(own, known)}), and a checkpoint or "
            f"config never imports code: give --{flag} FILE.py:{own}, or {flag}={own} in Python"
        )


def lacking(network: Network, name: str, owners: Collection[str]) -> InputError:
    """For a setting that only other networks have."""
    return InputError(
        f"the network {network_name(network)} has no setting '{name}': that belongs to --network "
        + " and ".join(owners)
    )


def _read(text: Any) -> Any:
    """A flag's or a config's value as Python's literal. What is none stays text."""
    with contextlib.suppress(InputError, KeyError):
        return parse_arguments(f"value={text}")["value"] if isinstance(text, str) else text
    return text


def _named(network: Network, values: Mapping[str, Any], others: Collection[str]) -> dict[str, Any]:
    """The network's arguments that were given each by its own name."""
    known = ["bits", *parameters_of(class_of(network))]
    for name in (name for name in values if name not in known):
        owners = [n for n, each in NETWORKS.items() if name in parameters_of(built_in(each.target))]
        if owners:
            raise lacking(network, name, owners)
        raise InputError(f"unknown setting '{name}': {suggestion(name, [*known, *others])}")
    return {name: _read(value) for name, value in values.items() if value is not None}


def _from_checkpoint(
    network: Network, saved: Checkpoint, arguments: Mapping[str, Any], resumes: bool
) -> nn.Module:
    """A new run may have another class or other arguments, as long as the weights fit."""
    if resumes:
        check_unchanged("a resumed run keeps its network", saved.architecture, arguments)
        arguments = {k: v for k, v in arguments.items() if k not in saved.architecture}
    elif network_name(network) != saved.name:
        kind = class_of(network)
        kept = {k: v for k, v in saved.architecture.items() if k in ("bits", *parameters_of(kind))}
        shape = defaults_of(kind, inherited=False) | kept
        shape = {k: v for k, v in shape.items() if v is not inspect.Parameter.empty}
        own = replace(saved, name=network_name(kind), architecture=shape, source=None)
        try:
            return _from_checkpoint(network, own, arguments, resumes)
        except InputError as error:
            raise InputError(f"{error}; it holds the network {saved.name}") from None
    changes = {k: v for k, v in arguments.items() if v != saved.architecture.get(k, ...)}
    return trained_network(saved, network, **changes if isinstance(network, type) else {})


def trainee(
    values: Mapping[str, Any],
    others: Collection[str],
    own: Network | None,
    saved: Checkpoint | None,
    resumes: bool,
    seed: int,
) -> nn.Module:
    """The network that these `values` describe, with the `saved` weights or else untrained.

    All values are the network's, but for the `others`. `own` is a user's class, or a built
    network, which is then trained in place.
    """
    name, after_name = split_settings(str(values.get("network") or ""))
    refuse_checkpoint(name)
    name = name or (saved.name if saved else DEFAULT_NETWORK)
    require("network", name, NETWORKS, own)
    network = network_class(name if own is None else own)

    arguments = {}
    if values.get("init") and not resumes:
        init = parse(str(values["init"]), (Origin.CHECKPOINT,))
        arguments = {**init.settings, **init.arguments}
    arguments |= parse_arguments(values.get("arguments"))
    named = {k: v for k, v in values.items() if k not in ("network", "arguments", *others)}
    arguments |= _named(network, named, others) | parse_arguments(after_name)
    known = parameters_of(class_of(network))
    arguments = {
        name: parse_bits(value) if name == "bits" else checked_argument(known.get(name), value)
        for name, value in arguments.items()
    }

    if not isinstance(network, type):
        check_unchanged("a built network keeps its shape", arguments_of(network), arguments)
    if saved is not None:
        return _from_checkpoint(network, saved, arguments, resumes)
    return build_network(network, arguments, seed)


def settings_of(network: nn.Module, others: Collection[str]) -> dict[str, Any]:
    """The values from which `trainee` builds this network again, as a config holds them.

    An argument goes under `arguments` if it has the name of one of the `others`, or if it would
    not be read back as it is.
    """
    arguments, _ = recorded_arguments(network, None)
    known = ["bits", *parameters_of(type(network))]
    defaults, values, rest = defaults_of(type(network)), {}, {}
    for name, value in arguments.items():
        is_word = str(value).isalpha() and _read(value) == value
        is_simple = is_word or isinstance(value, int | float)
        if name == "bits" or (is_simple and value is not None and name in {*known} - {*others}):
            values[name] = value
        elif value is not defaults.get(name, ...):
            rest[name] = value
    values |= {"arguments": arguments_text(rest)} if rest else {}
    return {"network": network_name(network), **values}

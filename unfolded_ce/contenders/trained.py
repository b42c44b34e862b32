"""From a checkpoint's plain data to its network, and what a checkpoint says of a network."""

import warnings
from collections.abc import Mapping
from typing import Any

import torch
from torch import nn

from unfolded_ce.contenders.arguments import KEYWORDS, Probe, plain_attributes, recorded_arguments
from unfolded_ce.contenders.experience import KEPT_AS, Experience
from unfolded_ce.contenders.networks import (
    Network,
    arguments_of,
    build_network,
    class_of,
    defaults_of,
    in_precision,
    is_inexact,
    network_class,
    network_name,
    plain,
)
from unfolded_ce.errors import InputError
from unfolded_ce.files.checkpoint import KIND, Checkpoint
from unfolded_ce.files.formats import CURRENT, VERSION_KEY
from unfolded_ce.precoding.catalogue import NETWORKS
from unfolded_ce.runtime.reach import Origins, is_foreign, origins_of
from unfolded_ce.settings import arguments_text, first_difference


def _source_of(kind: type) -> Origins | None:
    """Our own classes keep their outputs from release to release, so they need none."""
    return origins_of(kind) if is_foreign(kind) else None


def _class_for(saved: Checkpoint, own: Network | None) -> Network:
    if own is None and saved.name not in NETWORKS:
        raise InputError(
            f"{saved.path} needs the class {saved.name}, and a checkpoint never imports code: "
            f"give --network FILE.py:{saved.name}, or network={saved.name} in Python"
        )
    given = network_class(saved.name if own is None else own)
    if network_name(given) != saved.name:
        raise InputError(
            f"{saved.path} holds the network {saved.name}, not {network_name(given)}. Any class "
            "that fits its weights can train on from it, with --init"
        )
    then, now = saved.source, _source_of(class_of(given))
    if then and now and (then.own != now.own or then.reach not in ("", now.reach)):
        message = (
            f"{saved.path} was trained with other code: {saved.name} in {then.file}, as it was "
            f"then, differs from {saved.name} in {now.file} now, or in something that it uses"
        )
        warnings.warn(message, stacklevel=1)
    return given


def check_unchanged(rule: str, before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    """Refuse, by this `rule`, an argument that both have with different values."""
    before, now = plain(before), plain(now)
    both = [{name: side[name] for name in before if name in now} for side in (before, now)]
    if difference := first_difference(*both):
        raise InputError(f"{rule}, but {difference}")


def _check_arguments(saved: Checkpoint, kind: type, arguments: Mapping[str, Any]) -> None:
    lacking = [name for name in saved.unrecorded if name not in arguments]
    if lacking and not (lacking == [KEYWORDS] and arguments):
        keywords = ", ".join(name if name == KEYWORDS else f"{name}=..." for name in lacking)
        raise InputError(
            f"{saved.path} could not record the {' and the '.join(lacking)} of its network: "
            f"give uce.load(path, {kind.__name__}, {keywords}), or pass the network built as "
            "it was. On the command line, plain values follow the class: FILE.py:Class@name=4"
        )
    assumed = plain(defaults_of(kind, inherited=False)).keys() - {*saved.architecture, *arguments}
    if assumed - {"bits"}:
        message = (
            f"{saved.path} records no value for some arguments, so {saved.name} is built with its "
            f"default {', '.join(sorted(assumed))}; give any that differed"
        )
        warnings.warn(message, stacklevel=1)


def trained_network(
    saved: Checkpoint, own: Network | None = None, /, **arguments: Any
) -> nn.Module:
    """The trained network. One without a short name needs its class, or an instance to load into.

    `arguments` add to the recorded ones or replace them. A module among them keeps its own
    weights, unless it is one that the checkpoint asks for.
    """
    given = _class_for(saved, own)
    if isinstance(given, type):
        _check_arguments(saved, given, arguments)
    elif arguments:
        raise InputError(f"a built network takes no arguments, such as {next(iter(arguments))}")
    else:
        rule = f"the network must have the architecture of {saved.path}"
        check_unchanged(rule, saved.architecture, arguments_of(given))
    cause = f"is damaged, or does not fit the network {saved.name} as it is now"
    if arguments:
        cause = f"cannot be built with that {' and that '.join(arguments)}"
    try:
        network = build_network(given, saved.architecture | arguments)
    except InputError as error:
        raise InputError(f"{saved.path} {cause}: {error}") from error
    # A module that replaces one of ours comes with its own weights.
    new = [k for k, v in arguments.items() if callable(v) and k not in saved.unrecorded]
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
                f"{arguments_text(now)}: that needs a training of its own"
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


def description(network: nn.Module, probe: Probe | None) -> dict[str, Any]:
    """The keys that make a checkpoint of Lightning's one of ours. `probe` tests its arguments."""
    architecture, unrecorded = recorded_arguments(network, probe)
    return {
        "kind": KIND,
        VERSION_KEY: CURRENT["checkpoint"],
        "network": network_name(network),
        "source": list(_source_of(type(network)) or ()),
        "architecture": architecture,
        "unrecorded": unrecorded,
        "attributes": plain_attributes(network) if unrecorded else {},
    }

"""From a method's settings to a precoder and a label."""

import hashlib
import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import nn

from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.options import Method
from unfolded_ce.files.checkpoint import read_checkpoint
from unfolded_ce.link.settings import Link
from unfolded_ce.precoding.arguments import shown_arguments
from unfolded_ce.precoding.base import Precoder
from unfolded_ce.precoding.catalogue import METHODS, NETWORKS, SHIPPED
from unfolded_ce.precoding.custom import Custom, as_precoder
from unfolded_ce.precoding.networks import (
    architecture_of,
    build,
    build_network,
    is_built_in,
    network_class,
    network_name,
    with_leakage_weight,
)
from unfolded_ce.precoding.options import ExactOptions
from unfolded_ce.runtime.imports import import_own, name_of, source_digest
from unfolded_ce.settings import arguments_text, parse_arguments, plain_value


@dataclass(frozen=True)
class Contender:
    """A method, ready to run. Its refined and held variants share the precoder and its result."""

    method: Method
    precoder: Precoder
    family: str  # exact, unfolded, peer, linear or custom
    label: str
    digest: str | None = None  # of the weights or the source
    trained_on: str | None = None  # digest of a channel file
    rows: str = ""  # fingerprints of its users' rows
    scenario: dict[str, Any] | None = None  # and link, if a user's checkpoint saw no other

    def refined(self, sweeps: int) -> "Contender":
        label = f"{self.label} + {sweeps} sweep{'s' * (sweeps != 1)}"
        return replace(self, method=replace(self.method, refine=sweeps), label=label)

    def held(self, symbols: int) -> "Contender":
        return replace(self, method=replace(self.method, held=symbols), label=f"{self.label}, held")

    def refaded(self) -> "Contender":
        label = f"{self.label} over new fading"
        return replace(self, method=replace(self.method, refaded=True), label=label)

    def weighted(self, weight: float | None) -> "Contender":
        """At the study's leakage weight, if it heeds one and has none of its own."""
        if weight is None or not self.follows_leakage_weight:
            return self
        method = replace(self.method, leakage_weight=weight)
        return replace(self, method=method, precoder=with_leakage_weight(self.precoder, weight))

    @property
    def follows_leakage_weight(self) -> bool:
        return self.method.leakage_weight is None and hasattr(self.precoder, "with_leakage_weight")

    def describe(self) -> dict[str, Any]:
        """What the results record of it."""
        iterations = self.precoder.iterations
        if self.method.held and self.family == "exact":
            iterations = self.method.iterations or ExactOptions().iterations
        return {
            "label": self.label,
            "family": self.family,
            "phase_bits": plain_value(self.precoder.bits),
            "iterations": iterations,
            "method": self.method.to_mapping(),
            "digest": self.digest,
        }


def _digest(network: Any) -> str:
    """Of the weights, and of our settings or the user's source file."""
    if is_built_in(network) and not getattr(network, "own_parts", ()):
        weights = b"".join(v.numpy(force=True).tobytes() for v in network.state_dict().values())
        shape = repr(network.architecture)  # which leaves out the settings added since format 1
        shape += "".join(f"{k}={v}" for k, v in architecture_of(network).items() if k not in shape)
        return hashlib.sha256(weights + shape.encode()).hexdigest()[:16]
    saved = io.BytesIO()
    torch.save(network.state_dict(), saved)
    code = [network, *(getattr(network, name) for name in getattr(network, "own_parts", ()))]
    text = "".join(map(source_digest, code)) + (arguments_text(shown_arguments(network)) or "")
    return hashlib.sha256(saved.getvalue() + text.encode()).hexdigest()[:16]


def of_network(method: Method, network: nn.Module, label: str) -> Contender:
    """A built network, ours or a user's."""
    label += f", {method.arguments}" * bool(method.arguments)
    if (weight := method.leakage_weight) is not None:
        network, label = with_leakage_weight(network, weight), f"{label}, leakage weight {weight:g}"
    return Contender(
        method, as_precoder(network), "unfolded", method.label or label, _digest(network)
    )


def of_code(method: Method, code: Any) -> Contender:
    """A user's function (channel, symbols, bits), or a network's class with its first weights."""
    bits, arguments = method.bits or 2, parse_arguments(method.arguments)
    if isinstance(code, type):
        network = build_network(network_class(code), {"bits": bits, **arguments})
        return of_network(method, network, f"{name_of(code)}, untrained")
    if arguments:
        raise InputError(f"{method.name} is a function, and has no setting {method.arguments}")
    custom = Custom(method.name, lambda channel, symbols: code(channel, symbols, bits), bits)
    label = method.label or method.name.rpartition(":")[2]
    return Contender(method, custom, "custom", label, source_digest(code))


def with_classes(
    checkpoints: Sequence[Method], classes: Sequence[str]
) -> tuple[list[Contender], list[Method]]:
    """The checkpoints, each built from its own of the `classes`, and the classes left over."""
    methods = [Method.parse(name, "import") for name in classes]
    named = {network_name(found := network_class(m.name)): (m, found) for m in methods}
    entries, used = [], set()
    for method in checkpoints:
        checkpoint, path = read_checkpoint(method.name), Path(method.name)
        used.add(checkpoint.name)
        own = checkpoint.name not in NETWORKS
        flag, kind = named.get(checkpoint.name) or (method, None)
        arguments = parse_arguments(flag.arguments) | parse_arguments(method.arguments)
        network = checkpoint.network(kind, **arguments)
        name = path.parent.name if path.stem in ("best", "last") and path.parent.name else path.stem
        entry = of_network(method, network, f"{checkpoint.name if own else 'Unfolded'} {name}")
        digest, rows = (checkpoint.training.get(key) for key in ("channel_digest", "rows"))
        config = checkpoint.training["config"]
        general = method.name in SHIPPED or config.get("variety") or config.get("channels")
        link = asdict(Link.from_mapping(config.get("link") or {}))
        scenario = None if general else {**config.get("scenario", {}), **link}
        entries.append(replace(entry, trained_on=digest, rows=rows or "", scenario=scenario))
    return entries, [method for name, (method, _) in named.items() if name not in used]


def contender(method: Method) -> Contender:
    """A built-in or imported method. Its label names its own settings, but for the bits."""
    if method.source == "import":
        name = method.name
        return of_code(method, network_class(name) if name in NETWORKS else import_own(name))
    entry = METHODS[method.name]
    precoder = build(entry, {**vars(method), "bits": method.bits or 2})
    return Contender(method, precoder, entry.family, method.label or _label(method))


def _label(method: Method) -> str:
    label, defaults = METHODS[method.name].title, ExactOptions()
    if "amplitudes" in method.adjustable:
        label += f" x {method.iterations}" * bool(method.iterations)
        return label + ", our amplitudes" * (method.amplitudes == "ours")
    if method.iterations or method.rounds:
        rounds = method.rounds or (defaults.rounds if "rounds" in method.adjustable else 1)
        label += f" {rounds} x {method.iterations or defaults.iterations}"
    if method.update_order == "published":
        label += ", published order"
    return label + (f", ridge {method.ridge:g}" if method.ridge else "")


def distinguished(contenders: Sequence[Contender], by_bits: bool = True) -> list[Contender]:
    """Make the labels distinct: by the bits if these differ, and then by a number."""
    widths = {entry.precoder.bits for entry in contenders} - {None}
    seen: Counter[str] = Counter()
    result = []
    for entry in contenders:
        label, bits = entry.label, entry.precoder.bits
        if by_bits and len(widths) > 1 and bits is not None and entry.family != "unfolded":
            label += f", {bits} bit{'s' * (bits != 1)}"
        if entry.method.back_off is not None and not entry.method.label:
            label += f", {entry.method.back_off:g} dB back-off"
        seen[label] += 1
        result.append(replace(entry, label=label + (f" ({seen[label]})" * (seen[label] > 1))))
    return result

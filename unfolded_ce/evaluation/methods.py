"""From a method's settings to a precoder and a label."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from unfolded_ce.evaluation.options import EXACT, Method
from unfolded_ce.files.checkpoint import read_checkpoint
from unfolded_ce.precoding.base import Precoder
from unfolded_ce.precoding.custom import import_precoder
from unfolded_ce.precoding.exact import Exact
from unfolded_ce.precoding.linear import Linear
from unfolded_ce.precoding.options import ExactOptions
from unfolded_ce.settings import plain_value

TITLES = {"max-power": "Maximum power", "power-control": "Power control"}


@dataclass(frozen=True)
class Contender:
    """A method, ready to run. Its refined and held variants share the precoder and its result."""

    method: Method
    precoder: Precoder
    family: str  # exact, unfolded, linear or custom
    label: str
    digest: str | None = None  # of the weights or the source
    trained_on: str | None = None  # digest of a channel file

    def refined(self, sweeps: int) -> "Contender":
        label = f"{self.label} + {sweeps} sweep{'s' * (sweeps != 1)}"
        return replace(self, method=replace(self.method, refine=sweeps), label=label)

    def held(self, symbols: int) -> "Contender":
        return replace(self, method=replace(self.method, held=symbols), label=f"{self.label}, held")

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


def contender(method: Method) -> Contender:
    """Build a method. Its label names the settings that it carries itself, but for the bits."""
    bits = method.bits or 2
    if method.source == "checkpoint":
        checkpoint = read_checkpoint(method.name)
        network = checkpoint.network
        weights = b"".join(value.numpy().tobytes() for value in network.state_dict().values())
        digest = hashlib.sha256(weights + repr(network.architecture).encode()).hexdigest()[:16]
        path = Path(method.name)
        name = path.parent.name if path.stem in ("best", "last") and path.parent.name else path.stem
        label = method.label or f"Unfolded {name}"
        trained_on = checkpoint.training.get("channel_digest")
        return Contender(method, network, "unfolded", label, digest, trained_on)
    if method.source == "import":
        custom = import_precoder(method.name, bits)
        label = method.label or method.name.rpartition(":")[2]
        return Contender(method, custom, "custom", label, custom.digest)
    if method.name in EXACT:
        given = {name: getattr(method, name) for name in method.adjustable}
        options = ExactOptions(**{name: v for name, v in given.items() if v is not None})
        exact = Exact(options, power_control=method.name == "power-control")
        return Contender(method, exact, "exact", method.label or exact_label(method))
    kind, _, linear = method.name.partition("-")
    label = method.label or kind.upper() + (" unquantised" if linear else "")
    return Contender(method, Linear(kind, None if linear else bits), "linear", label)


def exact_label(method: Method) -> str:
    """An exact scheme's name, with the settings that it carries itself, but for the bits."""
    label, defaults = TITLES[method.name], ExactOptions()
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
        seen[label] += 1
        result.append(replace(entry, label=label + (f" ({seen[label]})" * (seen[label] > 1))))
    return result

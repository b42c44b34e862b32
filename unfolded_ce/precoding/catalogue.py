"""What is built in, by name. Each is a file in this package and a line here.

The tables name their code as text, so that the command line starts without torch.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from unfolded_ce.errors import InputError


class Entry(NamedTuple):
    """`target(**fixed, **settings)` builds it, from those `settings` that the user gave."""

    target: str
    settings: tuple[str, ...]
    title: str = ""
    family: str = "unfolded"  # decides the style of its lines in figures
    fixed: Mapping[str, Any] = {}


_SQUID = ("bits", "iterations", "ridge", "update_order")
_PEER = ("bits", "iterations", "amplitudes")
_LINEAR = "precoding.baselines.linear:Linear"

METHODS = {
    "max-power": Entry("precoding.squid.exact:max_power", _SQUID, "Maximum power", "exact"),
    "power-control": Entry(
        "precoding.squid.exact:power_control", (*_SQUID, "rounds"), "Power control", "exact"
    ),
    "ide2": Entry("precoding.baselines.ide2:Ide2", _PEER, "IDE2", "peer"),
    "c2po": Entry("precoding.baselines.c2po:C2po", _PEER, "C2PO", "peer"),
    "qcm": Entry("precoding.baselines.qcm:Qcm", _PEER, "QCM", "peer"),
    "mrt": Entry(_LINEAR, ("bits",), "MRT", "linear", {"kind": "mrt"}),
    "zf": Entry(_LINEAR, ("bits",), "ZF", "linear", {"kind": "zf"}),
    "wf": Entry(_LINEAR, ("bits",), "WF", "linear", {"kind": "wf"}),
    "mrt-linear": Entry(_LINEAR, (), "MRT unquantised", "linear", {"kind": "mrt"}),
    "zf-linear": Entry(_LINEAR, (), "ZF unquantised", "linear", {"kind": "zf"}),
    "wf-linear": Entry(_LINEAR, (), "WF unquantised", "linear", {"kind": "wf"}),
    "wf-aware": Entry(
        "precoding.baselines.linear:AwareWiener", (), "Aware WF unquantised", "linear"
    ),
    "unquantised": Entry(
        "precoding.baselines.unquantised:Unquantised", (), "Unquantised limit", "linear"
    ),
}
# A network keeps its settings as `architecture`, and its weights may have a copy for each setup.
NETWORKS = {
    "unfolded": Entry(
        "precoding.squid.unfolded:Unfolded",
        ("bits", "stages", "layers", "carry", "prior", "floor", "tiers"),
    ),
    "propagation": Entry(
        "precoding.propagation.network:Propagation",
        ("bits", "iterations", "tiers", "leakage_weight", "controller"),
    ),
}
ADJUSTABLE = ("tiers", "leakage_weight")  # the same weights serve any value of these
LOSSES = {"smooth": Entry("precoding.loss:SmoothLoss", ("dither",))}
SHIPPED_SQUID = ("1bit", "2bit", "2bit-fast", "3bit")
SHIPPED = (*SHIPPED_SQUID, *(f"{n}-v2" for n in SHIPPED_SQUID), "1bit-v3", "2bit-v3", "3bit-v3")
EXACT = tuple(name for name, entry in METHODS.items() if entry.family == "exact")


def refuse_checkpoint(network: str) -> None:
    """Refuse a checkpoint's name where a network's class is meant."""
    if network in SHIPPED or network.endswith(".ckpt"):
        raise InputError(
            f"{network} is a checkpoint, not a class: train on from it with --init {network} "
            "(init= in Python), or run it with --ckpt"
        )

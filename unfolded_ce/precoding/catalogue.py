"""What is built in, by name. Each is a file in this package and a line here.

The tables name their code as text, so that the command line starts without torch.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from unfolded_ce.errors import InputError
from unfolded_ce.precoding.options import (
    AlphabetOptions,
    BerLossOptions,
    ExactOptions,
    Options,
    PeerOptions,
    SmoothLossOptions,
    SquidOptions,
)
from unfolded_ce.runtime.imports import built_in, name_of
from unfolded_ce.settings import field_types, split_settings


class Entry(NamedTuple):
    """A line of the catalogue."""

    target: str  # the class or function that builds it
    options: type[Options] = Options  # a network needs none, since its constructor tells
    label: str = ""  # its name in result files
    title: str = ""  # and in tables and figures
    family: str = "unfolded"  # decides the style of its lines in figures
    fixed: Mapping[str, Any] = {}  # further keywords of the target
    is_limit: bool = False  # nothing has a lower MSE, unless an amplifier distorts it
    use_on_estimates: str = ""  # the methods to use in its place, if the channel is an estimate

    @property
    def settings(self) -> tuple[str, ...]:
        return tuple(field_types(self.options))

    def build(self, values: Mapping[str, Any]) -> Any:
        """Call the target with those `values` that are its settings. None keeps a default."""
        own = {name: values[name] for name in self.settings if values.get(name) is not None}
        options = self.options.from_mapping(own)
        keywords = {name: value for name, value in vars(options).items() if value is not None}
        return built_in(self.target)(**self.fixed, **keywords)


def _linear(kind: str, options: type[Options], label: str, title: str, **more: Any) -> Entry:
    target = "precoding.baselines.linear:Linear"
    return Entry(target, options, label, title, "linear", {"kind": kind}, **more)


def _local(kind: str, options: type[Options], how: str) -> Entry:
    name = f"Local {kind.upper()}, {how}"
    return Entry("precoding.baselines.local:Local", options, name, name, "local", {"kind": kind})


def _peer(target: str, name: str) -> Entry:
    return Entry(f"precoding.baselines.{target}", PeerOptions, name, name, "peer")


PAPER_ALGORITHM, PAPERS_TITLE = "power-control", "The paper's algorithm"
REFERENCE = "unquantised"  # to which a BER study measures its gaps
METHODS = {
    "max-power": Entry(
        "precoding.squid.exact:max_power",
        SquidOptions,
        "Maximum power",
        "SQUID at full power",
        "exact",
    ),
    PAPER_ALGORITHM: Entry(
        "precoding.squid.exact:power_control",
        ExactOptions,
        "Power control",
        PAPERS_TITLE,
        "exact",
    ),
    "ide2": _peer("ide2:Ide2", "IDE2"),
    "c2po": _peer("c2po:C2po", "C2PO"),
    "qcm": _peer("qcm:Qcm", "QCM"),
    "gemm": _peer("gemm:Gemm", "GEMM"),
    "mrt": _linear("mrt", AlphabetOptions, "MRT", "MRT, quantised"),
    "zf": _linear("zf", AlphabetOptions, "ZF", "ZF, quantised"),
    "wf": _linear("wf", AlphabetOptions, "WF", "Wiener, quantised"),
    "local-mr": _local("mr", AlphabetOptions, "quantised"),
    "local-mmse": _local("mmse", AlphabetOptions, "quantised"),
    "local-mr-linear": _local("mr", Options, "unquantised"),
    "local-mmse-linear": _local("mmse", Options, "unquantised"),
    "mrt-linear": _linear("mrt", Options, "MRT unquantised", "MRT, unquantised"),
    "zf-linear": _linear("zf", Options, "ZF unquantised", "ZF, unquantised"),
    "wf-linear": _linear(
        "wf",
        Options,
        "WF unquantised",
        "Wiener, unquantised",
        use_on_estimates="wf-aware and unquantised",
    ),
    "wf-aware": Entry(
        "precoding.baselines.linear:AwareWiener",
        Options,
        "Aware WF unquantised",
        "Error-aware Wiener, unquantised",
        "linear",
    ),
    REFERENCE: Entry(
        "precoding.baselines.unquantised:Unquantised",
        Options,
        "Unquantised",
        "Unquantised",
        "linear",
        is_limit=True,
    ),
}
NETWORKS = {
    "rounding": Entry("precoding.squid.rounding_squid:RoundingSquid", title="Rounding SQUID"),
    "messages": Entry("precoding.message_passing:MessagePassing", title="Message passing"),
    "unfolded": Entry("precoding.squid.unfolded:Unfolded", title="Unfolded SQUID"),
    "propagation": Entry(
        "precoding.propagation.network:Propagation", title="Expectation propagation"
    ),
}
DEFAULT_NETWORK = "rounding"
LOSSES = {
    "smooth": Entry("precoding.loss:SmoothLoss", SmoothLossOptions),
    "ber": Entry("precoding.error_rate:BerLoss", BerLossOptions),
    "ber+mse": Entry("precoding.error_rate:BerAndMseLoss", BerLossOptions),
}
SHIPPED = (
    *("2bit-rounding", "2bit-messages", "1bit-ber", "2bit-ber", "1bit-v3", "2bit-v3", "3bit-v3"),
    *("1bit-v2", "2bit-v2", "2bit-fast-v2", "3bit-v2", "1bit", "2bit", "2bit-fast", "3bit"),
)
EXACT = tuple(name for name, entry in METHODS.items() if entry.family == "exact")


def as_listed(text: str, table: Collection[str]) -> str:
    """With a name of the `table` spelt as it is there, whatever its case. Any settings stay."""
    name = split_settings(text)[0]
    listed = name.strip().lower()
    return listed + text.removeprefix(name) if listed in table else text


def loss_name(loss: Any) -> str:
    """What a config calls a user's loss. That is never one of ours, for which it would pass."""
    name = name_of(loss)
    return f"own:{name}" if name.lower() in LOSSES else name


def refuse_checkpoint(network: str) -> None:
    """Refuse a checkpoint's name where a network's class is meant."""
    if network in SHIPPED or network.endswith(".ckpt"):
        raise InputError(
            f"{network} is a checkpoint, not a class: train on from it with --init {network} "
            "(init= in Python), or run it with --ckpt"
        )

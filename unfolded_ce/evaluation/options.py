"""The settings of the studies."""

from dataclasses import dataclass, replace

from unfolded_ce.channel.scenario import RECEIVER_HELP, RECEIVER_NAMES, Scenario
from unfolded_ce.errors import InputError, suggestion
from unfolded_ce.evaluation.run_settings import SimulationSettings
from unfolded_ce.limits import MAX_SETUPS
from unfolded_ce.link.settings import Link
from unfolded_ce.precoding.catalogue import EXACT, METHODS, SHIPPED
from unfolded_ce.precoding.options import BITS_HELP, LEAKAGE_HELP, MAX_LEAKAGE_WEIGHT, UPDATE_ORDERS
from unfolded_ce.settings import (
    Bits,
    field_types,
    setting,
)

METHODS_HELP = (
    f"from {', '.join(METHODS)}; a method may carry its own settings, as in "
    "power-control@rounds=2,iterations=10 or ide2@amplitudes=ours"
)
REFINE_HELP = (
    "sweeps that improve a waveform one sample at a time; every method is shown with and without "
    "them"
)
CKPT_HELP = f"checkpoints: files, or {', '.join(SHIPPED)}"
USUAL_FILTER_ORDER = 8


@dataclass(frozen=True)
class Study(SimulationSettings):
    """What all studies share."""

    bound = False  # a setting of the BER study
    receiver: str | None = setting(None, RECEIVER_HELP, choices=RECEIVER_NAMES)
    leakage_weight: float | None = setting(None, LEAKAGE_HELP, 0, MAX_LEAKAGE_WEIGHT)
    code_rate: float | None = setting(
        None, "also count errors after the 5G LDPC code of this rate", 0.2, 0.95
    )
    baseline: str | None = setting(
        None,
        "the precoder that savings and gains are measured against, by its name or its label "
        "(default: the paper's algorithm)",
    )
    batch: int = setting(
        1, "setups precoded as one tensor; more suit a GPU, and it affects rounding", 1, 10**5
    )
    workers: int | None = setting(
        None,
        "processes that share the setups; the counts do not depend on it (default: one for each "
        "core, as far as the memory goes)",
        1,
        1024,
    )
    setups: int | None = setting(None, "test setups (default: 20, or a file's all)", 1, MAX_SETUPS)

    @property
    def has_limit(self) -> bool:
        """Whether nothing can beat `unquantised`. That holds for the MSE with one scale for all."""
        return self.receiver != "per-user"


@dataclass(frozen=True)
class Evaluation(Study):
    """Checkpoints beside the paper's schemes."""

    waterfall: bool | None = setting(
        None,
        "also find the power that each precoder needs for a BER (default: on, unless a power or a "
        "channel file is named)",
    )
    setups: int | None = setting(
        None, "test setups (default: 20, and 300 for the waterfall; or a file's all)", 1, MAX_SETUPS
    )
    ckpt: tuple[str, ...] = setting((), CKPT_HELP)
    methods: tuple[str, ...] = setting((), f"further methods, {METHODS_HELP}")
    refine: int = setting(0, REFINE_HELP, 0, 1000)


@dataclass(frozen=True)
class PaperStudy(Study):
    """The paper's figures, and power held over later symbols."""

    methods = ()  # it chooses its own
    ckpt: tuple[str, ...] = setting(("1bit-v3", "2bit-rounding"), "checkpoints to add")
    setups: int | None = setting(None, "test setups (default: 300, or a file's all)", 1, MAX_SETUPS)
    held_symbols: int = setting(
        1, "further OFDM symbols that are sent with the first one's AP powers", 1, 1000
    )
    refine: int = setting(0, REFINE_HELP, 0, 1000)


@dataclass(frozen=True)
class LinkStudy(Study):
    """Constant envelope against linear precoding, each over its own settings and the power."""

    ckpt: tuple[str, ...] = setting(("1bit-v3", "2bit-v3", "3bit-v3"), CKPT_HELP)
    methods: tuple[str, ...] = setting(
        ("power-control", "ide2@amplitudes=ours"),
        f"methods to run at the scenario's power alone, {METHODS_HELP}",
    )
    power_steps: tuple[float, ...] = setting(
        (-18, -12, -6, 6),
        "further antenna powers, in dB over the scenario's",
        -100,
        100,
        unit="dB",
    )
    leakage_weights: tuple[float, ...] = setting(
        (3, 10, 30), "further leakage weights at which the checkpoints run", 0, MAX_LEAKAGE_WEIGHT
    )
    back_offs: tuple[float, ...] = setting(
        (3, 6, 9, 12, 15),
        "amplifier back-offs at which unquantised precoding runs, dB",
        0,
        100,
        unit="dB",
    )
    resolutions: tuple[int, ...] = setting(
        (3, 4, 5, 6, 7, 8),
        "DAC bits at which unquantised precoding runs, with predistortion",
        1,
        16,
    )
    setups: int | None = setting(None, "test setups (default: 10, or a file's all)", 1, MAX_SETUPS)

    def _check(self) -> None:
        if self.link.filter_order is None:
            object.__setattr__(self, "link", replace(self.link, filter_order=USUAL_FILTER_ORDER))


@dataclass(frozen=True, init=False)
class BerScenario(Scenario):
    """A scenario on a shorter grid, since a BER needs many setups more than it needs many bins."""

    subcarriers: int = setting(200, "DFT size", 1)


@dataclass(frozen=True)
class BerStudy(Study):
    """The power that each method needs for a bit error rate."""

    has_limit = False
    ckpt: tuple[str, ...] = setting(("2bit-v3", "2bit-ber"), CKPT_HELP)
    methods: tuple[str, ...] = setting(
        ("power-control", "ide2@amplitudes=ours", "zf-linear"),
        f"methods to run beside unquantised, which always runs, {METHODS_HELP}",
    )
    targets: tuple[float, ...] = setting((1e-3, 1e-4), "the error rates to reach", 1e-12, 0.4)
    powers: tuple[str, ...] = setting(
        (),
        "dBm per antenna, or the SNR in dB where that sets the noise; they replace the scenario's "
        "(default: 13 that are 3 dB apart, with most setups around each precoder's crossings)",
    )
    refine: int = setting(0, REFINE_HELP, 0, 1000)
    bound: bool = setting(
        True, "also find the least BER that any precoder of each alphabet could have"
    )
    tuned: bool = setting(
        True,
        "tune the paper's schemes, ide2, c2po, qcm and local precoders for the BER",
    )
    setups: int | None = setting(None, "test setups (default: 40, or a file's all)", 1, MAX_SETUPS)
    scenario: BerScenario = setting(BerScenario(), "")

    def _check(self) -> None:
        if not self.targets:
            raise InputError("targets needs an error rate, such as 1e-3")


@dataclass(frozen=True)
class SizeStudy(BerStudy):
    """The power needed and the time taken, as a cell-free network grows at a constant density."""

    sizes: tuple[int, ...] = setting(
        (16, 49, 196), "the numbers of APs; the area and the users grow with them", 1, 10**5
    )
    ckpt: tuple[str, ...] = setting(("2bit-messages", "2bit-rounding"), CKPT_HELP)
    methods: tuple[str, ...] = setting((), f"further methods, {METHODS_HELP}")
    powers: tuple[str, ...] = setting(
        (), "dBm per antenna (default: five along the waterfall of the smallest size)"
    )
    bound: bool = setting(False, "also find the least BER that any precoder could have")
    tuned: bool = setting(False, "tune the baselines for the BER at each size")
    setups: int | None = setting(
        None,
        "test setups at the smallest size (default: 100). A larger one has as many users in all, "
        "but at least 10 setups",
        1,
        MAX_SETUPS,
    )
    workers: int | None = setting(
        1, "processes that share the setups, and slow each other", 1, 1024
    )

    def _check(self) -> None:
        super()._check()
        if not self.sizes:
            raise InputError("sizes needs a number of APs, as in --sizes 16 49")
        if self.channels or self.scenario.layout != "cell-free":
            raise InputError("a study of size needs the layout cell-free, and no channel file")


@dataclass(frozen=True)
class Tuning(Study):
    """The search for SQUID's ridge, on validation setups."""

    ckpt = ()  # a checkpoint has no ridge to tune
    bits: tuple[Bits, ...] = setting((1, 2, 3, "inf"), BITS_HELP)
    methods: tuple[str, ...] = setting(EXACT, "the paper's schemes, as in power-control@rounds=2")
    factors: tuple[float, ...] = setting(
        (0.03, 0.1, 0.2, 0.4, 0.7, 1, 1.4, 2, 3, 5),
        "the ridges to try, as multiples of the load",
        1e-9,
        1e9,
    )
    update_orders: tuple[str, ...] = setting(
        UPDATE_ORDERS, "SQUID's update orders to try", choices=UPDATE_ORDERS
    )
    setups: int | None = setting(
        None, "validation setups (default: 16), or a file's own (default: all)", 1, MAX_SETUPS
    )

    def _check(self) -> None:
        if not (self.bits and self.methods and self.factors and self.update_orders):
            raise InputError("bits, methods, factors and update_orders each need a value")


METHOD_SETTINGS = ("bits", "iterations", "rounds", "ridge", "update_order")
VARIABLES = (
    *METHOD_SETTINGS,
    "refine",
    "estimate_error",
    "leakage_weight",
    "code_rate",
    "receiver",
    *field_types(Scenario),
    *field_types(Link),
)


@dataclass(frozen=True)
class Sweep(Study):
    """BER and MSE against one setting."""

    vary: str = setting(
        "",
        "the setting to vary: any of the scenario's or the link's, or bits, iterations, rounds, "
        "ridge, update-order, refine, estimate-error, leakage-weight, code-rate or receiver",
    )
    values: tuple[str, ...] = setting((), "the values of that setting")
    methods: tuple[str, ...] = setting(EXACT, f"methods to run, {METHODS_HELP}")
    ckpt: tuple[str, ...] = setting((), CKPT_HELP)
    bits: Bits | None = setting(None, f"{BITS_HELP} (default: the checkpoints', or 2)")
    iterations: int | None = setting(None, "iterations per solve (default: 20 for SQUID)", 1, 10**6)
    rounds: int | None = setting(None, "rounds of power control (default: 10)", 1, 10**4)
    ridge: float | None = setting(None, "noise-normalised ridge (default: tuned)", 1e-12, 1e12)
    update_order: str | None = setting(
        None, "SQUID's update order (default: douglas-rachford)", choices=UPDATE_ORDERS
    )
    refine: int = setting(0, REFINE_HELP, 0, 1000)
    errors: int = setting(
        1000, "a point stops once every method has this many bit errors, and an interval", 0
    )
    min_setups: int = setting(10, "setups before a point may stop", 1, MAX_SETUPS)
    setups: int | None = setting(
        None,
        "cap on setups per point (default: a file's all, or 100, and up to 1000 "
        "for a method with too few errors for an interval)",
        1,
        MAX_SETUPS,
    )

    def _check(self) -> None:
        if not self.vary or not self.values:
            raise InputError("a sweep needs a setting and its values: --vary users --values 10 20")
        object.__setattr__(self, "vary", self.vary.strip().lower().replace("-", "_"))
        if self.vary not in VARIABLES:
            raise InputError(f"cannot vary '{self.vary}': {suggestion(self.vary, VARIABLES)}")

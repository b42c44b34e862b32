"""The settings of the precoders."""

from dataclasses import dataclass

from unfolded_ce.settings import Bits, Settings, setting

BITS_HELP = "phase bits per sample: 1 to 16, or inf"
LEAKAGE_HELP = (
    "weight of out-of-band power, for expectation propagation (default: the network's own)"
)
MAX_LEAKAGE_WEIGHT = 1000
CONTROLLER_NAMES = ("scheduled", "adaptive")
UPDATE_ORDERS = ("douglas-rachford", "published")


@dataclass(frozen=True)
class ExactOptions(Settings):
    """The paper's two schemes."""

    bits: Bits = setting(2, BITS_HELP)
    iterations: int = setting(20, "SQUID iterations per solve", 1, 10**6)
    rounds: int = setting(10, "rounds of power control", 1, 10**4)
    ridge: float | None = setting(
        None, "SQUID's ridge, noise-normalised (default: tuned, from the load)", 1e-12, 1e12
    )
    update_order: str = setting(UPDATE_ORDERS[0], "SQUID's update order", choices=UPDATE_ORDERS)


@dataclass(frozen=True)
class Architecture(Settings):
    """The unfolded network."""

    bits: Bits = setting(2, BITS_HELP)
    stages: int = setting(4, "rounds of the alternation", 1, 100)
    layers: int = setting(5, "SQUID iterations per stage", 1, 200)
    carry: bool = setting(True, "start each stage from the last one's iterates")
    prior: bool = setting(True, "start the amplitudes from the gains, not at full power")
    floor: float = setting(0.01, "least amplitude, so that an AP can come back", 0, 1)
    tiers: int = setting(1, "", 1, 2, added=True)


@dataclass(frozen=True)
class PropagationArchitecture(Settings):
    """Unrolled expectation propagation."""

    bits: Bits = setting(2, BITS_HELP)
    iterations: int = setting(20, "", 2, 1000)
    tiers: int = setting(2, "", 1, 2)
    leakage_weight: float = setting(0.7, "", 0, MAX_LEAKAGE_WEIGHT)
    controller: str = setting(CONTROLLER_NAMES[0], "", choices=CONTROLLER_NAMES, added=True)

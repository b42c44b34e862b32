"""The settings of the precoders. Each line of the catalogue names one of these classes."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from unfolded_ce.settings import Bits, Settings, setting
from unfolded_ce.words import counted

BITS_HELP = (
    "phase bits per sample: 1 to 16, or inf. The literature's 1-bit DAC, with one bit for each of "
    "I and Q, is 2"
)
LEAKAGE_HELP = (
    "a higher weight makes expectation propagation send less out of band, at some cost in MSE "
    "(default: the network's own)"
)
TIERS_HELP = "with 2, a second group of APs may cancel the error of the first"
DEFAULT_BITS = 2
MAX_LEAKAGE_WEIGHT = 1000
CONTROLLER_NAMES = ("scheduled", "adaptive", "ber")
LOSS_RECEIVERS = ("common", "per-user")
UPDATE_ORDERS = ("douglas-rachford", "published")


def _depth_in_words(depth: re.Match[str]) -> str:
    """A label's "2 x 10" is two rounds of ten iterations, and its "x 10" has no rounds."""
    rounds = f"{counted(int(depth[1]), 'round')} of " if depth[1] else ""
    return f", {rounds}{counted(int(depth[2]), 'iteration')}"


@dataclass(frozen=True)
class Options(Settings):
    """Of a precoder without settings, and the base of all others."""

    def in_words(self, given: Collection[str]) -> str:
        """What a label says of the settings that were `given`. It leaves out the bits."""
        return ""

    def in_plain_words(self, given: Collection[str]) -> str:
        """The same for a title, which is read by people."""
        return re.sub(r"^(?: (\d+))? x (\d+)", _depth_in_words, self.in_words(given))


@dataclass(frozen=True)
class AlphabetOptions(Options):
    """Of a precoder with a constant envelope."""

    bits: Bits = setting(DEFAULT_BITS, BITS_HELP)


@dataclass(frozen=True)
class PeerOptions(AlphabetOptions):
    """Other people's iterative precoders."""

    iterations: int | None = setting(None, "iterations (default: the method's own)", 1, 10**6)
    amplitudes: str = setting("full", "the APs' amplitudes", choices=("full", "ours"))

    def in_words(self, given: Collection[str]) -> str:
        words = f" x {self.iterations}" if self.iterations else ""
        if self.amplitudes == "ours":
            words += ", our amplitudes"
        return words


@dataclass(frozen=True)
class SquidOptions(AlphabetOptions):
    """One solve of SQUID-OFDM."""

    iterations: int = setting(20, "SQUID iterations per solve", 1, 10**6)
    ridge: float | None = setting(
        None, "SQUID's ridge, noise-normalised (default: tuned, from the load)", 1e-12, 1e12
    )
    update_order: str = setting(UPDATE_ORDERS[0], "SQUID's update order", choices=UPDATE_ORDERS)

    @property
    def solves(self) -> int:
        return 1

    def in_words(self, given: Collection[str]) -> str:
        words = ""
        if "iterations" in given or "rounds" in given:
            words += f" {self.solves} x {self.iterations}"
        if self.update_order == "published":
            words += ", published order"
        if self.ridge:
            words += f", ridge {self.ridge:g}"
        return words


@dataclass(frozen=True)
class ExactOptions(SquidOptions):
    """The paper's algorithm, which has a solve in each round."""

    rounds: int = setting(10, "rounds of power control", 1, 10**4)

    @property
    def solves(self) -> int:
        return self.rounds


@dataclass(frozen=True)
class CheckpointOptions(Options):
    """What a run may change of a trained network. The rest are its constructor's arguments."""

    leakage_weight: float | None = setting(None, LEAKAGE_HELP, 0, MAX_LEAKAGE_WEIGHT)


@dataclass(frozen=True)
class RoundingArchitecture(AlphabetOptions):
    """SQUID that rounds its antennas in turn."""

    stages: int = setting(7, "stages of SQUID, between which the antennas are rounded", 1, 100)
    layers: int = setting(3, "SQUID iterations per stage", 1, 200)
    share: float = setting(0.2, "share of the free antennas that a stage rounds", 0, 1)


@dataclass(frozen=True)
class Architecture(AlphabetOptions):
    """Unfolded SQUID, which rounds all antennas at the end."""

    stages: int = setting(
        4, "rounds of unfolded SQUID, each of which ends with a power update", 1, 100
    )
    layers: int = setting(5, "SQUID iterations per stage", 1, 200)
    carry: bool = setting(True, "start each stage from the last one's iterates")
    prior: bool = setting(True, "start the amplitudes from the gains, not at full power")
    floor: float = setting(
        0.01, "least amplitude of an AP, so that a later round can turn it up again", 0, 1
    )
    tiers: int = setting(1, TIERS_HELP, 1, 2, added=True)


@dataclass(frozen=True)
class PropagationArchitecture(AlphabetOptions):
    """Unrolled expectation propagation."""

    iterations: int = setting(20, "iterations in each tier", 2, 1000)
    tiers: int = setting(2, TIERS_HELP, 1, 2)
    leakage_weight: float = setting(
        0.7, "a higher weight sends less out of band, at some cost in MSE", 0, MAX_LEAKAGE_WEIGHT
    )
    controller: str = setting(
        CONTROLLER_NAMES[0],
        "what chooses the steps: adaptive is that of the -v3 networks, and ber that of the -ber "
        "ones",
        choices=CONTROLLER_NAMES,
        added=True,
    )


@dataclass(frozen=True)
class SmoothLossOptions(Options):
    """The loss on a randomised quantiser."""

    dither: float = setting(0.4, "softness of the quantiser", 0, 10)


@dataclass(frozen=True)
class BerLossOptions(SmoothLossOptions):
    """The loss on the bit error rate."""

    receiver: str | None = setting(None, "", choices=LOSS_RECEIVERS)

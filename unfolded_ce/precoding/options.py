"""The settings of the methods and the losses, whose lines in the catalogue name these classes."""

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
DEFAULT_BITS = 2
MAX_LEAKAGE_WEIGHT = 1000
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
class SmoothLossOptions(Options):
    """The loss on a randomised quantiser."""

    dither: float = setting(0.4, "softness of the quantiser", 0, 10)


@dataclass(frozen=True)
class BerLossOptions(SmoothLossOptions):
    """The loss on the bit error rate."""

    receiver: str | None = setting(None, "", choices=LOSS_RECEIVERS)

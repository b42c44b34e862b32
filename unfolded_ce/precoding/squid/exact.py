"""The paper's two schemes: the alternation with fixed steps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.precoding.catalogue import PAPER_ALGORITHM
from unfolded_ce.precoding.options import ExactOptions
from unfolded_ce.precoding.squid.alternation import Alternation, Stage
from unfolded_ce.precoding.squid.iteration import SquidSteps
from unfolded_ce.settings import Bits

# The best ridge over the load at 20 iterations, for (1 round, several rounds), by update order and
# by 1, 2 or more bits. From `unfolded-ce study tune`. The published order diverges a little above
# its best ridge, so its values stay on the low side.
RIDGE_FACTORS = {
    "douglas-rachford": {1: (1.0, 1.6), 2: (0.6, 1.0), 3: (0.9, 1.0)},
    "published": {1: (0.9, 2.0), 2: (0.4, 1.0), 3: (0.35, 1.0)},
}


def default_ridge(channel: Channel, options: ExactOptions, power_control: bool) -> Tensor:
    """[B] a tuned multiple of the load K I / (M S), which is the penalty's curvature per sample.

    Shorter solves want more. The best value hardly depends on the SNR.
    """
    factors = RIDGE_FACTORS[options.update_order][int(min(options.bits, 3))]
    shortness = 20 / min(options.iterations, 50)
    growth = shortness ** (0.9 if options.bits < 2 else 0.55)
    return factors[power_control and options.rounds > 1] * growth * channel.live_load


class Exact(Alternation):
    """Plain steps, a cold start in each round, and full power at first."""

    def __init__(self, options: ExactOptions, power_control: bool) -> None:
        self._rounds = options.rounds if power_control else 1
        published = options.update_order == "published"
        super().__init__(options.bits, self._rounds * options.iterations, published, floor=0)
        self.options = options
        self.power_control = power_control
        self.abilities = replace(
            self.abilities, held_iterations=options.iterations, full_power=not power_control
        )

    @property
    def method_name(self) -> str:
        """Its name in the catalogue."""
        return PAPER_ALGORITHM if self.power_control else "max-power"

    @property
    def own_settings(self) -> dict[str, Any]:
        """Its bits, and the settings that are not at their defaults."""
        defaults = vars(ExactOptions())
        changed = {k: v for k, v in vars(self.options).items() if v != defaults[k]}
        return {**changed, "bits": self.bits}

    def _plan(self, channel: Channel) -> tuple[Tensor, Sequence[Stage]]:
        options = self.options
        ridge = options.ridge or default_ridge(channel, options, self.power_control)
        amplitude = channel.coefficients.real.new_ones(channel.setups, channel.aps)
        stage = Stage(
            ridge * amplitude[:, 0],
            lambda _: [SquidSteps()] * options.iterations,
            damping=1.0 if self.power_control else None,
        )
        return amplitude, [stage] * self._rounds


def max_power(
    bits: float = 2,
    *,
    iterations: int = 20,
    ridge: float | None = None,
    update_order: str = "douglas-rachford",
) -> Alternation:
    """SQUID-OFDM with every antenna at full power. `ridge` is noise-normalised.

    A call maps a channel and symbols [setups, users, occupied] to a noise-normalised `Precoded`.
    """
    options = ExactOptions(Bits(bits), iterations, ridge, update_order)
    return Exact(options, power_control=False)


def power_control(
    bits: float = 2,
    *,
    iterations: int = 20,
    rounds: int = 10,
    ridge: float | None = None,
    update_order: str = "douglas-rachford",
) -> Alternation:
    """The paper's algorithm: `rounds` of a SQUID solve and a sweep over the APs' amplitudes.

    A call maps a channel and symbols [setups, users, occupied] to a noise-normalised `Precoded`.
    """
    options = ExactOptions(Bits(bits), iterations, ridge, update_order, rounds)
    return Exact(options, power_control=True)

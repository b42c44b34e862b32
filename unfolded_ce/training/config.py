"""The settings of a training run. Those of its network are its constructor's arguments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from unfolded_ce.channel.mixes import MIXES
from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.run_settings import (
    TRANSMIT_POWERS,
    SimulationSettings,
    named_modulation,
    names_a_power,
)
from unfolded_ce.link.settings import Link
from unfolded_ce.precoding.abilities import declared, receiver_for
from unfolded_ce.precoding.options import LOSS_RECEIVERS
from unfolded_ce.precoding.recipe import FINE_TUNING_RATE, GENERAL, USUAL, recipe_of
from unfolded_ce.settings import MAX_SEED, Bits, parse_number, setting

# The settings of the search that only our controllers have.
STEP_SEARCH = ("leakage_variety", "depth_variety", "leakage_budget", "budget_growth", "keep_tiers")
EVOLUTION = ("pairs", "nudge", *STEP_SEARCH)
VALIDATIONS, MAX_INTERVAL = 12, 200  # enough points for a curve, and steps at most between two
OPTIMISERS = ("gradient", "evolution")
FEW = 64  # subcarriers: the grid of a run that names no more occupied ones, and no grid
# For these, None stands for the default.
OPTIONAL = (
    *("recipe", "optimiser", "receiver", "short_grid"),
    *("learning_rate", "gradient_clip", "dither"),
)
WATERFALL = "waterfall"  # in place of a range's two ends: it follows the scenario


def _from_recipe(name: str, help: str, low: float | None = None, high: float | None = None) -> Any:
    """A setting whose default is the recipe's."""
    return setting(USUAL[name], f"{help} (default: the recipe's)", low, high)


@dataclass(frozen=True)
class TrainingConfig(SimulationSettings):
    """With the network, everything that decides the trained weights."""

    with_a_file = ("modulation", "subcarriers")

    init: str | None = setting(None, "checkpoint to fine-tune: a file or a shipped name")
    recipe: str = setting(
        GENERAL.name,
        f"where the next settings get their defaults: {GENERAL.name}, or the name of a network of "
        "ours that has its own (default: the network's own)",
    )
    loss: str = _from_recipe(
        "loss",
        "what training lowers: smooth (the MSE), ber (the bit error rate), ber+mse, or your own "
        "as file.py:name or module:name",
    )
    steps: int = _from_recipe("steps", "optimiser steps", 0, 10**8)
    batch: int = _from_recipe("batch", "setups per step, over all processes", 1, 10**5)
    learning_rate: float = _from_recipe(
        "learning_rate",
        f"Adam's peak rate, with cosine decay; --init makes the default {FINE_TUNING_RATE}",
        1e-9,
        10,
    )
    gradient_clip: float = _from_recipe(
        "gradient_clip",
        "largest gradient norm of one setup, or of the batch if a network has weights of its own",
        1e-9,
        1e9,
    )
    dither: float = _from_recipe("dither", "softness of the quantiser, where 0 is exact", 0, 10)
    short_grid: int = _from_recipe(
        "short_grid",
        "train on about so many subcarriers in place of the system's, with the same link. It is "
        "0, for all of them, if you give --subcarriers",
        0,
    )
    validation_setups: int = _from_recipe("validation_setups", "setups to validate on", 1, 10**5)
    validation_seed: int = setting(
        0, "seed of the validation setups, which also settle the range of powers", 0, MAX_SEED
    )
    validate_every: int | None = setting(
        None, "steps between validations (default: a twelfth of the steps, up to 200)", 1
    )
    save_every: int = setting(10, "steps between saves of last.ckpt", 1)
    optimiser: str = setting(
        OPTIMISERS[0],
        "backpropagation, or evolution strategies, which need no gradient (default: the "
        "network's own, which is evolution for propagation)",
        choices=OPTIMISERS,
    )
    receiver: str = setting(
        LOSS_RECEIVERS[0],
        "how the users scale what they receive, in validation and in a BER loss: all by one "
        "number, or each by its own gain (default: per-user for QAM or if the network needs it, "
        "and otherwise common)",
        choices=LOSS_RECEIVERS,
    )
    power_range: tuple[str, ...] | None = setting(
        None,
        "the lowest and the highest power to train at, in dBm per antenna, or as the SNR in dB "
        f"where that sets the noise. Where no power is named the default is {WATERFALL}, which "
        "goes from a BER of about 1e-2 up to the scenario's own power",
    )
    # It has no flag, and by default is the network's bits.
    waterfall_bits: Bits | None = setting(None, "")
    variety: float = _from_recipe(
        "variety", "share of setups drawn from other scenarios, at powers of their own", 0, 1
    )
    mix: str = setting(
        "wide",
        "the scenarios that --variety draws from. To wide, hard adds ill-conditioned channels and "
        "estimates, broad also weak antennas, and full also lines of sight. ber and ber-1bit also "
        "vary the modulation, at powers where there are some errors. loads does that on quick "
        "systems with up to one user for each antenna",
        choices=MIXES,
    )
    pairs: int = setting(5, "pairs of perturbations for each setup, in evolution", 2, 1000)
    nudge: float | None = setting(
        None,
        "standard deviation of those perturbations (default: 0.03 for your weights, and 0.125 "
        "for the steps of our controllers)",
        1e-9,
        1e3,
    )
    leakage_variety: float = setting(
        0.0, "share of setups on which propagation learns higher leakage weights", 0, 1
    )
    depth_variety: float = setting(
        0.0, "share of setups on which propagation runs 4 to 40 iterations", 0, 1
    )
    leakage_budget: float = setting(
        1.0, "share of power out of band beyond which propagation's loss rises", 0, 1
    )
    budget_growth: float = setting(
        0.0,
        "at loads above the paper's, the leakage budget grows as the load to this exponent",
        0,
        1,
    )
    keep_tiers: bool = setting(
        False,
        "leave propagation's steps for two tiers as they are, and train those for one tier and "
        "the choice between them",
    )

    @classmethod
    def resolved(cls, network: object, given: Mapping[str, Any]) -> Self:
        """What was `given`, over the recipe of the built `network`."""
        defaults = defaults_for(network, given)
        own = {name: value for name, value in given.items() if name in cls.__dataclass_fields__}
        own = {name: v for name, v in own.items() if v is not None or name not in OPTIONAL}
        scenario = own.get("scenario")
        if isinstance(scenario, Mapping) and _occupies_few(scenario):
            return cls.resolved(network, {**own, "scenario": {**scenario, "subcarriers": FEW}})
        return cls.from_mapping(defaults | own | {"recipe": defaults["recipe"]})

    def to_mapping(self) -> dict[str, Any]:
        """A run over a range names no fixed power."""
        values = super().to_mapping()
        for name in TRANSMIT_POWERS if self.power_range else ():
            del values["scenario"][name]
        return values

    def _check(self) -> None:
        usual = min(MAX_INTERVAL, max(1, self.steps // VALIDATIONS))
        object.__setattr__(self, "validate_every", self.validate_every or usual)
        if (self.channels or self.channel_model) and self.variety:
            raise InputError("variety draws generated scenarios, so it cannot go with channels")
        if self.power_range is not None:
            self._check_range(self.power_range)

    def _check_range(self, ends: tuple[str, ...]) -> None:
        if [end.strip().lower() for end in ends] == [WATERFALL]:
            object.__setattr__(self, "power_range", (WATERFALL,))
        elif len(ends) != 2:
            raise InputError(
                "power_range needs the lowest and the highest power, as in -20dBm 50mW, or the "
                f"word {WATERFALL}, but it is {' '.join(ends) or 'empty'}"
            )
        refuse_fixed_power(dict.fromkeys(self.scenario.changed))


def _occupies_few(scenario: Mapping[str, Any]) -> bool:
    occupied = None if "subcarriers" in scenario else scenario.get("occupied")
    return occupied is not None and parse_number("occupied", occupied, int) <= FEW


def _has_own_system(given: Mapping[str, Any]) -> bool:
    """Whether a run is for another system than the paper's, or names its grid."""
    scenario, link = given.get("scenario") or {}, given.get("link") or {}
    if not isinstance(scenario, Mapping) or "subcarriers" in scenario:
        return True
    return (
        any(given.get(name) for name in ("channels", "channel_model", "init"))
        or parse_number("estimate_error", given.get("estimate_error") or 0, float) != 0
        or Scenario.from_mapping(scenario) != Scenario()
        or (Link.from_mapping(link) if isinstance(link, Mapping) else link) != Link()
    )


def defaults_for(network: object, given: Mapping[str, Any]) -> dict[str, Any]:
    """The recipe's values, and the others that follow from the network and from what is `given`."""
    recipe = recipe_of(network, given.get("recipe"))
    if _has_own_system(given):
        recipe = recipe.changed(recipe.name, variety=USUAL["variety"], mix=USUAL["mix"])
    # The mixes have powers of their own, so asking for another share of them asks for no range.
    variety = parse_number("variety", given.get("variety", 0), float)
    has_powers = names_a_power(given) or variety not in (0, recipe.power_range.get("variety"))
    power_range = given.get("power_range", None if has_powers else WATERFALL)
    values = recipe.settings(network, over_a_range=power_range is not None) | {
        "recipe": recipe.name,
        "power_range": power_range,
        "optimiser": getattr(network, "default_optimiser", "gradient"),
        "receiver": receiver_for(None, [("", declared(network))], named_modulation(given)),
    }
    if given.get("init"):
        values["learning_rate"] = FINE_TUNING_RATE
    scenario = given.get("scenario") or {}
    if not isinstance(scenario, Mapping) or "subcarriers" in scenario:  # that grid is the system
        values["short_grid"] = 0
    return values


def refuse_fixed_power(scenario: Mapping[str, Any]) -> None:
    """Beside a range. The powers of a channel file only say how to read it, so they may stay."""
    for name in TRANSMIT_POWERS:
        if name in scenario:
            raise InputError(f"give power_range or a fixed {name}, not both")

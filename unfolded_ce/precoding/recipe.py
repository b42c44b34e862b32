"""The training settings that suit a network. Its class holds them, so a subclass inherits them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from unfolded_ce.errors import InputError, suggestion
from unfolded_ce.precoding.abilities import declared
from unfolded_ce.precoding.catalogue import NETWORKS, as_listed
from unfolded_ce.runtime.imports import built_in

# What a recipe may set, with the values that serve any network.
USUAL = {
    "loss": "smooth",
    "steps": 400,
    "batch": 4,
    "learning_rate": 0.015,
    "gradient_clip": 0.3,
    "dither": 0.4,
    "short_grid": 64,
    "validation_setups": 24,
    "variety": 0.0,
    "mix": "wide",
}
FINE_TUNING_RATE = 0.005  # in place of any recipe's, since the weights are good already


@dataclass(frozen=True)
class Recipe:
    """The defaults with which `train` trains a network. Set it as the class's `recipe`.

    `one_power` holds for a run at a fixed power, and `power_range` for a run over a range. Each may
    set loss, steps, batch, learning_rate, gradient_clip, dither, short_grid, validation_setups,
    variety and mix. The last two serve only a run that names no system. What it leaves out is as in
    the general recipe, and a setting that you give overrides it.
    """

    name: str
    one_power: Mapping[str, Any] = field(default_factory=dict)
    power_range: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in sorted({*self.one_power, *self.power_range} - USUAL.keys()):
            raise InputError(f"a recipe cannot set '{name}': {suggestion(name, USUAL)}")

    def changed(self, name: str, **settings: Any) -> "Recipe":
        """A recipe of another `name` with these settings, at one power and over a range."""
        return Recipe(name, {**self.one_power, **settings}, {**self.power_range, **settings})

    def settings(self, network: object, over_a_range: bool) -> dict[str, Any]:
        """All that it decides for this `network`."""
        if over_a_range:
            return {**USUAL, "loss": "ber+mse", **self.power_range}
        if declared(network).needs_own_gains:  # the MSE would undo what it gains by them
            return {**USUAL, "loss": "ber", **self.one_power}
        return {**USUAL, **self.one_power}


GENERAL = Recipe("general")


def recipe_of(network: object, name: str | None = None) -> Recipe:
    """The recipe of this `name`, or by default the network's own, or else the general one.

    A class may hold its recipe, or name one of ours.
    """
    own = getattr(network, "recipe", None)
    known = {GENERAL.name: GENERAL, **_built_in_recipes()}
    if isinstance(own, Recipe):
        known[own.name], own = own, own.name
    name = name or (own if isinstance(own, str) else GENERAL.name)
    name = name if name in known else as_listed(str(name), known)
    if name not in known:
        raise InputError(f"unknown recipe '{name}': {suggestion(str(name), known)}")
    return known[name]


def _built_in_recipes() -> dict[str, Recipe]:
    classes = (built_in(entry.target) for entry in NETWORKS.values())
    return {kind.recipe.name: kind.recipe for kind in classes if hasattr(kind, "recipe")}

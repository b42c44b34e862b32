"""A network's learned steps in a given system."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure
from torch import nn

from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.contenders.build import loaded_network
from unfolded_ce.contenders.experience import experience_of
from unfolded_ce.contenders.steps_in_use import Series, Values, steps_in_use
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.defaults import with_defaults
from unfolded_ce.evaluation.own_channels import with_channels
from unfolded_ce.evaluation.powers import PowerAxis, power_axis
from unfolded_ce.evaluation.run_settings import SimulationSettings, names_a_power
from unfolded_ce.evaluation.sampler import source_of, tuning_setups
from unfolded_ce.evaluation.system import system_in_words
from unfolded_ce.files.checkpoint import read_checkpoint
from unfolded_ce.link.batches import SAMPLED_SETUPS
from unfolded_ce.link.settings import with_link
from unfolded_ce.precoding.options import DEFAULT_BITS
from unfolded_ce.precoding.squid.exact import RIDGE_FACTORS
from unfolded_ce.reporting.learning import steps_by_layer
from unfolded_ce.reporting.style import styled
from unfolded_ce.runtime.precision import in_own_precision

# The values at which a step is that of the paper's algorithm, or does nothing.
FIXED = {
    **dict.fromkeys(("relaxation", "correction", "reflected", "reflection", "data_gain"), 1.0),
    **dict.fromkeys(("prox_gain", "push", "damping"), 1.0),
    **dict.fromkeys(("overshoot", "distortion", "tilt", "turn"), 0.0),
}


@dataclass(frozen=True)
class Steps:
    """What `learned_steps` returns."""

    values: dict[str, Values]  # by name
    system: str  # in words
    series: dict[str, Series]
    fixed: Mapping[str, float]  # the paper's

    def figure(self, style: Any = ()) -> Figure:
        """Each step that changes along the network, beside the paper's fixed one."""
        if not self.series:
            raise InputError("this network has no steps that we can draw layer by layer")
        with styled(style):
            return steps_by_layer(self.series, self.fixed)


def _fixed_steps(network: Any, series: Mapping[str, Series]) -> dict[str, float]:
    """The paper leaves the ridge open, so it is the one that we tuned for its algorithm."""
    if "relaxation" not in series:  # it does not unfold SQUID
        return {}
    bits = min(getattr(network, "bits", DEFAULT_BITS), 3)
    return FIXED | {"ridge": RIDGE_FACTORS["douglas-rachford"][int(bits)][True]}


def _system(network: nn.Module, given: Mapping[str, Any]) -> SimulationSettings:
    """That of the training, under what was `given`. The steps do not need its own channels."""
    system = dict(experience_of(network).system)
    system.pop("receiver", None)
    values = with_defaults(given, {"": system}, lambda _: None)
    try:
        run = SimulationSettings.from_mapping(values)
        source_of(run, 1)
    except InputError as error:
        own = [name for name in ("channels", "channel_model") if system.get(name)]
        if not any(values.get(name) and not given.get(name) for name in own):
            raise
        message = f"the training's own channels are not used for the steps: {error}"
        warnings.warn(message, stacklevel=1)
        return SimulationSettings.from_mapping(given)
    return run


def steps_in_system(
    network: nn.Module, training: Mapping[str, Any], given: Mapping[str, Any]
) -> Steps:
    """On a few validation setups of the training's system, with the changes that were `given`.

    After a training over a range, the power is the one at which that read its BER.
    """
    run = _system(network, given)
    source = source_of(run)
    examples, axis = tuning_setups(run, source, SAMPLED_SETUPS), power_axis(run, source)
    powers = training.get("powers")
    if powers and powers["unit"] == axis.unit and not names_a_power(given):
        examples = examples.at_power(axis.factor(powers["ber"]))
        axis = PowerAxis(axis.name, powers["ber"])
    examples = examples.for_receiver(experience_of(network).system.get("receiver"))
    precision = next((weight.real.dtype for weight in network.parameters()), None)
    channel = examples.estimate.to(precision)

    found = steps_in_use(network, channel, examples.symbols.to(channel.coefficients))
    words = system_in_words(
        channel.on_full_grid(),
        source.antennas_per_user,
        run.scenario.modulation,
        run.link,
        run.estimate_error,
        axis.own_in_words,
    )
    return Steps(found.values, words, found.series, _fixed_steps(network, found.series))


@in_own_precision
def learned_steps(network: Any, scenario: Scenario | None = None, **settings: Any) -> Steps:
    """What `unfolded-ce inspect` shows of a network, or of a checkpoint of one of ours.

    The steps follow the system. That is the `scenario`, or else the one that a checkpoint was
    trained on, or the paper's. `settings` are the link's flags, and `channels`. The result has the
    steps' `values` by name, the `system` in words, and a `figure(style)`.
    """
    training: Mapping[str, Any] = {}
    if not isinstance(network, nn.Module):
        checkpoint = read_checkpoint(network)
        network, training = loaded_network(checkpoint, None, {}), checkpoint.training
    given = with_channels(with_link({**settings, "scenario": scenario}))
    given = {name: value for name, value in given.items() if value}
    return steps_in_system(network, training, given)

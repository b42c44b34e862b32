"""Where setups come from. Setup i depends only on (seed, stream, i)."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from unfolded_ce.channel.build import channel_from_taps
from unfolded_ce.channel.combining import combined
from unfolded_ce.channel.crossing import factor_to_crossing
from unfolded_ce.channel.fading import Fading, measured_fading
from unfolded_ce.channel.mixes import MIXES
from unfolded_ce.channel.models import LAYOUTS
from unfolded_ce.channel.models.cell_free import draw_deployment, draw_fading
from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.own_model import OwnModel, own_taps
from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.channel.streams import Purpose, Stream, generator
from unfolded_ce.runtime.imports import built_in
from unfolded_ce.signal.ofdm import centred_bins


class Source(ABC):
    """Gives setups by their index."""

    count: int | None = None  # None if there is no end to them
    digest: str | None = None  # of channels that the settings alone do not decide

    @property
    def steps(self) -> int:
        """Time steps in each setup."""
        return 1

    @property
    def antennas_per_user(self) -> int:
        """Its channels have them already combined."""
        return 1

    @abstractmethod
    def channel(self, seed: int, stream: Stream, index: int, step: int = 0) -> Channel:
        """One setup, in double precision on the CPU."""

    def estimate_error(self, seed: int, stream: Stream, index: int) -> float:
        """The error of that setup's estimate, where the run sets none."""
        return 0.0

    def modulation(self, seed: int, stream: Stream, index: int) -> str | None:
        """That setup's, if it is not the run's."""
        return None

    def fading(self, seed: int, stream: Stream, index: int, channel: Channel) -> Fading:
        """The statistics of that setup's `channel`."""
        return measured_fading(channel)


@dataclass(frozen=True)
class Generated(Source):
    """Setups of a scenario. A share `variety` of them comes from a `mix` of others instead."""

    scenario: Scenario
    variety: float = 0.0
    mix: str = "wide"
    model: OwnModel | None = None  # in place of that of the layout
    digest: str | None = None

    @property
    def antennas_per_user(self) -> int:
        return self.scenario.antennas_per_user

    def _run(self, index: int) -> int:
        """The number of the run of setups that share this one's scenario."""
        return index // MIXES[self.mix].run

    def varies(self, index: int) -> bool:
        """An even spread, so that every few steps hold the same mix."""
        run = self._run(index)
        return math.floor((run + 1) * self.variety) > math.floor(run * self.variety)

    def estimate_error(self, seed: int, stream: Stream, index: int) -> float:
        rng = generator(seed, stream, self._run(index), Purpose.KNOWLEDGE)
        estimated = self.varies(index) and rng.uniform() < MIXES[self.mix].estimated
        return 10 ** rng.uniform(-3.5, -0.5) if estimated else 0.0

    def modulation(self, seed: int, stream: Stream, index: int) -> str | None:
        return self._scenario(seed, stream, index).modulation if self.varies(index) else None

    def _scenario(self, seed: int, stream: Stream, index: int) -> Scenario:
        if not self.varies(index):
            return self.scenario
        rng = generator(seed, stream, self._run(index), Purpose.SCENARIO)
        return MIXES[self.mix].draw(self.scenario, rng)

    def fading(self, seed: int, stream: Stream, index: int, channel: Channel) -> Fading:
        """The true ones of a cell-free network, unless its users combine several antennas."""
        scenario = self._scenario(seed, stream, index)
        if self.model or scenario.layout != "cell-free" or scenario.antennas_per_user > 1:
            return measured_fading(channel)
        deployment = draw_deployment(scenario, generator(seed, stream, index, Purpose.CHANNEL))
        scale = channel.antenna_power / channel.noise_power
        return Fading(
            torch.from_numpy(deployment.gains * scale),
            torch.from_numpy(deployment.profile),
            lambda rng: torch.from_numpy(draw_fading(deployment, rng) * scale**0.5)[None],
        )

    def channel(self, seed: int, stream: Stream, index: int, step: int = 0) -> Channel:
        scenario = self._scenario(seed, stream, index)
        if self.model:
            taps = own_taps(self.model, scenario, generator(seed, stream, index, Purpose.CHANNEL))
        else:
            taps = _taps_of_setup(scenario, seed, stream, index).copy()
        channel = channel_from_taps(taps, **system_of(scenario), dtype=torch.float64)
        channel = replace(channel, streams=scenario.streams)
        excess = MIXES[self.mix].excess
        if not (excess and self.varies(index)):
            return channel
        decibels = excess(scenario.modulation, generator(seed, stream, index, Purpose.POWER))
        factor = factor_to_crossing(channel, scenario.modulation) * 10 ** (decibels / 10)
        return power_scaled(channel, factor)


def power_scaled(channel: Channel, factor: float) -> Channel:
    """With every antenna's power limit times the `factor`."""
    error = channel.error_variance
    return replace(
        channel,
        coefficients=channel.coefficients * math.sqrt(factor),
        error_variance=None if error is None else error * factor,
        antenna_power=channel.antenna_power * factor,
    )


class Derived(Source):
    """The setups of another `source`. A subclass changes their channels, and nothing else."""

    def __init__(self, source: Source) -> None:
        self.source, self.count, self.digest = source, source.count, source.digest

    @property
    def steps(self) -> int:
        return self.source.steps

    @property
    def antennas_per_user(self) -> int:
        return self.source.antennas_per_user

    def estimate_error(self, seed: int, stream: Stream, index: int) -> float:
        return self.source.estimate_error(seed, stream, index)

    def modulation(self, seed: int, stream: Stream, index: int) -> str | None:
        return self.source.modulation(seed, stream, index)

    def fading(self, seed: int, stream: Stream, index: int, channel: Channel) -> Fading:
        return self.source.fading(seed, stream, index, channel)


class PowerScaled(Derived):
    """With every antenna's power limit times a `factor`: a number, or a function of the index."""

    def __init__(self, source: Source, factor: float | Callable[[int], float]) -> None:
        super().__init__(source)
        self._factor = factor

    def channel(self, seed: int, stream: Stream, index: int, step: int = 0) -> Channel:
        factor = self._factor(index) if callable(self._factor) else self._factor
        return power_scaled(self.source.channel(seed, stream, index, step), factor)


def draw_taps(scenario: Scenario, rng: np.random.Generator) -> NDArray[np.complex128]:
    """The amplitude gains [T, K, M] of one setup, with a row for each stream of each user."""
    return combined(built_in(LAYOUTS[scenario.layout].draw)(scenario, rng), scenario.streams)


@functools.lru_cache(maxsize=1)  # a study looks at its first setup many times before it runs
def _taps_of_setup(
    scenario: Scenario, seed: int, stream: Stream, index: int
) -> NDArray[np.complex128]:
    return draw_taps(scenario, generator(seed, stream, index, Purpose.CHANNEL))


def system_of(scenario: Scenario) -> dict[str, Any]:
    """What goes with a scenario's taps, under the names that channel files use."""
    return {
        "occupied": centred_bins(scenario.subcarriers, scenario.occupied_count),
        "subcarriers": scenario.subcarriers,
        "antennas_per_ap": scenario.antennas_per_ap,
        "noise_power": scenario.noise_watts,
        "antenna_power": scenario.antenna_power,
    }

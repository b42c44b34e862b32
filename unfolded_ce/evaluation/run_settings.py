"""The settings that precoding a file, training and every study have in common."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.link.settings import Link
from unfolded_ce.readers.options import ChannelFile, file_sample_rate
from unfolded_ce.settings import MAX_SEED, PRECISIONS, Settings, held_in_memory, setting

TRANSMIT_POWERS = ("antenna_power", "snr")  # the settings that fix how strongly the APs send


def names_a_power(values: Mapping[str, Any]) -> bool:
    """Whether a run's settings, as the user gave them, say at what power it is.

    A `Scenario` and a channel file always hold one.
    """
    scenario = values.get("scenario") or {}
    if values.get("channels") or not isinstance(scenario, Mapping):
        return True
    return any(name in scenario for name in (*TRANSMIT_POWERS, "noise_power"))


def named_modulation(values: Mapping[str, Any]) -> str | None:
    """That of a run's settings as the user gave them, if they have one."""
    scenario = values.get("scenario") or {}
    if not isinstance(scenario, Mapping):
        return getattr(scenario, "modulation", None)
    named = scenario.get("modulation")
    return None if named is None else Scenario(modulation=named).modulation


@dataclass(frozen=True)
class RunSettings(Settings):
    """Of any run."""

    seed: int = setting(0, "seed of all that is drawn: channels, bits and noise", 0, MAX_SEED)
    precision: str = setting("float32", "floating-point type", choices=PRECISIONS)
    estimate_error: float = setting(0.0, "share of a channel estimate's power that is error", 0, 1)
    link: Link = setting(Link(), "")


@dataclass(frozen=True)
class SimulationSettings(RunSettings):
    """Of a run that draws its setups. `sampler.sampler_of` turns them into examples."""

    with_a_file: ClassVar[tuple[str, ...]] = ("modulation",)  # what stays in force of the scenario

    threads: int = setting(
        1,
        "CPU threads per process; it affects rounding, so counts repeat at equal threads",
        1,
        1024,
    )
    scenario: Scenario = setting(Scenario(), "")
    channels: ChannelFile | None = setting(None, "")
    channel_model: str | None = setting(None, "the name of a user's function")
    channel_code: Any = held_in_memory()  # that function

    @property
    def sample_rate(self) -> float:
        """In Hz."""
        if self.channels is None:
            return self.scenario.bandwidth
        return file_sample_rate(self.channels, self.link)

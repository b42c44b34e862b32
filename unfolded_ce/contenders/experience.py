"""What a trained network has met, so that a run can default to it, and warn of a test on it."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from unfolded_ce.channel.scenario import Scenario, usual_receiver
from unfolded_ce.errors import InputError
from unfolded_ce.files.checkpoint import Checkpoint, is_shipped
from unfolded_ce.link.settings import Link

System = Mapping[str, Any]  # the settings of a scenario, of a link and of their users, side by side
KEPT_AS = "_experience"  # the attribute of a loaded network


def trained_system(config: Mapping[str, Any]) -> dict[str, Any]:
    """That of a training's `config`, without the settings that it has no view on."""
    scenario = Scenario.from_mapping(config.get("scenario") or {})
    system = dict(vars(scenario))
    if config.get("power_range") or config.get("variety"):
        del system["antenna_power"], system["snr"]
    usual_grid = Scenario.from_mapping({"layout": scenario.layout}).subcarriers
    # Steps suit any grid, and a config that has no short_grid names the short one as its system's.
    if "short_grid" not in config or scenario.subcarriers == usual_grid:
        del system["subcarriers"]
    if "short_grid" not in config or scenario.occupied is None:
        del system["occupied"]
    if config.get("channels"):
        system = {"modulation": scenario.modulation}
    system |= vars(Link.from_mapping(config.get("link") or {}))
    system |= {name: config.get(name) for name in ("channels", "channel_model")}
    system["estimate_error"] = float(config.get("estimate_error") or 0)
    usual = usual_receiver(scenario.modulation)
    receiver = config.get("receiver") or usual
    if "per-user" in (receiver, usual):  # otherwise no receiver changes what the network does
        system["receiver"] = receiver
    return system


class Experience(NamedTuple):
    """The defaults are those of a precoder that was never trained."""

    system: System = {}
    channel_digest: str | None = None  # of a channel file
    rows: str = ""  # fingerprints of its users' rows

    @classmethod
    def of(cls, checkpoint: Checkpoint) -> Self:
        """The shipped networks serve many systems, and bring none."""
        training, system = checkpoint.training, {}
        config = training.get("system") or training["config"]
        if config and not is_shipped(checkpoint.path):
            try:
                system = trained_system(config)
            except (InputError, TypeError, ValueError) as error:
                raise InputError(f"the system in {checkpoint.path} is damaged: {error}") from None
        return cls(system, training.get("channel_digest"), training.get("rows") or "")


def experience_of(network: object) -> Experience:
    return getattr(network, KEPT_AS, Experience())


def forget_experience(network: object) -> None:
    vars(network).pop(KEPT_AS, None)

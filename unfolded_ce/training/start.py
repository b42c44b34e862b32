"""From what the user gave to a run's network and settings. Nothing is written here.

Each of these overrides those before it: the recipe, the checkpoint, the config file, the flags.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch import nn

from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.contenders.build import warn_of_own_link
from unfolded_ce.contenders.experience import experience_of
from unfolded_ce.contenders.networks import Network, network_name, takes_dither
from unfolded_ce.contenders.spec import Origin, parse
from unfolded_ce.contenders.trainee import lacking, require, settings_of, trainee
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.defaults import differences, settings_of_run, with_defaults
from unfolded_ce.evaluation.run_settings import TRANSMIT_POWERS
from unfolded_ce.files.checkpoint import Checkpoint, read_checkpoint
from unfolded_ce.files.formats import CURRENT, VERSION_KEY
from unfolded_ce.files.run_folder import LAST, run_files
from unfolded_ce.link.settings import Link
from unfolded_ce.precoding.catalogue import LOSSES, NETWORKS
from unfolded_ce.readers.options import check_beside
from unfolded_ce.runtime.imports import blaming, built_in
from unfolded_ce.settings import MAX_SEED, field_types, first_difference, parse_number
from unfolded_ce.training.config import (
    STEP_SEARCH,
    TrainingConfig,
    defaults_for,
    refuse_fixed_power,
)
from unfolded_ce.training.step_search import planned_weights

Values = Mapping[str, Any]
OF_THE_RUN = tuple(TrainingConfig.__dataclass_fields__)  # any other setting is the network's


@dataclass(frozen=True)
class Request:
    """What the user asked for, by flags or in Python."""

    given: Values  # the settings that they named, and no others
    folder: Path
    network: Network | None = None  # None takes the built-in one that the settings name
    loss: Any = None
    resume: bool = False
    overwrite: bool = False
    is_kept: bool = True  # otherwise the folder is a temporary one
    flags: Sequence[str] = ()  # the settings that must have an effect, even at their defaults


@dataclass(frozen=True)
class Start:
    """A request, resolved."""

    config: TrainingConfig
    network: nn.Module
    loss: Any
    last: Checkpoint | None  # to resume from
    remarks: Sequence[str]  # on the system that a checkpoint has brought
    rows: str  # fingerprints of the channels that its weights have seen


def last_of(folder: Path) -> tuple[Checkpoint, dict[str, Any]]:
    """Where the run in a folder stopped, and its settings."""
    path = folder / LAST
    if not path.exists():
        raise InputError(
            f"there is nothing to resume: {path} does not exist. Start again with the run's own "
            "flags, and --overwrite"
        )
    last = read_checkpoint(path)
    if not last.training["config"]:
        raise InputError(f"{path} is from a Trainer of your own: resume it there, or use --init")
    if last.optimiser is None and last.training["step"] < last.training["config"]["steps"]:
        raise InputError(f"{path} holds no optimiser state to resume from")
    return last, {k: v for k, v in last.training["config"].items() if k != VERSION_KEY}


def first_weights(request: Request) -> Checkpoint | None:
    """A new run's `init`, once its folder is known to be free."""
    existing = run_files(request.folder)
    if existing and not request.overwrite:
        holds = f"a run ({LAST}): continue it with --resume,"
        if not any(path.name == LAST for path in existing):
            holds = f"{existing[0].name}, and no {LAST} to resume from:"
        raise InputError(
            f"{request.folder} already holds {holds} replace it with --overwrite, or choose "
            "another --out"
        )
    if not request.given.get("init"):
        return None
    spec = parse(str(request.given["init"]), (Origin.CHECKPOINT,))
    init = read_checkpoint(spec.name)
    if any(path.samefile(init.path) for path in existing):
        raise InputError("--overwrite would delete the --init checkpoint: choose another --out")
    warn_of_own_link(spec)
    return init


def _idle(config: TrainingConfig, network: nn.Module) -> dict[str, str]:
    """The settings that do nothing in this run, each with what it has no effect on."""
    trained = f"the network {network_name(network)}, which trains by {config.optimiser}"
    evolves = config.optimiser == "evolution"
    idle = dict.fromkeys(["dither"] if evolves else ["pairs", "nudge"], trained)
    if not takes_dither(network):
        idle["dither"] = trained
    if not (evolves and planned_weights(network)):
        idle |= dict.fromkeys(STEP_SEARCH, trained)
    if not config.variety:
        idle["mix"] = "a run without variety"
    if config.loss not in LOSSES:
        idle["dither"] = f"the loss {config.loss}"
    return idle


def _check(config: TrainingConfig, network: nn.Module, given: Values, flags: Sequence[str]) -> None:
    """Refuse a setting that would do nothing, unless it is at its default."""
    if "dither" in flags and not takes_dither(network):
        owners = [name for name, each in NETWORKS.items() if takes_dither(built_in(each.target))]
        raise lacking(network, "dither", owners)
    if config.power_range and isinstance(given.get("scenario"), Mapping):
        refuse_fixed_power(given["scenario"])
    defaults = defaults_for(network, given)
    for name, what in _idle(config, network).items():
        if getattr(config, name) not in (getattr(TrainingConfig, name), defaults.get(name)):
            raise InputError(f"{name} has no effect on {what}")


def saved_settings(network: nn.Module, config: TrainingConfig) -> dict[str, Any]:
    """All that it takes to train the same weights again."""
    idle = _idle(config, network)
    own = {name: value for name, value in config.to_mapping().items() if name not in idle}
    return {VERSION_KEY: CURRENT["config"], **settings_of(network, OF_THE_RUN), **own}


def resolve(request: Request) -> Start:
    """Check the request against the folder, build the network, and settle the settings."""
    checkpoint, saved = last_of(request.folder) if request.resume else (first_weights(request), {})
    given = {**saved, **request.given}
    for name in given.keys() & {*field_types(Scenario), *field_types(Link)}:
        TrainingConfig.from_mapping({name: None})  # which says where it belongs
    seed = parse_number("seed", given.get("seed", 0), int, 0, MAX_SEED)
    network = trainee(given, OF_THE_RUN, request.network, checkpoint, request.resume, seed)
    name = str(given.get("init") or network_name(network))
    trained = {} if request.resume else {name: experience_of(network).system}
    varied = TRANSMIT_POWERS if given.get("power_range") or given.get("variety") else ()
    remarks: list[str] = []
    given = with_defaults(given, trained, remarks.append, varied)
    if isinstance(given.get("scenario"), Scenario):  # so that it trains as the command does
        scenario = given["scenario"]
        # A range takes the place of a power that is at its default, and is refused beside another.
        unsaid = {*TRANSMIT_POWERS} - {*scenario.changed} if given.get("power_range") else ()
        given["scenario"] = {k: v for k, v in scenario.as_flags().items() if k not in unsaid}
    config = TrainingConfig.resolved(network, given)
    require("loss", config.loss, LOSSES, request.loss)
    check_beside(config, [name for name in request.flags if name in field_types(Scenario)])
    remarks += differences(trained, settings_of_run(config), varied)
    _check(config, network, given, request.flags)
    if request.resume:
        before = TrainingConfig.resolved(network, saved)
        if difference := first_difference(before.to_mapping(), config.to_mapping()):
            raise InputError(
                f"a resumed run keeps its settings, but {difference}; to train on with others, "
                f"start a new run with --init {request.folder / LAST}"
            )

    loss = config.loss if request.loss is None else request.loss
    if isinstance(loss, type):
        with blaming(f"{config.loss}()"):
            loss = loss()
    rows = checkpoint.training.get("rows", "") if checkpoint else ""
    return Start(config, network, loss, checkpoint if request.resume else None, remarks, rows)

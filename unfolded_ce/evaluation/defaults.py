"""A user's checkpoint brings the system that it was trained for, as the defaults of a run."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from unfolded_ce.channel.scenario import THERMAL, Scenario, usual_receiver
from unfolded_ce.contenders.experience import System
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.run_settings import named_modulation
from unfolded_ce.link.settings import Link
from unfolded_ce.settings import field_types

Values = Mapping[str, Any]  # a run's settings in their sections, as the user gave them
Systems = Mapping[str, System]  # by the name of what brings each
SECTIONS = {"scenario": Scenario, "link": Link}
OF_THE_CHANNELS = {*field_types(Scenario)} - {"modulation"}
# To give the first is to overrule the checkpoint in the second too.
DISPLACES = {
    "subcarriers": "occupied",
    "antennas_per_user": "streams",
    "layout": "channel_model",
    "channels": "channel_model",
    **dict.fromkeys(("snr", *THERMAL), "noise_power"),
}


def _flat(values: Values) -> dict[str, Any]:
    """A `Scenario` or a `Link` gives all its settings."""
    flat = {k: v for k, v in values.items() if k not in SECTIONS and v is not None}
    for name in SECTIONS:
        section = values.get(name) or {}
        flat |= section if isinstance(section, Mapping) else vars(section)
    return flat


def _in_words(settings: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, Mapping):  # a channel file
            return str(value["path"])
        return f"{value:g}" if isinstance(value, float) else str(value).lower()

    return ", ".join(f"{name} = {text(value)}" for name, value in settings.items())


def _left_open(system: System, given: Values, named: Collection[str]) -> dict[str, Any]:
    """What is left of a system once the user has `named` some settings."""
    flat = _flat(given)
    settled = {*named, *(DISPLACES[name] for name in named if name in DISPLACES)}
    if flat.keys() & {*OF_THE_CHANNELS, "channel_model"}:
        settled.add("channels")
    layout = Scenario.from_mapping({"layout": flat["layout"]}).layout if "layout" in flat else None
    if "channels" in flat or layout not in (None, system.get("layout")):
        settled |= OF_THE_CHANNELS
    if "modulation" in named and named_modulation(given) != system.get("modulation"):
        settled.add("receiver")
    return {name: value for name, value in system.items() if name not in settled}


def _agreed(systems: Systems) -> dict[str, Any]:
    agreed: dict[str, Any] = {}
    for system in systems.values():
        agreed = {**system, **agreed}
    disputed = [
        n for n in agreed if any(s.get(n, agreed[n]) != agreed[n] for s in systems.values())
    ]
    if disputed:
        views = "; ".join(
            f"{who} has {_in_words({name: system[name] for name in disputed if name in system})}"
            for who, system in systems.items()
            if system.keys() & disputed
        )
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in disputed)
        raise InputError(
            f"the checkpoints were trained for different systems ({views}): choose with {flags}, "
            "or with one training's --config. The value none turns a part of the link off"
        )
    return agreed


def _over(brought: System, given: Values) -> dict[str, Any]:
    values = {**given}
    for name, value in brought.items():
        section = next((s for s, kind in SECTIONS.items() if name in field_types(kind)), None)
        values |= (
            {section: {name: value, **(values.get(section) or {})}} if section else {name: value}
        )
    return values


def brought_by(systems: Systems, given: Values, varied: Collection[str] = ()) -> dict[str, Any]:
    """The settings of these `systems` that are unusual, and that the user has left open.

    The run itself chooses those that are `varied`. Where the systems disagree, it asks.
    """
    named = {*_flat(given), *varied}
    agreed = _agreed({who: _left_open(system, given, named) for who, system in systems.items()})
    layout = _flat(given).get("layout") or agreed.get("layout", Scenario.layout)
    usual = vars(Scenario.from_mapping({"layout": layout})) | vars(Link())
    modulation = named_modulation(given) or agreed.get("modulation")
    usual |= {
        "layout": Scenario.layout,
        "estimate_error": 0,
        "receiver": usual_receiver(modulation),
    }
    brought = {name: value for name, value in agreed.items() if value != usual.get(name)}
    if not brought:
        return brought
    flat = brought | _flat(given)
    scenario = Scenario.from_mapping({n: flat[n] for n in field_types(Scenario) if n in flat})
    link = Link.from_mapping({n: flat[n] for n in field_types(Link) if n in flat})
    idle = scenario.idle_settings(link.transmits) | link.idle_settings(next(iter(varied), ""))
    return {name: value for name, value in brought.items() if name not in idle}


def with_defaults(
    given: Values, systems: Systems, announce: Callable[[str], None], varied: Collection[str] = ()
) -> dict[str, Any]:
    """What was `given`, over what is `brought_by` the systems."""
    brought = brought_by(systems, given, varied)
    if brought:
        trained = " and ".join(who for who, system in systems.items() if system)
        announce(f"From the training of {trained}: {_in_words(brought)}.")
    return _over(brought, given)


def differences(systems: Systems, here: System, varied: Collection[str] = ()) -> list[str]:
    """A sentence for each that was trained for other settings than those `here`."""
    sentences = []
    for who, system in systems.items():
        other = [n for n in system if n in here and n not in varied and system[n] != here[n]]
        if other:
            then, now = (_in_words({name: side[name] for name in other}) for side in (system, here))
            sentences.append(f"{who} was trained with {then}, but meets {now} here.")
    return sentences


def settings_of_run(run: Any) -> System:
    """As `differences` takes them. A channel file to test on is no difference."""
    here = {"modulation": run.scenario.modulation}
    if run.channels is None:
        here = vars(run.scenario) | {"channels": None, "channel_model": run.channel_model}
    return (
        here
        | vars(run.link)
        | {name: getattr(run, name) for name in ("estimate_error", "receiver")}
    )

"""Which precoder a user means, and how to run it. Nothing is loaded, and torch is not needed."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

from unfolded_ce.errors import InputError, suggestion
from unfolded_ce.link.settings import OWN_SETTINGS, Link
from unfolded_ce.precoding.catalogue import METHODS, NETWORKS, SHIPPED
from unfolded_ce.precoding.options import AlphabetOptions, CheckpointOptions, Options
from unfolded_ce.runtime.imports import name_of, names_code
from unfolded_ce.settings import (
    Settings,
    arguments_text,
    field_types,
    parse_arguments,
    parse_setting,
    plain_value,
    split_settings,
)


class Origin(StrEnum):
    """Where a precoder comes from. Result files call this its source."""

    METHOD = "built-in"
    CHECKPOINT = "checkpoint"
    CODE = "import"


# What a name may stand for, in the order in which these are tried.
# A config or a checkpoint never imports code, so only a flag or a call that no file can feed
# accepts ANYTHING or CODE.
ANYTHING = (Origin.METHOD, Origin.CHECKPOINT, Origin.CODE)
METHOD_FIRST = (Origin.METHOD, Origin.CHECKPOINT)
CHECKPOINT_FIRST = (Origin.CHECKPOINT, Origin.METHOD)
CODE = (Origin.CODE,)
LOADED_AS = "_loaded_as"  # the attribute in which a method from `load` keeps its `Spec`
# What may follow the @ of some method.
OWN_TO_A_PRECODER = {"label", *OWN_SETTINGS, *(n for e in METHODS.values() for n in e.settings)}
# Result files hold these keys for every method, as None where it has no such setting.
ALWAYS_SAVED = ("bits", "iterations", "rounds", "ridge", "update_order")


@dataclass(frozen=True)
class Spec:
    """A precoder's source and name, its own settings, and how it is run."""

    source: Origin
    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)  # those that were given
    arguments: Mapping[str, Any] = field(default_factory=dict)  # of a network's constructor
    code: Any = None  # the module, class, function or checkpoint, if that is at hand already

    label: str | None = None
    link: Mapping[str, Any] = field(default_factory=dict)  # in place of the run's, as a back-off
    refine: int = 0  # greedy sweeps after the precoder
    held: int = 0  # later OFDM symbols to send with the first one's power
    refaded: bool = False  # each of those meets another fading

    def with_settings(self, **settings: Any) -> "Spec":
        """With these settings in place of any of the same names."""
        return dataclasses.replace(self, settings={**self.settings, **settings})

    def to_mapping(self) -> dict[str, Any]:
        """The flat `method` dictionary of result files."""
        saved = {"name": self.name, "source": self.source.value, "label": self.label}
        saved |= dict.fromkeys(ALWAYS_SAVED)
        saved |= {name: plain_value(value) for name, value in self.settings.items()}
        if self.arguments:
            saved["arguments"] = arguments_text(self.arguments)
        running = {**self.link, "refine": self.refine, "held": self.held}
        if self.refaded:
            running["refaded"] = True
        return saved | running


def _source_of(name: str, sources: Sequence[Origin]) -> tuple[Origin, str]:
    """The first of the `sources` that has this name, and its spelling there."""
    listed = name.strip().lower().replace("_", "-")
    for source in sources:
        if source is Origin.METHOD and listed in METHODS:
            return source, listed
        if source is Origin.CHECKPOINT and Path(name).is_file() and not names_code(name):
            return source, name
        if source is Origin.CHECKPOINT and listed in SHIPPED:
            return source, listed
        if source is Origin.CODE and listed in NETWORKS:
            return source, listed
        if source is Origin.CODE and names_code(name):
            return source, name

    if names_code(name) and not Path(name).is_file():
        raise InputError(
            f"{name} is code, which is not imported here: give it to --precoder or --network. In "
            "Python pass the object itself, or as network= the class that a checkpoint needs"
        )
    if "@" in name and not Path(name).suffix:
        raise InputError(f"a setting needs a value, as in 2bit-v3@iterations=6; {name} has none")
    # Whoever loads a file or imports code says why it cannot be found.
    if sources[0] is Origin.CODE:
        return Origin.CODE, name
    if Path(name).suffix or Path(name).parent != Path() or Path(name).is_dir():
        return Origin.CHECKPOINT, name
    if listed in METHODS:
        raise InputError(f"{name} is a method without weights, and this needs a checkpoint")
    hint = suggestion(listed, [*METHODS, *SHIPPED])
    if sources[0] is Origin.CHECKPOINT:
        raise InputError(f"checkpoint {name} does not exist: {hint}")
    raise InputError(f"unknown method or checkpoint '{name}': {hint}")


def _options_of(source: Origin, name: str) -> type[Options]:
    if source is Origin.METHOD:
        return METHODS[name].options
    return CheckpointOptions if source is Origin.CHECKPOINT else AlphabetOptions


def _read(kind: type[Settings], name: str, text: str) -> Any:
    (declaration,) = (each for each in dataclasses.fields(kind) if each.name == name)
    return parse_setting(declaration, text)


def _from_text(text: str, sources: Sequence[Origin]) -> Spec:
    """Read 'name' or 'name@setting=value,setting=value'."""
    name, rest = (text, "") if Path(text).is_file() else split_settings(text)
    source, name = _source_of(name, sources)
    options = _options_of(source, name)

    label = None
    settings, link, arguments = {}, {}, []
    for item in filter(None, rest.split(",")):
        key, _, value = item.partition("=")
        key = key.strip().replace("-", "_")
        if key == "label":
            label = value
        elif key in OWN_SETTINGS:
            link[key] = _read(Link, key, value)
        elif key in field_types(options):
            settings[key] = _read(options, key, value)
        elif source is Origin.METHOD:
            allowed = [*field_types(options), "label", *OWN_SETTINGS]
            raise InputError(f"{name} has no setting '{key}': {suggestion(key, allowed)}")
        else:
            arguments.append(item)  # or a piece of one, such as a list
    parsed = parse_arguments(",".join(arguments))
    return Spec(source, name, settings, parsed, label=label, link=link)


def parse(given: Any, sources: Sequence[Origin] = ANYTHING) -> Spec:
    """The precoder that text, a path, a module, a class or a function stands for."""
    if isinstance(given, os.PathLike):
        path = os.fspath(given)
        if path in SHIPPED or path in METHODS:  # a file of that name comes first
            path = os.path.join(os.curdir, path) if os.path.isfile(path) else path
        return _from_text(path, sources)
    if isinstance(given, str):
        return _from_text(given, sources)
    if not callable(given):
        raise InputError(f"{given!r:.60} is not a precoder, a checkpoint or a method's name")
    loaded = getattr(given, LOADED_AS, None)
    return loaded if isinstance(loaded, Spec) else Spec(Origin.CODE, name_of(given), code=given)


def method(name: str, **settings: Any) -> Spec:
    """A built-in method, for a study that chooses one itself."""
    return Spec(Origin.METHOD, name, settings)


def is_plain(saved: Mapping[str, Any], name: str) -> bool:
    """Whether a `Spec.to_mapping` is this built-in method, with nothing before or behind it.

    A name alone does not tell: a file may have it too, and a back-off makes another method of it.
    """
    changed = saved["refine"] or saved["held"] or any(key in saved for key in OWN_SETTINGS)
    return (saved["source"], saved["name"]) == (Origin.METHOD, name) and not changed

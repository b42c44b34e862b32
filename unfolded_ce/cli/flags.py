"""Flags from settings classes, and settings from flags and a config file."""

import argparse
import dataclasses
import typing
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.cli.parser import Parser
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.options import USUAL_FILTER_ORDER
from unfolded_ce.files.config import read_config
from unfolded_ce.link.settings import Link
from unfolded_ce.readers.options import FILE_OVERRIDES, FORMATS_HELP, ChannelFile
from unfolded_ce.runtime.imports import import_own, name_of, names_code
from unfolded_ce.settings import Bits, Settings, declared_settings, field_types
from unfolded_ce.units import refuse_ambiguous

SECTIONS = ("scenario", "channels", "link")
WITHOUT_FLAG = ("channel_model", "waterfall_bits")  # --channels sets the first
PLACEHOLDERS = {"W": "POWER", "Hz": "FREQUENCY", "s": "TIME", "m": "LENGTH", "km/h": "SPEED"}
PLACEHOLDERS |= {
    "dB": "DB",
    "degrees": "DEGREES",
    "ckpt": "CKPT",
    "init": "CKPT",
    "values": "VALUE",
    "baseline": "LABEL",
    "powers": "POWER",
    "power_range": "POWER",
}
PLACEHOLDERS |= dict.fromkeys(("axes", "symbol_axes", "bins", "select"), "LIST")
# A converter's power is no level in dBm, and may be 0.
UNITS = {
    field.name: field.metadata["unit"]
    for field in (*declared_settings(Scenario), *declared_settings(Link))
    if field.metadata["unit"] and field.name != "converter_level_power"
}
FILE_FLAGS = tuple(
    n for n in field_types(ChannelFile) if n not in ("path", "more", *FILE_OVERRIDES)
)


def add_command(
    commands: Any, name: str, summary: str, run: Callable[[argparse.Namespace], None]
) -> Parser:
    """A subcommand that calls `run`."""
    parser: Parser = commands.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
    )
    parser.set_defaults(run=run)
    return parser


def flag(name: str) -> str:
    """The flag of a setting."""
    return f"--{name.replace('_', '-')}"


def _placeholder(field: dataclasses.Field[Any]) -> str:
    """What stands for a flag's value in the help: its choices, its unit or its kind."""
    choices, kinds = field.metadata["choices"], (field.type, *typing.get_args(field.type))
    if choices:
        return "|".join(choices) if len(choices) <= 2 else "NAME"
    if field.metadata["unit"]:
        return PLACEHOLDERS[field.metadata["unit"]]
    if int in kinds or Bits in kinds:
        return "N"
    return "X" if float in kinds else PLACEHOLDERS.get(field.name, "NAME")


def _help(field: dataclasses.Field[Any], default: Any) -> str:
    """A setting's text, its choices and its default. The text may put that default in words."""
    text, _, in_words = field.metadata["help"].partition(" (default: ")
    choices = field.metadata["choices"] or ()
    if len(choices) > 2 and not all(choice in text for choice in choices):
        text += f"; one of {', '.join(choices)}"
    if in_words:
        return f"{text} (default: {in_words}"
    if default in (None, ""):
        return text
    return f"{text} (default: {f'{default:g}' if isinstance(default, float) else default})"


def add_flags(parser: Any, kind: type[Settings], names: Iterable[str] | None = None) -> None:
    """A flag for each setting. One that is not given stays out of the namespace."""
    fields = {field.name: field for field in declared_settings(kind)}
    for name in names or [name for name in fields if name not in (*SECTIONS, *WITHOUT_FLAG)]:
        field, annotation = fields[name], field_types(kind)[name]
        options: dict[str, Any] = {"metavar": _placeholder(field)}
        default: Any = field.default
        if annotation is bool:
            options = {"action": argparse.BooleanOptionalAction if default else "store_true"}
            default = "on" if default else "off"
        elif annotation == bool | None:
            options = {"action": argparse.BooleanOptionalAction}
        elif any(typing.get_origin(t) is tuple for t in (annotation, *typing.get_args(annotation))):
            options |= {"nargs": "+", "action": "extend"}
            default = " ".join(map(str, default or ()))
        text = _help(field, default)
        parser.add_argument(
            flag(name), default=argparse.SUPPRESS, help=text.replace("%", "%%"), **options
        )


def add_device(parser: Parser) -> None:
    """The flag for where to compute."""
    parser.add_argument("--device", default="cpu", help="torch device, as in cuda (default: cpu)")


def add_overwrite(parser: Parser) -> None:
    """The flag without which nothing of the user's is replaced."""
    parser.add_argument(
        "--overwrite", action="store_true", help="replace what is at --out, even if it is not ours"
    )


def add_style(parser: Parser) -> None:
    """The flag for the look of figures."""
    parser.add_argument(
        "--style", nargs="+", action="extend", default=[], metavar="STYLE",
        help="Matplotlib styles for the figures, by name or as .mplstyle files (default: ours, "
        "which fits one IEEE column)",
    )  # fmt: skip


def add_networks(parser: Parser) -> None:
    """The flag for the classes of users' networks."""
    parser.add_argument(
        "--network", nargs="+", action="extend", default=[], metavar="FILE.py:CLASS",
        help="the class that a checkpoint of yours needs; one that none needs runs untrained. "
        "It may carry arguments, as in mine.py:Net@layers=4",
    )  # fmt: skip


def add_run_flags(parser: Parser, kind: type[Settings]) -> None:
    """The flags of a run on generated channels or on a channel file."""
    parser.add_argument(
        "--config", type=Path, metavar="FILE.yaml", help="settings; flags override them"
    )
    add_flags(parser, kind)
    add_device(parser)
    add_system_flags(parser, kind)


def add_system_flags(parser: Parser, kind: type[Settings]) -> None:
    """Those of the scenario, of the link and of a user's own channels."""
    add_flags(parser.add_argument_group("scenario"), field_types(kind)["scenario"])
    default = f"By default it is ideal; study link has a filter of order {USUAL_FILTER_ORDER}."
    add_flags(parser.add_argument_group("link", default), Link)
    group = parser.add_argument_group(
        "your own channels",
        "What the file lacks comes from the scenario's flags. With a file, --users draws from a\n"
        "pool of positions, --taps is for --gains, and --bandwidth for paths or a transmitter.",
    )
    group.add_argument(
        "--channels",
        nargs="+",
        metavar="FILE",
        help=f"{FORMATS_HELP}. Or your own model, as file.py:function",
    )
    add_flags(group, ChannelFile, FILE_FLAGS)


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The flags among `names` that the user gave. Lists may be separated by commas too."""
    values = {n: getattr(arguments, n) for n in names if n in arguments and n not in SECTIONS}
    for name, value in values.items():
        if name in UNITS:
            refuse_ambiguous(flag(name), value, UNITS[name])
        if isinstance(value, list):
            whole = [item for item in value if "@" in item or Path(item).is_file()]
            parts = [[item] if item in whole else item.split(",") for item in value]
            values[name] = [part for items in parts for part in items if part]
    if unit := UNITS.get(str(values.get("vary")).strip().lower().replace("-", "_")):
        for value in values.get("values", ()):
            refuse_ambiguous("--values", value, unit)
    return values


def config_of(arguments: argparse.Namespace, trains: bool = False) -> dict[str, Any]:
    """The settings of --config."""
    return read_config(arguments.config, trains) if arguments.config else {}


def _section(values: Mapping[str, Any], name: str) -> dict[str, Any]:
    section = values.get(name) or {}
    if name == "channels" and isinstance(section, str | list):
        return {"path": section}
    if not isinstance(section, Mapping):
        raise InputError(f"{name} must hold indented 'name: value' lines, not {section!r}")
    return dict(section)


def model_name(arguments: argparse.Namespace) -> str | None:
    """What --channels names, if that is a function and no file."""
    names = arguments.channels or []
    return names[0] if len(names) == 1 and names_code(names[0]) else None


def requested(
    arguments: argparse.Namespace,
    names: Iterable[str],
    base: Mapping[str, Any],
    from_file: Mapping[str, Any],
) -> dict[str, Any]:
    """Plain values: `base`, then those from a config file, then the flags of these `names`."""
    values = {**base, **from_file, **given(arguments, names)}
    channels = _section(base, "channels") | _section(from_file, "channels")
    channels |= given(arguments, FILE_FLAGS)
    if model := model_name(arguments):  # only a flag imports code, and the settings keep its name
        code = import_own(model)
        values |= {"channel_model": name_of(code), "channel_code": code}
    elif arguments.channels:
        channels["path"] = arguments.channels
    scenario = _section(base, "scenario") | _section(from_file, "scenario")
    flags = given(arguments, field_types(Scenario))
    if channels.get("path"):
        channels |= {name: flags.pop(name) for name in FILE_OVERRIDES if name in flags}
        if idle := [name for name in flags if name != "modulation"]:
            raise InputError(
                f"{flag(idle[0])} describes generated channels, not a channel file. A file's sizes "
                "come from its --axes, such as aps and user-antennas"
            )
    elif channels:
        raise InputError(f"{flag(next(iter(channels)))} needs --channels FILE")
    link = (
        _section(base, "link") | _section(from_file, "link") | given(arguments, field_types(Link))
    )
    return {**values, "scenario": scenario | flags, "channels": channels or None, "link": link}

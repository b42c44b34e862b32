"""YAML configs, as people write them."""

import codecs
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from unfolded_ce.errors import InputError
from unfolded_ce.files.formats import CURRENT, VERSION_KEY, check_version
from unfolded_ce.link.settings import Link
from unfolded_ce.precoding.catalogue import LOSSES, NETWORKS, as_listed
from unfolded_ce.runtime.disk import read_bytes, write_atomically


class _Loader(yaml.SafeLoader):
    """Leaves numbers as text for the settings to read, and refuses a repeated key.

    YAML 1.1 would read 010 as 8, 1:30 as 90 and 1e-3 as text.
    """

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                key.value = key.value.strip().lower().replace("-", "_")
                if key.value in seen:
                    problem = f"'{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _as_text(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> str:
    return re.sub(r"^\.(?=inf$)", "", str(node.value), flags=re.IGNORECASE)


for _tag in ("int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _as_text)


def read_text(path: Path) -> str:
    """A text file in UTF-8, or in UTF-16 or UTF-32 as its first bytes show."""
    data = read_bytes(path)
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: not UTF-8 or UTF-16; save it as UTF-8") from None


def read_config(path: Path, trains: bool = False) -> dict[str, Any]:
    """The settings in a YAML file, not yet validated. Without a format version it is current.

    The formats differ only for a run that `trains`.
    """
    text = read_text(path).replace("\xa0", " ").rstrip("\x1a")
    if not text.strip():
        raise InputError(f"{path} is empty")
    text = re.sub(r"(?<=\S)[ \t]*\t[ \t]*|^[ \t]+(?=\r?$)", " ", text, flags=re.MULTILINE)
    try:
        values = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        tabs = " (indent with spaces, not tabs)" if "\\t" in str(error.problem) else ""
        raise InputError(f"{path}{line}: {error.problem}{tabs}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not YAML: {str(error).splitlines()[0]}") from None
    if values is None:
        return {}
    if not isinstance(values, dict):
        raise InputError(f"{path}: expected settings as 'name: value' lines")
    is_saved = VERSION_KEY in values
    version = str(values.pop(VERSION_KEY, CURRENT["config"]))
    check_version("config", int(version) if version.isdecimal() else version, path)
    for key, ours in (("network", NETWORKS), ("loss", LOSSES)):
        name = values.get(key)
        # We save a user's class by its name, which may be Rounding.
        if isinstance(name, str) and not (is_saved and name.istitle()):
            values[key] = as_listed(name, ours)
    if is_saved and values.get("init") and isinstance(link := values.get("link") or {}, dict):
        values["link"] = vars(Link()) | link  # what it leaves out is not that checkpoint's
    return _training_from_format_1(values) if trains and int(version) == 1 else values


def _training_from_format_1(old: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 left some values to defaults of its own, where format 2 takes the recipe's."""
    values = {"waterfall_bits": 2, **old} if old.get("power_range") else {**old}
    if not old.get("init"):
        values.setdefault("network", "unfolded")
    if old.get("variety") and isinstance(scenario := old.get("scenario") or {}, Mapping):
        values["scenario"] = {"subcarriers": 64, **scenario}
    aims_at_the_ber = old.get("controller") == "ber" or "-ber" in str(old.get("init"))
    if "qam" in str(old.get("scenario")).lower() and not aims_at_the_ber:
        values.setdefault("receiver", "common")
    if "learning_rate" in old and old["learning_rate"] is None:
        values["learning_rate"] = 0.005 if old.get("init") else 0.015

    squids = ("stages", "layers", "carry", "prior", "floor")
    if all(name in old for name in (*squids, "save_every")):  # it was saved by a run
        values = {"network": "unfolded", "loss": "smooth", **values}
        if values["network"] != "unfolded":  # which saved these for any network
            values = {name: value for name, value in values.items() if name not in squids}
    return values


def saved_training(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that a checkpoint holds. Those without a format version are of format 1."""
    values = {name: value for name, value in config.items() if name != VERSION_KEY}
    return values if VERSION_KEY in config else _training_from_format_1(values)


def write_config(path: Path, values: Mapping[str, Any], remark: str = "") -> None:
    """Write settings that `read_config` reads back, under a `remark` for people."""
    content = {VERSION_KEY: CURRENT["config"], **values}
    text = yaml.safe_dump(content, sort_keys=False, allow_unicode=True)
    write_atomically(path, f"# {remark}\n{text}" if remark else text)

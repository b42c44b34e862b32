"""YAML configs, as people write them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from unfolded_ce.errors import InputError
from unfolded_ce.files.formats import CURRENT, VERSION_KEY, check_version
from unfolded_ce.files.upgrade import upgraded_config
from unfolded_ce.precoding.catalogue import LOSSES, NETWORKS, as_listed
from unfolded_ce.runtime.disk import read_text, write_atomically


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
    version = values.pop(VERSION_KEY, None)
    if version is not None:
        version = int(version) if str(version).isdecimal() else version
        check_version("config", version, path)
    for key, ours in (("network", NETWORKS), ("loss", LOSSES)):
        name = values.get(key)
        # We save a user's class by its name, which may be Rounding.
        if isinstance(name, str) and not (version and name.istitle()):
            values[key] = as_listed(name, ours)
    return upgraded_config(values, version) if trains else values


def write_config(path: Path, values: Mapping[str, Any], remark: str = "") -> None:
    """Write settings that `read_config` reads back, under a `remark` for people."""
    content = {VERSION_KEY: CURRENT["config"], **values}
    text = yaml.safe_dump(content, sort_keys=False, allow_unicode=True)
    write_atomically(path, f"# {remark}\n{text}" if remark else text)

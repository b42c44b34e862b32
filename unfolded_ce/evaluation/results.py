"""results.json: collecting it and reading it back."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from unfolded_ce.errors import InputError
from unfolded_ce.files.formats import VERSION_KEY, check_version, damaged_if_it_fails
from unfolded_ce.files.upgrade import upgraded_results
from unfolded_ce.measures.base import Method, Record
from unfolded_ce.measures.table import KINDS
from unfolded_ce.runtime.disk import read_text

RESULTS = "results.json"
WATERFALL = "waterfall"  # the key of the BER study that goes with an evaluation
UNFINISHED = "unfinished"  # the subfolder of a study in progress
KIND = "unfolded-ce results"


class Tally:
    """One method's records at one point, added in the order of the setups."""

    def __init__(self, description: dict[str, Any]) -> None:
        self.entry = dict(description)  # the method as results.json holds it
        self.setups = 0
        self.errors = 0
        self.bad_setups = 0  # with errors; under a code, with errors that it left

    def add(self, record: Record) -> None:
        """Count the next setup."""
        self.setups += 1
        self.errors += sum(record["errors"])
        self.bad_setups += any(record.get("block_errors") or record["errors"])
        for key, value in record.items():
            self.entry[key] = KINDS[key].with_setup(self.entry.get(key), value, self.setups)


def read_json(path: Path) -> Any:
    """The content of a JSON file."""
    text = read_text(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is truncated or not JSON: {error}") from None


def _read_one(path: Path) -> dict[str, Any]:
    results = read_json(path)
    if not isinstance(results, dict) or results.get("kind") != KIND:
        raise InputError(f"{path} is not an unfolded-ce results file")
    check_version("results", results.get(VERSION_KEY), path)
    for key, kind in (("settings", dict), ("versions", dict), ("points", list)):
        if not isinstance(results.get(key), kind):
            raise InputError(f"{path} is damaged: it lacks '{key}'")
    return results


def read_results(path: Path) -> dict[str, Any]:
    """Load a results file, or the one in a folder."""
    if path.is_dir() and not (path / RESULTS).exists():
        unfinished = ": its study is not finished, so run it again" * (path / UNFINISHED).is_dir()
        raise InputError(f"{path} holds no {RESULTS}{unfinished}")
    path = path / RESULTS if path.is_dir() else path
    results, separate = _read_one(path), path.parent / WATERFALL / RESULTS
    waterfall = _read_one(separate) if separate.is_file() else None
    with damaged_if_it_fails(path):
        return upgraded_results(results, waterfall)


def parts_of(results: dict[str, Any]) -> list[dict[str, Any]]:
    """The study itself, and the waterfall that an evaluation may have. Each has its points."""
    return [results, results[WATERFALL]] if WATERFALL in results else [results]


def methods_in(results: dict[str, Any]) -> list[Method]:
    """Those of all points."""
    return [m for part in parts_of(results) for point in part["points"] for m in point["methods"]]


def with_methods(
    results: dict[str, Any], change: Callable[[list[Method]], list[Method]]
) -> dict[str, Any]:
    """With the methods of every point changed."""
    points = [{**point, "methods": change(point["methods"])} for point in results["points"]]
    changed = {**results, "points": points}
    if WATERFALL in results:
        changed[WATERFALL] = with_methods(results[WATERFALL], change)
    return changed

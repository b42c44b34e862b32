"""The folder of a study in progress: its settings, and a file for each finished setup."""

import contextlib
import itertools
import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.provenance import OUR_CODE, USERS_CODE
from unfolded_ce.evaluation.results import RESULTS, UNFINISHED, WATERFALL, read_json, read_results
from unfolded_ce.files.formats import CURRENT, VERSION_KEY, check_version
from unfolded_ce.files.ownership import RECORD, check_free, own_files
from unfolded_ce.runtime.disk import make_folder, write_atomically
from unfolded_ce.settings import first_difference

# How the precoders were named does not matter, since `precoders` says what they came to.
NAMING = ("ckpt", "methods", "method_digests")


def _unspelt(precoder: Mapping[str, Any]) -> dict[str, Any]:
    """Without what depends on how it was named: its digest tells a file or an object by itself."""
    spelling = ("label", "name") if precoder["digest"] else ("label",)
    method = {key: value for key, value in precoder["method"].items() if key not in spelling}
    return {**precoder, "method": method}


def _precoder_difference(saved: list[Any], wanted: list[Any]) -> str | None:
    """The first way in which the precoders of two points differ."""
    digests = {repr(old["method"]): old["digest"] for old in saved}
    for new in wanted:
        if digests.get(repr(new["method"]), new["digest"]) != new["digest"]:
            return f"{new['method']['name']} was run with other weights or code"
    then, now = ([each["label"] for each in side] for side in (saved, wanted))
    if then != now:
        return f"it ran {'; '.join(then)}, and now {'; '.join(now)} would run"
    for old, new in zip(saved, wanted, strict=True):
        if difference := first_difference(_unspelt(old), _unspelt(new)):
            return f"{old['label']}: {difference}"
    return None


def _by_name(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Without what would tell an edited precoder from its former self."""
    unknown = {"digest": None, "design": None}
    points = [[each | unknown for each in point] for point in settings.get("precoders", ())]
    return {**settings, "precoders": points}


def _known_to(other: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those `settings` that the `other` ones have too, at any depth."""
    pairs = {name: (other[name], value) for name, value in settings.items() if name in other}
    return {
        name: _known_to(*pair) if all(isinstance(each, dict) for each in pair) else pair[1]
        for name, pair in pairs.items()
    }


def request_difference(saved: Mapping[str, Any], wanted: Mapping[str, Any]) -> str | None:
    """The first way in which two `Plan.settings` ask for other results."""
    left_out = ("precoders", *NAMING)
    settings = ({k: v for k, v in side.items() if k not in left_out} for side in (saved, wanted))
    differences = map(_precoder_difference, saved["precoders"], wanted["precoders"])
    return first_difference(*settings) or next(filter(None, differences), None)


def set_aside(folder: Path) -> Path:
    """Move the study in a `folder`, with its report, into a new subfolder."""
    subfolders = (folder / f"earlier-{number}" for number in itertools.count(1))
    aside = next(each for each in subfolders if not each.exists())
    make_folder(aside)
    separate = [WATERFALL] * (folder / WATERFALL / RESULTS).exists()
    for name in (UNFINISHED, *own_files(folder), RECORD, *separate, RESULTS):
        if (folder / name).exists():
            (folder / name).rename(aside / name)
    return aside


class Journal:
    """Refuses a folder that another request has filled, unless it may `overwrite`.

    That study is then moved aside, as is what other code, versions or devices made, and `notice`
    says so.
    """

    def __init__(
        self, folder: Path, settings: dict[str, Any], provenance: dict[str, Any], overwrite: bool
    ) -> None:
        self.folder, self._overwrite = folder, overwrite
        self.finished: dict[str, Any] | None = None
        self.notice = ""
        self._partial = folder / UNFINISHED
        self._marker = self._partial / "settings.json"
        self._begun = {"settings": settings, "provenance": provenance}
        try:
            saved = self._earlier_run()
            if saved is not None:
                self._check_request(saved, settings, provenance)
        except InputError:
            if not overwrite:
                raise
            saved, self.notice = None, f"The earlier results are in {set_aside(folder)}"
        if saved is not None and saved.get("provenance") != provenance:
            self._move_aside(saved.get("provenance") or provenance | {OUR_CODE: None}, provenance)
        elif saved is not None and "points" in saved:
            self.finished = saved

    def _earlier_run(self) -> dict[str, Any] | None:
        if (self.folder / RESULTS).exists():
            return read_results(self.folder)
        if not self._marker.exists():
            return None
        saved = read_json(self._marker)
        if not isinstance(saved, dict) or not isinstance(saved.get("settings"), dict):
            raise InputError(f"{self._marker} is damaged")
        check_version("results", saved.get(VERSION_KEY), self._marker)
        return saved

    def _check_request(
        self, run: dict[str, Any], settings: dict[str, Any], provenance: dict[str, Any]
    ) -> None:
        """After a change to any code, a precoder of the same name is the same request."""
        saved, before = run["settings"], run.get("provenance") or {}
        try:
            if before.get(OUR_CODE) != provenance[OUR_CODE]:  # which may know other settings
                saved, settings = _known_to(settings, saved), _known_to(saved, settings)
            if any(before.get(key) != provenance.get(key) for key in (OUR_CODE, USERS_CODE)):
                saved, settings = _by_name(saved), _by_name(settings)
            difference = request_difference(saved, settings)
        except (KeyError, TypeError, AttributeError):
            raise InputError(f"the list of precoders in {self.folder} is damaged") from None
        if difference:
            raise InputError(
                f"{self.folder} holds a study with other settings ({difference}): "
                "choose another --out (out= in Python), repeat its settings to resume it, "
                "or set it aside with --overwrite"
            )

    def _move_aside(self, before: dict[str, Any], now: dict[str, Any]) -> None:
        changed = [key for key in before | now if before.get(key) != now.get(key)]
        self.notice = (
            f"Reusing no setups, since this has changed: {', '.join(changed)}. "
            f"The earlier results are in {set_aside(self.folder)}"
        )

    def begin(self) -> None:
        """Make ready to save setups, once it is known that the report will find room."""
        if not self._overwrite:
            check_free(self.folder)
        if self._marker.exists():
            return
        if self._partial.is_dir() and any(self._partial.glob("[!.]*")):
            raise InputError(f"{self._partial} holds files that are not a study's")
        make_folder(self.folder)
        make_folder(self._partial)
        content = {VERSION_KEY: CURRENT["results"], **self._begun}
        write_atomically(self._marker, json.dumps(content, indent=1))

    def _path(self, task: str, index: int) -> Path:
        return self._partial / f"{task}-{index}.json"

    def saved(self, task: str) -> set[int]:
        """The indices of a task's setups that are finished and readable."""
        found = set()
        for path in self._partial.glob(f"{task}-*.json"):
            with contextlib.suppress(InputError, ValueError):
                read_json(path)
                found.add(int(path.stem.partition("-")[2]))
        return found

    def read(self, task: str, index: int) -> list[dict[str, Any]]:
        """One of those setups."""
        return read_json(self._path(task, index))

    def save(self, task: str, index: int, records: list[dict[str, Any]]) -> None:
        """Keep one setup."""
        write_atomically(self._path(task, index), json.dumps(records))

    def finish(self, results: dict[str, Any]) -> None:
        """Write the results, which hold all that the setups' files did."""
        write_atomically(self.folder / RESULTS, json.dumps(results, allow_nan=False))
        shutil.rmtree(self._partial, ignore_errors=True)

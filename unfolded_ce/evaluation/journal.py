"""The folder of a study in progress: its settings, and a file for each finished setup."""

import itertools
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.results import RESULTS, read_json, read_results
from unfolded_ce.files.formats import CURRENT, VERSION_KEY, check_version
from unfolded_ce.runtime.disk import make_folder, write_atomically
from unfolded_ce.settings import first_difference


class Journal:
    """Refuses a folder that holds a study with other settings.

    What other code, versions or devices made is moved aside, and `notice` then says so.
    """

    def __init__(self, folder: Path, settings: dict[str, Any], provenance: dict[str, Any]) -> None:
        self.folder, self._partial = folder, folder / "unfinished"
        self.finished: dict[str, Any] | None = None
        self.notice = ""
        marker = self._partial / "settings.json"
        if (folder / RESULTS).exists():
            saved = read_results(folder)
            self._compare(saved["settings"], settings)
            if self._reusable(saved, provenance):
                self.finished = saved
        elif marker.exists():
            saved = read_json(marker)
            if not isinstance(saved, dict) or not isinstance(saved.get("settings"), dict):
                raise InputError(f"{marker} is damaged")
            check_version("results", saved.get(VERSION_KEY), marker)
            self._compare(saved["settings"], settings)
            self._reusable(saved, provenance)
        if self.finished is None and not marker.exists():
            if self._partial.is_dir() and any(self._partial.glob("[!.]*")):
                raise InputError(f"{self._partial} holds files that are not a study's")
            make_folder(folder)
            make_folder(self._partial)
            content = {VERSION_KEY: CURRENT["results"], "settings": settings}
            write_atomically(marker, json.dumps({**content, "provenance": provenance}, indent=1))

    def _reusable(self, saved: dict[str, Any], provenance: dict[str, Any]) -> bool:
        """If it is not, all that the earlier run wrote is moved aside."""
        if (before := saved.get("provenance")) == provenance:
            return True
        before = before if isinstance(before, dict) else provenance | {"our code": None}
        changed = [key for key in before | provenance if before.get(key) != provenance.get(key)]
        folders = (self.folder / f"earlier-{number}" for number in itertools.count(1))
        aside = next(folder for folder in folders if not folder.exists())
        make_folder(aside)
        for name in ("unfinished", "results.csv", "users.csv", "report.html", RESULTS):
            if (self.folder / name).exists():
                (self.folder / name).rename(aside / name)
        self.notice = (
            f"Reusing no setups, since this has changed: {', '.join(changed)}. "
            f"The earlier results are in {aside}"
        )
        return False

    def _compare(self, saved: dict[str, Any], settings: dict[str, Any]) -> None:
        if difference := first_difference(saved, settings):
            raise InputError(
                f"{self.folder} holds a study with other settings ({difference}): "
                "choose another --out, or repeat its settings to resume it"
            )

    def _path(self, point: int, index: int) -> Path:
        return self._partial / f"{point}-{index}.json"

    def saved(self, point: int) -> Iterator[list[dict[str, Any]]]:
        """A point's finished setups in order, up to the first that is missing or unreadable."""
        for index in range(10**9):
            try:
                yield read_json(self._path(point, index))
            except InputError:
                return

    def save(self, point: int, index: int, records: list[dict[str, Any]]) -> None:
        """Keep one setup."""
        write_atomically(self._path(point, index), json.dumps(records))

    def finish(self, results: dict[str, Any]) -> None:
        """Write the results, which hold all that the setups' files did."""
        write_atomically(self.folder / RESULTS, json.dumps(results, allow_nan=False))
        shutil.rmtree(self._partial, ignore_errors=True)

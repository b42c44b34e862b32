"""results.json: collecting it and reading it back."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from unfolded_ce.errors import InputError
from unfolded_ce.files.config import read_text
from unfolded_ce.files.formats import VERSION_KEY, check_version

RESULTS = "results.json"
KIND = "unfolded-ce results"
PER_SETUP = (
    "errors",
    "coded_errors",
    "block_errors",
    "rates",
    "mse",
    "evm_squared",
    "power",
    "milliseconds",
    "transmit_out_of_band",
    "receive_out_of_band",
    "neighbour_share",
    "papr",
    "consumed_power",
)
AVERAGED = ("transmit_spectrum", "receive_spectrum", "radiated_spectrum")


class Tally:
    """One method's records at one point, added in the order of the setups."""

    def __init__(self, description: dict[str, Any]) -> None:
        self._entry = dict(description)
        self._sums: dict[str, Any] = {}
        self.errors = 0
        self.bad_setups = 0  # with errors; under a code, with errors that it left

    def add(self, record: dict[str, Any]) -> None:
        """Count the next setup."""
        self.errors += sum(record["errors"])
        self.bad_setups += any(record.get("block_errors", record["errors"]))
        for key, value in record.items():
            if key in PER_SETUP:
                self._entry.setdefault(key, []).append(value)
            elif key in AVERAGED and value is not None:
                self._sums[key] = self._sums.get(key, 0) + np.array(value)
            else:
                self._entry[key] = value

    def entry(self) -> dict[str, Any]:
        """The method as results.json holds it."""
        setups = len(self._entry["mse"])
        return {**self._entry, **{k: (total / setups).tolist() for k, total in self._sums.items()}}


def read_json(path: Path) -> Any:
    """The content of a JSON file."""
    text = read_text(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is truncated or not JSON: {error}") from None


def read_results(path: Path) -> dict[str, Any]:
    """Load a results file, or the one in a folder."""
    path = path / RESULTS if path.is_dir() else path
    results = read_json(path)
    if not isinstance(results, dict) or results.get("kind") != KIND:
        raise InputError(f"{path} is not an unfolded-ce results file")
    check_version("results", results.get(VERSION_KEY), path)
    for key, kind in (("settings", dict), ("versions", dict), ("points", list)):
        if not isinstance(results.get(key), kind):
            raise InputError(f"{path} is damaged: it lacks '{key}'")
    return results

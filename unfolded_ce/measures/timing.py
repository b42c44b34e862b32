"""What one OFDM symbol costs a precoder, in time and in iterations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from unfolded_ce.measures.base import Cells, Kind, Measure, Method, ReceivedSetup, Record, Row


def _milliseconds(row: Row) -> str:
    time = row["ms_per_symbol"]
    return f"{time:.0f}" if time >= 10 else f"{time:.1f}"


def iterations_run(method: Method) -> float:
    """Their mean for one OFDM symbol. An older file knows only the depth that was asked for."""
    return float(np.mean(method.get("iterations_run") or method["iterations"]))


def median_milliseconds(points: Sequence[dict[str, Any]], label: str) -> float:
    """Over all setups that one method ran at these `points`."""
    runs = [each for point in points for each in point["methods"] if each["label"] == label]
    return float(np.median(np.concatenate([run["milliseconds"] for run in runs])))


class Timing(Measure):
    topic = "cost"
    keys = {"milliseconds": Kind.LEVEL, "iterations_run": Kind.LEVEL}

    def take(self, setup: ReceivedSetup) -> Record:
        return {"milliseconds": setup.milliseconds, "iterations_run": float(setup.iterations)}

    def columns(self, method: Method) -> Row:
        row = {"ms_per_symbol": float(np.median(method["milliseconds"]))}
        if "iterations_run" in method:
            row["iterations_run"] = iterations_run(method)
        return row

    def cells(self, row: Row) -> Cells:
        run = row.get("iterations_run", row["iterations"])
        return {"Iterations": f"{run:.0f}", "ms/symbol": _milliseconds(row)}

"""The mean squared error, and the error vector magnitude."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from unfolded_ce.measures.base import (
    Cells,
    Kind,
    Measure,
    Method,
    ReceivedSetup,
    Record,
    Row,
    decibels,
)
from unfolded_ce.measures.intervals import decimals, mse_interval


class MeanSquaredError(Measure):
    """The MSE has the noise averaged out, and the EVM comes from the drawn noise."""

    topic = "mse"
    keys = {"mse": Kind.LEVEL, "evm_squared": Kind.LEVEL, "unserved_users": Kind.COUNT}

    def take(self, setup: ReceivedSetup) -> Record:
        symbols = setup.arrival.payload.symbols
        error_energy = np.sum(np.abs(setup.received.estimates(0) - symbols) ** 2, -1)
        symbol_energy = np.sum(np.abs(symbols) ** 2, -1)
        unserved = setup.received.unserved(0)
        return {
            "mse": setup.received.mse(0),
            "evm_squared": setup.by_user(
                np.where(unserved, 1, error_energy / symbol_energy) / setup.streams
            ),
            "unserved_users": int(np.count_nonzero(setup.by_user(unserved))),
        }

    def columns(self, method: Method) -> Row:
        low, high = mse_interval(method["mse"])
        return {
            "mse_db": decibels(float(np.mean(method["mse"]))),
            "mse_db_low": low,
            "mse_db_high": high,
            "evm_percent": 100 * math.sqrt(np.mean(method["evm_squared"])),
            "unserved_users": sum(method["unserved_users"]) if "unserved_users" in method else None,
        }

    def cells(self, row: Row) -> Cells:
        interval = f"{row['mse_db_low']:.1f} to {row['mse_db_high']:.1f}"
        return {
            "MSE dB": f"{row['mse_db']:.2f}",
            "MSE's 95% interval": "too few setups" if math.isnan(row["mse_db_low"]) else interval,
            "Gain dB": _gain(row, 2, " (too few setups)"),
        }

    def brief(self, row: Row) -> Cells:
        return {"MSE dB": f"{row['mse_db']:.2f}", "Gain dB": _gain(row, 1, "")}

    def remarks(self, rows: Sequence[Row]) -> list[str]:
        counts: Counter[str] = Counter()
        for row in rows:
            counts[row["method"]] += row["unserved_users"] or 0
        listed = ", ".join(f"{count} with {name}" for name, count in counts.items() if count)
        if not listed:
            return []
        return [
            "Some users received next to nothing of their symbols. Their number in all setups "
            f"together is {listed}. The MSE and the EVM count such a user's error as 0 dB, and the "
            "BER counts all its errors."
        ]


def _gain(row: Row, digits: int, without_interval: str) -> str:
    if row["baseline"] == row["method"]:
        return "baseline"
    digits = max(digits, decimals(row["gain_db_low"], row["gain_db_high"]))
    gain = f"{row['gain_db']:.{digits}f}"
    margin = row["gain_db_high"] - row["gain_db"]
    if math.isnan(margin):
        return gain + without_interval
    return f"{gain} +/- {margin:.{digits}f}"


def evm_by_rank(method: Method) -> NDArray[np.float64]:
    """[K] root-mean-square EVM in percent, with each setup's users sorted worst first."""
    worst_first = np.sort(method["evm_squared"], -1)[:, ::-1]
    return 100 * np.sqrt(worst_first.mean(0))

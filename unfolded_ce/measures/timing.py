"""How long a precoder takes for one OFDM symbol."""

import numpy as np

from unfolded_ce.measures.base import Cells, Kind, Measure, Method, Record, Row, Trial


def _milliseconds(row: Row) -> str:
    time = row["ms_per_symbol"]
    return f"{time:.0f}" if time >= 10 else f"{time:.1f}"


class Timing(Measure):
    keys = {"milliseconds": Kind.LEVEL}

    def take(self, trial: Trial) -> Record:
        return {"milliseconds": trial.milliseconds}

    def columns(self, method: Method) -> Row:
        return {"ms_per_symbol": float(np.median(method["milliseconds"]))}

    def cells(self, row: Row) -> Cells:
        return {"Iterations": str(row["iterations"]), "ms/symbol": _milliseconds(row)}

    def brief(self, row: Row) -> Cells:
        return {"ms": _milliseconds(row)}

"""A picture of the symbols that the users estimate."""

import numpy as np

from unfolded_ce.measures.base import Kind, Measure, Record, Trial

POINTS = 1500  # enough to see 256QAM, in a small results file


class Constellation(Measure):
    keys = {"constellation": Kind.FACT}

    def take(self, trial: Trial) -> Record:
        if not trial.first:
            return {}
        shown = trial.received.estimates(0).T.ravel()[:POINTS]  # subcarrier by subcarrier
        return {"constellation": np.round([shown.real, shown.imag], 3).tolist()}

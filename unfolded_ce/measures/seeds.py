"""What each training seed of one precoder gives. All other measures pool the seeds."""

from collections.abc import Sequence

import numpy as np

from unfolded_ce.measures.base import Kind, Measure, Method, ReceivedSetup, Record, Row


def by_seed(records: Sequence[Record]) -> Record:
    """From each seed's record of one setup."""
    rates = [float(np.mean(own["expected_errors"])) / own["bits_per_user"] for own in records]
    return {"seed_bers": rates, "seed_mses": [own["mse"] for own in records]}


class Seeds(Measure):
    """A precoder of one training lacks these keys."""

    keys = {"seed_bers": Kind.LEVEL, "seed_mses": Kind.LEVEL}

    def take(self, setup: ReceivedSetup) -> Record:
        return {}

    def columns(self, method: Method) -> Row:
        rates, mses = (np.mean(method[key], 0) for key in self.keys)
        return {
            "seeds": len(rates),
            "expected_ber_best_seed": float(rates.min()),
            "expected_ber_worst_seed": float(rates.max()),
            "mse_db_best_seed": float(10 * np.log10(mses.min())),
            "mse_db_worst_seed": float(10 * np.log10(mses.max())),
        }

"""Rows of figures from saved counts."""

from collections.abc import Sequence

import numpy as np

from unfolded_ce.contenders.spec import is_plain
from unfolded_ce.measures.base import Method, Row
from unfolded_ce.measures.errors import by_rank, error_rate
from unfolded_ce.measures.intervals import paired_gain, with_seeds, without_each_seed
from unfolded_ce.measures.mse import evm_by_rank
from unfolded_ce.measures.table import measures_in
from unfolded_ce.precoding.catalogue import PAPER_ALGORITHM


def summary(method: Method) -> Row:
    """What is known of one method."""
    row = {
        "method": method["label"],
        "title": method["title"],
        "family": method["family"],
        "phase_bits": method["phase_bits"],
        "iterations": method["iterations"],
        "sweeps": method["method"]["refine"],
        "setups": len(method["mse"]),
    }
    for measure in measures_in(method):
        row |= measure.columns(method)
    return row


def baseline_of(method: Method, methods: Sequence[Method]) -> Method:
    """The user's choice, or the longest run of the paper's algorithm at its bits, or the first."""
    if chosen := [other for other in methods if other.get("baseline")]:
        return chosen[0]
    exact = [
        other
        for other in methods
        if is_plain(other["method"], PAPER_ALGORITHM)
        and method["phase_bits"] in (None, other["phase_bits"])
    ]
    return max(exact, key=lambda other: other["iterations"], default=methods[0])


def compared(method: Method, methods: Sequence[Method]) -> Row:
    """The `summary`, with the gain among the `methods` of its point."""
    baseline = baseline_of(method, methods)
    common = min(len(baseline["mse"]), len(method["mse"]))  # setups; they differ in a BER study
    gain, low, high = paired_gain(baseline["mse"][:common], method["mse"][:common])
    of_seeds = [
        10 * np.log10(without_each_seed(np.mean(each["seed_mses"][:common], 0)))
        for each in (baseline, method)
        if "seed_mses" in each and baseline is not method
    ]
    low, high = with_seeds(gain, (low, high), *of_seeds)
    gains = {"gain_db": gain, "gain_db_low": low, "gain_db_high": high}
    return summary(method) | {"baseline": baseline["label"], **gains}


def user_rows(method: Method) -> list[Row]:
    """A row for each rank of user. BER and EVM are ranked apart."""
    ranked, bits = by_rank(method)
    naming = {"method": method["label"], "title": method["title"]}
    return [
        naming | {"rank": rank + 1, **error_rate(ranked[:, rank], bits), "evm_percent": evm}
        for rank, evm in enumerate(evm_by_rank(method).tolist())
    ]

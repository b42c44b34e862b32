"""Rows of figures from saved counts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unfolded_ce.reporting.intervals import ber_interval, paired_gain

TOO_FEW = "too few setups with errors"


def decibels(ratio: float | None) -> float | None:
    """A power ratio in dB; None for nothing."""
    return 10 * math.log10(ratio) if ratio else None


def by_rank(method: dict[str, Any]) -> tuple[NDArray[np.int64], int]:
    """Errors [setups, K] with each setup's users sorted worst first, and the bits of one rank."""
    errors = np.sort(np.array(method["errors"], dtype=np.int64), -1)[:, ::-1]
    return errors, len(errors) * int(method["bits_per_user"])


def evm_by_rank(method: dict[str, Any]) -> NDArray[np.float64]:
    """[K] root-mean-square EVM in percent, with each setup's users sorted worst first."""
    evm: NDArray[np.float64] = 100 * np.sqrt(np.sort(method["evm_squared"], -1)[:, ::-1].mean(0))
    return evm


def _rate(errors: NDArray[np.int64], bits: int) -> dict[str, Any]:
    low, high = ber_interval(errors, bits)
    total = int(errors.sum())
    return {"ber": total / bits, "errors": total, "bits": bits, "ber_low": low, "ber_high": high}


def _verdict(low: float) -> str:
    return TOO_FEW if math.isnan(low) else "95%"


def baseline_of(method: dict[str, Any], methods: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The longest exact power control at the method's bits, or else the study's first method."""
    exact = [
        other
        for other in methods
        if other["method"]["name"] == "power-control"
        and not (other["method"]["refine"] or other["method"]["held"])
        and method["phase_bits"] in (None, other["phase_bits"])
    ]
    return max(exact, key=lambda other: other["iterations"], default=methods[0])


def _coded(method: dict[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for kind, rate, unit in (("coded", "coded_ber", "coded_bits"), ("block", "bler", "blocks")):
        errors = np.array(method[f"{kind}_errors"])
        count = errors.size * method[f"{unit}_per_user"]
        row |= {rate: int(errors.sum()) / count, f"{kind}_errors": int(errors.sum()), unit: count}
        row[f"{rate}_low"], row[f"{rate}_high"] = ber_interval(errors.sum(1), count)
    return {**row, "coded_interval": _verdict(row["bler_low"])}


def _radiated(method: dict[str, Any]) -> dict[str, Any]:
    return {
        "aclr_db": decibels(1 / float(np.mean(method["neighbour_share"]))),
        "papr_db": decibels(float(np.mean(method["papr"]))),
        "consumed_power_w": float(np.mean(method["consumed_power"])),
        "fronthaul_bit_s": method["fronthaul"],
    }


def compared(method: dict[str, Any], methods: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The `summary`, with the gain among the `methods` of its point, and any coded errors."""
    baseline = baseline_of(method, methods)
    gains = paired_gain(baseline["mse"], method["mse"])
    return {
        **summary(method),
        "baseline": baseline["label"],
        **dict(zip(("gain_db", "gain_db_low", "gain_db_high"), gains, strict=True)),
        **(_coded(method) if "block_errors" in method else {}),
    }


def summary(method: dict[str, Any]) -> dict[str, Any]:
    """What is known of one method. Results from before rates were measured have none."""
    ranked, bits = by_rank(method)
    per_setup = ranked.sum(1)
    heard, rates = method["receive_out_of_band"], method.get("rates")
    row = {
        "method": method["label"],
        "family": method["family"],
        "phase_bits": method["phase_bits"],
        "iterations": method["iterations"],
        "sweeps": method["method"]["refine"],
        "setups": len(ranked),
        "setups_with_errors": int(np.count_nonzero(per_setup)),
        **_rate(per_setup, bits * ranked.shape[1]),
        **{f"worst_user_{key}": value for key, value in _rate(ranked[:, 0], bits).items()},
        "mse_db": decibels(float(np.mean(method["mse"]))),
        "evm_percent": 100 * math.sqrt(np.mean(method["evm_squared"])),
        "power_w": float(np.mean(method["power"])),
        "transmit_out_of_band": float(np.mean(method["transmit_out_of_band"])),
        "receive_out_of_band": None if None in heard else float(np.mean(heard)),
        "ms_per_symbol": float(np.median(method["milliseconds"])),
    }
    return row | {
        "interval": _verdict(row["ber_low"]),
        "worst_user_interval": _verdict(row["worst_user_ber_low"]),
        "rate": rates and float(np.mean(rates)),
        "rate_5_percent": rates and float(np.percentile(rates, 5)),
        **(_radiated(method) if "papr" in method else {}),
    }


def user_rows(method: dict[str, Any]) -> list[dict[str, Any]]:
    """A row for each rank of user. BER and EVM are ranked apart."""
    ranked, bits = by_rank(method)
    rows = []
    for rank, evm in enumerate(evm_by_rank(method).tolist()):
        rate = _rate(ranked[:, rank], bits)
        rows.append({"method": method["label"], "rank": rank + 1, **rate, "evm_percent": evm})
    return [{**row, "interval": _verdict(row["ber_low"])} for row in rows]

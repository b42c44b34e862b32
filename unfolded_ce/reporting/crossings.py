"""The BER study's verdict: the power at which each method reaches an error rate."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from unfolded_ce.contenders.spec import is_plain
from unfolded_ce.link.settings import Link
from unfolded_ce.measures.base import Row
from unfolded_ce.measures.bound import BerBound
from unfolded_ce.measures.curves import (
    WIDEST_SPAN_DB,
    Curve,
    bound_curves,
    curves,
    gap,
)
from unfolded_ce.measures.errors import short_rate_text
from unfolded_ce.measures.intervals import decimals
from unfolded_ce.precoding.bound import is_in_doubt, is_loose
from unfolded_ce.precoding.catalogue import REFERENCE
from unfolded_ce.reporting.presentation import BOUND_TITLE, shown
from unfolded_ce.reporting.statistics import baseline_of
from unfolded_ce.words import counted

ENDS = ("", "_low", "_high")  # of the columns of a value and its interval
UNITS = {"snr": "SNR dB", "antenna_power_dbm": "dBm"}
CROSSING_NOTES = (
    "An interval is over the setups, and needs 10 of them. The BER is uncoded, with the "
    "noise averaged out. Floor means that more power no longer helps. The saving is over the "
    "baseline, on the same setups. Where the baseline never reaches the target, that column has "
    "its BER at this row's power. The gap to unquantised precoding shows what the quantiser costs. "
    "Unquantised precoding has the least MSE, but is no limit for the BER."
)
BOUND_NOTE = (
    "The bound is proven for every precoder of its alphabet that would make no errors without "
    "noise. It is for a known channel and an ideal transmitter."
)
WIDE_NOTE = (
    f"A power marked ~ is only interpolated between two that are over {WIDEST_SPAN_DB} dB apart, "
    "which its interval does not allow for. Give closer --powers, or none."
)
OUTSIDE_NOTE = "For a crossing above or below the powers, give study ber other --powers."
UNBOUNDED_NOTE = (
    "An end of inf or -inf lies beyond the powers that were run; with worse setups than these, a "
    "floor could lie above the target. Savings and gaps compare two methods on the same setups, "
    "so they are surer than the powers."
)
TUNING_NOTE = (
    "A tuned method has other settings than the published ones only where those clearly won on "
    "validation setups. A channel file has none, so its own first setups serve, which favours that "
    "method."
)


def is_ber_study(results: dict[str, Any]) -> bool:
    return results["settings"]["study"] == "ber"


def shown_curves(every: Sequence[Curve]) -> list[Curve]:
    """Those that the user chose, in their order."""
    by_label = {curve.method["label"]: curve for curve in every}
    return [by_label[method["label"]] for method in shown(curve.method for curve in every)]


def titled_bounds(results: dict[str, Any]) -> dict[str, Curve]:
    """The bound of each alphabet that is shown, by its title. It marks an ideal link."""
    alphabets = {method["phase_bits"] for method in shown(results["points"][0]["methods"])}
    settings = results["settings"]
    link = Link.from_mapping(settings.get("link") or {})
    is_ideal = not (link.transmits or link.estimates or settings["estimate_error"])
    bounds = bound_curves(results["points"])
    bounds = {bits: curve for bits, curve in bounds.items() if bits in alphabets}
    if BOUND_TITLE in results and len(bounds) == 1:
        return {results[BOUND_TITLE]: bounds.popitem()[1]}
    name, link_words = results.get(BOUND_TITLE, "Bound"), "" if is_ideal else ", ideal link"
    return {
        f"{name} for {counted(bits, 'phase bit')}{link_words}": curve
        for bits, curve in bounds.items()
    }


def baseline_curve(curve: Curve, every: Sequence[Curve]) -> Curve:
    """The one of `every` curve that this one's saving is measured against."""
    baseline = baseline_of(curve.method, [each.method for each in every])
    return next(each for each in every if each.method is baseline)


def span_db(curve: Curve, target: float) -> float:
    """Between the two powers around its crossing, or NaN."""
    around = curve.around(target)
    return round(float(np.ptp(curve.powers[around])), 6) if len(around) == 2 else math.nan


def _verdict(curve: Curve, power: float) -> str:
    if math.isfinite(power):
        return "crosses"
    if power < 0:
        return "below the powers"
    return "floor" if curve.has_floor else "above the powers"


def power_needed(curve: Curve, target: float) -> Row:
    """A power beyond those that were run is NaN."""
    power = curve.crossing(target)
    crosses = math.isfinite(power)
    ends = curve.crossing_interval(target) if crosses else (math.nan, math.nan)
    return {
        "verdict": _verdict(curve, power),
        **_with_ends("power_db", [power if crosses else math.nan, *ends]),
        "lowest_ber": float(curve.measured[curve.lowest]),
        "setups": int(curve.setups[curve.around(target) or curve.lowest].min()),
        "span_db": span_db(curve, target),
    }


def of_seeds(curve: Curve, target: float) -> Row:
    """Their number, and the standard deviation of the powers that they need."""
    powers = [seed.crossing(target) for seed in curve.seeds]
    has_spread = len(powers) > 1 and np.isfinite(powers).all()
    spread = float(np.std(powers, ddof=1)) if has_spread else math.nan
    return {"seeds": len(powers), "seed_spread_db": spread}


def _with_ends(name: str, values: Sequence[float]) -> Row:
    return {name + end: value for end, value in zip(ENDS, values, strict=True)}


def _against_bound(curve: Curve, bound: Curve | None, target: float) -> Row:
    """The bound's power, and the method's gap to it. A method without an alphabet has neither."""
    power = distance = (math.nan,) * len(ENDS)
    if bound is not None:
        needed = power_needed(bound, target)
        power, distance = tuple(needed[f"power_db{end}"] for end in ENDS), gap(curve, bound, target)
    return _with_ends("bound_power_db", power) | _with_ends("bound_gap_db", distance)


def baseline_ber(curve: Curve, baseline: Curve, target: float) -> float:
    """At the power where the `curve` reaches the target, if the baseline never does; or NaN."""
    power = curve.crossing(target)
    if math.isfinite(power) and baseline.crossing(target) == math.inf:
        return baseline.ber_at(power)
    return math.nan


def against_baseline(curve: Curve, baseline: Curve, target: float) -> Row:
    return {
        "baseline": baseline.method["label"],
        **_with_ends("saving_db", gap(baseline, curve, target)),
        "baseline_ber": baseline_ber(curve, baseline, target),
    }


def crossing_rows(results: dict[str, Any]) -> list[Row]:
    """A row for each method and target."""
    every = curves(results["points"])
    named = [each for each in every if each.method["method"]["name"] == REFERENCE]
    reference = max(named, key=lambda each: is_plain(each.method["method"], REFERENCE))
    bounds, rows = bound_curves(results["points"]), []
    for curve in shown_curves(every):
        bound = bounds.get(curve.method["phase_bits"])
        for target in results["settings"]["targets"]:
            rows.append(
                {
                    "method": curve.method["label"],
                    "title": curve.method["title"],
                    "target_ber": target,
                    "setting": results["vary"],
                    **power_needed(curve, target),
                    **of_seeds(curve, target),
                    **against_baseline(curve, baseline_curve(curve, every), target),
                    **_with_ends("gap_db", gap(curve, reference, target)),
                    **(_against_bound(curve, bound, target) if bounds else {}),
                }
            )
    return rows


def _with_interval(row: Row, name: str) -> str:
    value, low, high = (row.get(f"{name}{end}", math.nan) for end in ENDS)
    if math.isnan(value):
        return "-"
    digits = f"z.{decimals(low, high) if low < high else 1}f"
    interval = "" if math.isnan(low) else f" ({low:{digits}} to {high:{digits}})"
    return f"{value:{digits}}{interval}"


def _bound_notes(results: dict[str, Any]) -> list[str]:
    """What the bounds mean, and the powers at which one is in doubt or loose."""
    certified, reached, near = (bound_curves(results["points"], key=key) for key in BerBound.keys)
    notes = [BOUND_NOTE] if certified else []
    least = min(results["settings"]["targets"]) / 10  # lower rates decide no crossing
    for bits, curve in certified.items():
        sure, found, at_threshold = (c[bits].measured for c in (certified, reached, near))
        findings = {
            "is in doubt at {}, where symbols lie at their thresholds": is_in_doubt(
                at_threshold, found
            ),
            "holds but is loose at {}": is_loose(sure, found) & (found > least),
        }
        for words, where in findings.items():
            if (where & curve.complete).any():
                powers = ", ".join(f"{power:g}" for power in curve.powers[where & curve.complete])
                at = f"{powers} {UNITS[results['vary']]}"
                notes.append(f"The bound for {counted(bits, 'phase bit')} {words.format(at)}.")
    return notes


def _counts_in_words(results: dict[str, Any], rows: Sequence[Row]) -> str:
    methods = [method for point in results["points"] for method in point["methods"]]
    fewest, most = (pick(len(method["errors"]) for method in methods) for pick in (min, max))
    bits = most * len(methods[0]["errors"][0]) * min(each["bits_per_user"] for each in methods)
    counts = f"{counted(most, 'setup')} and {bits:,} bits"
    powers = f"each of {counted(len(results['points']), 'power')}"
    if fewest == most:
        return f"{counts} at {powers}."
    least = min(row["setups"] for row in rows)
    verdicts = (
        "every verdict rests on those" if least == most else f"a verdict rests on {least} or more"
    )
    return f"{counts} at the powers that decide, and {fewest} or more at {powers}: {verdicts}."


def relapse_notes(results: dict[str, Any]) -> list[str]:
    """A crossing is the least power that reaches a target, and more power may lose it again."""
    return [
        f"{curve.method['title']} reaches {target_text(target)}, but is above it again at the "
        "highest power."
        for curve in shown_curves(curves(results["points"]))
        for target in results["settings"]["targets"]
        if curve.loses_again(target)
    ]


def _seed_notes(rows: Sequence[Row], has_intervals: bool) -> list[str]:
    target = max(row["target_ber"] for row in rows)
    notes = []
    for row in (row for row in rows if row["seeds"] > 1 and row["target_ber"] == target):
        spread = row["seed_spread_db"]
        words = f", whose powers for {target_text(target)} scatter by {spread:.2g} dB rms"
        notes.append(
            f"{row['title']} is the mean of {row['seeds']} seeds{words * math.isfinite(spread)}."
        )
    return notes + ["The intervals count the seeds too."] * bool(notes and has_intervals)


def crossing_notes(results: dict[str, Any], rows: Sequence[Row]) -> tuple[str, str]:
    """The counts behind these rows with any doubts, and then what a report adds to that."""
    has_intervals = any(not math.isnan(row["power_db_low"]) for row in rows)
    unsure = "Without an interval these figures may be far off: use more setups."
    brief = [_counts_in_words(results, rows)]
    if any(not math.isnan(row["power_db"]) for row in rows):
        brief.append("Brackets hold 95% intervals." if has_intervals else unsure)
    brief += _seed_notes(rows, has_intervals) + relapse_notes(results)
    if any(row["span_db"] > WIDEST_SPAN_DB for row in rows):
        brief.append(WIDE_NOTE)
    if any(row["verdict"].endswith("the powers") for row in rows):
        brief.append(OUTSIDE_NOTE)
    meaning, *doubts = _bound_notes(results) or [""]
    notes = [CROSSING_NOTES, meaning]
    if any(value in (math.inf, -math.inf) for row in rows for value in row.values()):
        notes.append(UNBOUNDED_NOTE)
    if results["settings"]["tuned"]:
        notes.append(TUNING_NOTE)
    return " ".join(brief + doubts), " ".join(filter(None, notes))


def target_text(rate: float) -> str:
    return short_rate_text(rate).replace(".0e", "e")


def needed_text(row: Row) -> str:
    if row["verdict"] == "crosses":
        return "~" * (row["span_db"] > WIDEST_SPAN_DB) + _with_interval(row, "power_db")
    floor = f" at {target_text(row['lowest_ber'])}" if row["verdict"] == "floor" else ""
    return row["verdict"] + floor


def saving_text(row: Row) -> str:
    if row["baseline"] == row["method"]:
        return "baseline"
    if math.isnan(row["baseline_ber"]):
        return _with_interval(row, "saving_db")
    return f"baseline's BER {short_rate_text(row['baseline_ber'])}"


def crossing_tables(results: dict[str, Any], rows: Sequence[Row]) -> dict[str, list[list[str]]]:
    """For each target: the power that each method and bound needs, and then the methods' gaps."""
    bounds = titled_bounds(results)
    powers = [["BER", "Method", f"Power needed, {UNITS[results['vary']]}", "Saving dB"]]
    gaps = [["BER", "Method", "To unquantised dB", "To bound dB"]]
    for target in sorted(results["settings"]["targets"], reverse=True):
        ber = target_text(target)
        for row in (row for row in rows if row["target_ber"] == target):
            powers.append([ber, row["title"], needed_text(row), saving_text(row)])
            distances = _with_interval(row, "gap_db"), _with_interval(row, "bound_gap_db")
            gaps.append([ber, row["title"], *distances])
        for title, bound in bounds.items():
            powers.append([ber, title, needed_text(power_needed(bound, target)), ""])
    if bounds:
        return {"crossings": powers, "gaps": gaps}
    return {"crossings": [[*line, gap[2]] for line, gap in zip(powers, gaps, strict=True)]}

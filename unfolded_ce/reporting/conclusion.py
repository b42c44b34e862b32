"""A BER study in one sentence for each network: what it saves over the baseline."""

import math
from typing import Any

from unfolded_ce.contenders.spec import is_plain
from unfolded_ce.measures.curves import WIDEST_SPAN_DB, Curve, curves, gap
from unfolded_ce.measures.errors import short_rate_text
from unfolded_ce.measures.intervals import decimals
from unfolded_ce.measures.timing import iterations_run
from unfolded_ce.precoding.catalogue import PAPER_ALGORITHM, PAPERS_TITLE
from unfolded_ce.reporting.crossings import (
    baseline_ber,
    baseline_curve,
    shown_curves,
    span_db,
    target_text,
)

SUBJECTS = ("unfolded", "custom")  # the families of networks, and of users' functions


def _saving(own: Curve, baseline: Curve, name: str, target: float) -> str:
    saved, *ends = gap(baseline, own, target)
    sign, word = (1, "less") if saved >= 0 else (-1, "more")
    low, high = sorted(sign * end for end in ends)
    digits = f"z.{decimals(low, high)}f"
    doubts = [] if math.isnan(low) else [f"95% interval: {low:{digits}} to {high:{digits}}"]
    if low < 0 < high:
        doubts.append("that is within the noise")
    if (span := max(span_db(each, target) for each in (own, baseline))) > WIDEST_SPAN_DB:
        doubts.append(f"interpolated across {span:g} dB")
    brackets = f" ({'; '.join(doubts)})" if doubts else ""
    return f"needs {sign * saved:{digits}} dB {word} power than {name}{brackets}"


def _outcome(own: Curve, baseline: Curve, name: str, target: float) -> str:
    """The predicate of the sentence. Either curve may cross outside the powers that were run."""
    ours, theirs = own.crossing(target), baseline.crossing(target)
    ber = f"a BER of {target_text(target)}"
    if math.isfinite(ours) and math.isfinite(theirs):
        return f"{_saving(own, baseline, name, target)} for {ber}"
    if ours == theirs == math.inf:
        return f"reaches {ber} at none of these powers, and neither does {name}"
    if theirs == math.inf:
        rate = baseline_ber(own, baseline, target)
        there = "" if math.isnan(rate) else f" (it has {short_rate_text(rate)} at the same power)"
        return f"reaches {ber}, which {name} does at none of these powers{there}"
    if ours == math.inf:
        return f"reaches {ber} at none of these powers, although {name} does"
    if ours == theirs:
        return f"is below {ber} at all these powers, and so is {name}"
    return f"needs {'less' if ours < theirs else 'more'} power than {name} for {ber}"


def _iterations(own: Curve, results: dict[str, Any]) -> float:
    """The mean over all setups and powers of those that ran."""
    place = results["points"][0]["methods"].index(own.method)
    at_each = [iterations_run(point["methods"][place]) for point in results["points"]]
    return float(own.setups @ at_each / own.setups.sum())


def _between_seeded(every: list[Curve], target: float) -> list[str]:
    """Each precoder of several seeds against the first such one, unless a baseline was chosen."""
    seeded = [curve for curve in shown_curves(every) if curve.by_seed is not None]
    if any(curve.method.get("baseline") for curve in every):
        return []
    return [
        f"{own.method['title']} {_outcome(own, seeded[0], seeded[0].method['title'], target)}."
        for own in seeded[1:]
    ]


def conclusions(results: dict[str, Any]) -> list[str]:
    """At the study's highest target. They need the paper's algorithm, or a baseline of choice."""
    every, target = curves(results["points"]), max(results["settings"]["targets"])
    sentences = []
    for own in (curve for curve in shown_curves(every) if curve.method["family"] in SUBJECTS):
        baseline = baseline_curve(own, every)
        is_chosen = baseline.method.get("baseline")
        has_baseline = is_chosen or is_plain(baseline.method["method"], PAPER_ALGORITHM)
        if not has_baseline or own is baseline or own.method["method"]["refine"]:
            continue
        name = baseline.method["title"]
        if not is_chosen and name.startswith(PAPERS_TITLE):
            name = PAPERS_TITLE.lower()
        outcome = _outcome(own, baseline, name, target)
        sentence = f"{own.method['title']} {outcome}"
        ours, theirs = _iterations(own, results), _iterations(baseline, results)
        if ours and theirs:
            joint = ", with" if outcome.startswith("needs") else ". It runs"
            sentence += f"{joint} {ours:.0f} iterations against {theirs:.0f}"
        sentences.append(f"{sentence}.")
    return sentences + _between_seeded(every, target)

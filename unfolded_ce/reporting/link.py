"""The figures of a simulated transmitter."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from unfolded_ce.link.standards import STANDARDS
from unfolded_ce.measures.base import Method, Row
from unfolded_ce.measures.radiation import Radiation
from unfolded_ce.measures.table import measures_in
from unfolded_ce.reporting.statistics import summary
from unfolded_ce.reporting.style import Drawing, add_legend, chart, panels, styles

REQUIRED_ACLR_DB = STANDARDS["lte"].least_aclr_db  # and NR's
MARKS = {"back_off": "{:g} dB", "leakage_weight": "weight {:g}"}
COSTS = {
    "aclr": (
        "least_aclr_db",
        "ACLR of all APs, in the worse window (dB)",
        f"The line is 3GPP's {REQUIRED_ACLR_DB:g} dB, which each AP must meet by itself.",
    ),
    "power": (
        "consumed_power_w",
        "Consumed by all amplifiers (W)",
        "The amplifiers are ideal class B.",
    ),
}


def _with_least_aclr(method: Method) -> Row:
    row = summary(method)
    both = [row[column] for column in ("aclr_db", "narrow_aclr_db") if column in row]
    return row | {"least_aclr_db": min(both)}


def radiated_spectrum(methods: Sequence[Method]) -> Drawing:
    """The mean spectrum at the antennas, with the two neighbouring channels shaded."""
    titles = [
        f"{method['label']} ({_with_least_aclr(method)['least_aclr_db']:.1f} dB)"
        for method in methods
    ]
    figure, every = panels(titles, "Frequency (MHz)", "Radiated power (dB)")
    (centre, width, spacing), span = np.divide(methods[0]["band"], 1e6), methods[0]["radiated_span"]
    for method, axes, style in zip(methods, every, styles(methods).values(), strict=True):
        for middle in (centre - spacing, centre + spacing):
            axes.axvspan(
                middle - width / 2, middle + width / 2, color="0.88", linewidth=0, zorder=0
            )
        power = np.maximum(method["radiated_spectrum"], 1e-12)
        frequency = ((np.arange(len(power)) + 0.5) / len(power) - 0.5) * span / 1e6
        axes.plot(frequency, 10 * np.log10(power), color=style["color"])
        axes.set(
            xlim=(centre - spacing - 0.6 * width, centre + spacing + 0.6 * width), ylim=(-80, 8)
        )
    caption = (
        "Radiated spectrum, with the wide neighbours shaded. Each title gives the ACLR in the "
        "worse of the wide and the narrow window."
    )
    return Drawing("radiated_spectrum", caption, figure)


def mse_by_cost(methods: Sequence[Method], cost: str) -> Drawing:
    """A line joins a method's back-offs or leakage weights, which are written beside it."""
    column, title, remark = COSTS[cost]
    figure, axes = chart(title, "MSE (dB)")
    chains: dict[str, list[Method]] = {}
    for method in methods:
        same = {**method["method"], "back_off": None, "leakage_weight": None}
        chains.setdefault(repr(sorted(same.items())), []).append(method)
    names = [
        c[0]["label"].removesuffix(f", {c[0]['method'].get('back_off', 0):g} dB back-off")
        for c in chains.values()
    ]
    lines = styles(
        [{**chain[0], "label": n} for chain, n in zip(chains.values(), names, strict=True)]
    )
    place: dict[str, Any] = {"textcoords": "offset points"}
    for chain, style in zip(chains.values(), lines.values(), strict=False):
        points = [(row[column], row["mse_db"]) for row in map(_with_least_aclr, chain)]
        axes.plot(*zip(*points, strict=True), **style)
        for method, point in zip(chain, points, strict=True):
            for name, text in MARKS.items():
                if (own := method["method"].get(name)) is not None:
                    axes.annotate(text.format(own), point, (3, 3), **place)
    if cost == "aclr":
        axes.axvline(REQUIRED_ACLR_DB, color="0.35", linewidth=0.9, linestyle="--")
        top = {"xycoords": ("data", "axes fraction"), **place}
        axes.annotate("3GPP", (REQUIRED_ACLR_DB, 1), (2, -8), color="0.35", **top)
    add_legend(figure, lines)
    caption = f"The MSE and its cost. {remark} Points show back-offs and leakage weights."
    return Drawing(f"mse_by_{cost}", caption, figure)


def link_drawings(methods: Sequence[Method]) -> Iterator[Drawing]:
    """None for an ideal transmitter."""
    if any(isinstance(measure, Radiation) for measure in measures_in(methods[0])):
        yield from (mse_by_cost(methods, cost) for cost in COSTS)
        yield radiated_spectrum(methods)

"""The figures of a sweep."""

from collections.abc import Iterator
from typing import Any

from matplotlib.ticker import MaxNLocator

from unfolded_ce.measures.base import Row
from unfolded_ce.reporting.crossings import is_ber_study
from unfolded_ce.reporting.depth import DEPTHS, against_depth
from unfolded_ce.reporting.presentation import shown
from unfolded_ce.reporting.quantities import QUANTITIES, plot_quantity
from unfolded_ce.reporting.style import Drawing, add_legend, chart, literal, styles
from unfolded_ce.reporting.swept import IN_DECIBELS, axis_label, shown_value
from unfolded_ce.reporting.tables import summary_rows


def _on_all_setups(rows: list[Row]) -> list[Row]:
    """A BER study has few setups away from its crossings, and those would make a curve wiggle."""
    most = max(row["setups"] for row in rows)
    return [row for row in rows if row["setups"] == most]


def against_setting(results: dict[str, Any], quantity: str) -> Drawing:
    """One of the QUANTITIES."""
    vary, values = results["vary"], [point["value"] for point in results["points"]]
    if vary in DEPTHS:  # which a checkpoint does not follow
        return against_depth(results, quantity, quantity)
    title = QUANTITIES[quantity][1]
    figure, axes = chart(axis_label(vary), title)
    place = {value: shown_value(vary, value) for value in values}
    if any(isinstance(value, str) for value in values):
        place = {value: index for index, value in enumerate(values)}
        axes.set_xticks(range(len(values)), [literal(str(value)) for value in values])
    elif min(values) > 0 and max(values) > 20 * min(values) and vary not in IN_DECIBELS:
        axes.set_xscale("log")
    elif all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    lines = styles(shown(method for point in results["points"] for method in point["methods"]))
    everything = sorted(summary_rows(results), key=lambda row: place[row["value"]])
    by_label = {label: [row for row in everything if row["method"] == label] for label in lines}
    if is_ber_study(results):
        by_label = {label: _on_all_setups(rows) for label, rows in by_label.items()}
    curves = {label: ([place[r["value"]] for r in rows], rows) for label, rows in by_label.items()}
    bars = plot_quantity(figure, axes, quantity, curves, lines)
    return Drawing(quantity, f"{title} against this setting: {axis_label(vary)}.{bars}", figure)


def leakage_curve(results: dict[str, Any], side: str) -> Drawing:
    """What a sweep over the leakage weight trades, on the 'transmit' or the 'receive' side."""
    figure, axes = chart(f"{side.capitalize()} power out of band (%)", "MSE (dB)")
    lines = styles(shown(method for point in results["points"] for method in point["methods"]))
    everything = sorted(summary_rows(results), key=lambda row: row["value"])
    for label, style in lines.items():
        rows = [row for row in everything if row["method"] == label]
        shares = [100 * row[f"{side}_out_of_band"] for row in rows]
        axes.plot(shares, [row["mse_db"] for row in rows], **style)
    add_legend(figure, lines)
    name = "leakage" if side == "transmit" else "receive_leakage"
    return Drawing(name, f"MSE against {side} leakage, as its weight varies.", figure)


def quantities_in(results: dict[str, Any]) -> list[str]:
    """Those of the QUANTITIES that the results hold."""
    first = summary_rows(results)[0]
    return [name for name, (column, _) in QUANTITIES.items() if first.get(column) is not None]


def sweep_drawings(results: dict[str, Any]) -> Iterator[Drawing]:
    """A figure for each quantity that the results hold."""
    for quantity in quantities_in(results):
        yield against_setting(results, quantity)
    if results["vary"] == "leakage_weight":
        first = summary_rows(results)[0]
        sides = [
            side for side in ("transmit", "receive") if first[f"{side}_out_of_band"] is not None
        ]
        yield from (leakage_curve(results, side) for side in sides)

"""The verdict of the study of size: the power needed, and the time, at each number of APs."""

from collections.abc import Iterator
from typing import Any

from matplotlib.ticker import NullLocator

from unfolded_ce.measures.base import Row
from unfolded_ce.measures.curves import curves
from unfolded_ce.measures.timing import median_milliseconds
from unfolded_ce.reporting.crossings import (
    UNITS,
    against_baseline,
    baseline_curve,
    needed_text,
    of_seeds,
    power_needed,
    saving_text,
    shown_curves,
    target_text,
)
from unfolded_ce.reporting.presentation import shown
from unfolded_ce.reporting.style import Drawing, add_legend, chart, styles
from unfolded_ce.reporting.swept import axis_label

SIZE_NOTES = (
    "The density of APs and users is the same at each size. Brackets hold 95% intervals over the "
    "setups. The time is the median for one OFDM symbol, with the work on its channel. "
    "crossings.csv has every target."
)


def is_size_study(results: dict[str, Any]) -> bool:
    return results["settings"]["study"] == "size"


def size_rows(results: dict[str, Any]) -> list[Row]:
    """A row for each size, precoder and target."""
    by_size: dict[tuple[int, int], list[dict[str, Any]]] = {}
    for size, point in zip(results["sizes"], results["points"], strict=True):
        by_size.setdefault((size["aps"], size["users"]), []).append(point)

    rows = []
    for (aps, users), points in by_size.items():
        every = curves(points)
        for curve in shown_curves(every):
            label = curve.method["label"]
            naming = {"aps": aps, "users": users, "method": label, "title": curve.method["title"]}
            measured = {
                "bits": len(curve.method["errors"]) * users * curve.method["bits_per_user"],
                "ms_per_symbol": median_milliseconds(points, label),
            }
            for target in results["settings"]["targets"]:
                verdict = power_needed(curve, target) | of_seeds(curve, target)
                verdict |= against_baseline(curve, baseline_curve(curve, every), target)
                rows.append(naming | {"target_ber": target} | verdict | measured)
    return rows


def size_table(results: dict[str, Any], rows: list[Row]) -> list[list[str]]:
    """A line for each size and precoder, at the highest target."""
    target = max(results["settings"]["targets"])
    needs = f"{UNITS[results['vary']]} for {target_text(target)}"
    table = [["APs", "Users", "Method", "Setups", needs, "Saving dB", "ms"]]
    for row in (row for row in rows if row["target_ber"] == target):
        time = f"{float(format(row['ms_per_symbol'], '.3g')):g}"
        verdict = needed_text(row), saving_text(row)
        naming = (str(row[key]) for key in ("aps", "users", "title", "setups"))
        table.append([*naming, *verdict, time])
    return table


def size_drawings(results: dict[str, Any]) -> Iterator[Drawing]:
    """At the highest target."""
    target = max(results["settings"]["targets"])
    rows = [row for row in size_rows(results) if row["target_ber"] == target]
    lines, sizes = styles(shown(results["points"][0]["methods"])), sorted({r["aps"] for r in rows})
    needed = f"The power for a BER of {target_text(target)}, with 95% intervals,"
    for name, column, y_label, caption in (
        ("power_by_size", "power_db", axis_label(results["vary"]), needed),
        ("time_by_size", "ms_per_symbol", "Time per OFDM symbol (ms)", "The median time"),
    ):
        figure, axes = chart(axis_label("aps"), y_label)
        for label, style in lines.items():
            own = [row for row in rows if row["method"] == label]
            axes.plot(sizes, [row[column] for row in own], **style)
            if column == "power_db":
                low, high = ([row[f"power_db_{end}"] for row in own] for end in ("low", "high"))
                axes.vlines(sizes, low, high, color=style["color"], linewidth=0.5)
        axes.set(xscale="log", yscale="linear" if column == "power_db" else "log")
        axes.set_xticks(sizes, [*map(str, sizes)])
        axes.xaxis.set_minor_locator(NullLocator())
        add_legend(figure, lines)
        yield Drawing(name, f"{caption} against the APs at a constant density.", figure)

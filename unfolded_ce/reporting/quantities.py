"""What a figure can draw of each row of results."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from unfolded_ce.measures.base import Row
from unfolded_ce.reporting.error_curves import UNITS, plot_errors
from unfolded_ce.reporting.style import BAND_CAPTION, add_legend, draw_band

QUANTITIES = {  # each one's column, and the label of its axis
    "ber": ("ber", "Uncoded BER"),
    "mse": ("mse_db", "MSE (dB)"),
    "rate": ("rate", "Mean rate (bits a symbol)"),
    "bler": ("bler", "Block error rate"),
    "aclr": ("aclr_db", "ACLR (dB)"),
}


def plot_quantity(
    figure: Figure,
    axes: Axes,
    quantity: str,
    curves: Mapping[str, tuple[Sequence[float], Sequence[Row]]],
    lines: dict[str, dict[str, Any]],
) -> str:
    """A curve for each label, from its x and its rows. Returns what the caption should add."""
    column, has_intervals = QUANTITIES[quantity][0], False
    of_seeds, has_band = "expected_ber" if quantity == "ber" else column, False
    for label, (x, rows) in curves.items():
        if f"{of_seeds}_best_seed" in rows[0]:
            best, worst = ([r[f"{of_seeds}_{end}_seed"] for r in rows] for end in ("best", "worst"))
            draw_band(axes, x, best, worst, lines[label])
            has_band = True
        if has_intervals := f"{column}_low" in rows[0]:
            low, high = ([row[f"{column}_{end}"] for row in rows] for end in ("low", "high"))
            axes.vlines(x, low, high, color=lines[label]["color"], linewidth=0.5)
        if quantity not in UNITS:
            axes.plot(x, [row[column] for row in rows], **lines[label])
    add_legend(figure, plot_errors(axes, curves, lines, column) if quantity in UNITS else lines)
    return " Bars are 95% intervals." * has_intervals + BAND_CAPTION * has_band

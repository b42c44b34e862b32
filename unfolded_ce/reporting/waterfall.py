"""The BER against the power. Every point that is drawn was measured, and is in the CSV file."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes

from unfolded_ce.measures.curves import Curve, ber_at_snr, curves, effective_snr_db
from unfolded_ce.measures.timing import median_milliseconds
from unfolded_ce.reporting.crossings import shown_curves, titled_bounds
from unfolded_ce.reporting.style import (
    BAND_CAPTION,
    GUIDE,
    UNSURE,
    Drawing,
    add_legend,
    chart,
    draw_band,
    styles,
)
from unfolded_ce.reporting.swept import axis_label

DEPTH = 100  # the axis ends this far below the lowest target, where few symbols decide a rate
BETWEEN = 6  # points of a line from one power to the next, so that it looks smooth
BOUND: dict[str, Any] = {"color": "0.65", "zorder": 1.5}  # a grey band behind the other curves
BAND_WIDTH = 2.8  # over a line's
BOUND_DASHES = ("-", "--", ":")  # for each alphabet
FEWER: dict[str, Any] = UNSURE | {"marker": ".", "markersize": 2.5, "markerfacecolor": "auto"}


def _draw_through(axes: Axes, curve: Curve, chosen: Any, style: dict[str, Any]) -> None:
    """A marker at each `chosen` power, and between them a line as the crossings are read off it."""
    measured = curve.powers[chosen], effective_snr_db(curve.measured[chosen])
    count = len(measured[0])
    steps = np.arange((count - 1) * BETWEEN + 1) / BETWEEN
    powers, snr = (np.interp(steps, range(count), each) for each in measured)
    axes.plot(powers, ber_at_snr(snr), markevery=BETWEEN, **style)


def _draw(axes: Axes, curve: Curve, style: dict[str, Any]) -> bool:
    """The powers with all setups, and faintly any before and after them. Says if there are such."""
    first, last = np.flatnonzero(curve.complete)[[0, -1]]
    _draw_through(axes, curve, curve.complete, style)
    ends = [end for end in (slice(first + 1), slice(last, None)) if len(curve.powers[end]) > 1]
    for end in ends:
        _draw_through(axes, curve, end, style | FEWER)
    return bool(ends)


def waterfall(results: dict[str, Any]) -> Drawing:
    figure, axes = chart(axis_label(results["vary"]), "Uncoded BER")
    every, targets = shown_curves(curves(results["points"])), results["settings"]["targets"]
    lines, has_fewer = styles([curve.method for curve in every]), False
    for curve in every:
        style = lines[curve.method["label"]]
        has_fewer |= _draw(axes, curve, style)
        powers, (low, high) = curve.powers[curve.complete], curve.ends[:, curve.complete]
        axes.vlines(powers, low, high, color=style["color"], linewidth=0.5, alpha=0.6)
        if curve.by_seed is not None:
            rates = np.array([seed.measured[curve.complete] for seed in curve.seeds])
            draw_band(axes, powers, rates.min(0), rates.max(0), style)
    for (title, bound), dashes in zip(titled_bounds(results).items(), cycle(BOUND_DASHES)):
        width = BAND_WIDTH * rcParams["lines.linewidth"]
        lines[title] = BOUND | {"linestyle": dashes, "linewidth": width}
        has_fewer |= _draw(axes, bound, lines[title])
    for target in targets:
        axes.axhline(target, **GUIDE)
    axes.set(yscale="log", ylim=(min(targets) / DEPTH, 0.5))
    caption = "The BER with the noise averaged out, against the power. Bars are 95% intervals."
    caption += BAND_CAPTION * any(curve.by_seed is not None for curve in every)
    if has_fewer:
        lines["Fewer setups"] = FEWER | {"color": "0.2"}
        caption += " The faint ends of a curve had fewer setups, and no verdict rests on them."
    add_legend(figure, lines)
    return Drawing("waterfall", caption, figure)


def power_by_time(results: dict[str, Any]) -> Drawing:
    """What each quantised precoder's time buys, if it reaches the highest target."""
    figure, axes = chart("Time per OFDM symbol (ms)", axis_label(results["vary"]))
    target, points = max(results["settings"]["targets"]), results["points"]
    every = [each for each in shown_curves(curves(points)) if each.method["phase_bits"]]
    every = [each for each in every if np.isfinite(each.crossing(target))]
    lines = styles([curve.method for curve in every])
    for curve, style in zip(every, lines.values(), strict=True):
        time = median_milliseconds(points, curve.method["label"])
        style["linestyle"] = "none"
        axes.semilogx(time, curve.crossing(target), **style)
    if lines:
        add_legend(figure, lines)
    caption = f"The power for a BER of {target:g} against the median time. Lower left is better."
    return Drawing("power_by_time", caption, figure)

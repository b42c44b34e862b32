"""Figures of a training run."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from unfolded_ce.contenders.steps_in_use import Series
from unfolded_ce.precoding.catalogue import PAPERS_TITLE
from unfolded_ce.reporting.style import (
    COLOURS,
    Chart,
    add_legend,
    chart,
    figure_width,
    literal,
    panel_height,
    styled,
)

PANELS = 4  # to an image, which then is legible at the size of a TensorBoard card
MOST_IMAGES = 6
NETWORK: dict[str, Any] = {"color": COLOURS[1], "marker": "o", "markersize": 3, "linewidth": 1.5}
LEVEL: dict[str, Any] = {"color": COLOURS[0], "linestyle": "--", "linewidth": 0.9}
LOSS: dict[str, Any] = {"color": COLOURS[4], "marker": "s", "markersize": 3}


def learning_curve(
    curve: Sequence[Mapping[str, float]],
    exact: Mapping[str, float],
    powers: Mapping[str, Any] | None,
) -> Chart:
    """The validation against the step, beside the paper's algorithm.

    Over a range of `powers` it shows the BER and then the MSE. At one power it shows the MSE, and
    any other loss.
    """
    lines = {"Network": NETWORK, PAPERS_TITLE: LEVEL}
    steps = [point["step"] for point in curve]

    def draw(axes: Axes, quantity: str) -> None:
        axes.plot(steps, [point[quantity] for point in curve], **NETWORK)
        axes.axhline(exact[quantity], **LEVEL)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))

    with styled():
        if powers:
            figure = Chart((figure_width(), 3.8), layout="constrained")
            ber, mse = figure.subplots(2, sharex=True, height_ratios=(3, 2))
            for_ber, for_mse = (f"at {powers[key]:.3g} {powers['unit']}" for key in ("ber", "high"))
            ber.set(title=f"Validation {for_ber}", ylabel="Expected BER", yscale="log")
            mse.set(title=f"Validation {for_mse}", ylabel="MSE (dB)", xlabel="Step")
            draw(ber, "expected_ber")
            draw(mse, "mse_db")
        else:
            figure, mse = chart("Step", "Validation MSE (dB)")
            draw(mse, "mse_db")
            if any("loss" in point for point in curve):
                lines["Loss (right axis)"] = LOSS
                right = mse.twinx()
                right.plot(steps, [point.get("loss", np.nan) for point in curve], **LOSS)
                right.set_ylabel("Validation loss")
                right.grid(False)
        add_legend(figure, lines)
    return figure


def steps_by_layer(series: Mapping[str, Series], fixed: Mapping[str, float]) -> Chart:
    """A chart for each step, with a level line for its `fixed` value if it has one."""
    rows = -(-len(series) // 2)
    figure = Chart((figure_width(), rows * panel_height()), layout="constrained")
    learned = {
        "color": to_hex("C1"),
        "marker": "o",
        "markersize": 0.6 * rcParams["lines.markersize"],
    }
    level = {"color": to_hex("C0"), "linestyle": "--"}
    for place, (name, (along, places, values)) in enumerate(series.items(), 1):
        axes = figure.add_subplot(rows, 2, place)
        axes.plot(places, values, **learned)
        if name in fixed:
            axes.axhline(fixed[name], **level)
        last = max(each.places[-1] for each in series.values() if each.along == along)
        axes.set_xlim(0.5, last + 0.5)
        axes.set_xlabel(along, labelpad=1)
        axes.set_title(literal(name), pad=2)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.ticklabel_format(useOffset=False)
    add_legend(figure, {"Learned": learned} | ({"Fixed": level} if fixed else {}))
    return figure


def step_images(steps: Mapping[str, NDArray[Any]]) -> Iterator[tuple[str, NDArray[Any]]]:
    """Named images. Each step is drawn in the order of its use, with a line for each stage."""
    names = sorted(steps, key=lambda name: -steps[name].size)[: PANELS * MOST_IMAGES]
    for first in range(0, len(names), PANELS):
        shown = names[first : first + PANELS]
        figure = Figure((4.8, 3.0), dpi=130)
        figure.subplots_adjust(0.15, 0.14, 0.98, 0.92, wspace=0.45, hspace=0.95)
        for place, name in enumerate(shown, 1):
            axes = figure.add_subplot(2, 2, place)
            rows = np.atleast_2d(steps[name])
            rows = rows.reshape(len(rows), -1)
            axes.plot(
                np.arange(rows.size).reshape(rows.shape).T + 1, rows.T, ".-", color=COLOURS[1]
            )
            axes.set_title(literal(name), fontsize=10)
            axes.set_xlabel("Number, in order of use", fontsize=8, labelpad=1)
            axes.set_ylabel("Value", fontsize=8, labelpad=1)
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
            axes.yaxis.set_major_locator(MaxNLocator(3))
            axes.tick_params(labelsize=8)
            axes.ticklabel_format(useOffset=False)
        canvas: Any = FigureCanvasAgg(figure)
        canvas.draw()
        yield f"1 learned steps/{', '.join(shown)}", np.asarray(canvas.buffer_rgba())

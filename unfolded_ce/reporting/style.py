"""The look of the figures: one IEEE column wide, and legible in grey and to the colour-blind.

Sizes and colours are read from Matplotlib's settings, so a user's style changes all of them.
"""

import contextlib
import io
import logging
import logging.handlers
import os
import tempfile
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import matplotlib.style
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler

from unfolded_ce.errors import InputError, suggestion
from unfolded_ce.reporting.latex import escaped
from unfolded_ce.runtime.disk import read_text

# Okabe and Ito's palette without its yellow, and three of Tol's.
COLOURS = ("#000000", "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
MORE_COLOURS = ("#882255", "#999933", "#332288")
MARKERS = ("o", "s", "D", "^", "P", "X", "<", ">", "p", "h", "*")  # 11, so pairs repeat late
DASHES = {"unfolded": "-", "exact": "--", "linear": ":"}
COLUMN = 3.5  # inches
RC: dict[Any, Any] = {
    "figure.figsize": [COLUMN, 2.5],
    "font.size": 8,
    "axes.titlesize": "medium",  # journals ask for 8 points in all text
    "legend.fontsize": "medium",
    "axes.prop_cycle": cycler(color=COLOURS + MORE_COLOURS),
    "lines.linewidth": 0.9,
    "lines.markersize": 3.5,
    "axes.grid": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "axes.linewidth": 0.6,
    "savefig.dpi": 300,
}
# TrueType, whatever the style says: IEEE refuses Matplotlib's usual Type 3 fonts.
FONT_TYPES: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
BAND_CAPTION = " A band goes from the best training seed to the worst."
LETTER_WIDTH, LINE_HEIGHT = 0.69, 1.4  # over the font's size, with the margins around a text
THICK = 5 / 3  # a network's line, over the others
UNSURE: dict[str, Any] = {"marker": "", "linewidth": 0.7, "alpha": 0.5, "label": "_unsure"}
GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.6, "linestyle": "-", "zorder": 1}
REFINED: dict[str, Any] = {"marker": ".", "markersize": 4, "linewidth": 0.5}


def _read_style(path: Path) -> Mapping[Any, Any]:
    """Matplotlib reads only plain UTF-8, and would pass over a wrong line with a log message."""
    complaints = logging.handlers.BufferingHandler(1000)
    complaints.setLevel(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, path.name)
        plain.write_text(read_text(path).replace("\xa0", " ").rstrip("\x1a"), "utf-8", newline="")
        logging.getLogger("matplotlib").addHandler(complaints)
        try:
            settings = matplotlib.rc_params_from_file(plain, use_default_template=False)
        finally:
            logging.getLogger("matplotlib").removeHandler(complaints)
    if complaints.buffer:
        cause = complaints.buffer[0].getMessage().strip().splitlines()[0]
        raise InputError(cause.replace(repr(plain), str(path)).replace(str(plain), str(path)))
    if not settings:
        raise InputError(f"{path} holds no settings, such as 'font.size: 9'")
    return settings


def style_settings(style: Any) -> list[Any]:
    """What Matplotlib takes, for a style's name, its file or its settings, or a list of these."""
    if isinstance(style, list | tuple):
        return [settings for each in style for settings in style_settings(each)]
    if isinstance(style, Mapping):
        try:
            return [matplotlib.RcParams(style)]
        except (KeyError, ValueError) as error:
            raise InputError(f"the style is not valid: {error.args[0]}") from None
    name, known = os.fspath(style), ["default", *matplotlib.style.available]
    if name in known:
        return [name]
    if not Path(name).is_file():
        raise InputError(f"{name} is no file and no style of Matplotlib: {suggestion(name, known)}")
    return [_read_style(Path(name))]


@contextlib.contextmanager
def styled(style: Any = ()) -> Iterator[None]:
    """Our look, under what the user has set in Matplotlib, and under their `style`."""
    unset = {key: v for key, v in RC.items() if rcParams[key] == matplotlib.rcParamsDefault[key]}
    with matplotlib.rc_context(unset), matplotlib.style.context(style_settings(style)):
        yield


class Chart(Figure):
    """A figure that shows in a notebook without pyplot, and keeps its style when it is saved."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._settings: Any = {
            key: value for key, value in rcParams.copy().items() if key != "backend"
        }

    def add_subplot(self, *arguments: Any, **options: Any) -> Any:
        """In any style the grid lies behind all curves."""
        return super().add_subplot(*arguments, axisbelow=True, **options)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(self._settings | FONT_TYPES):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=150)
        return image.getvalue()


def literal(text: str) -> str:
    """Text that neither Matplotlib nor a style's LaTeX will read as mathematics."""
    return escaped(text) if rcParams["text.usetex"] else text.replace("$", r"\$")


def _line_style(method: dict[str, Any]) -> dict[str, Any]:
    number = method["look"]
    is_network, cycle = method["family"] == "unfolded", [*rcParams["axes.prop_cycle"]]
    return {
        "label": literal(method["label"]),
        "color": rcParams["text.color"],
        "marker": MARKERS[number % len(MARKERS)],
        "markeredgewidth": 0.7,
        "markerfacecolor": "auto" if is_network else rcParams["axes.facecolor"],
        "linestyle": DASHES.get(method["family"], "-."),
        "linewidth": rcParams["lines.linewidth"] * (THICK if is_network else 1),
        **cycle[number % len(cycle)],
    }


def styles(methods: Sequence[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """A line style for each label, by its method's `look`. Networks are solid, thick and filled."""
    return {method["label"]: _line_style(method) for method in methods}


class Drawing(NamedTuple):
    """A figure with its file name and caption."""

    name: str
    caption: str
    figure: Figure


def guide(axes: Axes, level: float, text: str) -> None:
    """A quiet line across the chart, with its name at the right end."""
    axes.axhline(level, **GUIDE)
    place: dict[str, Any] = {
        "xycoords": ("axes fraction", "data"),
        "xytext": (-2, 1),
        "textcoords": "offset points",
    }
    axes.annotate(literal(text), (1, level), ha="right", va="bottom", alpha=0.7, **place)


def draw_band(axes: Axes, x: Any, best: Any, worst: Any, style: Mapping[str, Any]) -> None:
    """The range of a precoder's training seeds, behind its curve."""
    axes.fill_between(x, best, worst, color=style["color"], alpha=0.25, linewidth=0)


def figure_width() -> float:
    """In inches."""
    return float(rcParams["figure.figsize"][0])


def _inches(font_size: Any) -> float:
    return FontProperties(size=font_size).get_size_in_points() / 72


def _letters_in_a_row(font_size: Any) -> int:
    return int(figure_width() / (LETTER_WIDTH * _inches(font_size)))


def grow(figure: Figure, inches: float) -> None:
    """Make a figure taller, unless the user's style has set a height with room for that."""
    is_ours = rcParams["figure.figsize"] == RC["figure.figsize"]
    if is_ours or inches > figure.get_figheight() / 2:
        figure.set_figheight(figure.get_figheight() + inches)


def chart(x_label: str, y_label: str) -> tuple[Chart, Axes]:
    """An empty figure with one pair of axes."""
    figure = Chart(layout="constrained")
    return figure, figure.add_subplot(xlabel=literal(x_label), ylabel=literal(y_label))


def small_charts(
    titles: Sequence[str], columns: int, height: float, x_label: str, y_label: str
) -> tuple[Chart, list[Axes]]:
    """A chart of this `height` in inches for each title, on common axes, so that no curves tangle.

    The figure grows to hold the titles.
    """
    columns, size = min(columns, len(titles)), rcParams["axes.titlesize"]
    letters = max(1, int(0.9 * _letters_in_a_row(size)) // columns)  # beside the axis's labels
    wrapped = [textwrap.fill(title, letters) for title in titles]
    rows = [wrapped[first : first + columns] for first in range(0, len(titles), columns)]
    lines = sum(max(title.count("\n") + 1 for title in row) for row in rows)
    texts = LINE_HEIGHT * (lines * _inches(size) + 2.5 * _inches("medium"))  # with the axis's
    figure = Chart((figure_width(), height * len(rows) + texts), layout="constrained")
    every: list[Axes] = []
    for place, title in enumerate(wrapped):
        first = every[0] if every else None
        axes = figure.add_subplot(len(rows), columns, place + 1, sharex=first, sharey=first)
        axes.set_title(literal(title), pad=2)
        bottom = place >= len(titles) - columns
        axes.tick_params(labelleft=place % columns == 0, labelbottom=bottom)
        every.append(axes)
    figure.supxlabel(x_label, fontsize=rcParams["axes.labelsize"])
    figure.supylabel(y_label, fontsize=rcParams["axes.labelsize"])
    return figure, every


def panel_height() -> float:
    """In inches, for a chart that is half as wide as a figure."""
    return 0.315 * figure_width()


def panels(titles: Sequence[str], x_label: str, y_label: str) -> tuple[Chart, list[Axes]]:
    """`small_charts` for curves."""
    return small_charts(titles, 2, panel_height(), x_label, y_label)


def add_legend(figure: Figure, lines: dict[str, dict[str, Any]]) -> None:
    """A legend below the axes. The figure grows to hold it."""
    size = rcParams["legend.fontsize"]
    letters = _letters_in_a_row(size)
    columns = max(1, (letters + 6) // (max(map(len, lines)) + 6))  # a handle takes about 6
    labels = [literal(textwrap.fill(label, letters)) for label in lines]
    rows = -(-sum(label.count("\n") + 1 for label in labels) // columns)
    grow(figure, LINE_HEIGHT * _inches(size) * rows)
    handles = [Line2D([], [], **style) for style in lines.values()]
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        handlelength=2.6,
        columnspacing=0.8,
        labelspacing=0.3,
    )

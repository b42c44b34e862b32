"""A study's results, for Python and notebooks."""

import base64
import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.results import RESULTS, WATERFALL
from unfolded_ce.reporting import tables
from unfolded_ce.reporting.figures import drawings
from unfolded_ce.reporting.loading import checked_results
from unfolded_ce.reporting.presentation import presented, titled
from unfolded_ce.reporting.report import html_table, render, verdict_html, write_report
from unfolded_ce.reporting.style import style_settings, styled
from unfolded_ce.runtime.disk import write_atomically


class Results:
    """What a study returns. It prints as a table; a notebook shows the figures too.

    `rows` has a dictionary for each method. Its keys name their unit, as `mse_db` and `power_w` do.
    """

    def __init__(self, data: dict[str, Any]) -> None:
        if not isinstance(data, dict):
            raise InputError("to open a finished study, call uce.load_results(folder)")
        self.data = data  # the content of results.json
        self._presented = data
        self._style: list[Any] = []

    def restyled(
        self,
        show: Sequence[str] | None = None,
        rename: Mapping[str, str] | None = None,
        baseline: str | None = None,
        style: Any = (),
        point: int | None = None,
        bound: bool = True,
    ) -> "Results":
        """The same `data`, with the rows, tables and figures as `unfolded-ce report` would give.

        `show` chooses and orders the precoders, and `rename` maps them to new titles. Name each as
        it was given to the run, or as a table calls it. `style` is a Matplotlib style: its name,
        its file or its settings. `point`, from 1, is the one value of a sweep that the LaTeX tables
        and the detailed figures show. `bound=False` hides the bound. What an earlier call chose
        stays, unless it is given again.
        """
        other = Results(self.data)
        show = [show] if isinstance(show, str) else show
        other._presented = presented(self._presented, show, rename, baseline, point, bound)
        other._style = style_settings(style) or self._style
        return other

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """The rows of results.csv, point by point. `pandas.DataFrame` takes them."""
        return tables.summary_rows(self._presented)

    @cached_property
    def _verdict(self) -> tables.Verdict | None:
        return tables.verdict_of(self._presented)

    @property
    def crossings(self) -> list[dict[str, Any]]:
        """The rows of crossings.csv: for each method and target, its power and its saving."""
        if self._verdict is None or "crossings.csv" not in self._verdict.files:
            raise InputError(
                "only ber_study, size_study and evaluate with waterfall=True, give crossings"
            )
        return self._verdict.files["crossings.csv"]

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """The Matplotlib figures, by the names of their files. Each curve has its label."""
        with styled(self._style):
            return {each.name: each.figure for each in drawings(titled(self._presented))}

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write results.json, the tables as CSV and LaTeX, the figures and report.html.

        Only `overwrite` replaces a file that is not as we wrote it, or sets other results aside.
        """
        files = render(self._presented, self._verdict, style=self._style)
        write_report(self.data, files, Path(folder), overwrite)
        if not Path(folder, RESULTS).exists():
            write_atomically(Path(folder, RESULTS), json.dumps(self.data))

    def __repr__(self) -> str:
        return tables.short_text(self._presented, self._verdict)

    def _repr_html_(self) -> str:
        figures: dict[str, Any] = self.figures
        images = (
            f'<img alt="{name}" width="380" style="vertical-align: top" '
            f'src="data:image/png;base64,{base64.b64encode(figure._repr_png_()).decode()}">'
            for name, figure in figures.items()
        )
        verdict = self._verdict
        html = f"<p>{escape(tables.system(self._presented))}</p>"
        if verdict is None or WATERFALL in self._presented:
            html += html_table(tables.display_table(self._presented))
            html += f"<p><small>{escape(tables.NOTES)}</small></p>"
        if verdict is not None:
            html += verdict_html(verdict, self._presented)
        return html + "".join(images)


def load_results(folder: str | Path) -> Results:
    """Open a finished study, by its folder or its results.json, without running it again."""
    return Results(checked_results(Path(folder)))

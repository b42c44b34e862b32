"""Everything that is made from results.json: CSV, figures and the page."""

import base64
import contextlib
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

import yaml

from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.journal import set_aside
from unfolded_ce.evaluation.results import RESULTS, UNFINISHED, WATERFALL, read_results
from unfolded_ce.files.ownership import replace_report
from unfolded_ce.reporting.figures import drawings
from unfolded_ce.reporting.latex import as_latex
from unfolded_ce.reporting.presentation import titled
from unfolded_ce.reporting.style import Drawing, styled
from unfolded_ce.reporting.tables import (
    MARGIN_NOTE,
    NOTES,
    Verdict,
    as_csv,
    display_table,
    rank_rows,
    remarks,
    summary_rows,
    system,
    tables_by_topic,
    waterfall_lead,
)
from unfolded_ce.runtime.workers import FORKS, mapped
from unfolded_ce.words import counted

MISSING_GLYPH = re.compile(r"Glyph (\d+) .*missing")
TITLES = {
    "evaluate": "Evaluation",
    "ber": "The power needed for a bit error rate",
    "size": "The power and the time against the size",
    "paper": "The paper's study",
    "link": "The link study",
    "sweep": "Sweep",
    "tune": "Ridge search",
}
CSS = """
body { font: 15px/1.45 system-ui, sans-serif; color: #111; background: #fff;
       max-width: 78rem; margin: 2rem auto; padding: 0 1rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .55rem; text-align: left; border-bottom: 1px solid #ddd; }
td { white-space: nowrap; }
.figures { display: grid; gap: 2rem; align-items: start;
           grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)); }
figure { margin: 0; }
img { width: 100%; }
figcaption, .note { color: #444; font-size: 13px; }
pre { background: #f5f5f5; padding: 1rem; overflow-x: auto; }
"""


def _images(drawing: Drawing) -> tuple[bytes, bytes]:
    """As PNG and as PDF. Each would find the layout twice, which takes longer than drawing."""
    if engine := drawing.figure.get_layout_engine():
        engine.execute(drawing.figure)
        drawing.figure.set_layout_engine(None)
    png, pdf = io.BytesIO(), io.BytesIO()
    drawing.figure.savefig(png, format="png")
    drawing.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()


@contextlib.contextmanager
def _reporting_glyphs() -> Iterator[None]:
    """One warning for all letters that the font lacks. Matplotlib gives one for each use."""
    with warnings.catch_warnings(record=True) as said:
        warnings.filterwarnings("always", MISSING_GLYPH.pattern)
        yield
    missing = set()
    for each in said:
        if found := MISSING_GLYPH.match(str(each.message)):
            missing.add(chr(int(found[1])))
        elif "Matplotlib currently does not support" not in str(each.message):
            warnings.warn(each.message, each.category, stacklevel=1)
    if missing:
        warnings.warn(
            f"the figures' font lacks {' '.join(sorted(missing))}, so they show a box instead: "
            "rename the precoder, or set font.family in a style",
            stacklevel=1,
        )


def html_table(table: Sequence[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "\n".join(row(cells, "td") for cells in table[1:])
    return f'<div class="scroll"><table>{row(table[0], "th")}\n{body}</table></div>'


def verdict_html(verdict: Verdict, results: dict[str, Any]) -> str:
    """Its conclusions, any lead to its tables, those tables and its notes."""
    lead = waterfall_lead(results[WATERFALL]) if WATERFALL in results else ""
    html = "".join(f"<p><strong>{escape(each)}</strong></p>" for each in verdict.conclusions)
    html += f"<p>{escape(lead)}</p>" if lead else ""
    html += "".join(map(html_table, verdict.tables.values()))
    return html + (f'<p class="note">{escape(verdict.notes)}</p>' if verdict.notes else "")


def _page(results: dict[str, Any], best: str, images: Sequence[tuple[str, bytes]]) -> str:
    settings = results["settings"]
    title = TITLES[settings["study"]]
    figures = "\n".join(
        f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,'
        f'{base64.b64encode(png).decode()}"><figcaption>{escape(caption)}</figcaption></figure>'
        for caption, png in images
    )
    setups = max(row["setups"] for row in summary_rows(results))
    drawn = counted(setups, f"{settings['stream']} setup")
    count = f"{counted(setups, 'setup')} of the channel file" if settings["channels"] else drawn
    lead = (
        f"{system(results)} {'Up to ' * bool(results.get('vary'))}{count}, seed {settings['seed']}."
    )
    has_margins = "aclr_margin" in results["points"][0]["methods"][0]
    notes = f"{NOTES} {MARGIN_NOTE}" if has_margins else NOTES
    context = {key: results[key] for key in ("settings", "versions", "device", "processes")}
    context["settings"] = {key: settings[key] for key in settings if key != "precoders"}
    context["versions"] = results["provenance"]
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>unfolded-ce: {escape(title)}</title><style>{CSS}</style></head><body>
<h1>{escape(title)}</h1>
<p>{escape(" ".join([lead, *remarks(results)]))}</p>
{best}{html_table(display_table(results))}
<p class="note">{escape(notes)}</p>
<h2>Figures</h2><div class="figures">{figures}</div>
<h2>Settings and versions</h2>
<pre>{escape(yaml.safe_dump(context, sort_keys=False, allow_unicode=True))}</pre>
</body></html>
"""


def render(
    results: dict[str, Any], verdict: Verdict | None, workers: int = 1, style: Any = ()
) -> dict[str, bytes | str]:
    """The files of a report, by name. So many `workers` share the figures, in that `style`."""
    files: dict[str, bytes | str] = {
        "results.csv": as_csv(summary_rows(results)),
        "users.csv": as_csv(rank_rows(results)),
    }
    best, waterfall = "", results.get(WATERFALL)
    tables = tables_by_topic(results)
    # These may be for another power than the verdict's, and no column says so.
    systems = dict.fromkeys(tables, system(results))
    if verdict:
        tables |= verdict.tables
        files |= {name: as_csv(rows) for name, rows in verdict.files.items()}
        best = verdict_html(verdict, results)
        best += "<h2>At the scenario's own power</h2>" if waterfall else "<h2>All points</h2>"
    if waterfall:
        files["waterfall.csv"] = as_csv(summary_rows(waterfall))
    files |= {f"{name}.tex": as_latex(rows, systems.get(name, "")) for name, rows in tables.items()}

    images = []
    with styled(style), _reporting_glyphs():
        figures = [*drawings(titled(results))]
        for drawing, (png, pdf) in zip(
            figures, mapped(_images, figures, workers if FORKS else 1), strict=True
        ):
            files |= {f"{drawing.name}.png": png, f"{drawing.name}.pdf": pdf}
            images.append((drawing.caption, png))
    files["report.html"] = _page(results, best, images)
    return files


def _holds_another_study(folder: Path, data: dict[str, Any]) -> bool:
    if not (folder / RESULTS).exists():
        return (folder / UNFINISHED).exists()
    try:
        return read_results(folder) != data
    except InputError:
        return True


def write_report(
    data: dict[str, Any], files: dict[str, bytes | str], folder: Path, overwrite: bool
) -> None:
    """Save what `render` made of the results `data`. A folder never mixes two studies."""
    if _holds_another_study(folder, data):
        if not overwrite:
            raise InputError(
                f"{folder} holds other results: choose another folder, or set them aside with "
                "--overwrite (overwrite=True in Python)"
            )
        set_aside(folder)
    replace_report(folder, files, overwrite)

"""Results as text and CSV."""

import csv
import io
import itertools
import textwrap
from collections import ChainMap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from unfolded_ce.evaluation.results import WATERFALL
from unfolded_ce.limits import MIN_BAD_SETUPS
from unfolded_ce.measures.base import Cells, Row
from unfolded_ce.measures.errors import TOO_FEW
from unfolded_ce.measures.expected_errors import EXPECTED
from unfolded_ce.measures.table import measures_in
from unfolded_ce.reporting.conclusion import conclusions
from unfolded_ce.reporting.crossings import (
    crossing_notes,
    crossing_rows,
    crossing_tables,
    is_ber_study,
)
from unfolded_ce.reporting.frontiers import frontier_rows, frontier_table, has_frontiers
from unfolded_ce.reporting.presentation import POINT, shown, titled
from unfolded_ce.reporting.size import SIZE_NOTES, is_size_study, size_rows, size_table
from unfolded_ce.reporting.statistics import compared, user_rows
from unfolded_ce.reporting.swept import heading, value_text
from unfolded_ce.words import counted

WIDTH = 100  # columns of a terminal
LEAST_TITLE_WIDTH = 24
RECEIVER_WORDS = {  # a plan itself speaks of the third
    "common": " All users scale by one number, as in the paper.",
    "blind": " Each user scales by its received power.",
}
FRONTIER_NOTES = (
    "Each cell is the least power in watts, of amplifiers and converters, at which "
    "constant-envelope or linear precoding reaches that MSE; - if it never does. Within limits "
    "means that every AP of every setup has a margin of at least 0. frontiers.csv has the settings."
)
MARGIN_NOTE = (
    "A margin is the dB by which the worst AP meets the easier of two limits in a neighbouring "
    "window: an ACLR of 45 dB, or -32 dBm/MHz. No other limit of the standard is checked."
)
NOTES = (
    "A setup is one draw of users and channel, and is the independent unit of every interval. An "
    f"error rate gets one only if {MIN_BAD_SETUPS} setups have errors; with fewer, rare bad setups "
    "can make the true rate many times higher. The expected BER has the noise averaged out. "
    "Judge a network that aims at the BER by that, since its MSE counts errors that do no harm. "
    "The paper's algorithm is SQUID with power control. Worst user is each setup's worst. Gain is "
    "in MSE, with a paired 95% interval, over the baseline. By default that is the paper's "
    "algorithm at the same bits, or else the first method. Rates are in bits a symbol, and 95% of "
    "the users exceed the 5% rate. The mean sent power is that of one antenna. "
    "Out of band is the share of power on the guards, of what is sent and of what the users "
    "receive. Time is the median per OFDM symbol, factorisations included. A network's "
    "multiplications are complex ones, in its matrix products, factorisations and FFTs."
)


def _tidy(results: dict[str, Any], rows: Callable[[Row, list[Row]], list[Row]]) -> list[Row]:
    vary, sizes = results.get("vary"), results.get("sizes") or itertools.repeat({})
    return [
        {**size, **({"setting": vary, "value": point["value"]} if vary else {}), **row}
        for size, point in zip(sizes, results["points"], strict=False)
        for method in shown(point["methods"])
        for row in rows(method, point["methods"])
    ]


def summary_rows(results: dict[str, Any]) -> list[Row]:
    """A row for each point and method."""
    return _tidy(results, lambda method, methods: [compared(method, methods)])


def rank_rows(results: dict[str, Any]) -> list[Row]:
    """A row for each point, method and rank of user."""
    return _tidy(results, lambda method, _: user_rows(method))


def as_csv(rows: Sequence[Row]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    buffer = io.StringIO()
    writer = csv.writer(buffer)
    columns = dict.fromkeys(name for row in rows for name in row)  # only some have seeds
    writer.writerow(columns)
    writer.writerows([cell(row.get(name)) for name in columns] for row in rows)
    return buffer.getvalue()


def _text_rows(results: dict[str, Any], brief: bool, topic: str | None = None) -> list[list[Cells]]:
    """For each point and method: the cells that name it, and then those of each measure."""
    results = titled(results)
    methods = [method for point in results["points"] for method in shown(point["methods"])]
    rows = []
    for method, row in zip(methods, summary_rows(results), strict=True):
        naming = {"APs": str(row["aps"])} if "aps" in row else {}
        if "setting" in row:
            naming[heading(row["setting"])] = value_text(row["setting"], row["value"])
            naming["Setups"] = str(row["setups"])
        naming["Method"] = row["method"]
        measures = [each for each in measures_in(method) if topic in (None, each.topic)]
        measured = (each.brief(row) if brief else each.cells(row) for each in measures)
        rows.append([naming, *measured])
    return rows


def _table(rows: Sequence[list[Cells]], headings: Sequence[str]) -> list[list[str]]:
    whole = [ChainMap(*groups) for groups in rows]
    return [list(headings), *([cells[name] for name in headings] for cells in whole)]


def display_table(results: dict[str, Any], topic: str | None = None) -> list[list[str]]:
    """The report's table, or one topic of it: a header, and a row for each point and method."""
    rows = _text_rows(results, False, topic)
    return _table(rows, [name for group in rows[0] for name in group])


def tables_by_topic(results: dict[str, Any]) -> dict[str, list[list[str]]]:
    """The report's table in parts that are narrow enough for a paper, at any chosen point."""
    if POINT in results:
        by_point = (key for key in ("points", "sizes") if key in results)
        results = results | {key: [results[key][results[POINT]]] for key in by_point}
    topics = dict.fromkeys(each.topic for each in measures_in(results["points"][0]["methods"][0]))
    return {topic: display_table(results, topic) for topic in topics}


def _narrow_tables(rows: Sequence[list[Cells]], left_out: Sequence[str]) -> list[str]:
    """The measures in as many tables as it takes to fit a terminal."""
    naming, *groups = ([name for name in group if name not in left_out] for group in rows[0])
    tables: list[list[str]] = [[]]
    for group in filter(None, groups):
        width = as_text(_table(rows, naming + tables[-1] + group)).index("\n")
        if width > WIDTH and tables[-1]:
            tables.append([])
        tables[-1] += group
    return [as_text(fitted(_table(rows, naming + each))) for each in tables]


def _bits_in_words(results: dict[str, Any]) -> str:
    """Ours count phases, where the literature's count for each of I and Q."""
    widths = {method["phase_bits"] for point in results["points"] for method in point["methods"]}
    if widths - {None} == {2}:
        return " 2 phase bits give four phases: the paper's 2-bit DAC, which others call 1-bit."
    if widths - {None}:
        listed = ", ".join(sorted(map(str, widths - {None})))
        return f" Phase bits: {listed}. Two bits give four phases, which others call a 1-bit DAC."
    return ""


def system(results: dict[str, Any]) -> str:
    """The system in words."""
    is_fixed = results["vary"] != "receiver"
    receiver = RECEIVER_WORDS.get(results["settings"]["receiver"], "") * is_fixed
    return str(results["system"]) + receiver + _bits_in_words(results)


def remarks(results: dict[str, Any]) -> list[str]:
    """What the measures have to say of these results."""
    rows = summary_rows(titled(results))
    first = results["points"][0]["methods"][0]
    return [remark for measure in measures_in(first) for remark in measure.remarks(rows)]


def _paragraphs(*parts: str) -> str:
    """A table stays as it is, and other text is wrapped."""
    return "\n\n".join(p if p.startswith("|") else textwrap.fill(p, WIDTH) for p in parts if p)


class Verdict(NamedTuple):
    """What a study concludes from all its points."""

    tables: dict[str, list[list[str]]]  # by name
    notes: str
    files: dict[str, list[Row]]  # the rows of its CSV files, by name
    conclusions: Sequence[str] = ()
    brief: str = ""  # those of its notes that a terminal needs too


def verdict_of(results: dict[str, Any]) -> Verdict | None:
    """For the studies that have one. An evaluation's is that of its waterfall."""
    results = results.get(WATERFALL, results)
    if results["settings"]["study"] == "tune":
        return Verdict({"ridges": best_ridges(titled(results))}, "", {})
    if has_frontiers(results):
        return Verdict(
            {"frontiers": frontier_table(results)},
            f"{FRONTIER_NOTES} {MARGIN_NOTE}",
            {"frontiers.csv": frontier_rows(results)},
            brief=FRONTIER_NOTES,
        )
    if is_size_study(results):
        rows = size_rows(results)
        tables = {"sizes": size_table(results, rows)}
        return Verdict(tables, SIZE_NOTES, {"crossings.csv": rows}, brief=SIZE_NOTES)
    if is_ber_study(results):
        rows = crossing_rows(results)
        brief, notes = crossing_notes(results, rows)
        tables, files = crossing_tables(results, rows), {"crossings.csv": rows}
        return Verdict(tables, f"{brief} {notes}", files, conclusions(results), brief)
    return None


def _block_errors(results: dict[str, Any]) -> list[str]:
    """With a code: a sentence, and tables of the methods against the points."""
    rows, vary = summary_rows(results), results["vary"]
    if "block_errors" not in rows[0]:
        return []
    points = {value_text(vary, row["value"]): "-" for row in rows}
    lost = {row["title"]: dict(points) for row in rows}
    for row in rows:
        lost[row["title"]][value_text(vary, row["value"])] = str(row["block_errors"])
    cells = [
        [{"Method": title}, *({point: count} for point, count in counts.items())]
        for title, counts in lost.items()
    ]
    lead = f"Block errors behind the code, of {rows[0]['blocks']:,} blocks, by {heading(vary)}:"
    return [lead, *_narrow_tables(cells, [])]


def waterfall_lead(waterfall: dict[str, Any]) -> str:
    """What sets the BER study of an evaluation apart from that evaluation."""
    scenario, vary = waterfall["settings"]["scenario"], waterfall["vary"]
    low, high = (value_text(vary, waterfall["points"][end]["value"]) for end in (0, -1))
    unit = "dB of SNR" if vary == "snr" else "dBm per antenna"
    return (
        f"The power that a BER needs, from {low} to {high} {unit} and on "
        f"{waterfall.get('subcarriers', scenario['subcarriers'])} subcarriers:"
    )


def short_text(results: dict[str, Any], verdict: Verdict | None) -> str:
    """For a terminal: the system, and the answer. The rest is in the report."""
    if verdict is None:
        return _paragraphs(*_main_columns(results))
    part = results.get(WATERFALL, results)
    table = next(iter(verdict.tables.values()))
    if is_ber_study(part):
        table = [row[:4] for row in table]  # the power and the saving, without the gaps
    found = as_text(fitted(table)), *_block_errors(part), verdict.brief, *remarks(results)
    return _paragraphs(system(part), *found, *verdict.conclusions)


def _main_columns(results: dict[str, Any]) -> list[str]:
    lead, rows = system(results), summary_rows(results)
    left_out = [] if results["settings"]["receiver"] == "per-user" else [EXPECTED]
    sizes = {(row["setups"], row["bits"]) for row in rows}
    if len(sizes) == 1:
        ((setups, bits),) = sizes
        lead += f" {counted(setups, 'setup')}, {bits:,} bits for each method."
        left_out += ["Setups", "Bits"]
    tables = _narrow_tables(_text_rows(results, brief=True), left_out)
    notes = [f"A BER has no interval (-) with {TOO_FEW}."] * any(
        TOO_FEW in r["interval"] for r in rows
    )
    notes += [MARGIN_NOTE] * ("aclr_margin_db" in rows[0])
    return [lead, *tables, " ".join(notes), *remarks(results)]


def best_ridges(results: dict[str, Any]) -> list[list[str]]:
    """For a ridge search, the point where each method has its lowest MSE."""
    best: dict[str, Row] = {}
    rows = summary_rows(results)
    for row in sorted(rows, key=lambda row: row["mse_db"], reverse=True):
        best[row["method"]] = row
    ends = min(row["value"] for row in rows), max(row["value"] for row in rows)
    table = [["Method", "Best ridge / load", "MSE dB", "Errors", "Bits"]]
    for name in dict.fromkeys(row["method"] for row in rows):
        row = best[name]
        factor = f"{row['value']:g}"
        if row["value"] in ends:
            factor += " (edge of the grid)"
        table.append([name, factor, f"{row['mse_db']:.2f}", str(row["errors"]), str(row["bits"])])
    return table


def fitted(table: Sequence[Sequence[str]]) -> list[list[str]]:
    """With the long titles in its column "Method" on several lines, so that it fits a terminal."""
    excess = as_text(table).index("\n") - WIDTH
    if excess <= 0 or "Method" not in table[0]:
        return [*map(list, table)]
    column = table[0].index("Method")
    width = max(LEAST_TITLE_WIDTH, max(len(row[column]) for row in table) - excess)
    lines = []
    for row in table:
        first, *rest = textwrap.wrap(row[column], width, subsequent_indent="  ") or [""]
        lines.append([*row[:column], first, *row[column + 1 :]])
        lines += [[part if at == column else "" for at in range(len(row))] for part in rest]
    return lines


def as_text(table: Sequence[Sequence[str]]) -> str:
    """Aligned columns, which are also a Markdown table."""
    widths = [max(3, *map(len, column)) for column in zip(*table, strict=True)]
    lines = [table[0], ["-" * width for width in widths], *table[1:]]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)

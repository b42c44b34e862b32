"""Results as text and CSV."""

import csv
import io
import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from unfolded_ce.limits import MIN_BAD_SETUPS
from unfolded_ce.reporting.statistics import TOO_FEW, compared, user_rows

Row = dict[str, Any]
WIDTH = 100  # columns of a terminal
SHORT_NOTES = (
    "A setup is one draw of users and channel. Gain is in MSE over the baseline, with a paired 95% "
    f"interval from {MIN_BAD_SETUPS} setups on. A BER has no interval (-) if there are {TOO_FEW}: "
    f"under {MIN_BAD_SETUPS}."
)
NOTES = (
    "A setup is one draw of users and channel, and is the independent unit of every interval. An "
    f"error rate gets one only if {MIN_BAD_SETUPS} setups have errors; with fewer, rare bad setups "
    "can make the true rate many times higher. Power control is the paper's algorithm. Worst user "
    "is each setup's worst. Gain is in MSE, with a paired 95% interval, over power control at the "
    "same bits, or else over the first method. Rate is in bits a symbol: the users' mean, and "
    "their 5th percentile. Power is the mean per antenna. Out of band is the share of power on the "
    "guards, of what is sent and of what the users receive. Time is the median per OFDM symbol, "
    "factorisations included."
)


def _tidy(results: dict[str, Any], rows: Callable[[Row, list[Row]], list[Row]]) -> list[Row]:
    vary = results.get("vary")
    return [
        {**({"setting": vary, "value": point["value"]} if vary else {}), **row}
        for point in results["points"]
        for method in point["methods"]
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
    writer.writerow(rows[0])
    writer.writerows([cell(value) for value in row.values()] for row in rows)
    return buffer.getvalue()


def _rate(rate: float) -> str:
    return f"{rate:.2e}" if rate else "no errors"


def _interval(row: Row, name: str) -> str:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return TOO_FEW if math.isnan(low) else f"{low:.1e} to {high:.1e}"


def _gain(row: Row) -> str:
    if row["baseline"] == row["method"]:
        return "baseline"
    margin = row["gain_db_high"] - row["gain_db"]
    return f"{row['gain_db']:.2f} " + (
        "(too few setups)" if math.isnan(margin) else f"+/- {margin:.2f}"
    )


def _coded_cells(row: Row) -> dict[str, str]:
    return {
        "Coded BER": f"{_rate(row['coded_ber'])} ({row['coded_errors']} of {row['coded_bits']})",
        "BLER": f"{_rate(row['bler'])} ({row['block_errors']} of {row['blocks']})",
        "BLER's 95% interval": _interval(row, "bler"),
    }


def _radiated_cells(row: Row) -> dict[str, str]:
    return {
        "ACLR dB": f"{row['aclr_db']:.1f}",
        "PAPR dB": f"{row['papr_db']:.1f}",
        "Consumed W": f"{row['consumed_power_w']:.3g}",
        "Fronthaul Gb/s": f"{row['fronthaul_bit_s'] / 1e9:.3g}",
    }


def _cells(row: Row) -> dict[str, str]:
    value, rated = row.get("value"), row["rate"] is not None
    heard = row["receive_out_of_band"]
    shown = f"{value:g}" if isinstance(value, float) else str(value)
    return {
        **({row["setting"]: shown, "Setups": str(row["setups"])} if "setting" in row else {}),
        "Method": row["method"],
        "BER": _rate(row["ber"]),
        "Errors": str(row["errors"]),
        "Bits": str(row["bits"]),
        "95% interval": _interval(row, "ber"),
        "Worst-user BER (errors)": f"{_rate(row['worst_user_ber'])} ({row['worst_user_errors']})",
        "MSE dB": f"{row['mse_db']:.2f}",
        "Gain dB": _gain(row),
        **({"Rate (5%)": f"{row['rate']:.2f} ({row['rate_5_percent']:.2f})"} if rated else {}),
        **(_coded_cells(row) if "bler" in row else {}),
        **(_radiated_cells(row) if "aclr_db" in row else {}),
        "Power mW": f"{1e3 * row['power_w']:.3g}",
        "Sent out of band": f"{row['transmit_out_of_band']:.1%}",
        "Received out of band": "unknown" if heard is None else f"{heard:.1%}",
        "Iterations": str(row["iterations"]),
        "ms/symbol": f"{row['ms_per_symbol']:.{0 if row['ms_per_symbol'] >= 10 else 1}f}",
    }


def display_table(results: dict[str, Any]) -> list[list[str]]:
    """The report's table: a header, and a row for each point and method."""
    rows = [_cells(row) for row in summary_rows(results)]
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def system(results: dict[str, Any]) -> str:
    """The system in words. Results from before it was recorded show what their settings say."""
    if "system" in results:
        return str(results["system"])
    scenario, channels = (results["settings"][key] for key in ("scenario", "channels"))
    sizes = "{aps} APs \N{MULTIPLICATION SIGN} {antennas_per_ap} antennas, {users} users, "
    sizes += "{subcarriers} subcarriers, {antenna_power:g} W per antenna"
    where = f"The channels of {channels['path']}" if channels else sizes.format(**scenario)
    return f"{where}, {scenario['modulation'].upper()}."


def _short_cells(row: Row) -> dict[str, str]:
    cells, margin = _cells(row), row["gain_db_high"] - row["gain_db"]
    gain = f"{row['gain_db']:.1f}" + ("" if math.isnan(margin) else f" +/- {margin:.1f}")
    ends = (f"{row[key]:.1e}".replace("e-0", "e-") for key in ("ber_low", "ber_high"))
    varied = [row["setting"], "Setups"] if "setting" in row else []
    return {
        **{name: cells[name] for name in (*varied, "Method", "MSE dB")},
        "Gain dB": "baseline" if row["baseline"] == row["method"] else gain,
        **{name: cells[name] for name in ("ACLR dB", "Consumed W", "BLER") if name in cells},
        "BER": f"{row['ber']:.1e}".replace("e-0", "e-") if row["ber"] else "0",
        **{name: cells[name] for name in ("Errors", "Bits")},
        "95% interval": "-" if math.isnan(row["ber_low"]) else " to ".join(ends),
        "ms": cells["ms/symbol"],
    }


def short_text(results: dict[str, Any]) -> str:
    """For a terminal: the system, the main columns, and a note. The last columns go if need be."""
    if results["settings"]["study"] == "tune":
        return f"{textwrap.fill(system(results), WIDTH)}\n\n{as_text(best_ridges(results))}"
    rows = summary_rows(results)
    cells, lead = [*map(_short_cells, rows)], system(results)
    names = list(cells[0])
    if len({(row["setups"], row["bits"]) for row in rows}) == 1:
        lead += f" {rows[0]['setups']} setups, {rows[0]['bits']:,} bits for each method."
        names = [name for name in names if name not in ("Setups", "Bits")]
    for _ in range(3):  # with all, without the time, and without the interval too
        table = as_text([names, *([row[name] for name in names] for row in cells)])
        if table.index("\n") <= WIDTH:
            break
        names = names[:-1]
    return f"{textwrap.fill(lead, WIDTH)}\n\n{table}\n\n{textwrap.fill(SHORT_NOTES, WIDTH)}"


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
        factor = f"{row['value']:g}" + " (edge of the grid)" * (row["value"] in ends)
        table.append([name, factor, f"{row['mse_db']:.2f}", str(row["errors"]), str(row["bits"])])
    return table


def as_text(table: Sequence[Sequence[str]]) -> str:
    """Aligned columns, which are also a Markdown table."""
    widths = [max(3, *map(len, column)) for column in zip(*table, strict=True)]
    lines = [table[0], ["-" * width for width in widths], *table[1:]]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)

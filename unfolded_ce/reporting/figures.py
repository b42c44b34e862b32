"""Figures, drawn from saved results alone."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from unfolded_ce.contenders.spec import is_plain
from unfolded_ce.evaluation.results import WATERFALL
from unfolded_ce.measures.base import Method
from unfolded_ce.measures.mse import evm_by_rank
from unfolded_ce.precoding.catalogue import PAPER_ALGORITHM
from unfolded_ce.reporting.crossings import is_ber_study
from unfolded_ce.reporting.depth import against_depth, has_depths
from unfolded_ce.reporting.error_curves import plot_errors
from unfolded_ce.reporting.frontiers import frontier_drawing, has_frontiers
from unfolded_ce.reporting.link import link_drawings
from unfolded_ce.reporting.presentation import POINT, shown
from unfolded_ce.reporting.size import is_size_study, size_drawings
from unfolded_ce.reporting.statistics import summary, user_rows
from unfolded_ce.reporting.style import (
    REFINED,
    Drawing,
    add_legend,
    chart,
    figure_width,
    grow,
    guide,
    panels,
    small_charts,
    styles,
)
from unfolded_ce.reporting.sweeps import against_setting, quantities_in, sweep_drawings
from unfolded_ce.reporting.swept import heading, value_text
from unfolded_ce.reporting.waterfall import power_by_time, waterfall

EVM_LIMITS = {"QPSK": 17.5, "16QAM": 12.5, "64QAM": 8, "256QAM": 3.5}  # %, of 3GPP TS 38.104


def ber_by_user(methods: Sequence[Method]) -> Drawing:
    """The paper's Figure 2."""
    figure, axes = chart("User index, worst first", "Uncoded BER")
    ranks = range(1, len(methods[0]["errors"][0]) + 1)
    curves = {method["label"]: (ranks, user_rows(method)) for method in methods}
    add_legend(figure, plot_errors(axes, curves, styles(methods)))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    caption = "BER of the users, sorted by falling BER within each setup and then averaged."
    return Drawing("ber_by_user", caption, figure)


def evm_by_user(methods: Sequence[Method]) -> Drawing:
    """EVM against sorted user index."""
    figure, axes = chart("User index, worst first", "EVM (%)")
    lines = styles(methods)
    for method in methods:
        evm = evm_by_rank(method)
        axes.plot(np.arange(len(evm)) + 1, evm, markevery=0.12, **lines[method["label"]])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    for modulation, limit in EVM_LIMITS.items():
        guide(axes, limit, f"{modulation} {limit:g}%")
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set_xlim(right=1.3 * len(evm) + 0.5)  # room for the guides' names
    axes.set_xticks([tick for tick in axes.get_xticks() if 1 <= tick <= len(evm)])
    axes.grid(False)
    add_legend(figure, lines)
    caption = (
        "EVM of the users, sorted within each setup. 3GPP's limits for a transmitter are only "
        "guides, since this EVM includes the receiver's noise."
    )
    return Drawing("evm_by_user", caption, figure)


def rate_cdf(methods: Sequence[Method]) -> Drawing:
    """The distribution of the users' rates over all setups."""
    figure, axes = chart("A user's rate (bits a symbol)", "Share of users below it")
    lines, shares = styles(methods), np.linspace(0, 1, 401)
    for place, method in enumerate(methods):
        marks = slice(20 + 7 * place % 50, None, 50)
        rates = np.quantile(method["rates"], shares)
        axes.plot(rates, shares, markevery=marks, **lines[method["label"]])
    axes.set_ylim(0, 1)
    add_legend(figure, lines)
    caption = "CDF over users and setups of the bitwise generalised mutual information."
    return Drawing("rate_cdf", caption, figure)


def mse_by_time(methods: Sequence[Method]) -> Drawing:
    """What each method's time buys. A line joins a method to its refined self."""
    figure, axes = chart("Time per OFDM symbol (ms)", "MSE (dB)")
    chains: dict[str, list[Method]] = {}
    for method in methods:
        chains.setdefault(repr({**method["method"], "refine": 0}), []).append(method)
    lines = styles([chain[0] for chain in chains.values()])
    for chain, style in zip(chains.values(), lines.values(), strict=True):
        style |= {"linestyle": "none", "markersize": 1.4 * rcParams["lines.markersize"]}
        times, levels = ([summary(m)[key] for m in chain] for key in ("ms_per_symbol", "mse_db"))
        axes.semilogx(times, levels, color=style["color"], markevery=slice(1, None), **REFINED)
        axes.semilogx(times[0], levels[0], **style)
    if sweeps := max(chain[-1]["method"]["refine"] * (len(chain) > 1) for chain in chains.values()):
        lines[f"With {sweeps} sweep{'s' * (sweeps != 1)}"] = {**REFINED, "color": "0.4"}
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    add_legend(figure, lines)
    return Drawing("mse_by_time", "MSE against the median time. Lower left is better.", figure)


def spectrum(methods: Sequence[Method], side: str) -> Drawing:
    """The mean 'transmit' or 'receive' spectrum."""
    titles = [
        f"{m['label']} ({np.mean(m[f'{side}_out_of_band']):.1%} out of band)" for m in methods
    ]
    figure, every = panels(titles, "Frequency / sample rate", f"{side.capitalize()} power (dB)")
    for method, axes, style in zip(methods, every, styles(methods).values(), strict=True):
        power = np.maximum(method[f"{side}_spectrum"], 1e-5)
        frequency = (np.arange(len(power)) + 0.5) / len(power) - 0.5
        axes.plot(frequency, 10 * np.log10(power), color=style["color"])
    caption = (
        f"{side.capitalize()} spectrum without noise, relative to the occupied band and cut off at "
        "-50 dB. Each title gives the share of power out of band."
    )
    return Drawing(f"{side}_spectrum", caption, figure)


def constellations(methods: Sequence[Method]) -> Drawing:
    """The scaled received symbols of the first setup."""
    titles = [method["label"].replace(" bit", "\N{NO-BREAK SPACE}bit") for method in methods]
    side = figure_width() / min(3, len(methods)) - 0.15
    figure, every = small_charts(titles, 3, side, "In-phase", "Quadrature")
    ink = rcParams["text.color"]
    for method, axes in zip(methods, every, strict=True):
        axes.plot(*method["constellation"], ".", markersize=1.2, markeredgewidth=0, color=ink)
        axes.set(aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
        axes.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7))
    return Drawing("constellations", "Received symbols of all users in the first setup.", figure)


def power_map(geometry: dict[str, Any], method: Method, side: float) -> Drawing:
    """The paper's Figure 1."""
    figure, axes = chart("x (m)", "y (m)")
    grow(figure, 0.6)  # for a square map
    power = method["relative_ap_power"]
    outline: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.5, "zorder": 2}
    x, y = np.transpose(geometry["aps"])
    aps = axes.scatter(x, y, s=60, c=power, cmap="plasma", vmin=0, vmax=1, **outline)
    x, y = np.transpose(geometry["users"])
    axes.scatter(x, y, s=16, c="black", marker="D", edgecolors="white", linewidths=0.4, zorder=3)
    axes.set(aspect="equal", xlim=(0, side), ylim=(0, side))
    figure.colorbar(aps, label="Transmit power / maximum", shrink=0.85)
    point = {"linestyle": "none", "color": "black"}
    ap_key = {**point, "marker": "o", "markerfacecolor": "white"}
    add_legend(figure, {"AP": ap_key, "User": {**point, "marker": "D", "markersize": 3}})
    return Drawing("power_map", f"The first setup under {method['label']}.", figure)


def drawings(results: dict[str, Any]) -> Iterator[Drawing]:
    """Every figure of a study. Those of single points show the chosen one, or else the last."""
    study, chosen = results["settings"]["study"], results["points"][results.get(POINT, -1)]
    methods = shown(chosen["methods"])
    if is_size_study(results):
        yield from size_drawings(results)
        return
    if WATERFALL in results:
        yield waterfall(results[WATERFALL])
    if is_ber_study(results):
        yield waterfall(results)
        yield power_by_time(results)
        yield from (
            against_setting(results, each) for each in quantities_in(results) if each != "ber"
        )
        return
    if has_frontiers(results):
        yield frontier_drawing(results)
        # The linear family's grid would crowd the other figures.
        methods = [each for each in methods if "converter_bits" not in each["method"]] or methods
    elif results.get("vary"):
        yield from sweep_drawings(results)
    if study == "tune" or all(each["method"]["held"] for each in methods):
        return
    if study == "evaluate" and has_depths(results):
        yield against_depth(results, "ber", "ber_by_depth")
        yield against_depth(results, "mse", "mse_by_depth")
    fresh = [method for method in methods if not method["method"]["held"]]
    plain = [m for m in fresh if not m["method"]["refine"] or study != "paper"] or fresh
    if "geometry" in results:
        papers = (m for m in chosen["methods"] if is_plain(m["method"], PAPER_ALGORITHM))
        mapped = next(m for m in papers if m["phase_bits"] == 2)  # the study's own comes first
        yield power_map(results["geometry"], mapped, results["settings"]["scenario"]["side"])
    sides = [side for side in ("transmit", "receive") if plain[0][f"{side}_spectrum"]]
    vary = results.get("vary")
    where = f" At {heading(vary)} = {value_text(vary, chosen['value'])}." if vary else ""
    for drawing in (
        *link_drawings(plain),
        ber_by_user(plain),
        mse_by_time(fresh),
        evm_by_user(plain),
        *([rate_cdf(plain)] if "rates" in plain[0] else []),
        constellations(plain),
        *(spectrum(plain, side) for side in sides),
    ):
        yield drawing._replace(caption=drawing.caption + where)

"""From a finished study to the figures and tables of someone else's paper."""

import json
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.image import imread

import unfolded_ce as uce
from tests.support import TINY, table
from unfolded_ce.reporting.latex import as_latex

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ODD = r"[50%] a_b & $c$ #1 {x} ~^\ <β> é"
OTHERS = ["2bit-fast", "ide2@iterations=10", "ide2@amplitudes=ours", "zf", "mrt", "wf-linear"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """An evaluation of ten precoders, with its waterfall."""
    path = tmp_path_factory.mktemp("study")
    study = uce.evaluate([*OTHERS, "unquantised"], TINY, setups=2, waterfall=True, progress=False)
    (path / "results.json").write_text(json.dumps(study.data))
    return path


def looks(figure):
    lines = (line for line in figure.axes[0].get_lines() if not line.get_label().startswith("_"))
    return {line.get_label(): (to_hex(line.get_color()), line.get_marker()) for line in lines}


def test_a_precoder_has_one_look_in_all_figures_and_ten_are_distinct(folder):
    figures = uce.load_results(folder).figures
    every = looks(figures["evm_by_user"])
    assert [len(set(each)) for each in zip(*every.values(), strict=True)] == [10, 10]
    every["Unquantised"] = every["Unquantised limit"]
    for name in ("waterfall", "ber_by_user", "mse_by_time", "rate_cdf"):
        assert len(own := looks(figures[name])) >= 8 and own.items() <= every.items()
    for figure in figures.values():
        assert figure.get_figwidth() == 3.5
        for axes in figure.axes:
            assert all(line.get_zorder() > axes.xaxis.get_zorder() for line in axes.get_lines())


def test_choosing_and_renaming_change_no_number(folder):
    whole = uce.load_results(folder)
    names = {"power-control": "Theirs", "2bit-fast": "Proposed"}
    chosen = whole.restyled(["2bit-fast", "ide2@amplitudes=ours"], names)
    assert [row["title"] for row in chosen.rows] == ["Proposed", "IDE2, our amplitudes"]
    for kind, key in (("rows", ["method"]), ("crossings", ["method", "target_ber"])):
        before = {tuple(map(row.get, key)): row for row in getattr(whole, kind)}
        for row in getattr(chosen, kind):
            np.testing.assert_equal(row, before[tuple(map(row.get, key))] | {"title": row["title"]})
    assert [*looks(chosen.figures["waterfall"])] == ["Proposed", "IDE2, our amplitudes"]
    assert "Theirs" in repr(chosen) and "Unfolded" not in repr(chosen)
    assert "Theirs, 1 round of 5 iterations" in [
        r["title"] for r in whole.restyled(rename=names).rows
    ]
    assert chosen.data == whole.data


def test_the_command_gives_what_python_does(study, folder):
    flags = ["--show", "ZF", "power-control", "--rename", "The paper's algorithm=Theirs, L=10"]
    study("report --out command --baseline zf", folder, *flags).succeeded()
    names = {"power-control": "Theirs, L=10"}
    uce.load_results(folder).restyled(["zf", "Power control"], names, "zf").save("python")
    for name in ("results.csv", "crossings.csv", "crossings.tex", "worst_users.tex"):
        assert Path("command", name).read_text() == Path("python", name).read_text()
    assert [row["title"] for row in table("python/results.csv")] == [
        "ZF, quantised",
        "Theirs, L=10",
    ]
    assert uce.load_results("python").data == uce.load_results(folder).data


def test_a_point_cuts_the_long_tables_and_the_bound_takes_a_new_name(study):
    settings = {"powers": [-20, -10, 0], "setups": 1, "baselines": False, "progress": False}
    whole = uce.ber_study("zf", TINY, out="run", **settings)
    study("report run --out cut --point 2 --rename bound=Limit").succeeded()
    rows = Path("cut/cost.tex").read_text().partition(r"\midrule")[2].splitlines()[1:3]
    assert [row.split()[0] for row in rows] == ["$-10$"] * 2  # ZF, and unquantised precoding
    assert (
        len(table("cut/results.csv")) == 6 and "& Limit &" in Path("cut/crossings.tex").read_text()
    )
    whole.restyled(rename={"Bound for 2 phase bits": "Limit"}, point=2).save("python")
    for name in ("cost.tex", "crossings.tex"):
        assert Path("python", name).read_text() == Path("cut", name).read_text()
    study("report run --point 4").refused("from 1 to 3")


@pytest.mark.parametrize("way", ["file", "settings", "context"])
def test_the_figures_follow_a_style(folder, tmp_path, way):
    settings = {"figure.figsize": (7, 4), "font.size": 12, "lines.linewidth": 3, "savefig.dpi": 20}
    settings["axes.prop_cycle"] = "cycler(color=['red', 'blue'])"
    lines = "".join(
        f"{key}: {str(value).strip('()' * (key[1] == 'i'))}\r\n" for key, value in settings.items()
    )
    (tmp_path / "mine.mplstyle").write_text(lines, "utf-16")
    style = {"file": tmp_path / "mine.mplstyle", "settings": settings, "context": ()}[way]
    with matplotlib.rc_context(settings if way == "context" else {}):
        figures = uce.load_results(folder).restyled(["zf", "mrt"], style=style).figures
    for figure in figures.values():
        assert figure.get_figwidth() == 7
    axes = figures["waterfall"].axes[0]
    assert [colour for colour, _ in looks(figures["waterfall"]).values()] == ["#ff0000", "#0000ff"]
    assert (axes.xaxis.label.get_size(), axes.get_lines()[0].get_linewidth()) == (12, 3)
    figures["waterfall"].savefig(tmp_path / "later.png")
    assert imread(tmp_path / "later.png").shape[:2] == (80, 140)
    assert matplotlib.rcParams["font.size"] == 10


@pytest.mark.parametrize(
    ("flags", "causes"),
    [
        ("--show gemm", ["'gemm'", "ZF, quantised"]),
        ("--show ide2", ["several"]),
        ("--rename gemm=G", ["'gemm'"]),
        ("--rename zf", ["'power-control=Theirs'"]),
        ("--rename zf=A mrt=A", ["both be called 'A'"]),
        ("--style ggplt", ["ggplot"]),
        ("--style bad.mplstyle", ["font.sise", "bad.mplstyle"]),
    ],
)
def test_a_wrong_choice_gets_one_message_and_writes_nothing(study, folder, flags, causes):
    Path("bad.mplstyle").write_text("font.sise: 9\n")
    study(f"report {folder} --out out {flags}").refused(*causes)
    assert not Path("out").exists()


def test_a_folder_without_results_is_refused(study):
    Path("empty").mkdir()
    study("report empty").refused("empty holds no results.json")
    with pytest.raises(uce.InputError, match="load_results"):
        uce.Results("empty")


def test_a_table_has_readable_headings_numbers_and_escaped_labels():
    rows = [
        ["Method", "Power needed, dBm", "BER"],
        ["a_1 & 1e-3", "~-3.5 (-4.0 to inf)", "1.5e-03"],
    ]
    heading, _, row = as_latex(rows).splitlines()[4:7]
    assert heading == r"Precoder & \shortstack[r]{Power needed\\(dBm)} & BER \\"
    assert row == r"a\_1 \& 1e-3 & $\approx$$-3.5$ ($-4.0$ to $\infty$) & $1.5\times10^{-3}$ \\"


def test_networks_of_several_depths_make_one_curve():
    networks = {f"Net ({n})": uce.RoundingSquid(stages=3, layers=n) for n in (1, 2)}
    networks |= {"Other": uce.Unfolded(stages=1, layers=3), "Level": "zf"}
    figure = uce.evaluate(networks, TINY, setups=1, progress=False).figures["mse_by_depth"]
    depths = {line.get_label(): [*line.get_xdata()] for line in figure.axes[0].get_lines()}
    assert depths == {
        "SQUID at full power": [20],
        "The paper's algorithm": [3, 6, 200],
        "Net": [3, 6],
        "Other": [3],
        "Level": [3, 200],
    }


def test_a_sweep_of_iterations_shows_each_precoder_where_it_ran(study):
    precoders = ["2bit", "power-control@rounds=2", "ide2"]
    sweep = {"vary": "iterations", "values": [1, 2, 5], "setups": 1, "baselines": False}
    figure = uce.sweep(precoders, TINY, **sweep, progress=False).figures["mse"]
    assert [[*line.get_xdata()] for line in figure.axes[0].get_lines()] == [
        [20],
        [2, 4, 10],
        [1, 2, 5],
    ]
    study("evaluate --ckpt 2bit@layers=3").refused("trained with layers=5", "a training of its own")

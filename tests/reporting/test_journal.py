"""What a journal asks of figures and tables."""

import io
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from matplotlib.text import Text

import unfolded_ce as uce
from tests.support import FIXTURES
from unfolded_ce.reporting.report import render
from unfolded_ce.reporting.tables import verdict_of

pytestmark = pytest.mark.usefixtures("cli")  # for its empty folder
TINY = uce.Scenario(aps=4, users=3, side=100, taps=2, subcarriers=16)
ODD = "\u03f5 \u03d5 \u2113\u221e \u2248 \u2272 Gümüş ą þ «Ж» 漢 50% a_b & a very long name indeed"


@pytest.fixture(scope="module")
def study():
    settings = {"powers": [-24, -21, -18, -9], "targets": [0.02], "setups": 10, "batch": 10}
    return uce.ber_study(["zf", "2bit"], TINY, baselines=False, progress=False, **settings)


@pytest.mark.parametrize("style", [(), "default", "classic"])
def test_no_font_is_of_type_3(study, style):
    figure = study.restyled(style=style).figures["waterfall"]
    for kind, mark in (("pdf", b"/Type3"), ("eps", b"/FontType 3 ")):
        figure.savefig(file := io.BytesIO(), format=kind)
        assert b"Font" in file.getvalue() and mark not in file.getvalue()


def test_no_text_is_under_8_points(study):
    figures = study.figures | uce.load_results(FIXTURES / "format-3/folder").figures
    figures["steps"] = uce.learned_steps("2bit-rounding", TINY).figure()
    for name, figure in figures.items():
        sizes = [text.get_fontsize() for text in figure.findobj(Text) if text.get_text()]
        assert min(sizes) >= 8, name


def test_a_missing_glyph_is_reported_once(study):
    with pytest.warns(UserWarning, match="font lacks 漢,") as said:
        study.restyled(rename={"zf": "漢"}).save("out")
    assert len(said) == 1


def test_the_bound_can_be_hidden(study, cli):
    study.save("out")
    assert "Bound for" in Path("out/crossings.tex").read_text()
    assert "Bound" not in cli("report out --no-bound").succeeded().out
    assert "Bound" not in Path("out/crossings.tex").read_text()
    legend = study.restyled(bound=False).figures["waterfall"].legends[0].get_texts()
    assert len(legend) == 3


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
@pytest.mark.filterwarnings("ignore:the figures' font")
def test_every_table_compiles_and_fits_where_it_says(study):
    studies = [
        study.restyled(rename={"zf": ODD})._presented,
        study.data,
        uce.load_results(FIXTURES / "format-3/folder").data,  # with a transmitter and a code
    ]
    files = [item for each in studies for item in render(each, verdict_of(each)).items()]
    tables = [(name, text) for name, text in files if name.endswith(".tex")]
    assert {name.removesuffix(".tex") for name, _ in tables} == {
        *("mse", "ber", "worst_users", "cost", "leakage", "coded", "crossings", "gaps")
    }
    lines = [
        r"\documentclass[twocolumn]{article}\usepackage{booktabs}",
        r"\textwidth=516pt\columnsep=12pt\begin{document}",  # as in IEEEtran
    ]
    for _, text in tables:
        kind = "table*" if "table*" in text else "table"
        lines += [rf"\begin{{{kind}}}\centering", text, rf"\end{{{kind}}}\clearpage"]
    Path("paper.tex").write_text("\n".join([*lines, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]
    assert not re.findall(r"Overfull .hbox.*", done.stdout)

import nbformat
from nbclient import NotebookClient

from tests.support import ROOT

SHORTCUT = """
import sys, pytest
sys.path.append({!r})
from tests import shortcuts
shortcuts.{}(pytest.MonkeyPatch())
"""
CHECKS = """
needs = {row["method"]: row["power_db"] for row in study.crossings if row["target_ber"] == 1e-3}
assert needs["2bit-ber"] < needs["With momentum"] < needs["Equal users"] - 0.2
assert abs(needs["With momentum"] - needs["Ours"]) < 0.3
assert [row["seeds"] for row in study.crossings][:4] == [3, 3, 3, 1]
assert "more power than Ours" in " ".join(str(study).split())
assert run.curve[0] == ours.curve[0] and run.curve[-1] != ours.curve[-1]
mse = {row["method"]: row["mse_db"] for row in real.rows}
assert mse["With momentum"] < mse["Power control"] - 3
"""
RESEARCH_CHECKS = """
ber = frame.pivot(index="value", columns="title", values="ber")
at_20 = ber.loc[20]
assert at_20["Limit in MSE"] < at_20["Trained"] < at_20["The paper's algorithm"] / 10
assert ber.loc[12, "Trained"] < ber.loc[12, "Untrained"]
assert frame[frame["value"] == 8]["ber_low"].notna().all() and len(ber.columns) == 5
assert min(point["loss"] for point in run.curve) < run.curve[0]["loss"] - 0.1
"""


def executed(name, checks, folder, shortcut):
    """The outputs of each cell of code. None may be long, or complain."""
    notebook = nbformat.read(ROOT / "examples" / name, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SHORTCUT.format(str(ROOT), shortcut)))
    notebook.cells.append(nbformat.v4.new_code_cell(checks))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    assert max(map(len, outputs)) <= 4
    assert not [out for each in outputs for out in each if out.get("name") == "stderr"]
    return outputs


def test_the_second_notebook_ends_in_a_figure(tmp_path):
    outputs = executed("own_research.ipynb", RESEARCH_CHECKS, tmp_path, "brief_baselines")
    assert "image/png" in outputs[-2][-1].data


def test_the_tutorial_runs_in_a_kernel_and_is_quiet(tmp_path):
    outputs = executed("tutorial.ipynb", CHECKS, tmp_path, "no_images")
    shown = [out.data["text/plain"] for each in outputs for out in each if "data" in out]
    assert sum(text.startswith("Training: 60 of 60 steps") for text in shown) == 2

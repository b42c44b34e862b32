import nbformat
from nbclient import NotebookClient

from tests.support import ROOT

CHECKS = """
before, after = ({row["method"]: row["mse_db"] for row in r.rows} for r in (ideal, real))
assert before["Limit"] < before["2bit-v3"] < before["Trained"] < before["Untrained"] - 1
assert before["2bit-v3"] + 1 < after["2bit-v3"] < after["Power control"]
"""


def test_the_tutorial_runs_in_a_kernel_and_is_quiet(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    assert max(map(len, outputs)) <= 4
    assert not [out for each in outputs for out in each if out.get("name") == "stderr"]
    shown = [out.data["text/plain"] for each in outputs for out in each if "data" in out]
    assert sum(text.startswith("Training: 120 of 120 steps") for text in shown) == 1

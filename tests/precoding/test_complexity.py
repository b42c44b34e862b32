"""The docs' table of complex multiplications, against the operations that run."""

import pytest
import torch

import unfolded_ce as uce
from benchmarks.complexity import counted, formulas, holders
from tests.support import ROOT
from unfolded_ce.measures.operations import MultiplicationCounter

SIZES = [
    {"aps": 25, "users": 10, "subcarriers": 600, "taps": 3},
    {"aps": 12, "antennas_per_ap": 8, "users": 30, "subcarriers": 400, "occupied": 320},
]


def test_the_counter_counts_a_product_a_factorisation_and_an_fft():
    matrix, gram = torch.ones(3, 4, 8) + 0j, torch.eye(6) + 0j
    with MultiplicationCounter() as counter:
        matrix @ matrix.mT, torch.linalg.cholesky_ex(gram), torch.fft.fft(matrix)
    assert counter.total == 3 * 4 * 4 * 8 + 6**3 / 6 + 3 * 4 * (4 * 3)


@pytest.mark.parametrize("sizes", SIZES, ids=["few users", "many users"])
def test_the_formulas_give_the_counted_operations(sizes):
    scenario = uce.Scenario(**sizes)
    for name, hold in holders().items():
        assert counted(hold, scenario) == pytest.approx(formulas(scenario)[name], rel=0.08), name


def test_the_docs_have_the_formulas_values():
    lines = (ROOT / "benchmarks/README.md").read_text("utf-8").splitlines()
    for name, (first, later) in formulas(uce.Scenario()).items():
        end = f"| {first / 1e6:,.0f} | {later / 1e6:,.0f} |"
        assert any(line.startswith(f"| {name}") and line.endswith(end) for line in lines), name

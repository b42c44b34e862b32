"""The -v3 checkpoints are better than those they replace, and keep all their abilities."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

import unfolded_ce as uce
from benchmarks.ablation import variants
from benchmarks.conditioning import KINDS, curves, generated, worst_rise
from benchmarks.predecessors import PREDECESSORS
from tests.support import SMALL, mse_db, precoder

PAPER = uce.Scenario(subcarriers=200)


@pytest.mark.parametrize(
    ("name", "lead"),
    [("1bit-v3", 0.5), ("2bit-v3", 2), ("2bit-v3@iterations=6", 0.3), ("3bit-v3", 2)],
)
def test_each_leads_its_predecessor(name, lead):
    inputs = uce.draw(PAPER, 4)
    assert mse_db(precoder(name), *inputs) < mse_db(precoder(PREDECESSORS[name]), *inputs) - lead


def test_deeper_is_better():
    inputs = uce.draw(PAPER, 2)
    levels = [mse_db(uce.load(f"2bit-v3@iterations={n}"), *inputs) for n in (4, 7, 14, 40)]
    assert all(deeper < level - 0.5 for level, deeper in itertools.pairwise(levels))


@pytest.mark.parametrize("depth", [3, 41])
def test_other_depths_get_a_warning(depth):
    with pytest.warns(UserWarning, match="4 to 40"):
        uce.load("2bit-v3", iterations=depth)


def test_every_part_pays():
    inputs = uce.draw(PAPER, 3)
    whole, *lacking = (mse_db(network, *inputs) for network in variants(8).values())
    assert whole < min(lacking) - 0.2


@pytest.mark.parametrize("kind", KINDS)
def test_less_noise_does_not_hurt_on_ill_conditioned_channels(kind):
    new, _, _ = curves("2bit-v3", generated(kind, 16))
    assert worst_rise(new) <= 0.3


def test_it_leads_ide2_on_the_case_of_weak_antennas(case):
    taps = np.load(case("array_weak.npy"))[:, None]
    symbols = uce.draw(uce.Scenario(aps=1, users=12, subcarriers=64), 8)[1]
    system = {"occupied": np.r_[1:20, 45:64], "subcarriers": 64, "antennas_per_ap": 96}
    channel = uce.channel_from_taps(taps, **system, antenna_power=0.01, noise_power=1e-5)
    own, peer = (mse_db(precoder(name), channel, symbols) for name in ("2bit-v3", "ide2"))
    assert own < peer


def test_refinement_lowers_its_error():
    options = {"setups": 2, "baselines": False, "progress": False, "refine": 2}
    plain, refined = uce.evaluate("2bit-v3@iterations=6", PAPER, **options).rows
    assert refined["mse_db"] < plain["mse_db"] - 0.3


def test_it_is_fine_tuned_at_another_depth_and_inspected(cli):
    brief = "--steps 2 --batch 1 --validation-setups 2"
    cli(f"train {SMALL} {brief} --init 2bit-v3 --iterations 5 --out run").succeeded()
    tuned, shipped = uce.load("run/last.ckpt"), uce.load("2bit-v3")
    moved = (a - b for a, b in zip(tuned.parameters(), shipped.parameters(), strict=True))
    assert tuned.iterations == 5 and 0 < max(float(d.detach().abs().max()) for d in moved) < 0.1
    cli("inspect run/last.ckpt --out steps.json steps.mat").succeeded()
    response = json.loads(Path("steps.json").read_text())["steps"]["response"]
    assert np.shape(response["value"]) == (3, 2, 5, 6)

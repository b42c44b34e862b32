"""The learned steps in a given system."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

import unfolded_ce as uce
from tests.networks import Layered
from tests.support import ANY_POWER, ROUNDING, TINY
from unfolded_ce.precoding.squid.conditions import conditions

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")


def test_they_are_those_that_the_network_takes():
    channel, symbols = uce.draw(TINY, 8, stream="validation")
    rounding, unfolded = uce.load(ROUNDING), uce.load("2bit")
    with torch.no_grad():
        given = uce.Outlook.of(channel, symbols).conditions
        push = rounding.stages[2].squid_layers[1].steps(given)["push"].mean()
        ridge = unfolded.steps.values_of(unfolded.steps(conditions(channel)))["ridge"].mean(-1)
    steps = uce.learned_steps(ROUNDING, TINY)
    assert steps.series["push"].places == [*range(7, 22)]
    assert steps.values["push"][1] == pytest.approx(float(push))
    np.testing.assert_allclose(uce.learned_steps("2bit", TINY).values["ridge"], ridge, 1e-6)
    assert not np.allclose(ridge, unfolded.steps.describe()["ridge"]["value"], rtol=0.03)


@pytest.mark.parametrize("network", [ROUNDING, "2bit", "2bit-v2", "2bit-ber", Layered(2)])
def test_each_is_drawn_along_the_network_and_squids_beside_the_papers(network):
    steps = uce.learned_steps(network, TINY)
    charts = {axes.get_title(): axes.get_lines() for axes in steps.figure().axes}
    if "relaxation" in charts:
        learned, fixed = charts["relaxation"]
        assert [*learned.get_ydata()] == pytest.approx(steps.values["relaxation"].ravel())
        assert [*fixed.get_ydata()] == [1, 1]
    else:
        (learned,) = charts["memory"]
        assert [*learned.get_xdata()][:20] == [*range(1, 21)] and np.ptp(learned.get_ydata()) > 0.01


def test_inspect_shows_the_system_of_the_training_or_of_the_flags(cli):
    cli(
        f"train {ANY_POWER} --init {ROUNDING} --steps 0 --validation-setups 2 --out run"
    ).succeeded()

    def inspected(flags=""):
        cli(f"inspect run/best.ckpt --out steps.json {flags}").succeeded()
        saved = json.loads(Path("steps.json").read_text())
        return saved["system"], saved["steps"]["ridge"]["in_system"]

    own, louder = inspected("steps.png"), inspected("--antenna-power 1W --users 2")
    assert "4 APs" in own[0] and "3 users" in own[0] and "50 mW" not in own[0]
    assert "4 APs" in louder[0] and "2 users" in louder[0] and "(30 dBm)" in louder[0]
    assert not np.allclose(own[1], louder[1], rtol=0.02)
    assert "1 AP " in inspected("--layout co-located")[0]
    assert uce.learned_steps("run/best.ckpt").values["ridge"].tolist() == own[1]
    assert Path("steps.png").read_bytes().startswith(b"\x89PNG")
    cli("inspect steps.json --users 2").refused("--users is for a checkpoint")


def test_a_training_file_that_is_gone_is_no_obstacle(cli):
    cli(f"generate {ANY_POWER} --setups 12 --out in.npz").succeeded()
    cli("train --channels in.npz --steps 0 --validation-setups 2 --out run").succeeded()
    assert "4 APs" in cli("inspect run/best.ckpt").succeeded().out
    Path("in.npz").unlink()
    outcome = cli("inspect run/best.ckpt").succeeded()
    assert "49 APs" in outcome.out and "in.npz" in outcome.err

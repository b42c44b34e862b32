import shutil
import warnings

import pytest
import torch

import unfolded_ce as uce
from examples import learned_denoiser
from tests.networks import Damped, Rounded, Same, Sharper
from tests.processes import finish, two_ranks
from tests.support import ROOT, SMALL, TINY, interrupted_at_step
from unfolded_ce.files.checkpoint import read_checkpoint

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")
QUICK = {"validation_setups": 8, "validate_every": 25, "batch": 2, "progress": False}
ARRAY = uce.Scenario(aps=12, users=3, taps=1, subcarriers=24, side=120, antenna_power=0.05)


def test_a_network_without_a_gradient_warns_once_and_learns_by_evolution():
    with pytest.warns(RuntimeWarning, match="stays zero.*evolution") as caught:
        stuck = uce.train(Rounded, ARRAY, steps=12, **QUICK).curve
    assert sum("stays zero" in str(w.message) for w in caught) == 1
    assert stuck[-1]["mse_db"] == stuck[0]["mse_db"]
    run = uce.train(Rounded, ARRAY, optimiser="evolution", steps=25, learning_rate=0.1, **QUICK)
    assert run.curve[-1]["mse_db"] < stuck[0]["mse_db"] - 3


def test_an_exploding_gradient_warns_and_a_sound_one_does_not():
    with pytest.warns(RuntimeWarning, match="explodes.*evolution"):
        uce.train(uce.load("2bit-v2"), ARRAY, optimiser="gradient", steps=5, **QUICK)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        uce.train(uce.Unfolded(), ARRAY, steps=8, **QUICK)


def test_a_subclass_trains_as_its_parent_does():
    parent, child = (uce.train(k(2, 3), TINY, steps=3, **QUICK) for k in (uce.Propagation, Same))
    assert child.curve == parent.curve
    torch.testing.assert_close(child.network.state_dict(), parent.network.state_dict())


def test_the_squid_network_trains_by_evolution_too():
    network = uce.Unfolded(stages=1, layers=2)
    curve = uce.train(
        network, ARRAY, optimiser="evolution", steps=25, pairs=3, learning_rate=0.04, **QUICK
    ).curve
    assert curve[-1]["mse_db"] < curve[0]["mse_db"] - 0.7


class OneByOne(uce.MessagePassing):
    abilities = uce.Abilities(heeds_estimate_error=True)


def test_perturbations_in_one_batch_give_the_weights_of_those_one_by_one():
    settings = {"optimiser": "evolution", "steps": 2, "pairs": 3, "precision": "float64"}
    settings |= {"power_range": "waterfall", "variety": 0.6, "mix": "loads", **QUICK}
    batched, single = (
        uce.train(kind(iterations=3), ARRAY, **settings).network
        for kind in (uce.MessagePassing, OneByOne)
    )
    assert batched.first.slope.any()
    torch.testing.assert_close(batched.state_dict(), single.state_dict())


def test_perturbations_in_one_batch_need_a_loss_for_each_setup():
    def mean_loss(channel, symbols, sent):
        return uce.user_errors(channel, symbols, sent).mean()

    with pytest.raises(uce.InputError, match="one value for each setup"):
        uce.train(uce.RoundingSquid, TINY, loss=mean_loss, optimiser="evolution", steps=1, **QUICK)


def test_a_users_controller_learns():
    network = uce.Propagation(2, 6, controller=Damped())
    curve = uce.train(network, ARRAY, steps=15, pairs=2, learning_rate=0.15, **QUICK).curve
    assert network.controller.memory > 0.2 and curve[-1]["mse_db"] < curve[0]["mse_db"] - 1


def test_a_denoiser_and_our_controller_learn_together(tmp_path):
    network = uce.Propagation(2, 4, denoiser=Sharper())
    before = {name: value.clone() for name, value in network.state_dict().items()}
    uce.train(network, TINY, steps=2, out=tmp_path, **QUICK)
    after = read_checkpoint(tmp_path / "last.ckpt").weights
    for name in ("denoiser.log_gain", "controller.steps.schedule.base"):
        assert not torch.equal(before[name], after[name])


def test_the_example_improves_on_the_shipped_weights():
    trained = learned_denoiser.trained(ARRAY, iterations=4, steps=20, pairs=2, **QUICK)
    options = {"setups": 30, "batch": 30, "baselines": False, "progress": False}
    shipped, own = uce.evaluate([uce.load("2bit-v2", iterations=4), trained], ARRAY, **options).rows
    assert own["mse_db"] < shipped["mse_db"] - 0.5


def test_evolution_resumes_exactly_and_does_not_depend_on_the_ranks(cli):
    shutil.copy(ROOT / "tests/networks.py", "own.py")
    flag = "--network own.py:Rounded"
    command = f"train {SMALL} {flag} --optimiser evolution --steps 4 --batch 2 --precision float64"
    command += " --validation-setups 2 --out"
    ranks = two_ranks(command, "two")
    cli(command, "whole").succeeded()
    with interrupted_at_step(2):
        assert cli(command, "run").code == 130
    cli(f"train --resume --out run {flag}").succeeded()
    finish(ranks)
    whole, run, two = (read_checkpoint(f"{n}/last.ckpt").weights for n in ("whole", "run", "two"))
    torch.testing.assert_close(run, whole, rtol=0, atol=0)
    torch.testing.assert_close(two, whole)
    assert whole["phase"] < 0.795

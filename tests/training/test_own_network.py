import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import unfolded_ce as uce
from examples.unfolded_gradient import UnfoldedGradient
from tests.networks import Layered
from tests.processes import finish, two_ranks
from tests.support import (
    ALL_BITS,
    ROOT,
    SMALL,
    TINY,
    counts,
    interrupted_at_step,
    problem,
    results,
    tensors,
)
from unfolded_ce.files.checkpoint import read_checkpoint

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")
TRAIN = f"train {SMALL} --validation-setups 2 --batch 2 --steps 4"


@pytest.fixture(autouse=True)
def _own_file(tmp_path):
    shutil.copy(ROOT / "tests/networks.py", tmp_path / "own.py")


@pytest.mark.whole_baselines
@pytest.mark.parametrize("bits", ALL_BITS)
def test_the_public_layers_start_as_the_exact_algorithm(bits):
    channel, symbols = tensors(problem())
    exact = uce.power_control(bits, rounds=2, iterations=3, ridge=0.3)(channel, symbols)
    torch.testing.assert_close(vars(Layered(bits)(channel, symbols)), vars(exact))


def test_every_command_takes_the_network_and_none_imports_it_unasked(study):
    flag = "--network own.py:Bare"
    assert flag in study(f"{TRAIN} {flag} --bits 1 --out run").succeeded().out
    study(f"generate {SMALL} --setups 2 --out in.npz").succeeded()
    for command in (
        f"evaluate {SMALL} --setups 2 --ckpt run/best.ckpt --out evaluated",
        f"study paper {SMALL} --setups 1 --ckpt run/best.ckpt",
        f"study sweep {SMALL} --setups 1 --ckpt run/best.ckpt --vary users --values 2",
        "precode in.npz --ckpt run/best.ckpt --out out.npz",
        "train --resume --out run",
        "train --config run/config.yaml --out repeated",
        f"{TRAIN} --init run/best.ckpt --out tuned",
    ):
        study(command).refused("never imports code", "--network FILE.py:Bare")
        if "--config" not in command:  # whose settings a flag overrides
            study(f"{command} --network own.py:Layered").refused("Bare")
        study(f"{command} {flag}").succeeded()
    assert results("evaluated")["points"][0]["methods"][-1]["label"] == "Bare run"
    trained = uce.load("run/best.ckpt", "own.py:Bare")
    data = dict(np.load("in.npz"))
    sent = uce.precode(trained, *tensors(data, torch.float32))
    np.testing.assert_allclose(np.load("out.npz")["waveform"], sent.waveform)
    repeated = read_checkpoint("repeated/best.ckpt").weights
    torch.testing.assert_close(repeated, trained.state_dict(), rtol=0, atol=0)
    assert "ridge_weight" in study("inspect run/best.ckpt").succeeded().out
    study("inspect run/best.ckpt --out s.json s.mat").succeeded()


def test_a_config_imports_nothing(cli):
    Path("trap.py").write_text("open('ran', 'w')")
    for name in ("network", "loss"):
        Path("c.yaml").write_text(f"{name}: trap.py:Trap")
        cli("train --config c.yaml").refused(f"--{name} FILE.py:Trap")
    assert not Path("ran").exists()


def test_a_network_without_a_checkpoint_runs_untrained_and_repeats(study):
    command = f"evaluate {SMALL} --setups 3 --network own.py:Noisy --precision float64 --out"
    assert "Noisy, untrained" in study(command, "a").succeeded().out
    study(command, "b").succeeded()
    assert counts("a") == counts("b")


def test_a_network_that_draws_random_numbers_resumes_exactly(cli):
    command, flag = f"{TRAIN} --network own.py:Noisy --out", "--network own.py:Noisy"
    cli(command, "whole").succeeded()
    with interrupted_at_step(2):
        assert f"train --resume --out run {flag}" in cli(command, "run").err
    cli(f"train --resume --out run {flag}").succeeded()
    run, whole = (read_checkpoint(f"{name}/last.ckpt").weights for name in ("run", "whole"))
    torch.testing.assert_close(run, whole, rtol=0, atol=0)


def test_two_ranks_equal_one_process_although_a_weight_is_unused(cli):
    command = f"{TRAIN} --network own.py:Bare --precision float64 --out"
    ranks = two_ranks(command, "two")
    cli(command, "one").succeeded()
    finish(ranks)
    two, one = (read_checkpoint(f"{name}/last.ckpt").weights for name in ("two", "one"))
    torch.testing.assert_close(two, one)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--network own.py:Absent", "cannot import"),
        ("--network own.py:thrifty", "not a torch module"),
        ("--network own.py:Fixed", "no parameters"),
        ("--network own.py:Loud", "power limit"),
        ("--network own.py:Broken", "Broken failed at own.py:"),
        ("--network own.py:Detached", "gradient"),
        ("--network own.py:Cheating", "uce.send"),
        ("--network own.py:Bare --stages 2", "Bare has no setting 'stages'"),
        ("--network unfoldet", "did you mean 'unfolded'"),
        ("--network unfolded --loss own.py:thrifty --dither 0.1", "dither has no effect"),
    ],
)
def test_a_faulty_network_gets_one_message(cli, flags, cause):
    cli(f"{TRAIN} {flags}").refused(cause)


def test_a_loss_of_ones_own_decides_what_is_learned(cli):
    cli(f"{TRAIN} --steps 20 --stages 1 --layers 1 --loss own.py:thrifty --out run").succeeded()
    networks = uce.load("run/last.ckpt"), uce.Unfolded(stages=1, layers=1)
    trained, untrained = (net(*uce.draw(TINY, 8)).amplitude.square().mean() for net in networks)
    assert trained < 0.9 * untrained
    cli("train --resume --out run").refused("--loss FILE.py:thrifty")


def test_with_an_estimate_the_network_sees_it_and_the_loss_the_true_channel():
    seen = {}

    class Watched(Layered):
        def forward(self, channel, symbols):
            seen["network"] = channel.coefficients if self.training else seen.get("network")
            return super().forward(channel, symbols)

    def loss(channel, symbols, sent):
        if sent.waveform.requires_grad:  # validation measures the loss too
            seen["loss"] = channel.coefficients
        return uce.SmoothLoss()(channel, symbols, sent)

    settings = {"steps": 1, "validation_setups": 4, "progress": False}
    run = uce.train(Watched, TINY, loss=loss, estimate_error=0.2, **settings)
    true = uce.draw(TINY, 4, stream="training")[0].coefficients
    assert torch.equal(seen["loss"], true)
    assert 0.1 < (seen["network"] - true).norm() ** 2 / true.norm() ** 2 < 0.4
    assert run.curve[0]["mse_db"] > uce.train(Watched, TINY, **settings).curve[0]["mse_db"] + 0.5


def test_the_example_beats_its_untrained_self():
    scenario = uce.Scenario(aps=9, users=4, subcarriers=20, side=150)
    settings = {"steps": 40, "learning_rate": 0.03, "progress": False}
    settings |= {"validation_setups": 4, "validate_every": 20}
    networks = [UnfoldedGradient(), uce.train(UnfoldedGradient, scenario, **settings).network]
    untrained, trained = uce.evaluate(networks, scenario, baselines=False, batch=20).rows
    assert trained["mse_db"] < untrained["mse_db"] - 1

"""Training along the waterfall."""

from pathlib import Path

import numpy as np
import pytest
import torch
from lightning import Trainer
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import unfolded_ce as uce
from tests.networks import Layered
from tests.support import ANY_POWER, TINY, interrupted_at_step, problem
from tests.training.test_train import scalars, weights
from unfolded_ce.files.checkpoint import read_checkpoint

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")
NETWORK = "--stages 2 --layers 2 --validation-setups 2 --batch 2"
TRAIN = f"train {ANY_POWER} {NETWORK}"
QUICK = {"steps": 2, "validation_setups": 2, "batch": 2, "progress": False}


def training(folder="run"):
    return read_checkpoint(f"{folder}/last.ckpt").training


@pytest.mark.whole_baselines
@pytest.mark.parametrize(("network", "of_start"), [("unfolded", 0.8), ("rounding", 0.95)])
def test_the_ber_falls_below_the_papers_and_is_the_first_curve(cli, network, of_start):
    system = "--aps 16 --users 8 --side 200"
    shown = cli(f"train --network {network} {system} --steps 36 --validate-every 18 --out run")
    assert all(
        w in " ".join(shown.succeeded().out.split()) for w in ("dBm per antenna", "expected BER")
    )
    assert "evaluate --ckpt run/best.ckpt\n" in shown.out
    own, exact = scalars("run"), scalars("run", "paper's algorithm")
    first, second = "validation/expected_ber", "validation/mse_db"
    curve, tags = training()["curve"], EventAccumulator("run/network").Reload().Tags()["scalars"]
    assert sorted(tags)[:2] == ["0 start here/1 expected BER", "0 start here/2 MSE in dB"]
    assert 5e-4 < exact[first][36] < 4e-3
    assert own[first][36] < min(of_start * own[first][0], 0.8 * exact[first][36])
    assert own[second][36] < exact[second][36] - 1
    best = read_checkpoint("run/best.ckpt").training["validation"]
    assert best["loss"] == min(point["loss"] for point in curve)


@pytest.mark.parametrize(
    "scenario",
    [
        {"subcarriers": 32},
        {"subcarriers": 32, "side": 1000, "modulation": "16qam"},
        {"subcarriers": 32, "layout": "co-located", "taps": 2},
    ],
    ids=["paper", "wide area", "array"],
)
@torch.no_grad()
def test_the_default_range_starts_near_a_ber_of_one_percent_and_holds_the_own_power(scenario):
    data = uce.ChannelDataModule(uce.Scenario(**scenario), power_range="waterfall", batch=12)
    assert data.powers.low <= data.powers.axis.own <= data.powers.high
    (examples,) = next(iter(data.validation_loader(data.powers.low)))
    sent = uce.load("2bit")(examples.channel, examples.symbols)
    snr = (-uce.BerLoss()(examples.channel, examples.symbols, sent)).expm1()
    assert 4e-3 < torch.special.ndtr(-snr.sqrt()).mean() < 6e-2


def test_the_setups_fill_the_range_and_crowd_its_low_end():
    def gains(**more):
        data = uce.ChannelDataModule(TINY, batch=40, **more)
        (examples,) = next(iter(data.train_dataloader()))
        return 10 * examples.channel.ap_gains.sum((1, 2)).log10().numpy()

    powers = gains(power_range=(-23, "50mW")) - gains() + 10 * np.log10(50)
    assert powers.min() == pytest.approx(-23, abs=1e-3) and 14 < powers.max() <= 17
    assert np.median(powers) == pytest.approx(-13, abs=1)


@pytest.mark.parametrize(
    "flags", ["--antenna-power 50mW", "--noise-power 1e-12", "--variety 0.5", "--config saved.yaml"]
)
def test_a_named_power_stays_one_power(cli, flags):
    Path("saved.yaml").write_text("scenario:\n  antenna_power: 0.05\n")
    cli(f"{TRAIN} --steps 0 {flags} --out run").succeeded()
    assert "powers" not in training() and training()["config"]["loss"] == "smooth"


def test_so_do_a_scenario_and_a_file(tmp_path):
    assert uce.train(None, TINY, **QUICK).powers is None
    np.savez(tmp_path / "own.npz", **problem(setups=4))
    assert uce.train(channels=tmp_path / "own.npz", **QUICK).powers is None


@pytest.mark.parametrize("flags", ["", "--power-range -20dBm 1mW --loss smooth --pilots 2"])
def test_a_run_over_a_range_is_rebuilt_by_its_config_and_resumes(cli, flags):
    command = f"{TRAIN} --steps 4 {flags} --out"
    cli(command, "whole").succeeded()
    cli("train --config whole/config.yaml --out again").succeeded()
    with interrupted_at_step(2):
        assert cli(command, "run").code == 130
    cli(command, "run", "--resume").succeeded()
    for other in ("again", "run"):
        torch.testing.assert_close(
            weights(f"{other}/last.ckpt"), weights("whole/last.ckpt"), rtol=0, atol=0
        )
        assert training(other)["curve"] == training("whole")["curve"]
    assert training()["config"]["loss"] == ("smooth" if flags else "ber+mse")


@pytest.mark.parametrize(
    "network", [Layered, uce.Propagation(2, 3), uce.load("2bit-ber@iterations=4")]
)
def test_any_network_takes_a_range_from_python(network):
    run = uce.train(network, TINY, power_range=(-25, "1mW"), **QUICK)
    assert (run.powers["low"], run.powers["high"]) == (-25, 0)
    assert all(np.isfinite([*point.values()]).all() for point in run.curve)
    assert [axes.get_ylabel() for axes in run.figure.axes] == ["Expected BER", "MSE (dB)"]


@pytest.mark.whole_baselines
def test_a_file_takes_a_range(tmp_path):
    np.savez(tmp_path / "own.npz", **problem(setups=6))
    quiet, loud = (
        uce.train(channels=tmp_path / "own.npz", power_range=(-40, high), **QUICK).exact["mse_db"]
        for high in (-30, 10)
    )
    assert loud < quiet - 3


def test_a_file_without_powers_takes_a_range_of_snrs(cli):
    taps = problem(setups=6)["taps"]
    np.savez("bare.npz", H=taps / taps.std())
    command = "train --channels bare.npz --axes setups,taps,users,antennas --subcarriers 16"
    cli(f"{command} {NETWORK} --steps 1 --snr 10 --power-range 0 25 --out run").succeeded()
    assert training()["powers"].items() >= {"unit": "dB of SNR", "low": 0, "high": 25}.items()
    cli("train --config run/config.yaml --out again").succeeded()
    assert training("again")["curve"] == training()["curve"]


def test_the_default_range_follows_the_bits():
    scenario = uce.Scenario(subcarriers=32)
    one, two = (
        uce.ChannelDataModule(scenario, power_range="waterfall", waterfall_bits=bits).powers.low
        for bits in (1, 2)
    )
    assert 4 <= one - two <= 8
    one, two = (uce.train(bits=bits, **QUICK | {"steps": 0}).powers["low"] for bits in (1, 2))
    assert 4 <= one - two <= 8


def test_a_users_trainer_logs_the_ber_and_the_loss_over_a_range():
    data = uce.ChannelDataModule(TINY, validation_setups=4, power_range="waterfall")
    trainer = Trainer(accelerator="cpu", logger=False, enable_progress_bar=False)
    module = uce.PrecoderModule(uce.Unfolded(stages=2, layers=2), "ber+mse")
    scores = trainer.validate(module, data, verbose=False)[0]
    assert scores["validation/expected_ber"] > 1e-4 and scores["validation/loss"] < 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--power-range 0 1mW", "is empty"),
        ("--config empty.yaml", "it is empty"),
        ("--power-range 50mW -20dBm", "is reversed"),
        ("--power-range 3", "the lowest and the highest"),
        ("--power-range low high", "power_range must be"),
        ("--power-range -20 0 --antenna-power 50mW", "not both"),
        ("--power-range waterfall --layout co-located --snr 10", "not both"),
    ],
)
def test_a_bad_range_is_refused(cli, flags, cause):
    Path("empty.yaml").write_text("power_range: []\n")
    cli(f"train --aps 4 --users 2 {flags} --out run").refused("power_range", cause)
    assert not list(Path("run").glob("*.*"))


def test_a_scenario_with_a_power_of_its_own_takes_no_range():
    with pytest.raises(uce.InputError, match="not both"):
        uce.train(None, uce.Scenario(antenna_power="1mW"), power_range=(-20, 0))

"""One recipe for a run, whoever's network it trains."""

import shutil
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import torch

import unfolded_ce as uce
from tests.networks import Layered
from tests.support import ROOT, ROUNDING, TINY
from unfolded_ce.contenders.networks import defaults_of, network_class
from unfolded_ce.files.checkpoint import read_checkpoint
from unfolded_ce.files.config import read_config
from unfolded_ce.precoding.catalogue import NETWORKS
from unfolded_ce.training.start import Request, resolve, saved_settings

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines", "brief_probes")
QUICK = {"steps": 2, "batch": 1, "validation_setups": 1, "validate_every": 2}
SYSTEM = {"aps": 4, "antennas_per_ap": 2, "users": 3, "side": 100}
# For each network: a small shape, and a checkpoint to start from.
STARTS = {
    "rounding": [{"stages": 3, "layers": 1, "bits": 3}, {"init": ROUNDING}],
    "unfolded": [{"stages": 2, "layers": 1, "bits": 1}, {"init": "2bit-fast"}],
    "propagation": [{"iterations": 2, "pairs": 2}, {"init": "2bit-ber@iterations=4", "pairs": 2}],
    "messages": [{"iterations": 3}],
}
CHOICES = {
    "loss": [{}, {"loss": "smooth"}, {"loss": "ber"}, {"loss": "ber+mse"}],
    "power": [{}, {"power_range": [-20, 0]}, {"scenario": SYSTEM | {"antenna_power": "1mW"}}],
    "link": [{}, {"link": {"pilots": 2, "speed": 30}}, {"link": {"filter_order": 4}}],
}
# A value other than the default for each plain argument.
ARGUMENTS = {
    "rounding": {"stages": 3, "layers": 1, "share": 0.5},
    "unfolded": {
        "stages": 2,
        "layers": 1,
        "carry": False,
        "prior": False,
        "floor": 0.1,
        "tiers": 2,
    },
    "propagation": {
        "iterations": 4,
        "tiers": 1,
        "leakage_weight": 2,
        "controller": "ber",
        "polish": 2,
        "search": False,
        "levels": False,
        "receive_denoiser": False,
    },
    "messages": {"iterations": 3},
}


def drawn_runs():
    """Each start twice, with the other choices dealt so that every one of them is met."""
    starts = 2 * [{"network": name, **each} for name in NETWORKS for each in STARTS[name]]
    rng, runs = np.random.default_rng(0), [{"scenario": SYSTEM, **QUICK, **s} for s in starts]
    for choices in CHOICES.values():
        assert len(runs) >= len(choices)
        for run, place in zip(runs, rng.permutation(len(runs)), strict=True):
            run.update(choices[place % len(choices)])
    return runs


def settings(network=None, **given):
    given |= {} if network is None else {"network": network.__name__}
    start = resolve(Request(given, Path(tempfile.gettempdir(), "no run"), network))
    return saved_settings(start.network, start.config)


def assert_same_weights(*folders):
    one, other = (read_checkpoint(Path(folder, "last.ckpt")) for folder in folders)
    torch.testing.assert_close(one.weights, other.weights, rtol=0, atol=0)
    assert one.training["curve"] == other.training["curve"]


@pytest.mark.parametrize("given", drawn_runs(), ids=lambda given: given["network"])
def test_a_runs_config_and_an_empty_subclass_train_the_same_weights(cli, given):
    uce.train(**given, out="run", progress=False)
    cli("train --config run/config.yaml --out again").succeeded()
    assert_same_weights("run", "again")

    same = type("Same", (network_class(given["network"]),), {})
    uce.train(**given | {"network": same}, out="subclass", progress=False)
    assert_same_weights("run", "subclass")
    uce.train(**read_config(Path("subclass/config.yaml")) | {"network": same}, out="its config")
    assert_same_weights("run", "its config")


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_that_trains_loads_with_every_argument(cli, name):
    kind, arguments = network_class(name), ARGUMENTS[name]
    assert {*defaults_of(kind)} - {"bits", "denoiser"} == {*arguments}  # which is a module
    trained = uce.train(kind(1, **arguments), TINY, out="run", progress=False, **QUICK).network
    loaded, inputs = uce.load("run/best.ckpt"), uce.draw(TINY, 2)
    torch.testing.assert_close(vars(loaded(*inputs)), vars(trained(*inputs)), rtol=0, atol=0)
    assert read_checkpoint("run/best.ckpt").architecture == {"bits": 1, **arguments}
    cli("train --config run/config.yaml --out again").succeeded()
    assert_same_weights("run", "again")
    cli("train --resume --out run").succeeded()


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("power", [{}, {"antenna_power": 0.05}])
def test_giving_a_setting_its_default_changes_nothing(name, power):
    bare = {"network": name, "scenario": power}
    usual = resolve(Request(bare, Path("no run")))
    saved = saved_settings(usual.network, usual.config)
    changes = [{key: saved[key]} for key in saved.keys() - {"format_version", "scenario"}]
    changes += [{key: None} for key in ("learning_rate", "optimiser", "receiver")]
    changes += [{"link": {key: value}} for key, value in asdict(uce.Link()).items()]
    exceptions = "subcarriers", "antenna_power", "snr", "noise_power"  # name a grid or a power
    scenario = {k: v for k, v in asdict(uce.Scenario()).items() if k not in exceptions}
    changes += [{"scenario": power | {key: value}} for key, value in scenario.items()]
    assert len(changes) > 60
    for change in changes:
        assert resolve(Request(bare | change, Path("no run"))).config == usual.config, change


def test_a_users_module_takes_our_recipe_in_a_line_or_a_flag(cli):
    class Borrowed(Layered):
        recipe = uce.Unfolded.recipe

    numbers = "recipe", "loss", "steps", "learning_rate", "gradient_clip", "dither", "short_grid"
    ours, by_line, by_flag, general = (
        [each[name] for name in numbers]
        for each in (
            settings(uce.Unfolded),
            settings(Borrowed),
            settings(Layered, recipe="unfolded"),
            settings(Layered),
        )
    )
    assert ours == by_line == by_flag == ["unfolded", "ber+mse", 180, 0.01, 1.5, 0.5, 32]
    assert general == ["general", "ber+mse", 400, 0.015, 0.3, 0.4, 64]

    shutil.copy(ROOT / "tests/networks.py", "own.py")
    command = "train --network own.py:Layered --aps 4 --users 2 --steps 0 --validation-setups 1"
    said = " ".join(cli(f"{command} --recipe unfolded").succeeded().out.split())
    assert (
        "Layered for 2 phase bits, QPSK and the common receiver, with the recipe unfolded" in said
    )
    assert "also chose the weights" in said
    assert "20 of 32 subcarriers in place of 1200 of 2000" in said
    cli(f"{command} --recipe unfoldet --out other").refused("did you mean 'unfolded'")


def test_a_recipe_of_ones_own_lies_under_the_checkpoint_and_the_flags():
    class Patient(uce.Unfolded):
        recipe = uce.Recipe("patient", one_power={"steps": 9, "learning_rate": 0.1})

    fixed = {"scenario": {"antenna_power": 1}}
    assert settings(Patient, **fixed)["steps"] == 9 and settings(Patient)["steps"] == 400
    given = {}, {"init": "2bit"}, {"init": "2bit", "learning_rate": 0.2}
    assert [settings(Patient, **fixed, **g)["learning_rate"] for g in given] == [0.1, 0.005, 0.2]
    with pytest.raises(uce.InputError, match="did you mean 'steps'"):
        uce.Recipe("wrong", power_range={"stpes": 3})


@pytest.mark.parametrize(
    ("given", "loss"),
    [
        ({}, "ber+mse"),
        ({"scenario": {"antenna_power": 1e-3}}, "ber"),
        ({"scenario": {"antenna_power": 1e-3}, "loss": "smooth"}, "smooth"),
    ],
)
def test_the_loss_of_a_ber_network(given, loss):
    assert settings(init="2bit-ber", **given)["loss"] == loss


@pytest.mark.parametrize(
    ("flags", "grid"),
    [
        ("--layout co-located", "24 of 40 subcarriers in place of 600 of 1024,"),
        ("--taps 5 --occupied 1200", "20 of 32 subcarriers in place of 1200 of 2000,"),
        ("--subcarriers 100", "60 of 100 subcarriers,"),
        ("--subcarriers 100 --short-grid 20", "12 of 20 subcarriers in place of 60 of 100,"),
        ("--occupied 40", "40 of 64 subcarriers,"),
    ],
)
def test_the_grid_is_short_unless_it_is_named(cli, flags, grid):
    command = "train --network unfolded --aps 4 --antennas-per-ap 2 --users 2 --steps 0"
    assert grid in " ".join(cli(f"{command} --validation-setups 1 {flags}").succeeded().out.split())


def test_a_class_may_name_a_recipe_or_change_its_parents():
    named = type("Named", (Layered,), {"recipe": "unfolded"})
    assert settings(named)["steps"] == 180
    with pytest.raises(uce.InputError, match="did you mean 'unfolded'"):
        settings(type("Mistyped", (Layered,), {"recipe": "unfoldet"}))

    longer = type("Longer", (uce.Unfolded,), {"recipe": uce.Unfolded.recipe.changed("l", steps=9)})
    own, parents = settings(longer), settings(uce.Unfolded)
    assert {name for name in own if own[name] != parents[name]} == {
        *("network", "recipe", "steps", "validate_every")
    }


@pytest.mark.parametrize(
    ("first", "flag"),
    [
        ("", "--recipe general"),
        ("", "--antenna-power 1mW"),
        ("", "--subcarriers 48"),
        ("--antenna-power 1mW", "--power-range -10 10"),
    ],
)
def test_a_flag_displaces_what_would_undo_it_in_a_saved_config(cli, first, flag):
    small = "--network unfolded --aps 4 --users 2 --steps 0 --validation-setups 1"
    cli(f"train {small} {first} --out first").succeeded()
    cli(f"train {small} {flag} --config first/config.yaml --out changed").succeeded()
    before, after = (read_config(Path(run, "config.yaml")) for run in ("first", "changed"))
    name = {"--recipe": "learning_rate", "--subcarriers": "short_grid"}.get(flag.split()[0])
    assert after.get(name or "power_range") != before.get(name or "power_range")


@pytest.mark.parametrize("network", ["rounding", "unfolded"])  # without a dither, and with one
@pytest.mark.parametrize("loss", ["ber", "ber+mse"])
def test_a_ber_loss_trains_behind_a_filter(network, loss):
    run = uce.train(network, {**SYSTEM}, loss=loss, filter_order=8, progress=False, **QUICK)
    assert run.curve[-1]["loss"] != run.curve[0]["loss"]

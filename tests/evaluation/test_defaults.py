"""A user's checkpoint brings its system, link and receiver, and each modulation has a receiver."""

from pathlib import Path

import numpy as np
import pytest

import unfolded_ce as uce
from tests.support import ANY_POWER, ROUNDING, SMALL, TINY, counts, plan_of, results
from unfolded_ce.cli.main import main

pytestmark = pytest.mark.usefixtures("brief_baselines")

OWN = f"{SMALL} --modulation 16qam --receiver common --speed 3"
QUIET = {"setups": 1, "baselines": False, "progress": False}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """The checkpoints of two systems."""
    root = tmp_path_factory.mktemp("trained")
    brief = "--steps 0 --validation-setups 1"
    for name, flags in (("own", OWN), ("other", f"{OWN} --users 2")):
        assert main(f"train {flags} {brief} --out {root / name}".split()) == 0
    return root / "own" / "best.ckpt", root / "other" / "best.ckpt"


def is_its_own(settings):
    scenario = settings["scenario"]
    found = scenario["aps"], scenario["users"], scenario["modulation"], settings["receiver"]
    return found == (4, 3, "16qam", "common") and settings["link"]["speed"] == 3


@pytest.mark.parametrize(
    "command", ["evaluate", "study ber", "study sweep --vary taps --values 1 2", "study paper"]
)
def test_every_study_starts_from_its_system(trained, command):
    plan = plan_of(*command.split(), "--ckpt", str(trained[0]), "--setups", "1")
    assert is_its_own(plan.study.to_mapping())


def test_python_and_the_trainings_config_give_what_the_command_does(study, trained):
    study(f"evaluate --ckpt {trained[0]} --setups 1 --out a").succeeded()
    study(f"evaluate --config {trained[0].with_name('config.yaml')} --setups 1 --out b").succeeded()
    uce.evaluate(uce.load(trained[0]), setups=1, out="c", progress=False)
    assert counts("a") == counts("b") and is_its_own(results("c")["settings"])


def test_a_flag_overrides_it_and_the_output_says_what_differs(study, trained):
    shown = study(f"evaluate --ckpt {trained[0]} --users 2 --speed 0 --setups 1 --out a").out
    assert "users = 3, speed = 3, but meets users = 2, speed = 0" in " ".join(shown.split())
    assert results("a")["settings"]["scenario"]["aps"] == 4


def test_checkpoints_that_disagree_get_a_question(study, trained):
    command = f"evaluate --ckpt {trained[0]} {trained[1]} --setups 1"
    study(command).refused("users = 3", "users = 2", "--users")
    with pytest.raises(uce.InputError, match="different systems"):
        uce.evaluate([*trained], **QUIET)
    study(f"{command} --users 3").succeeded()


def test_a_training_goes_on_in_the_system_of_its_first_weights(study, trained):
    study(f"train --init {trained[0]} --steps 0 --validation-setups 1 --out run").succeeded()
    assert "16qam" in Path("run/config.yaml").read_text()


@pytest.mark.parametrize("name", ["2bit-v3", "2bit-ber"])
def test_the_shipped_ones_stay_on_the_papers_system(name):
    assert plan_of("evaluate", "--ckpt", name).study.scenario == uce.Scenario()


@pytest.mark.parametrize("command", ["evaluate", "study ber", "study sweep --vary taps --values 1"])
@pytest.mark.parametrize(("modulation", "receiver"), [("qpsk", "common"), ("16qam", "per-user")])
def test_each_modulation_has_one_receiver(command, modulation, receiver):
    flags = f"--ckpt 2bit-v3 --methods zf {ANY_POWER} --modulation {modulation}"
    assert plan_of(*command.split(), *flags.split()).study.receiver == receiver


@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "16qam"])
def test_precode_aims_at_the_ber_of_the_symbols_that_it_sees(cli, modulation):
    cli(f"generate {SMALL} --modulation {modulation} --setups 1 --out in.npz").succeeded()
    data = np.load("in.npz")
    system = {name: data[name] for name in ("occupied", "subcarriers", "antennas_per_ap")}
    system |= {name: float(data[name]) for name in ("noise_power", "antenna_power")}
    channel, symbols = uce.channel_from_taps(data["taps"], **system), data["symbols"]

    def both(flags, **keywords):
        cli(f"precode in.npz --ckpt {ROUNDING} --out out.npz {flags}").succeeded()
        waveform = uce.precode(ROUNDING, channel, symbols, **keywords).waveform
        np.testing.assert_array_equal(np.load("out.npz")["waveform"], waveform)
        return waveform

    bare, least_mse = both(""), both("--least-mse", least_mse=True)
    assert (bare == both(f"--symbol-modulation {modulation}", modulation=modulation)).all()
    assert (bare != least_mse).any()
    common = both("--receiver common", receiver="common")
    assert (common == bare).all() == (modulation != "16qam")


def test_a_size_past_a_limit_is_refused_before_any_work(study):
    study("evaluate --methods local-mmse --subcarriers 100000 --out out").refused("local")
    assert not Path("out/unfinished").exists()
    assert uce.evaluate("local-mmse", TINY, **QUIET).rows

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import io

import unfolded_ce as uce
from tests.support import ROOT, SMALL, assert_legal, problem, tensors

COMMANDS = ["train", "evaluate", "precode", "generate", "inspect", "report"]
COMMANDS += ["study paper", "study sweep", "study tune", "study link"]


def test_help_gives_units_and_defaults_without_importing_torch():
    script = f"""
import contextlib, runpy, sys
from unfolded_ce.cli.main import main
for command in sorted({COMMANDS}, key=lambda command: command == "train"):
    assert not {{"torch", "numpy"}} & set(sys.modules)  # train's help reads its network's class
    with contextlib.suppress(SystemExit):
        main([*command.split(), "--help-all" if command[:4] == "eval" else "--help"])
for name in ("train.py", "evaluate.py"):
    sys.argv = [name, "--help"]
    with contextlib.suppress(SystemExit):
        runpy.run_path(name, run_name="__main__")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("usage:") == len(COMMANDS) + 2
    assert "in W or as in 50mW or 17dBm (default: 0.05)" in " ".join(done.stdout.split())


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "COMMAND"),
        ("train --bits 0", "bits"),
        ("train --steps -1", "steps must be at least 0"),
        ("train --stepz 1", "did you mean 'steps'"),
        ("train --taps 2001", "more taps (2001) than subcarriers (2000)"),
        ("train --config absent.yaml", "absent.yaml"),
        ("train --device abacus", "abacus"),
        ("train --axes users", "needs --channels"),
        ("evaluate", "--ckpt"),
        ("evaluate --ckpt 2bit --antenna-power nan", "antenna_power"),
        ("evaluate --ckpt 2bit --users 5000", "5000 users"),
        ("evaluate --ckpt 2bit --occupied 2001", "exceeds"),
        ("evaluate --ckpt 2bit --snr 3", "no effect"),
        ("evaluate --ckpt 2bit --methods fz", "unknown method"),
        ("evaluate --ckpt 2bit --methods zf@rounds=2", "no setting 'rounds'"),
        ("study sweep --vary user --values 1", "did you mean 'users'"),
        ("study sweep --vary users --values 1 x", "'x'"),
        ("study sweep --vary users --values 2 2", "twice"),
        ("study sweep --vary snr --values 1", "no effect"),
        ("study sweep --vary rounds --values 1 --methods zf", "none of the methods"),
        ("study sweep --vary users --values 2 --ckpt 1bit --bits 2", "agree on the bits"),
        ("study sweep --vary bits --values 2 --ckpt 1bit", "which no point has"),
        ("generate --out channels.txt", ".npz or .mat"),
        ("generate --out channels.mat --setups 1e6", "2 GiB"),
        ("precode absent.npz --out o.npz --method zf", "absent.npz"),
        ("precode absent.npz --out o.npz --ckpt 2bit --bits 1", "checkpoint has 2"),
        ("precode absent.npz --out o.npz --ckpt 2bit --rounds 1", "--rounds"),
        ("precode absent.npz --out o.npz --method max-power --ridge 0", "ridge"),
    ],
)
def test_wrong_settings_are_refused_before_any_work(cli, command, cause):
    cli(command).refused(cause)
    assert os.listdir() == []


@pytest.mark.parametrize(
    ("flags", "precoder"),
    [
        ("--ckpt 1bit", lambda: uce.load("1bit")),
        ("--method max-power --bits inf", lambda: uce.max_power(np.inf)),
        (
            "--method power-control --bits 3 --iterations 4 --rounds 2 --ridge 0.02 "
            "--update-order published",
            lambda: uce.power_control(
                3, iterations=4, rounds=2, ridge=0.02, update_order="published"
            ),
        ),
    ],
)
@pytest.mark.parametrize("batched", [True, False])
def test_precode_equals_the_python_interface(cli, flags, precoder, batched):
    data, pick = problem(), slice(None) if batched else 1
    np.savez("in.npz", **{**data, "taps": data["taps"][pick], "symbols": data["symbols"][pick]})
    cli(f"precode in.npz --out out.npz {flags} --refine 1 --precision float64").succeeded()
    out, expected = np.load("out.npz"), uce.precode(precoder(), *tensors(data), refine=1)
    for name, values in vars(expected).items():
        np.testing.assert_allclose(out[name], values[pick], rtol=1e-7, strict=True)
    assert_legal(out["waveform"], out["power"], precoder().bits, 0.05)


def test_precode_refuses_wrong_symbols_and_keeps_its_input(cli):
    data = problem()
    np.savez("in.npz", **data)
    cli("precode in.npz --out ./in.npz --method zf").refused("input file")
    np.savez("in.npz", **{**data, "symbols": data["symbols"][:, :2]})
    cli("precode in.npz --out out.npz --method zf").refused("2 setups x 3 users x 10 occupied")
    data["symbols"][1, 0, 4] = np.nan
    np.savez("in.npz", **data)
    cli("precode in.npz --out out.npz --method zf").refused("symbols holds NaN at [1, 0, 4]")
    assert os.listdir() == ["in.npz"]


def test_there_and_back_through_matlab_files(cli):
    for suffix in ("npz", "mat"):
        cli(f"generate {SMALL} --setups 2 --out in.{suffix}").succeeded()
        cli(f"precode in.{suffix} --ckpt 2bit --out out.{suffix}").succeeded()
    matlab = io.loadmat("out.mat", squeeze_me=True)
    for name, values in np.load("out.npz").items():
        np.testing.assert_array_equal(matlab[name], values)
    assert matlab["waveform"].shape == (2, 8, 20)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("scenario: {snr: 3}", "snr has no effect"),
        ("{channels: a.npz, scenario: {side: 3}}", "side has no effect"),
        ("{channels: a.npz, scenario: {noise_power: 1}}", "belongs under 'channels:'"),
    ],
)
def test_a_setting_in_a_config_is_never_silently_ignored(cli, tmp_path, config, cause):
    (tmp_path / "c.yaml").write_text(config)
    cli("evaluate --ckpt 2bit --config c.yaml").refused(cause)


def test_a_run_that_was_killed_before_its_first_save_is_not_told_to_resume(cli):
    Path("run").mkdir()
    Path("run/config.yaml").write_text("steps: 5")
    outcome = cli(f"train {SMALL} --steps 0 --out run")
    outcome.refused("--overwrite")
    assert "--resume" not in outcome.err


def test_the_case_of_a_name_does_not_matter(study):
    Path("c.yaml").write_text("network: ROUNDING\nloss: Smooth")
    study(f"train {SMALL} --config c.yaml --steps 0 --validation-setups 1 --out run").succeeded()
    assert "network: rounding" in Path("run/config.yaml").read_text()

import errno
import itertools
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import unfolded_ce as uce
from tests.processes import KILL, Process, posix_only, under_torchrun
from tests.programs import dawdling
from tests.support import SMALL, problem
from unfolded_ce.files.checkpoint import read_checkpoint
from unfolded_ce.training.board import FIRST_SCREEN
from unfolded_ce.training.validation import Score

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")
TRAIN = f"train {SMALL} --stages 2 --layers 2 --validation-setups 2 --batch 2"
LONG = f"{TRAIN} --steps 60 --save-every 4 --validate-every 25"


def scalars(folder, run="network"):
    events = EventAccumulator(str(Path(folder, run))).Reload()
    logged_as = {tag: name for name, tag in FIRST_SCREEN.items()}
    tags = events.Tags()["scalars"]
    return {logged_as.get(tag, tag): {e.step: e.value for e in events.Scalars(tag)} for tag in tags}


def weights(path):
    return read_checkpoint(path).weights


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return folder, Process(LONG, "--out", folder).finish()


def test_the_real_command_lowers_the_validation_mse(unbroken):
    folder, output = unbroken
    own, exact = scalars(folder), scalars(folder, "paper's algorithm")
    assert list(own["validation/mse_db"]) == [0, 25, 50, 60]
    assert own["validation/mse_db"][60] < own["validation/mse_db"][0] - 0.5
    assert (
        list(exact["validation/mse_db"])
        == list(exact["validation/expected_ber"])
        == [0, 25, 50, 60]
    )
    assert len(own["train/loss"]) == len(own["train/gradient_norm"]) == 60
    best = torch.load(folder / "best.ckpt", weights_only=True)["training"]
    assert best["validation"]["mse_db"] == pytest.approx(min(own["validation/mse_db"].values()))
    assert f"evaluate --ckpt {folder / 'best.ckpt'}" in output
    assert f"tensorboard --logdir {folder}" in output


def test_tensorboard_has_each_quantity_once_and_the_steps_as_images(unbroken):
    folder = unbroken[0]
    assert {path.parent.name for path in folder.rglob("events.*")} == {
        "network",
        "paper's algorithm",
    }
    events = EventAccumulator(str(folder / "network")).Reload()
    images, own = events.Tags()["images"], scalars(folder)
    validation = ("mse_db", "expected_ber")
    assert set(scalars(folder, "paper's algorithm")) == {
        f"validation/{name}" for name in validation
    }
    training = {"train/loss", "train/gradient_norm", "train/skipped_steps", "train/learning_rate"}
    training |= {tag for tag in own if tag.startswith(("gradient norm/", "best/"))}
    assert set(own) == training | set(scalars(folder, "paper's algorithm"))
    assert len(images) == 5  # of four steps each
    assert events.Images(images[0])[0].encoded_image_string.startswith(b"\x89PNG")


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, KILL])
def test_a_run_resumes_to_the_same_weights_after_a_signal(unbroken, cli, tmp_path, number):
    process, last = Process(LONG, "--out", tmp_path, program=dawdling), tmp_path / "last.ckpt"
    process.wait_for(lambda: last.exists() and read_checkpoint(last).training["step"] >= 8)
    process.send_signal(signal.SIGSTOP)
    for flag in ("--resume", "--overwrite"):
        cli(LONG, flag, "--out", tmp_path).refused("in use by another run")
    process.send_signal(number)
    process.send_signal(signal.SIGCONT)
    output = process.finish(-number if number == KILL else 128 + number)
    assert number == KILL or f"train --resume --out {tmp_path}" in output
    assert read_checkpoint(last).training["step"] < 60
    time.sleep(1)  # TensorBoard orders a run's files by the second in which they were begun
    cli("train --resume --out", tmp_path).succeeded()
    for name in ("last.ckpt", "best.ckpt"):
        torch.testing.assert_close(
            weights(tmp_path / name), weights(unbroken[0] / name), rtol=0, atol=0
        )
    assert scalars(tmp_path)["train/loss"] == scalars(unbroken[0])["train/loss"]


def interrupt(monkeypatch, owner, name, call):
    """Ctrl-C as `call` number so many of a function begins. Returns the calls that went through."""
    function, through, calls = getattr(owner, name), [], itertools.count(1)

    def interrupted(*arguments):
        if next(calls) == call:
            signal.raise_signal(signal.SIGINT)
        through.append(function(*arguments))
        return through[-1]

    monkeypatch.setattr(owner, name, interrupted)
    return through


def test_ctrl_c_in_the_first_validation_stops_at_once_and_keeps_the_old_run(cli, monkeypatch):
    cli(f"{TRAIN} --steps 1 --out run").succeeded()
    before = {path: path.read_bytes() for path in Path("run").rglob("*.*")}
    through = interrupt(monkeypatch, Score, "add", 2)
    outcome = cli(f"{TRAIN} --steps 2 --out run --overwrite --validation-setups 50")
    assert (outcome.code, len(through)) == (130, 1)
    assert "Nothing in run has changed" in outcome.err
    assert {path: path.read_bytes() for path in Path("run").rglob("*.*")} == before


@pytest.mark.parametrize(
    ("owner", "name", "call", "step"),
    [(Score, "add", 3, 4), (Score, "add", 4, 6), (uce.SmoothLoss, "forward", 4, 3)],
)
def test_a_run_stopped_within_a_validation_or_step_loses_nothing(
    cli, monkeypatch, owner, name, call, step
):
    command = f"{TRAIN} --steps 6 --validate-every 4 --out"
    cli(command, "whole").succeeded()
    with monkeypatch.context() as patch:
        through = interrupt(patch, owner, name, call)
        assert (cli(command, "run").code, len(through)) == (130, call - 1)
    assert read_checkpoint("run/last.ckpt").training["step"] == step
    cli("train --resume --out run").succeeded()
    for file in ("last.ckpt", "best.ckpt"):
        torch.testing.assert_close(weights(f"run/{file}"), weights(f"whole/{file}"), rtol=0, atol=0)
    assert scalars("run") == scalars("whole")


def test_two_ranks_equal_one_process_with_the_same_batch(cli):
    command = f"{TRAIN} --steps 6 --validate-every 6 --batch 4 --precision float64"
    with under_torchrun(f"{command} --out two"):
        cli(f"{command} --out one").succeeded()
    torch.testing.assert_close(
        weights("two/last.ckpt"), weights("one/last.ckpt"), rtol=0, atol=1e-5
    )
    assert scalars("two")["train/loss"] == pytest.approx(scalars("one")["train/loss"], abs=1e-5)
    assert scalars("two")["validation/expected_ber"] == pytest.approx(
        scalars("one")["validation/expected_ber"]
    )
    one, two = (read_checkpoint(f"{run}/last.ckpt").training["curve"] for run in ("one", "two"))
    assert [point["errors"] for point in two] == [point["errors"] for point in one]


def test_the_resolved_config_repeats_a_run_and_a_seed_changes_it(cli):
    cli(f"{TRAIN} --steps 3 --bits 1 --modulation 16qam --out a").succeeded()
    cli("train --config a/config.yaml --out b").succeeded()
    cli("train --config a/config.yaml --seed 1 --out c").succeeded()
    a, b, c = (weights(f"{name}/last.ckpt")["stages.0.steps.base"] for name in "abc")
    assert torch.equal(a, b)
    assert not torch.equal(a, c)


def test_a_run_is_never_overwritten_unasked(cli):
    cli("train --resume --out run").refused("nothing to resume")
    cli(f"{TRAIN} --steps 1 --out run").succeeded()
    before = Path("run/last.ckpt").read_bytes()
    cli(f"{TRAIN} --steps 2 --out run").refused("--resume", "--overwrite")
    cli(f"{TRAIN} --steps 2 --out run --resume").refused("steps was 1")
    cli("train --init run/best.ckpt --out run --overwrite").refused("would delete")
    assert Path("run/last.ckpt").read_bytes() == before
    cli(f"{TRAIN} --steps 2 --out run --overwrite").succeeded()
    assert list(scalars("run")["train/loss"]) == [1, 2]


def test_a_full_disk_leaves_the_previous_checkpoint_whole(cli, monkeypatch):
    def full_after_step_2(_):
        if (
            Path("run/last.ckpt").exists()
            and read_checkpoint("run/last.ckpt").training["step"] == 2
        ):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_after_step_2)
        outcome = cli(f"{TRAIN} --steps 6 --save-every 2 --out run")
    outcome.refused("best.ckpt", "No space left", "previous file is intact")
    assert read_checkpoint("run/last.ckpt").training["step"] == 2
    assert not list(Path("run").glob(".*"))
    cli("train --resume --out run").succeeded()


def test_an_unwritable_folder_is_refused(cli):
    Path("file").touch()
    cli(f"{TRAIN} --out file/run").refused("cannot write", "file/run")


def poison(monkeypatch, calls):
    healthy, count = uce.SmoothLoss.forward, itertools.count()
    monkeypatch.setattr(
        uce.SmoothLoss,
        "forward",
        lambda *a: healthy(*a) * (torch.nan if next(count) in calls else 1),
    )


def test_a_non_finite_gradient_is_skipped_and_counted(cli, monkeypatch):
    poison(monkeypatch, {1, 3})
    assert "skipped 2 steps" in cli(f"{TRAIN} --steps 5 --out run").succeeded().out
    assert list(scalars("run")["train/skipped_steps"].values()) == [0, 1, 1, 2, 2]
    assert read_checkpoint("run/last.ckpt").optimiser["state"][0]["step"] == 3


def test_many_in_a_row_stop_the_run(cli, monkeypatch):
    poison(monkeypatch, range(2, 999))
    cli(f"{TRAIN} --steps 50 --out run").refused("20 times in a row", "step 22")


def test_fine_tuning_on_a_file_starts_from_the_checkpoint_and_improves_it(cli):
    np.savez("own.npz", **problem(setups=10, subcarriers=32))
    command = "train --init 2bit-fast --channels own.npz --batch 2"
    cli(f"{command} --stages 2").refused("trained with stages=1")
    assert "last 2 validate" in cli(f"{command} --steps 0 --out start").succeeded().out
    torch.testing.assert_close(weights("start/best.ckpt"), weights("2bit-fast"))
    cli(f"{command} --steps 40 --validate-every 20 --out tuned").succeeded()
    validation = scalars("tuned")["validation/mse_db"]
    assert validation[40] < validation[0]
    np.savez("own.npz", **problem(1, setups=10, subcarriers=32))
    cli("train --resume --out tuned").refused("file or model has changed")


def test_training_takes_256qam(cli):
    cli(f"train {SMALL} --modulation 256QAM --steps 1 --validation-setups 2 --out run").succeeded()
    assert read_checkpoint("run/last.ckpt").training["validation"]["bits"] == 2 * 3 * 12 * 8

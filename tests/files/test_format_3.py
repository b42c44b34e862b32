"""A checkpoint of format 3. It must open whole in every later release: never remake it."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import unfolded_ce as uce
from tests.networks import Sharper
from tests.support import FIXTURES, SMALL, TINY, results, table, tensors
from unfolded_ce.files.checkpoint import read_checkpoint

FOLDER = FIXTURES / "format-3"


def test_the_checkpoint_asks_for_its_denoiser_and_gives_the_same_waveform():
    with pytest.raises(uce.InputError, match="denoiser"):
        uce.load(FOLDER / "best.ckpt")
    network = uce.load(FOLDER / "best.ckpt", denoiser=Sharper())
    sent = uce.precode(network, *tensors(dict(np.load(FIXTURES / "format-1/channels.npz"))))
    np.testing.assert_allclose(sent.waveform, np.load(FOLDER / "waveform.npy"), rtol=1e-7)


def test_its_results_redraw_with_the_same_columns(study):
    study("report --out out", FOLDER / "folder").succeeded()
    for then, now in zip(
        table(FOLDER / "folder/results.csv"), table("out/results.csv"), strict=True
    ):
        assert now.keys() >= then.keys()
        for column, text in then.items():  # a logarithm's last digit depends on the processor
            assert now[column] == text or float(now[column]) == pytest.approx(float(text), 1e-14)


def test_its_folder_is_moved_aside_and_never_answers_a_new_request(study):
    shutil.copytree(FOLDER / "folder", "out")
    command = (
        f"evaluate {SMALL} --methods mrt --filter-order 4 --code-rate 0.5 --setups 2 --out out"
    )
    assert "Reusing no setups" in study(command).succeeded().err
    assert results("out/earlier-1") == results(FOLDER / "folder")
    assert results("out")["points"][0]["methods"][-1]["label"] == "MRT"


def test_a_stopped_run_resumes_to_where_the_release_got(cli, no_images):
    Path("run").mkdir()
    shutil.copy(FOLDER / "stopped.ckpt", "run/last.ckpt")
    cli("train --resume --out run").succeeded()
    curve = read_checkpoint("run/last.ckpt").training["curve"]
    assert [point["step"] for point in curve] == [0, 3, 6]
    assert curve[-1]["mse_db"] == pytest.approx(-7.35399, abs=1e-3)


def test_a_config_of_format_2_keeps_the_scheduled_controller(cli, no_images):
    cli("train --out run --config", FIXTURES / "config-2/propagation.yaml").succeeded()
    trained = read_checkpoint("run/last.ckpt")
    assert trained.architecture["controller"] == "scheduled"
    assert trained.training["curve"][-1]["mse_db"] == pytest.approx(-7.82503, abs=1e-3)


def test_a_subclass_that_names_no_controller_takes_the_scheduled_weights():
    network = type("Mine", (uce.Propagation,), {})(2, 22, leakage_weight=0.8)
    network.load_state_dict(uce.load("2bit-v2").state_dict())
    inputs = uce.draw(TINY, 1)
    assert (network(*inputs).waveform == uce.load("2bit-v2")(*inputs).waveform).all()

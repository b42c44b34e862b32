"""A checkpoint of format 2. It must open whole in every later release: never remake it."""

import shutil

import numpy as np

from tests.support import FIXTURES
from unfolded_ce.files.checkpoint import read_checkpoint

FOLDER = FIXTURES / "format-2"


def test_the_checkpoint_gives_the_same_waveform(cli):
    command = "precode --precision float64 --out out.npz --ckpt"
    cli(command, FOLDER / "last.ckpt", FIXTURES / "format-1/channels.npz").succeeded()
    for name, expected in np.load(FOLDER / "waveform.npz").items():
        np.testing.assert_allclose(np.load("out.npz")[name], expected, rtol=1e-7)


def test_the_run_resumes(cli, no_images, brief_baselines):
    shutil.copytree(FOLDER, "run")
    cli("train --resume --out run").succeeded()
    resumed = read_checkpoint("run/last.ckpt")
    assert resumed.optimiser["state"][0]["step"] == 12
    assert [point["step"] for point in resumed.training["curve"]] == [0, 12]

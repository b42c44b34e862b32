"""A checkpoint of format 3. It must open whole in every later release: never remake it."""

import numpy as np
import pytest

import unfolded_ce as uce
from tests.networks import Sharper
from tests.support import FIXTURES, tensors

FOLDER = FIXTURES / "format-3"


def test_the_checkpoint_asks_for_its_denoiser_and_gives_the_same_waveform():
    with pytest.raises(uce.InputError, match="denoiser"):
        uce.load(FOLDER / "best.ckpt")
    network = uce.load(FOLDER / "best.ckpt", denoiser=Sharper())
    sent = uce.precode(network, *tensors(dict(np.load(FIXTURES / "format-1/channels.npz"))))
    np.testing.assert_allclose(sent.waveform, np.load(FOLDER / "waveform.npy"), rtol=1e-7)

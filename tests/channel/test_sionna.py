import runpy

import numpy as np
import pytest
import torch

import unfolded_ce as uce
from tests.support import ROOT, normal


def test_paths_on_the_sample_grid_become_single_taps():
    a = normal(np.random.default_rng(0), 2, 3, 1, 4, 2, 3, 1)
    tau = np.broadcast_to([0, 2e-7, -1], (2, 3, 4, 3))
    taps = uce.taps_from_sionna(a, tau, 1e7)
    expected = np.zeros((2, 15, 3, 8), complex)
    expected[:, 6], expected[:, 8] = (a[..., path, 0].reshape(2, 3, 8) for path in (0, 1))
    np.testing.assert_allclose(taps, expected, atol=1e-14)
    np.testing.assert_array_equal(uce.taps_from_sionna(a[0], tau[0], 1e7), taps[0])


def test_wrong_shapes_and_units_are_refused():
    a, tau = np.ones((1, 2, 1, 3, 1, 4, 1)), np.ones((1, 2, 3, 4))
    with pytest.raises(uce.InputError, match="do not fit"):
        uce.taps_from_sionna(a, tau[..., :3], 1.0)
    with pytest.raises(uce.InputError, match="in seconds"):
        uce.taps_from_sionna(a, tau, 3e7)


def test_real_sionna_output():
    from sionna.phy import channel

    a, tau = channel.tr38901.TDL("C", 1e-7, 3.5e9, num_rx_ant=2, num_tx_ant=4)(3, 1, 3e7)
    taps = uce.taps_from_sionna(a, tau, 3e7)
    theirs = channel.cir_to_time_channel(3e7, a, tau, -6, taps.shape[1] - 7)[..., 0, :]
    expected = torch.as_tensor(theirs).permute(0, 5, 1, 2, 3, 4).reshape(taps.shape)
    np.testing.assert_allclose(taps, expected, atol=2e-5)


def test_the_sionna_example(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["from_sionna.py", str(tmp_path / "out.npz"), "2"])
    runpy.run_path(str(ROOT / "examples" / "from_sionna.py"), run_name="__main__")
    assert np.load(tmp_path / "out.npz")["taps"].shape[::2] == (2, 8)

import numpy as np
import pytest
import torch
from scipy import stats

import unfolded_ce as uce
from tests import dense
from tests.support import mse_db, precoder, problem, results, tensors
from unfolded_ce.precoding.baselines.linear import Linear
from unfolded_ce.reporting.statistics import summary


@pytest.mark.parametrize("kind", ["mrt", "zf", "wf"])
def test_each_follows_its_formula_and_its_power_constraint(kind):
    data = problem(setups=1)
    channel, symbols = tensors(data)
    response = dense.response(data["taps"][0], data["occupied"], 16)
    adjoint = response.conj().transpose(0, 2, 1)
    noise_over_power = 3 * 4e-13 / (8 * 0.05 * 16 / 10)  # users' noise over a subcarrier's power
    wiener = adjoint @ np.linalg.inv(response @ adjoint + noise_over_power * np.eye(3))
    matrix = {"mrt": adjoint, "zf": np.linalg.pinv(response), "wf": wiener}[kind]
    spectrum = np.zeros((8, 16), complex)
    spectrum[:, data["occupied"]] = np.einsum("imk,ki->mi", matrix, data["symbols"][0])
    expected = np.fft.ifft(spectrum)
    expected /= np.sqrt((np.abs(expected) ** 2).reshape(4, -1).mean(1).max())
    sent = Linear(kind, None)(channel, symbols)
    np.testing.assert_allclose(sent.waveform[0], expected, atol=1e-9)
    torch.testing.assert_close(float(sent.amplitude.max()), 1.0)
    np.testing.assert_allclose(
        Linear(kind, 2)(channel, symbols).waveform[0], dense.quantise(expected, 2)
    )


def test_unquantised_zf_matches_its_closed_form(study):
    """Each user's SNR is (M - K) / K times the total power over noise on an occupied bin."""
    command = "study sweep --layout co-located --methods zf-linear --vary snr --values -8 -4"
    study(command, *["--setups", "25", "--min-setups", "25", "--out", "out"]).succeeded()
    for point in results("out")["points"]:
        snr = 10 ** (point["value"] / 10) * (128 - 16) / 16 * 1024 / 600
        assert summary(point["methods"][0])["ber"] == pytest.approx(
            stats.norm.sf(snr**0.5), rel=0.04
        )


@pytest.mark.parametrize("name", ["zf-linear", "wf-linear", "wf-aware"])
def test_float32_inverts_an_ill_conditioned_array_as_float64_does(name):
    scenario = uce.Scenario(layout="clustered", antennas_per_ap=120, snr=50, subcarriers=20)
    single, double = (uce.draw(scenario, 4, dtype=each) for each in (torch.float32, torch.float64))
    assert mse_db(precoder(name), *single) == pytest.approx(
        mse_db(precoder(name), *double), abs=0.1
    )

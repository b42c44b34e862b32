import numpy as np
import pytest
import torch
from scipy import stats

import unfolded_ce as uce
from tests.support import normal, precoder
from unfolded_ce.channel.scenario import MODULATIONS
from unfolded_ce.channel.streams import Stream
from unfolded_ce.link.batches import Examples
from unfolded_ce.link.payload import Payload, draw_payload
from unfolded_ce.link.receiver import confidences, rates
from unfolded_ce.measures.base import ReceivedSetup
from unfolded_ce.measures.table import measure
from unfolded_ce.precoding.reception import receive
from unfolded_ce.signal.modulation import constellation


def plain_link(gains, modulation, receiver, guard_tone=0.0):
    """Each user has an antenna of its own, which sends its symbols as they are."""
    powers = {"antennas_per_ap": 1, "noise_power": 1.0, "antenna_power": 1.0}
    grid = {"occupied": np.arange(1, 30001), "subcarriers": 40000}
    channel = uce.channel_from_taps(np.diag(gains)[None], **grid, **powers, dtype=torch.float64)
    payload = draw_payload(channel, modulation, 0, Stream.TEST, 0)
    symbols = torch.from_numpy(payload.symbols)[None]
    sent = uce.Precoded.of(channel, symbols, channel.waveform(symbols) + guard_tone)
    examples = Examples(channel, channel, symbols, [payload], [(0, Stream.TEST, 0)])
    return measure(ReceivedSetup(receive(examples, sent, receiver)))


def test_ber_mse_and_evm_over_a_plain_noisy_channel():
    record = plain_link([2.0, 2.0], "qpsk", "common")
    assert np.mean(record["errors"]) / record["bits_per_user"] == pytest.approx(
        stats.norm.sf(2), rel=0.05
    )
    assert record["mse"] == pytest.approx(1 / (1 + 4))
    assert record["evm_squared"] == pytest.approx([0.2, 0.2], rel=0.02)
    assert record["power"] == pytest.approx(0.75)
    assert record["transmit_out_of_band"] == pytest.approx(0, abs=1e-12)


def test_blind_scaling_serves_users_of_unequal_gain():
    blind, common = (plain_link([4.0, 40.0], "16qam", name) for name in ("blind", "common"))
    theory = 0.75 * stats.norm.sf(4 / np.sqrt(5))
    assert np.array(blind["errors"]) / blind["bits_per_user"] == pytest.approx(
        [theory, 0], rel=0.05
    )
    assert common["errors"][0] > 5 * blind["errors"][0]


def test_power_on_the_guards_is_reported():
    record = plain_link([2.0], "qpsk", "common", guard_tone=0.5)  # DC is a guard
    assert record["transmit_out_of_band"] == pytest.approx(0.25)
    assert record["receive_out_of_band"] == pytest.approx(0.25)
    assert np.argmax(record["transmit_spectrum"]) == 64


def gaussian_gmi(modulation, snr):
    """By Gauss-Hermite quadrature over all points."""
    points, (nodes, weights) = constellation(modulation), np.polynomial.hermite.hermgauss(12)
    noise, weights = (
        (nodes[:, None] + 1j * nodes).ravel(),
        np.outer(weights, weights).ravel() / np.pi,
    )
    chances = np.exp(
        -(np.abs((points[:, None] - points)[:, None] * snr**0.5 + noise[:, None]) ** 2)
    )
    labels, total = np.arange(len(points)), 0
    for bit in range(len(points).bit_length() - 1):
        same = ((labels[:, None] ^ labels) >> bit & 1 == 0)[:, None]
        total += 1 + np.mean(np.log2((chances * same).sum(-1) / chances.sum(-1)) @ weights)
    return total


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_rates_follow_the_curve_in_gaussian_noise(modulation):
    snrs = np.array([0.3, 3, 30, 300])
    record = plain_link(np.sqrt(snrs), modulation, "common")
    assert record["rates"] == pytest.approx([gaussian_gmi(modulation, s) for s in snrs], abs=0.025)


def test_qpsk_carries_one_bit_at_the_known_limit():
    record = plain_link([10 ** (0.187 / 20)], "qpsk", "common")
    assert record["rates"] == pytest.approx([1], abs=0.015)


def test_interference_counts_as_noise():
    rng = np.random.default_rng(0)
    payload = Payload("16qam", rng.integers(16, size=(1, 30000)), normal(rng, 1, 30000))
    clean = 6 * payload.symbols + 3**0.5 * normal(rng, 1, 30000)
    found = rates(confidences(clean, payload), "16qam")
    assert found == pytest.approx(gaussian_gmi("16qam", 36 / 4), abs=0.025)


def test_a_tiny_grid_does_not_inflate_the_rate():
    """Quantised ZF on one bin, against gains and variances from 600 other symbols of a setup."""
    flat = {"layout": "co-located", "taps": 1, "subcarriers": 1, "antennas_per_ap": 8, "users": 2}
    scenario, rng = uce.Scenario(**flat, snr=20, modulation="16qam"), np.random.default_rng(0)
    quiet = {"baselines": False, "progress": False}
    found = uce.evaluate("zf", scenario, receiver="common", setups=400, batch=400, **quiet)
    channel, true = uce.draw(scenario, 400)[0], []
    for setup in range(400):
        payload = Payload("16qam", rng.integers(16, size=(2, 600)), normal(rng, 2, 600))
        copies = channel.select(torch.full((600,), setup))
        sent = precoder("zf")(
            copies, torch.tensor(payload.symbols.T[..., None]).to(torch.complex64)
        )
        clean = copies.apply(sent.waveform)[..., 0].T.numpy()
        true.append(rates(confidences(clean, payload), "16qam"))
    assert np.mean(true) - 0.25 < found.rows[0]["rate"] < np.mean(true) + 0.1

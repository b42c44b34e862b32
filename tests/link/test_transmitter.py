import math

import numpy as np
import pytest
import torch
from scipy import integrate, signal

import unfolded_ce as uce
from tests.support import assert_legal, normal, precoder
from unfolded_ce.link.filter import butterworth

CHANNEL = uce.draw(uce.Scenario(aps=1, users=1, subcarriers=400), 1, dtype=torch.float64)[0]
RNG = np.random.default_rng


def white(*shape):
    """Independent 2-bit samples."""
    return uce.quantise(torch.tensor(normal(RNG(0), 1, *shape)), 2)


def transmitter(**settings):
    return uce.Transmitter(uce.Link(**settings), CHANNEL)


@pytest.mark.parametrize("order", [1, 4, 9])
def test_the_filter_is_scipys(order):
    frequency = np.linspace(-2, 2, 41)
    wanted = signal.freqs(*signal.butter(order, 0.3, analog=True), frequency)[1]
    np.testing.assert_allclose(butterworth(frequency, order, 0.3), wanted, atol=1e-9)


@pytest.mark.parametrize("order", [0, 4, 8])
def test_white_samples_have_the_aclr_of_the_chains_response(order):
    def gain(f):
        return np.sinc(f) ** 2 / (1 + (order > 0) * (f / (9.5 / 30)) ** (2 * order))

    chain = transmitter(filter_order=order, **({"filter_cutoff": 9.5e6} if order else {}))
    width = 241 / 400  # 120 bins on either side, and DC
    own, beside = (integrate.quad(gain, f - width / 2, f + width / 2)[0] for f in (0, width / 0.9))
    radiated = chain(white(32, 4, 400))
    assert 10 * radiated.aclr.log10().item() == pytest.approx(
        10 * math.log10(own / beside), abs=0.25
    )
    assert radiated.papr.item() == pytest.approx(1)
    assert radiated.consumed.item() == pytest.approx(32 * 4 / math.pi)


def test_a_filter_before_the_amplifier_agrees_with_a_simulation_in_time():
    waveform = white(1, 6, 400)
    chain = transmitter(filter_order=6, filter_position="before", back_off=3)
    stream = np.concatenate([waveform[0, 0, :, -chain.prefix :], waveform[0, 0]], -1).ravel()
    sections = signal.butter(6, chain.cutoff, fs=32, output="sos")
    filtered = signal.sosfilt(sections, np.tile(stream.repeat(32), 2))[32 * len(stream) :]
    fed = filtered * 10 ** (-3 / 20)
    output = fed / (1 + abs(fed) ** 4) ** 0.25
    power, frequency = abs(np.fft.fft(output)) ** 2, np.fft.fftfreq(len(output), 1 / 32)
    own, *beside = (power[chain.band.holds(frequency, side)].sum() for side in (0, -1, 1))
    radiated = chain(waveform)
    assert radiated.aclr.item() == pytest.approx(own / max(beside), rel=0.02)
    assert radiated.papr.item() == pytest.approx(
        max(abs(fed)) ** 2 / np.mean(abs(fed) ** 2), rel=0.05
    )
    assert radiated.consumed.item() == pytest.approx(4 / math.pi * abs(output).mean(), rel=0.01)


@pytest.mark.parametrize("order", [0, 8, 16])
def test_the_users_get_boosted_symbols_without_droop_or_phase(order):
    chain, symbols = transmitter(filter_order=order), torch.tensor(normal(RNG(0), 1, 3, 240))
    arrived = CHANNEL.spectrum(chain(CHANNEL.waveform(chain.boosted(symbols))).waveform)
    assert (arrived / chain.mean_droop - symbols).abs().square().mean() < 1e-5


def test_rapp_and_a_constant_envelope():
    assert uce.rapp(torch.tensor([1j, 1e3, 0.01])).abs().tolist() == pytest.approx(
        [2**-0.25, 1, 0.01]
    )
    waveform = white(2, 400) * torch.tensor([[1.0], [0.2]])
    linear, driven = (transmitter(filter_order=4, **k)(waveform) for k in ({}, {"back_off": 6}))
    torch.testing.assert_close(driven.waveform, linear.waveform * 10**-0.3)


def rows(names, setups=2, subcarriers=200, **settings):
    options = {"setups": setups, "baselines": False, "progress": False}
    return uce.evaluate(names, uce.Scenario(subcarriers=subcarriers), **options, **settings).rows


def test_the_best_network_meets_its_target_behind_the_filter():
    link = uce.Link(filter_order=8, filter_cutoff=9.5e6)
    own, even = rows(["2bit-v3", "2bit-v2"], 3, 500, link=link, leakage_weight=10)
    assert own["aclr_db"] > 38 and own["mse_db"] < -30.5
    assert own["aclr_db"] > even["aclr_db"] + 1 and own["mse_db"] < even["mse_db"] - 1
    assert own["fronthaul_bit_s"] == 0.24e9


def test_back_off_buys_aclr_for_linear_precoding():
    close, far = rows(["unquantised@back-off=3", "unquantised@back-off=12"], filter_order=0)
    assert far["mse_db"] < close["mse_db"] - 8 and far["aclr_db"] > close["aclr_db"]
    assert far["consumed_power_w"] < close["consumed_power_w"] / 2
    assert far["fronthaul_bit_s"] == 2.88e9 and far["papr_db"] > 7


def test_precode_writes_legal_samples_that_arrive_right(cli):
    scenario = "--aps 25 --users 6 --side 200 --subcarriers 200"
    cli(f"generate {scenario} --setups 1 --out in.npz").succeeded()
    flags = "--filter-order 8 --filter-cutoff 9.5e6"
    cli(f"precode in.npz --ckpt 2bit-v3 {flags} --out out.npz").refused("--bandwidth")
    cli(f"precode in.npz --ckpt 2bit-v3 {flags} --bandwidth 30e6 --out out.npz").succeeded()
    channel, symbols = uce.draw(uce.Scenario(aps=25, users=6, side=200, subcarriers=200), 1)
    out, link = np.load("out.npz"), uce.Link(filter_order=8, filter_cutoff=9.5e6)
    assert_legal(out["waveform"], out["power"], 2, 0.05)
    sent = uce.precode(precoder("2bit-v3"), channel, symbols, link=link)
    np.testing.assert_allclose(out["power"], sent.power, atol=2e-3)
    radiated = uce.Transmitter(link, channel)(torch.tensor(out["waveform"] / 0.05**0.5).to(symbols))
    estimates = out["beta"][0] * channel.noise_power**0.5 * channel.apply(radiated.waveform)
    assert (estimates - symbols).abs().square().mean() < 1e-3

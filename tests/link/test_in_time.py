"""The transmitter against a plain simulation in time, with a causal filter and new symbols."""

import numpy as np
import pytest
import torch
from scipy import signal

import unfolded_ce as uce
from tests.support import precoder
from unfolded_ce.channel.streams import Stream
from unfolded_ce.link.payload import draw_payload

RATE = 16  # of the plain simulation, over the sample rate
SIZE, SYMBOLS = 256, 13
SCENARIO = {"aps": 6, "antennas_per_ap": 4, "users": 3, "side": 100, "subcarriers": SIZE}
GAUSSIAN_STEPS = {3: 0.5860, 5: 0.1881}  # of the best uniform quantiser, from Max (1960)
pytestmark = pytest.mark.filterwarnings("ignore")


def radiate(waveforms, link, prefix, cutoff):
    """[antennas, samples] at RATE, for [symbols, antennas, SIZE], and the amplifiers' output."""
    stream = np.hstack([np.hstack([x[:, SIZE - prefix :], x]) for x in waveforms])
    if link.converter_bits:
        step = GAUSSIAN_STEPS[link.converter_bits] * stream.std(-1, keepdims=True) / 2**0.5
        top = 2 ** (link.converter_bits - 1)
        real, imag = (
            np.clip(np.floor(part / step), -top, top - 1) + 0.5
            for part in (stream.real, stream.imag)
        )
        stream = (real + 1j * imag) * step
    if link.back_off is not None:
        stream = stream * 10 ** (-link.back_off / 20)
        size = np.abs(stream)
        stream = stream / (np.maximum(size, 1) if link.predistortion else (1 + size**4) ** 0.25)
    sections = signal.butter(link.filter_order, cutoff, fs=RATE, output="sos")
    return signal.sosfilt(sections, stream.repeat(RATE, -1)), stream, sections


@torch.no_grad()
def simulated(name, link, taps):
    """The MSE, each AP's ACLR and the amplifiers' watts. The first symbol starts the filter."""
    scenario = uce.Scenario(**SCENARIO, taps=taps)
    channel = uce.draw(scenario, 1, dtype=torch.float64)[0]
    steps = [SYMBOLS, *range(SYMBOLS - 1)]  # after the first, those that an evaluation draws
    payloads = [draw_payload(channel, "qpsk", 0, Stream.TEST, 0, step) for step in steps]
    symbols = torch.tensor(np.array([payload.symbols for payload in payloads]))
    ours = uce.Transmitter(link, channel)
    known = ours.with_guard_mask(channel)
    sent = [precoder(name)(known, ours.boosted(each[None])).waveform[0].numpy() for each in symbols]
    prefix = 32 if link.prefix is None else link.prefix
    radiated, amplified, sections = radiate(sent, link, prefix, ours.cutoff)

    heard = sum(
        tap @ np.pad(radiated, ((0, 0), (RATE * delay, 0)))[:, : radiated.shape[1]]
        for delay, tap in enumerate(channel.coefficients[0].numpy())
    )
    windows = heard.reshape(3, SYMBOLS, -1)[:, 1:, RATE * (prefix - 4) : -RATE * 4]
    bins = (channel.occupied.numpy() + SIZE // 2) % SIZE - SIZE // 2
    received = np.fft.fft(windows)[..., bins] / RATE / SIZE**0.5
    phase = np.angle(signal.sosfreqz(sections, bins / SIZE, fs=RATE)[1])
    late = 4 + (RATE - 1) / 2 / RATE  # the early window, and the hold's delay
    received *= np.exp(2j * np.pi * bins * late / SIZE - 1j * phase)
    wanted = symbols[1:].numpy().swapaxes(0, 1)
    correlation = np.mean((received.conj() * wanted).real, (0, 2), keepdims=True)
    beta = correlation / (np.mean(np.abs(received) ** 2, (0, 2), keepdims=True) + 1)  # by symbol
    mse = np.mean(np.abs(beta * received - wanted) ** 2 + beta**2)

    frequency, power = signal.periodogram(
        radiated, RATE, ("tukey", 0.3), detrend=False, return_onesided=False
    )
    data = np.ptp(bins) + 1
    width = data / SIZE * (19.08 / 18 if link.standard == "nr" else 1)
    own, *beside = (
        power[:, abs(frequency - side * data / SIZE / 0.9) < width / 2].sum(-1).reshape(6, 4).sum(1)
        for side in (0, -1, 1)
    )
    watts = 4 / np.pi * np.abs(amplified).mean(-1).sum() * 0.05
    return {
        "mse_db": 10 * np.log10(mse),
        "aclr_db": 10 * np.log10(own.sum() / max(each.sum() for each in beside)),
        "worst_aclr_db": 10 * np.log10((own / np.maximum(*beside)).min()),
        "consumed_power_w": watts,
    }


@pytest.mark.parametrize(
    ("name", "taps", "link"),
    [
        ("2bit", 5, {"filter_order": 8}),
        ("2bit", 5, {"filter_order": 12, "standard": "nr"}),
        ("wf-aware", 5, {"filter_order": 4, "back_off": 3}),
        ("wf-aware", 5, {"filter_order": 4, "back_off": 3, "predistortion": True}),
        ("wf-aware", 5, {"filter_order": 6, "converter_bits": 3}),
        ("wf-aware", 100, {"filter_order": 4, "converter_bits": 5}),
        ("wf-aware", 100, {"filter_order": 4, "converter_bits": 5, "prefix": 128}),
        ("wf-aware", 12, {"filter_order": 8, "converter_bits": 5, "prefix": 8}),
    ],
    ids=str,
)
def test_an_evaluation_agrees_with_it(tmp_path, name, taps, link):
    link = uce.Link(**link)
    wanted = simulated(name, link, taps)
    scenario = uce.Scenario(**SCENARIO, taps=taps)
    # As time steps of a file, the one channel carries as many symbols.
    channel = uce.draw(scenario, 1, dtype=torch.float64)[0]
    np.save(tmp_path / "in.npy", channel.coefficients.expand(SYMBOLS - 1, -1, -1, -1).numpy())
    file = {"path": tmp_path / "in.npy", "axes": "time,taps,users,antennas", "antennas_per_ap": 4}
    file |= {"subcarriers": SIZE, "occupied": len(channel.occupied)}
    file |= {"noise_power": 0.05, "antenna_power": 0.05}
    (found,) = uce.evaluate(name, channels=file, link=link, baselines=False).rows
    assert found["consumed_power_w"] == pytest.approx(wanted["consumed_power_w"], rel=0.02)
    assert found["mse_db"] == pytest.approx(wanted["mse_db"], abs=0.5)
    # A repeated symbol has a spectrum of lines, which samples the leakage of the edges coarsely.
    by_edges = found["aclr_db"] > found["edge_aclr_db"] - 6
    assert found["aclr_db"] == pytest.approx(wanted["aclr_db"], abs=1.5 if by_edges else 0.5)
    # The worst of each symbol is a little worse than the worst over many.
    assert (
        wanted["worst_aclr_db"] - (3 if by_edges else 2)
        < found["worst_aclr_db"]
        < wanted["worst_aclr_db"] + 0.5
    )

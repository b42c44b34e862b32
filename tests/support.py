"""Small problems, and ways to read results, for the tests."""

import contextlib
import csv
import functools
import json
import signal
from pathlib import Path

import numpy as np
import pytest
import torch

import unfolded_ce as uce
from unfolded_ce.cli.main import build_parser
from unfolded_ce.cli.study import request_from
from unfolded_ce.evaluation.results import parts_of
from unfolded_ce.evaluation.studies import PLANNERS

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
ROUNDING = str(FIXTURES / "format-3" / "rounding.ckpt")  # from `python train.py`
ANY_POWER = "--aps 4 --antennas-per-ap 2 --users 3 --subcarriers 20 --side 100"
SMALL = f"{ANY_POWER} --antenna-power 50mW"
TINY = uce.Scenario(aps=4, antennas_per_ap=2, users=3, subcarriers=20, side=100, antenna_power=0.05)
SYSTEM = ("occupied", "subcarriers", "antennas_per_ap", "noise_power", "antenna_power")
ALL_BITS = (1, 2, 3, np.inf)
SHIPPED_SQUID = ("1bit", "2bit", "2bit-fast", "3bit")


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def problem(seed=0, *, setups=2, taps=3, users=3, aps=4, per_ap=2, subcarriers=16):
    """What an input file holds, in physical units, with unequal links and bins in no order."""
    rng = np.random.default_rng(seed)
    gains = np.repeat(10 ** rng.uniform(-6, -4.5, (setups, 1, users, aps)), per_ap, -1)
    count = max(1, round(0.6 * subcarriers))
    first = int(subcarriers > 1)
    return {
        "taps": gains * normal(rng, setups, taps, users, aps * per_ap),
        "symbols": np.exp(0.5j * np.pi * (rng.integers(4, size=(setups, users, count)) + 0.5)),
        "occupied": rng.permutation(np.arange(first, subcarriers))[:count],
        "subcarriers": subcarriers,
        "antennas_per_ap": per_ap,
        "noise_power": 4e-13,
        "antenna_power": 0.05,
    }


def system(data):
    return {name: data[name] for name in SYSTEM}


def tensors(data, dtype=torch.float64):
    channel = uce.channel_from_taps(data["taps"], **system(data), dtype=dtype).carrying("qpsk")
    return channel, torch.from_numpy(data["symbols"]).to(channel.coefficients)


def objective(channel, symbols, sent):
    error = symbols - sent.beta[:, None, None] * channel.apply(sent.waveform)
    return error.abs().square().mean((1, 2)) + sent.beta**2


@torch.inference_mode()
def mse_db(precoder, channel, symbols):
    """The mean over setups, in dB below the symbols' power."""
    mse = objective(channel, symbols, precoder(channel, symbols))
    return float(10 * (mse / symbols.abs().square().mean((1, 2))).log10().mean())


@functools.cache
def precoder(name):
    """A method or a checkpoint."""
    return uce.load(name)


def assert_legal(waveform, power, bits, antenna_power):
    """In the alphabet, with one envelope per AP, within the limit."""
    assert np.isfinite(waveform).all()
    assert ((power >= 0) & (power <= antenna_power)).all()
    envelope = np.repeat(np.sqrt(power), waveform.shape[-2] // power.shape[-1], -1)[..., None]
    np.testing.assert_allclose(np.abs(waveform), envelope + 0 * waveform.real, rtol=1e-12)
    if bits != np.inf:
        on = waveform[np.abs(waveform) > 0]
        np.testing.assert_allclose((on / np.abs(on)) ** 2**bits, -1, atol=1e-9)


def plan_of(*words):
    """What a command would run."""
    arguments = build_parser().parse_args(words)
    return PLANNERS[arguments.kind](*request_from(arguments), print)


def results(folder):
    return json.loads(Path(folder, "results.json").read_text())


def table(path):
    """The rows of a CSV file."""
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def counts(folder):
    """Everything in a study's points but the times."""
    points = [point for part in parts_of(results(folder)) for point in part["points"]]
    for point in points:
        for method in point["methods"]:
            del method["milliseconds"]
    return points


@contextlib.contextmanager
def interrupted_at_step(step):
    """A training within this gets a Ctrl-C after that step."""

    def interrupt(module, *_):
        if module.global_step == step:
            signal.raise_signal(signal.SIGINT)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(uce.PrecoderModule, "on_train_batch_end", interrupt)
        yield

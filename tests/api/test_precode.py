import subprocess
import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import unfolded_ce as uce
from tests import dense
from tests.support import ALL_BITS, assert_legal, precoder, problem, system, tensors
from unfolded_ce.precoding.catalogue import SHIPPED

pytestmark = pytest.mark.filterwarnings("ignore::unfolded_ce.ChannelWarning")


def precoders():
    exact = [uce.power_control(bits, rounds=2) for bits in ALL_BITS]
    return [uce.max_power(), *exact, *map(precoder, SHIPPED)]


@given(st.data(), st.sampled_from([torch.float32, torch.float64]), st.integers(0, 1))
def test_every_output_is_legal(draw, dtype, sweeps):
    sizes = {name: draw.draw(st.integers(1, 5)) for name in ("taps", "users", "aps", "per_ap")}
    data = problem(
        draw.draw(st.integers(0, 99)), **sizes, subcarriers=draw.draw(st.integers(5, 20))
    )
    each = draw.draw(st.sampled_from(precoders()))
    sent = uce.precode(each, *tensors(data, dtype), refine=sweeps)
    assert_legal(sent.waveform, sent.power, each.bits, 0.05)


def test_beta_scales_the_physical_signal_onto_the_symbols():
    data = problem(setups=1, aps=16)
    sent = uce.precode(uce.load("2bit"), tensors(data)[0], data["symbols"][0])
    assert (sent.waveform.shape, sent.power.shape, sent.beta.shape) == ((32, 16), (16,), ())
    spectrum = np.fft.fft(sent.waveform, norm="ortho")[:, data["occupied"]]
    received = np.einsum(
        "ikm,mi->ki", dense.response(data["taps"][0], data["occupied"], 16), spectrum
    )
    assert np.mean(np.abs(sent.beta * received - data["symbols"][0]) ** 2) < 0.03


def test_the_scale_of_channel_and_noise_changes_nothing():
    data = problem()
    scaled = {**data, "taps": data["taps"] * 1e6, "noise_power": data["noise_power"] * 1e12}
    for each in precoders():
        first, second = (uce.precode(each, *tensors(d, torch.float32)) for d in (data, scaled))
        np.testing.assert_allclose(second.waveform, first.waveform, atol=1e-6)
        np.testing.assert_allclose(second.beta * 1e6, first.beta, rtol=1e-5)


ODDITIES = {
    "user 1 has an all-zero": lambda taps: taps * np.array([1, 0, 1])[:, None],
    "users 0 and 2 have the same": lambda taps: taps[:, :, [0, 1, 0]],
    "more users": lambda taps: taps[..., :2] * 100,
    "looks normalised": lambda taps: taps / np.abs(taps).mean(),
    "in watts": lambda taps: taps * 1e-9,
    "have the same": lambda taps: taps[:, :, [0, 1, 0]] / np.abs(taps).mean(),
    "user 0 has an all-zero": lambda taps: taps * 0,
}


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("warning", ODDITIES)
def test_an_odd_channel_gets_a_warning(warning, dtype):
    data = problem()
    data["taps"] = ODDITIES[warning](data["taps"])
    with pytest.warns(uce.ChannelWarning) as caught:
        uce.precode("max-power", *tensors(data, dtype))
    assert any(warning in str(entry.message) for entry in caught)


# One has another shape, and one leaves a batch all zero.
ALONE = ["more users", "user 0 has an all-zero"]


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("batch", [ALONE[:1], ALONE[1:], [o for o in ODDITIES if o not in ALONE]])
def test_odd_channels_give_a_legal_waveform(batch, dtype):
    data = problem()
    data["taps"] = np.concatenate([ODDITIES[name](data["taps"]) for name in batch])
    data["symbols"] = np.tile(data["symbols"], (len(batch), 1, 1))
    for each in precoders():
        sent = uce.precode(each, *tensors(data, dtype), refine=1)
        assert_legal(sent.waveform, sent.power, each.bits, 0.05)
        assert np.isfinite(sent.beta).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"subcarriers": 2, "occupied": [1]}, r"more taps \(3\) than subcarriers \(2\)"),
        ({"antennas_per_ap": 3}, "do not divide"),
        ({"noise_power": 0}, "noise_power must be at least"),
        ({"occupied": [1, 1]}, "more than once"),
        ({"occupied": [16]}, "from 0 to 15"),
        ({"occupied": [1.5]}, "1.5"),
        ({"occupied": [1, 2]}, "symbols has shape"),
        ({"taps": np.ones((3, 8))}, "taps has shape"),
        ({"taps": np.full((2, 3, 3, 8), np.nan)}, r"NaN at \[0, 0, 0, 0\]"),
        ({"noise_power": 1e-50}, "SNR above"),
    ],
)
def test_wrong_arrays_are_refused(change, cause):
    data = problem() | change
    with pytest.raises(uce.InputError, match=cause):
        uce.precode(
            uce.max_power(), uce.channel_from_taps(data["taps"], **system(data)), data["symbols"]
        )


IMPORT_CHECK = """
import random, sys, warnings, os
import unfolded_ce
assert "torch" not in sys.modules
import numpy, torch

def state():
    return (
        torch.get_rng_state().tolist(), numpy.random.get_state()[1].tolist(), random.getstate(),
        torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled(),
        list(warnings.filters), numpy.geterr(), dict(os.environ),
    )

before = state()
on_lightning = "train TrainingRun PrecoderModule ChannelDataModule".split()
on_matplotlib = "evaluate sweep ber_study size_study Results load_results learned_steps".split()
for name in unfolded_ce.__all__:
    if name not in on_lightning + on_matplotlib:
        getattr(unfolded_ce, name)
unfolded_ce.load("2bit")
assert state() == before
assert not {"lightning", "matplotlib"} & set(sys.modules)
"""


def test_importing_changes_no_state_and_loads_neither_lightning_nor_matplotlib():
    done = subprocess.run([sys.executable, "-c", IMPORT_CHECK], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", ["2bit-v2", "zf@bits=3"])
def test_a_precoder_may_be_named(name):
    inputs = tensors(problem())
    assert (
        uce.precode(name, *inputs).waveform == uce.precode(precoder(name), *inputs).waveform
    ).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c, s: uce.precode("2bit", c.coefficients, s), "channel_from_taps"),
        (lambda c, s: uce.hold_power("2bit", c.coefficients.numpy(), s), "channel_from_taps"),
        (lambda c, s: uce.precode(uce.Unfolded, c, s), "built network"),
        (lambda c, s: uce.precode("2bit", c, s, link={"filter_order": 8}), "must be a Link"),
        (lambda c, s: uce.load("2bit")(c.coefficients, s), "must be a Channel"),
        (lambda c, s: uce.load("2bit-v2")(c, s.numpy()), "torch.as_tensor"),
        (lambda c, s: uce.power_control()(c, s.to(torch.complex64)), "convert the symbols"),
        (lambda c, s: uce.max_power()(c, s[0]), "symbols has shape"),
        (lambda c, s: uce.Tiers("zf", "zf")(s, c), "must be a Channel"),
        (lambda c, s: c.apply(s), "waveform has shape"),
        (lambda c, s: c.adjoint(s.numpy()), "torch tensor"),
        (lambda c, s: uce.quantise(s.numpy(), 2), "complex torch tensor"),
        (lambda c, s: uce.posterior_mean(s.real, 2), "must be complex"),
        (lambda c, s: uce.RidgeInverse(c.coefficients, 1), "must be a Channel"),
        (lambda c, s: uce.Transmitter(uce.Link(), c)(s), "waveform has shape"),
        (lambda c, s: uce.estimate_channel(uce.Link(pilots=2), c), "must be a Channel"),
        (lambda c, s: uce.load(uce.Unfolded()), "path or a shipped name"),
        (lambda c, s: uce.evaluate(uce.Scenario()), "precoders come first"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(call, cause):
    with pytest.raises(uce.InputError, match=cause):
        call(*tensors(problem()))

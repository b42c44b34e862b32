import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import unfolded_ce as uce
from tests import dense
from tests.support import ALL_BITS, assert_legal, objective, problem, system, tensors
from unfolded_ce.precoding.refine import disjoint_groups, refine


@given(st.integers(1, 30), st.integers(0, 100))
def test_groups_hold_each_sample_once_and_far_enough_apart(taps, spare):
    size = taps + spare
    groups = disjoint_groups(size, taps, torch.device("cpu"))
    assert sorted(torch.cat(groups).tolist()) == list(range(size))
    assert all(np.diff([*group, group[0] + size]).min() >= taps for group in groups)


@given(
    st.sampled_from(ALL_BITS),
    st.integers(1, 9),
    st.integers(0, 20),
    st.integers(1, 16),
    st.booleans(),
)
def test_the_mse_never_rises_and_the_output_stays_legal(bits, taps, spare, aps, as_response):
    data = problem(spare, taps=taps, subcarriers=taps + spare, aps=aps)
    channel, symbols = tensors(data)
    if as_response:
        response = [dense.response(t, data["occupied"], taps + spare) for t in data["taps"]]
        channel = uce.channel_from_response(response, **system(data), dtype=torch.float64)
    sent = uce.power_control(bits, rounds=2, iterations=3)(channel, symbols)
    outputs = [refine(channel, symbols, sent, bits, sweeps) for sweeps in range(4)]
    costs = torch.stack([objective(channel, symbols, output) for output in outputs])
    assert (costs.diff(dim=0) <= 1e-12).all()
    assert_legal(outputs[-1].waveform.numpy(), sent.amplitude.numpy() ** 2, bits, 1)


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_a_sweep_equals_trying_every_point_for_one_sample_at_a_time(bits):
    channel, symbols = tensors(problem(setups=1, aps=16, subcarriers=11))
    sent = uce.power_control(bits, rounds=1, iterations=2)(channel, symbols)
    waveform = sent.waveform.clone()
    residual = channel.waveform(symbols / sent.beta - channel.apply(waveform))[0]
    points = np.exp(1j * np.pi * (2 * np.arange(2**bits) + 1) / 2**bits)
    order = channel.scaled(sent.amplitude).gains()[0].sum(0).argsort(descending=True)
    for group in disjoint_groups(11, 3, torch.device("cpu")):
        for antenna in order:
            for sample in group:
                old, window = waveform[0, antenna, sample].clone(), (sample + torch.arange(3)) % 11
                taps = channel.coefficients[0, :, :, antenna].T
                trials = {
                    p: residual[:, window] - taps * (p * old.abs() - old) for p in points.tolist()
                }
                best = min(trials, key=lambda point, trials=trials: trials[point].norm())
                waveform[0, antenna, sample], residual[:, window] = best * old.abs(), trials[best]
    assert not torch.allclose(waveform, sent.waveform)
    torch.testing.assert_close(refine(channel, symbols, sent, bits, 1).waveform, waveform)

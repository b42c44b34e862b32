from dataclasses import replace

import pytest
import torch

import unfolded_ce as uce
from tests import dense_propagation
from tests.networks import Damped, Sharper
from tests.support import ALL_BITS, objective, problem, tensors


@pytest.mark.parametrize("bits", ALL_BITS)
def test_the_posterior_mean_is_the_sum_over_the_alphabet(bits):
    rng = torch.Generator().manual_seed(0)
    field = 4 * torch.randn(2, 3, 50, dtype=torch.complex128, generator=rng)
    turn = 1j if bits == 1 else 1
    expected = turn * dense_propagation.mean_point((field / turn).numpy(), bits)
    torch.testing.assert_close(uce.posterior_mean(field, bits), torch.tensor(expected))


@pytest.mark.parametrize("bits", ALL_BITS)
@torch.no_grad()
def test_a_users_denoiser_sees_complex_fields_and_can_equal_ours(bits):
    seen = []

    def denoiser(field, bits):
        seen.append((field, field.clone()))
        return uce.posterior_mean(field, bits)

    inputs = tensors(problem())
    own, ours = uce.Propagation(bits, 4, denoiser=denoiser), uce.Propagation(bits, 4)
    torch.testing.assert_close(vars(own(*inputs)), vars(ours(*inputs)))
    assert seen and all(f.is_complex() and torch.equal(f, copy) for f, copy in seen)


@pytest.mark.parametrize("bits", [1, 2])
def test_a_loop_of_the_public_layers_improves_on_its_first_iteration(bits):
    scenario = uce.Scenario(
        layout="co-located", antennas_per_ap=32, users=4, subcarriers=64, snr=30
    )
    channel, symbols = uce.draw(scenario, 2)
    linear_step, controller = uce.LinearStep(channel, bits), uce.Controller()
    beta = (linear_step.wiener(symbols, *[channel.per_setup(0.5)] * 2)[0].mean(-1) / 0.38).sqrt()
    state, levels = linear_step.start(symbols / beta[:, None, None], dither=0.2), []
    for number in range(12):
        estimate = linear_step(state, linear_step.factorise(state.variance, 0.004 / beta**2))
        steps = controller(number / 11, estimate, state)
        state = state.accumulate(estimate, steps)
        state = state.extrinsic(uce.posterior_mean(state.field, bits), estimate, steps)
        signal = uce.quantise(state.field * (1j if bits == 1 else 1), bits)
        levels.append(objective(channel, symbols, uce.Precoded.of(channel, symbols, signal)))
    assert (levels[-1] < levels[0] / 3).all()


def test_a_users_parts_keep_the_leakage_weight_and_held_power():
    network = uce.Propagation(2, 4, denoiser=Sharper(), controller=Damped())
    scenario = uce.Scenario(aps=9, users=3, subcarriers=40, side=100)
    options = {"setups": 2, "baselines": False, "progress": False, "precision": "float64"}
    low, high = (uce.evaluate(network, scenario, leakage_weight=w, **options) for w in (0, 30))
    assert high.rows[0]["transmit_out_of_band"] < low.rows[0]["transmit_out_of_band"] - 0.02
    channel, symbols = uce.draw(scenario, 2)
    later = uce.hold_power(network, channel, symbols)(1j * symbols)
    assert (later.power == uce.precode(network, channel, symbols).power).all()


def test_wrong_parts_are_named():
    with pytest.raises(uce.InputError, match="built module"):
        uce.Propagation(denoiser=Sharper)
    with pytest.raises(uce.InputError, match="complex tensor of shape"):
        uce.Propagation(denoiser=lambda field, bits: field.real)(*tensors(problem()))


@torch.no_grad()
def test_held_power_is_a_value():
    channel, symbols = uce.draw(uce.Scenario(aps=9, users=3, subcarriers=200, side=100), 1)
    held = uce.load("2bit-fast-v2").hold(replace(channel), symbols)
    first = held(1j * symbols)
    held(-symbols)
    assert torch.equal(held(1j * symbols).waveform, first.waveform)


class Returning(torch.nn.Module):
    def __init__(self, steps):
        super().__init__()
        self.steps = steps

    def forward(self, *arguments):
        return self.steps(*arguments)


def test_a_wrapped_controller_still_plans():
    shipped, inputs = uce.load("2bit-fast-v2"), tensors(problem())
    wrapped = uce.load("2bit-fast-v2", controller=Returning(shipped.controller))
    torch.testing.assert_close(vars(wrapped(*inputs)), vars(shipped(*inputs)))


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"denoiser": lambda field, bits: field * torch.nan}, "denoiser returned NaN"),
        ({"controller": Returning(lambda *_: (1, 1))}, "must return PropagationSteps"),
        ({"controller": Returning(lambda *_: uce.PropagationSteps(torch.ones(2)))}, "has shape"),
    ],
)
def test_wrong_outputs_are_named(parts, cause):
    with pytest.raises(uce.InputError, match=cause):
        uce.Propagation(2, 3, **parts)(*tensors(problem()))

"""SQUID that rounds its antennas in turn, and the layers that it is made of."""

from dataclasses import replace

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import unfolded_ce as uce
from tests.support import ALL_BITS, ROUNDING, TINY, assert_legal, mse_db, precoder
from unfolded_ce.precoding.error_rate import expected_ber
from unfolded_ce.signal.modulation import BITS_PER_SYMBOL

SMALL = {"aps": 16, "users": 8, "side": 200, "subcarriers": 64}


def solved(problem, symbols, iterations, state=None):
    layer = uce.SquidLayer()
    for _ in range(iterations):
        state = layer(problem, symbols, state)
    return state


def ber(network, channel, symbols):
    sent = network(channel, symbols)
    return float(expected_ber(channel, symbols, sent, torch.ones(1, 1), "per-user").mean())


@pytest.mark.parametrize("bits", ALL_BITS)
@pytest.mark.parametrize("stages", [1, 2, 7])
def test_it_is_legal_and_sends_the_same_with_a_gradient(bits, stages):
    network, inputs = uce.RoundingSquid(bits, stages), uce.draw(TINY, 3)
    sent = uce.precode(network, *inputs)
    assert_legal(sent.waveform, sent.power, bits, TINY.antenna_power)
    trained = network(*inputs)
    with torch.no_grad():
        torch.testing.assert_close(vars(trained), vars(network(*inputs)), rtol=0, atol=1e-5)
    uce.SmoothLoss()(*inputs, trained).sum().backward()
    first = network.stages[0].squid_layers[0].steps.base.grad
    assert first.isfinite().all() and first.abs().max() > 0  # through every rounding


@pytest.mark.parametrize(("bits", "gain"), [(1, 1), (2, 3), (3, 3)])
def test_rounding_in_turn_beats_rounding_at_the_end(bits, gain):
    inputs = uce.draw(uce.Scenario(**SMALL), 8)
    networks = [uce.RoundingSquid(bits, share=share) for share in (0.2, 0)]
    for network in networks:
        network.load_state_dict(precoder(ROUNDING).state_dict())
    in_turn, at_the_end = (mse_db(network, *inputs) for network in networks)
    assert in_turn < at_the_end - gain


@torch.no_grad()
def test_the_strongest_antennas_are_rounded_first_and_the_others_cancel_their_error():
    channel, symbols = uce.draw(uce.Scenario(**SMALL, antenna_power=1e-3), 3)
    problem = uce.Squid(channel, channel.load, 2)
    state = solved(problem, symbols, 20)
    rounded = problem.round_strongest(state, 0.25)
    gains = channel.gains().sum(1)
    assert (~rounded.free).sum(-1).tolist() == [16] * 3
    assert (gains.where(~rounded.free, torch.inf).amin(-1) > (gains * rounded.free).amax(-1)).all()

    def error(state):
        settled = rounded.points * rounded.scale[:, None, None]
        signal = settled + state.relaxed * rounded.free[..., None]
        return (channel.apply(signal) - symbols).abs().square().mean()

    rest = uce.Squid(channel, channel.load, 2, rounded=rounded)
    later = solved(rest, symbols, 20, state)
    assert error(later) < error(state) / 2
    again = rest.round_strongest(later, 0.25)
    assert (~again.free).sum(-1).tolist() == [28] * 3
    assert torch.equal(again.points[~rounded.free], rounded.points[~rounded.free])


@torch.no_grad()
def test_a_users_noise_weighs_its_error_and_the_residual_is_what_is_left():
    channel, symbols = uce.draw(replace(TINY, antenna_power=1e-5), 2, dtype=torch.float64)
    noise = torch.tensor([[1.0, 1, 100], [1, 1, 100]]).double()
    plain, weighted = (
        solved(uce.Squid(channel, channel.load, 2, noise=each), symbols, 2000)
        for each in (None, noise)
    )
    left = symbols - channel.apply(weighted.relaxed)
    torch.testing.assert_close(weighted.residual, left, rtol=0, atol=1e-3)
    assert left[:, 2].norm() > 2 * plain.residual[:, 2].norm()


@pytest.mark.parametrize("modulation", BITS_PER_SYMBOL)
@pytest.mark.parametrize("receiver", [None, "common", "blind", "per-user"])
@torch.no_grad()
def test_the_layers_for_the_ber_act_only_where_the_users_can_decode(modulation, receiver):
    own = uce.Scenario(**SMALL, modulation=modulation, antenna_power="-10dBm")
    channel, symbols = uce.draw(own, 2)
    channel = channel.carrying(modulation, receiver)

    def acts(channel, symbols):
        outlook = uce.Outlook.of(channel, symbols)
        scaled = (uce.UserScales()(outlook)[0] != 1).any()
        moved = (uce.Overshoot()(outlook, symbols, symbols, -symbols) != symbols).any()
        assert scaled == moved
        return bool(moved)

    assert acts(channel, symbols) == (receiver in (None, "per-user") or "psk" in modulation)
    assert not acts(replace(channel, modulation=None), symbols)
    assert not acts(channel, symbols * (0.9 + 0.2j))


@torch.no_grad()
def test_the_layers_for_the_ber_lower_it():
    own = uce.Scenario(**SMALL, modulation="16qam", antenna_power="-7dBm")
    channel, symbols = uce.draw(own, 16)
    off = channel.carrying("16qam", "common")
    assert ber(precoder(ROUNDING), channel, symbols) < ber(precoder(ROUNDING), off, symbols) / 1.3
    with pytest.raises(uce.InputError, match="did you mean 'per-user'"):
        channel.carrying("16qam", "peruser")


@torch.no_grad()
def test_held_power_repeats_the_first_symbol_and_costs_little_on_others():
    channel, symbols = uce.draw(uce.Scenario(**SMALL), 6)
    network, later = precoder(ROUNDING), symbols.roll(1, 0)
    held = network.hold(channel, symbols)
    torch.testing.assert_close(vars(held(symbols)), vars(held.first), rtol=0, atol=0)
    assert torch.equal(held(later).amplitude, held.first.amplitude)
    assert mse_db(held.elsewhere, channel, later) < mse_db(network, channel, later) + 0.7


@pytest.mark.parametrize("bits", ALL_BITS)
def test_silence_and_dead_channels_give_finite_outputs_and_gradients(bits):
    channel, symbols = uce.draw(TINY, 3)
    channel.coefficients[0] = 0
    channel.coefficients[1, :, 0] = channel.coefficients[1, :, :, :2] = 0
    symbols[2] = 0
    network = uce.RoundingSquid(bits)
    sent = network(channel, symbols)
    assert all(values.isfinite().all() for values in vars(sent).values())
    uce.SmoothLoss()(channel, symbols, sent).sum().backward()
    assert all(w.grad.isfinite().all() for w in network.parameters() if w.grad is not None)


@given(st.floats(-1e3, 1e3), st.floats(-1e3, 1e3))
@torch.no_grad()
def test_a_bounded_step_starts_where_it_is_told_and_stays_within_its_bounds(base, slope):
    steps, conditions = uce.BoundedSteps(push=(0.5, 1, 2)), torch.tensor([[-1.0, 0], [1, 1]])
    assert steps(conditions)["push"].tolist() == pytest.approx([1, 1])
    steps.base.fill_(base), steps.slope.fill_(slope)
    assert all(0.5 <= value <= 2 for value in steps(conditions)["push"])


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: uce.RoundingSquid(stages=0), "stages"),
        (lambda: uce.RoundingSquid(share=2), "share"),
        (lambda: uce.RoundingSquid(bits=0), "bits"),
        (lambda: uce.BoundedSteps(push=(1, 1, 2)), "low < start < high"),
        (lambda: uce.SquidLayer(push=1.0), "must be bounded"),
        (lambda: uce.RoundingSquid()(uce.draw(TINY, 1)[0], torch.ones(1, 2, 3) + 0j), "shape"),
    ],
)
def test_a_mistake_is_named(build, cause):
    with pytest.raises(uce.InputError, match=cause):
        build()


@pytest.mark.parametrize("bits", ALL_BITS)
@torch.no_grad()
def test_a_push_needs_no_rounding_before_it_and_a_priority_sets_the_order(bits):
    channel, symbols = uce.draw(TINY, 2)
    problem, conditions = uce.Squid(channel, channel.load, bits), torch.zeros(2, 2)
    plain, pushed = (
        uce.SquidLayer(bounded=True, push=push)(problem, symbols, None, conditions)
        for push in (None, 1.5)
    )
    assert pushed.b.abs().mean() > plain.b.abs().mean()
    rounded = problem.round_strongest(pushed, 0.25, torch.arange(8.0).expand(2, -1))
    assert rounded.free.tolist() == [[True] * 6 + [False] * 2] * 2

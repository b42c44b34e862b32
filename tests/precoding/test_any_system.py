"""Our networks away from the paper's system, and the shortcuts that long grids take."""

import math
from dataclasses import replace

import pytest
import torch

import unfolded_ce as uce
from tests.any_system import findings, system
from tests.support import ROUNDING
from unfolded_ce.channel.sources import power_scaled
from unfolded_ce.measures.operations import MultiplicationCounter
from unfolded_ce.precoding.error_rate import expected_ber
from unfolded_ce.precoding.squid.shortcuts import InterpolatedInverse, near_inverse

SMALL = {"aps": 16, "users": 8, "side": 200, "subcarriers": 32}


def ber(network, channel, symbols):
    with torch.inference_mode():
        sent = network(channel, symbols)
        return (
            expected_ber(channel, symbols, sent, torch.ones(1, 1), channel.receiver_in_use)
            .mean()
            .item()
        )


@pytest.mark.parametrize("seed", range(8))
def test_more_power_never_hurts_and_the_paper_is_never_ahead(seed):
    for network in (uce.RoundingSquid(), uce.load("2bit-rounding")):
        assert max(findings(network, seed).values()) <= 0, system(seed)[0]


def test_the_laws_can_fail():
    """Weights that were trained without the load keep their floor."""
    channel, symbols = uce.draw(uce.Scenario(aps=16, subcarriers=32), 8)
    assert ber(uce.load(ROUNDING), channel, symbols) > 5 * ber(
        uce.RoundingSquid(), channel, symbols
    )
    worst = [max(findings(uce.load(ROUNDING), seed).values()) for seed in range(8)]
    assert max(worst) > 0


def test_the_ridge_heeds_an_estimates_error():
    channel, symbols = uce.draw(uce.Scenario(**SMALL), 2)
    known, estimated = (
        uce.Foresight(2)(replace(channel, estimate_error=error), symbols) for error in (0.0, 0.1)
    )
    assert (estimated.excess > 10 * known.excess).all()


@pytest.mark.parametrize(("ridge", "bent"), [(1e-2, 0), (1e-7, 1)])
def test_an_interpolated_inverse_is_accurate_or_not_used(ridge, bent):
    scenario = uce.Scenario(
        layout="co-located", antennas_per_ap=6, users=6, taps=4, subcarriers=600
    )
    channel, symbols = uce.draw(scenario, 1)
    ridge = ridge * channel.ap_gains.sum(-1).mean(-1) * (1 if bent else 30)
    inverse = near_inverse(channel, ridge, None)
    assert isinstance(inverse, InterpolatedInverse) and len(inverse._bent) == bent
    exact = uce.RidgeInverse(channel, ridge)(symbols)
    assert (inverse(symbols) - exact).norm() < 0.01 * exact.norm()


def test_the_shortcuts_keep_the_ber(monkeypatch):
    scenario = uce.Scenario(**SMALL | {"subcarriers": 640}, antenna_power=2e-5)
    network, setups = uce.load("2bit-rounding"), uce.draw(scenario, 3)
    quick = ber(network, *setups)
    monkeypatch.setattr("unfolded_ce.precoding.squid.shortcuts.LONG_GRID", math.inf)
    assert quick != ber(network, *setups) == pytest.approx(quick, rel=0.03)


@pytest.mark.parametrize("bits", [1, 2, 3, math.inf])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam", "256qam"])
def test_message_passing_sends_a_legal_and_useful_waveform(bits, modulation):
    network = uce.load("2bit-messages") if bits == 2 else uce.MessagePassing(bits)
    scenario = uce.Scenario(**SMALL | {"users": 3}, modulation=modulation)
    settings = {"setups": 2, "batch": 2, "baselines": False, "progress": False}
    matched, own = uce.evaluate([f"mrt@bits={bits}", network], scenario, **settings).rows
    assert own["expected_ber"] <= matched["expected_ber"]  # and the evaluation checks the alphabet


def test_message_passing_ignores_dead_antennas_and_users():
    channel, symbols = uce.draw(uce.Scenario(**SMALL, antenna_power=1e-4), 2, precision="float64")
    padded = replace(channel, coefficients=torch.nn.functional.pad(channel.coefficients, (0, 8)))
    network = uce.load("2bit-messages")
    plain, sent = network(channel, symbols), network(padded, symbols)
    torch.testing.assert_close(sent.waveform[:, :64], plain.waveform)
    assert not sent.waveform[:, 64:].any()
    for silent in (power_scaled(channel, 0), power_scaled(channel, 1e12)):
        assert network(silent, symbols).waveform.isfinite().all()


def test_training_gave_message_passing_its_ber():
    setups = uce.draw(uce.Scenario(**SMALL, antenna_power=10**-4.4), 24, seed=47)
    trained = ber(uce.load("2bit-messages"), *setups)
    assert trained < ber(uce.MessagePassing(), *setups) / 5
    assert trained < 1.3 * ber(uce.load(ROUNDING), *setups)


def test_message_passing_holds_its_power_at_little_cost():
    channel, symbols = uce.draw(uce.Scenario(**SMALL, antenna_power=10**-4.6), 24, seed=47)
    network, later = uce.load("2bit-messages"), symbols.flip(-1)
    held = network.hold(channel, symbols)
    assert held(later).amplitude.equal(held.first.amplitude)
    assert ber(held.elsewhere, channel, later) < 1.1 * ber(network, channel, later)


def test_the_cost_of_message_passing_goes_as_users_times_antennas():
    counts = []
    for aps in (32, 128):
        setups = uce.draw(uce.Scenario(aps=aps, users=aps // 2, subcarriers=32), 1)
        with torch.no_grad(), MultiplicationCounter() as counter:
            uce.MessagePassing()(*setups)
        counts.append(counter.total)
    assert 12 < counts[1] / counts[0] <= 16


def test_the_study_of_size_keeps_the_density(cli):
    flags = "--sizes 9 4 --setups 4 --subcarriers 16 --targets 0.01 --powers -24 -18 -9 --out sizes"
    assert "| APs " in cli(f"study size --ckpt 2bit-messages --methods zf {flags}").succeeded().out
    results = uce.load_results("sizes")
    rows = results.crossings
    assert [(row["aps"], row["users"]) for row in rows] == [(4, 2)] * 2 + [(9, 5)] * 2
    assert all(-24 < row["power_db"] < -9 and row["ms_per_symbol"] > 0 for row in rows[::2])
    assert {*results.figures} == {"power_by_size", "time_by_size"}
    assert cli("study size --layout co-located").code == 2

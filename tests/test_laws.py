"""The laws on a few systems. `python -m benchmarks.laws` runs them on hundreds."""

import dataclasses

import numpy as np
import pytest

import unfolded_ce as uce
from tests.ber_laws import BER_LAWS, precisions_agree_in_ber
from tests.laws import LAWS, NAMES, SETTINGS, precisions_agree
from tests.support import mse_db, normal, precoder

pytestmark = pytest.mark.filterwarnings("ignore")
# Successive seeds go through all methods and settings, so each law gets enough for one round.
SYSTEMS = {
    "nothing_beats_the_limit": 8,
    "the_limit_is_reached": 8,
    "no_collapse": 8,
    "impairments_never_help": 16,
    "one_number_everywhere": len(NAMES),
    "no_idle_setting": len(SETTINGS) // 2 + 1,
    "never_needs_more_power": 8,
    "no_higher_floor": 8,
    "no_more_out_of_band": 8,
    "impairments_never_lower_the_ber": 4,
    "one_ber_everywhere": 4,
    "no_idle_setting_for_ber": 2,
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_law_holds(name):
    law = (LAWS | BER_LAWS)[name]
    cases = {
        (seed, case): v for seed in range(SYSTEMS[name]) for case, v in law.cases(seed).items()
    }
    assert len(cases) >= SYSTEMS[name]
    assert not {case: value for case, value in cases.items() if not value <= law.most}


def test_the_precisions_agree_in_the_mean():
    differences = [value for seed in range(8) for value in precisions_agree(seed).values()]
    assert np.mean(np.abs(differences)) < LAWS["precisions_agree"].most_in_the_mean


def test_the_precisions_agree_in_the_ber():
    differences = [value for seed in range(4) for value in precisions_agree_in_ber(seed).values()]
    assert abs(np.mean(differences)) < BER_LAWS["precisions_agree_in_ber"].most_in_the_mean


def test_the_laws_try_every_setting_of_the_link():
    assert {field.name for field in dataclasses.fields(uce.Link)} <= SETTINGS.keys()


def test_the_case_of_users_who_are_heard_alike(case):
    grid = {"antennas_per_ap": 64, "subcarriers": 200, "occupied": 120}
    powers = {"noise_power": 4e-13, "antenna_power": 0.05}
    file = {"path": case("low_rank.npy"), "axes": "setups,users,antennas", **grid, **powers}
    older, newer = uce.evaluate(["2bit-v2", "2bit-v3"], channels=file, baselines=False).rows
    assert newer["mse_db"] <= older["mse_db"]


def test_the_brake_keeps_a_shallow_network_from_swinging(monkeypatch):
    rng = np.random.default_rng(0)
    mixing = np.linalg.qr(normal(rng, 8, 4, 4))[0] * 4.0 ** -np.arange(4)  # 12 dB between modes
    taps = (mixing @ normal(rng, 8, 4, 64))[:, None]
    powers = {"noise_power": 1e-4, "antenna_power": 1, "antennas_per_ap": 64}
    channel = uce.channel_from_taps(taps, occupied=np.arange(1, 25), subcarriers=40, **powers)
    inputs = channel, uce.draw(uce.Scenario(aps=1, users=4, subcarriers=40), 8)[1]
    network = precoder("2bit-v3@iterations=15")
    braked = mse_db(network, *inputs)
    monkeypatch.setattr("unfolded_ce.precoding.propagation.adaptive.BRAKE_RATE", 0)
    assert braked < mse_db(network, *inputs) - 0.5


def test_lines_of_sight_have_a_mean_gain_of_one_and_are_heard_alike():
    scenario = uce.Scenario(layout="line-of-sight", users=8, antennas_per_ap=16, subcarriers=20)
    channel = uce.draw(scenario, 40)[0]
    gain = channel.gains().mean() * channel.noise_power / channel.antenna_power
    assert gain == pytest.approx(1, abs=0.1)
    assert np.median(np.linalg.cond(channel.response(slice(1))[:, 0])) > 10

"""Users with several antennas."""

from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import unfolded_ce as uce
from tests import dense
from tests.support import SMALL, TINY, counts, normal, problem, results
from unfolded_ce.channel.combining import combined, combining_weights
from unfolded_ce.channel.models import LAYOUTS

QUIET = {"baselines": False, "progress": False}
AXES = "setups,taps,users,user-antennas,antennas"


def with_antennas(scenario, count, **more):
    return uce.Scenario.from_mapping(scenario.to_mapping() | {"antennas_per_user": count, **more})


def two_antenna_file(setups=3):
    data = problem(setups=setups, users=6, aps=8)
    return data | {"taps": data["taps"].reshape(setups, 3, 3, 2, -1)}


@given(st.integers(0, 99), st.integers(1, 4), st.integers(0, 2))
def test_the_weights_are_orthonormal_and_none_collect_more(seed, streams, spare):
    rng = np.random.default_rng(seed)
    gains = normal(rng, 3, 2, streams + spare, 5)
    weights = combining_weights(gains, streams)
    np.testing.assert_allclose(weights @ weights.conj().mT, [np.eye(streams)] * 2, atol=1e-12)
    powers = (np.abs(combined(gains, streams)) ** 2).sum((0, 2)).reshape(2, streams)
    singular = np.linalg.svd(gains.transpose(1, 2, 0, 3).reshape(2, streams + spare, -1))[1]
    np.testing.assert_allclose(powers, singular[:, :streams] ** 2)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_second_antenna_gains_up_to_3_db_and_most_on_a_line_of_sight(layout):
    scenario = uce.Scenario(layout=layout, users=4, subcarriers=20, taps=2)
    one, two = (uce.draw(with_antennas(scenario, count), 30)[0] for count in (1, 2))
    gain = 10 * (two.gains().sum(-1).log10().mean() - one.gains().sum(-1).log10().mean())
    assert two.users == 4 and (2.6 if layout == "line-of-sight" else 0.1) < gain < 3.2


def test_results_for_each_user_stay_per_user():
    scenario = with_antennas(TINY, 2, streams=2, aps=9, antenna_power=1e-4, subcarriers=64)
    channel, symbols = uce.draw(scenario, 2)
    options = {"setups": 2, "code_rate": 0.5, **QUIET}
    grouped = uce.evaluate("2bit-fast", scenario, **options)
    assert "3 users with 2 antennas and 2 streams each" in grouped.data["system"]
    flat = uce.channel_from_taps(
        channel.coefficients, occupied=channel.occupied, subcarriers=64, antennas_per_ap=2,
        noise_power=1, antenna_power=1,
    )  # fmt: skip
    by_stream = uce.evaluate("2bit-fast", channels=flat, **options)
    users, streams = (each.data["points"][0]["methods"][0] for each in (grouped, by_stream))
    for key in ("errors", "expected_errors", "rates", "block_errors", "coded_errors"):
        sums = np.reshape(streams[key], (2, 3, 2)).sum(-1)
        np.testing.assert_allclose(users[key], sums, rtol=1e-4)
    assert np.sum(users["errors"]) > 0
    for column in ("ber", "bits", "mse_db", "evm_percent", "expected_ber", "blocks"):
        assert grouped.rows[0][column] == pytest.approx(by_stream.rows[0][column], rel=1e-4)
    assert uce.user_errors(channel, symbols, uce.load("zf")(channel, symbols)).shape == (2, 3)
    passed = uce.evaluate("2bit-fast", channels=channel, **QUIET).data["points"][0]["methods"][0]
    assert np.shape(passed["errors"]) == (2, 3)


def test_the_weights_that_precode_writes_give_the_users_their_symbols(cli):
    data = two_antenna_file()
    np.savez("in.npz", **data)
    cli(f"precode in.npz --axes {AXES} --streams 2 --method unquantised --out out.npz").succeeded()
    sent = np.load("out.npz")
    response = dense.response(data["taps"][1].reshape(3, 6, -1), data["occupied"], 16)
    spectrum = np.fft.fft(sent["waveform"][1], norm="ortho")[:, data["occupied"]]
    at_antennas = np.einsum("ikm,mi->ki", response, spectrum).reshape(3, 2, -1)
    estimates = sent["beta"][1] * (sent["combining"][1] @ at_antennas).reshape(6, -1)
    assert np.abs(estimates - data["symbols"][1]).max() < 0.2


def test_a_file_that_is_read_with_users_twice_means_what_it_did(study):
    data = two_antenna_file()
    np.savez("two.npz", **data)
    np.savez("six.npz", **data | {"taps": data["taps"].reshape(3, 3, 6, -1)})
    command = "evaluate --methods zf --channels"
    study(f"{command} two.npz --axes setups,taps,users,users,antennas --out merged").succeeded()
    study(f"{command} six.npz --out six").succeeded()
    assert counts("merged") == counts("six")
    shown = study(f"{command} two.npz --axes {AXES} --out combined").succeeded().out
    assert "3 users with 2 antennas and 1 stream each" in shown
    study(f"{command} two.npz --axes {AXES} --select user-antennas=0 --out first").succeeded()
    merged = "--axes setups,taps,users,users,antennas --select users2=0"
    study(f"{command} two.npz {merged} --out second").succeeded()
    assert counts("first") == counts("second")


def test_the_case_of_two_antenna_users_on_lines_of_sight(case):
    file = {"path": case("two_antenna_users.npy"), "snr": 0, "subcarriers": 20, "occupied": 12}
    file["axes"] = "setups,users,user-antennas,antennas"
    both, first = (
        uce.evaluate("zf-linear", channels=file | more, **QUIET).rows[0]["mse_db"]
        for more in ({}, {"select": "user-antennas=0"})
    )
    assert 2.3 < first - both < 3.3


def test_a_pool_of_paths_with_their_delays_is_combined(study):
    rng = np.random.default_rng(0)
    paths, delays = normal(rng, 30, 2, 12, 3), rng.uniform(0, 1e-6, (30, 3))
    np.savez("pool.npz", a=paths, tau=delays)
    flags = "--axes positions,user-antennas,antennas,paths --users 3 --streams 2 --snr 20"
    flags += " --bandwidth 2e6 --subcarriers 32 --occupied 20 --variable a --out out"
    study(f"evaluate --methods zf-linear --setups 2 --channels pool.npz {flags}").succeeded()
    last = results("out")["points"][0]["methods"][-1]
    assert np.shape(last["errors"]) == (2, 3) and np.mean(last["mse"]) < 0.05


def test_a_model_of_your_own_gives_a_row_for_each_antenna():
    def model(scenario, rng):
        shape = scenario.taps, scenario.users, scenario.antennas_per_user, scenario.antennas
        return 1e-5 * normal(rng, *shape)

    scenario = with_antennas(TINY, 3, streams=2)
    assert uce.draw(scenario, 1, channels=model)[1].shape == (1, 6, 12)
    with pytest.raises(uce.InputError, match=r"\[taps, users, user-antennas, antennas\]"):
        uce.draw(scenario, 1, channels=lambda *given: model(*given)[:, :, 0])


def test_it_crosses_with_sweeps_the_link_held_power_and_training(study, no_images, brief_baselines):
    own = f"{SMALL} --aps 9 --antennas-per-user 2"
    link = "--known-aps 6 --pilots 6 --speed 3 --filter-order 4"
    sweep = f"study sweep {own} {link} --vary streams --values 1 2 --methods zf --ckpt 2bit-ber"
    study(f"{sweep} --setups 2 --min-setups 2 --out sweep").succeeded()
    one, two = (point["methods"][-1] for point in results("sweep")["points"])
    assert 2 * one["bits_per_user"] == two["bits_per_user"] and np.shape(two["errors"]) == (2, 3)
    study(f"study paper {own} --streams 2 --ckpt 2bit-fast --setups 1 --out paper").succeeded()
    brief = "--steps 24 --validate-every 12 --stages 1 --validation-setups 12 --batch 8"
    assert "2 streams" in study(f"train {own} --streams 2 {link} {brief} --out run").succeeded().out
    assert "streams: 2" in Path("run/config.yaml").read_text()
    curve = torch.load("run/last.ckpt")["training"]["curve"]
    assert curve[-1]["mse_db"] < curve[0]["mse_db"]


def test_more_streams_than_antennas_are_refused(cli):
    cli(f"evaluate --ckpt 2bit {SMALL} --streams 2").refused("2 streams", "--antennas-per-user")
    np.savez("in.npz", **two_antenna_file())
    command = f"evaluate --methods zf --channels in.npz --axes {AXES}"
    cli(f"{command} --streams 3").refused("3 streams", "there are 2")
    cli(f"{command} --antennas-per-user 4").refused("antennas_per_user")
    with pytest.raises(uce.InputError, match="streams"):
        uce.Scenario(antennas_per_user=2, streams=0)

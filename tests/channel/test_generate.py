import itertools

import numpy as np
import pytest
import torch
from scipy import integrate, stats

from unfolded_ce.channel.mixes import random_scenario
from unfolded_ce.channel.models.cell_free import ap_grid, draw_deployment, draw_fading
from unfolded_ce.channel.models.scattering import local_scattering
from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.channel.sources import Generated, system_of
from unfolded_ce.channel.streams import Stream
from unfolded_ce.link.estimate import noisy_estimate


def correlation(azimuth, elevation, antennas, *spreads):
    angles = torch.tensor([azimuth, elevation], dtype=torch.float64)
    return local_scattering(angles[0], angles[1], antennas, *map(float, spreads)).numpy()


def test_correlation_matches_the_book(reference):
    book = reference("local_scattering.npz")
    names = ("azimuth", "elevation", "azimuth_spread", "elevation_spread", "correlation")
    for azimuth, elevation, across, down, expected in zip(*(book[n] for n in names), strict=True):
        np.testing.assert_allclose(
            correlation(azimuth, elevation, 6, across, down), expected, atol=1e-11
        )


@pytest.mark.parametrize(("antennas", "spread"), [(4, 0.26), (32, 0.6), (8, 0.0)])
def test_correlation_matches_its_integral(antennas, spread):
    grid = np.linspace(-8, 8, 1601)
    phase = (
        np.pi * (antennas - 1) * np.outer(np.sin(0.7 + spread * grid), np.cos(0.3 + spread * grid))
    )
    weighted = np.exp(1j * phase) * np.outer(stats.norm.pdf(grid), stats.norm.pdf(grid))
    expected = integrate.trapezoid(integrate.trapezoid(weighted, grid), grid)
    assert correlation(0.7, 0.3, antennas, spread, spread)[0, -1] == pytest.approx(
        expected, abs=1e-9
    )


def test_the_defaults_are_the_papers():
    scenario = Scenario()
    assert system_of(scenario)["occupied"].tolist() == [*range(1, 601), *range(1400, 2000)]
    assert 10 * np.log10(scenario.noise_watts) == pytest.approx(-204 + 10 * np.log10(30e6) + 5)
    assert Generated(scenario).channel(0, Stream.TEST, 0).coefficients.shape == (1, 5, 25, 196)
    centres = set(itertools.product(range(25, 350, 50), repeat=2))
    assert {tuple(point) for point in ap_grid(49, 350).round(9)} == centres


def test_path_loss_and_shadowing():
    drawn = draw_deployment(Scenario(users=200), np.random.default_rng(0))
    flat = np.linalg.norm(drawn.user_positions[:, None] - drawn.ap_positions, axis=-1)
    shadowing = 10 * np.log10(drawn.gains) + 30.5 + 36.7 * np.log10(np.hypot(flat, 10))
    assert shadowing.mean() == pytest.approx(0, abs=0.15)
    assert shadowing.std() == pytest.approx(4, abs=0.1)
    assert drawn.profile.sum() == pytest.approx(1)
    assert (np.diff(drawn.profile) < 0).all()


def test_taps_have_the_stated_covariance():
    rng = np.random.default_rng(0)
    drawn = draw_deployment(Scenario(aps=2, users=2, taps=2, antennas_per_ap=3), rng)
    taps = np.stack([draw_fading(drawn, rng) for _ in range(6000)]).reshape(-1, 2, 2, 2, 3)
    unit = (taps / np.sqrt(drawn.profile[:, None, None] * drawn.gains)[..., None]).reshape(6000, -1)
    expected = torch.block_diag(*drawn.correlation.flatten(0, 1).repeat(2, 1, 1))
    np.testing.assert_allclose(unit.T @ unit.conj() / 6000, expected, atol=0.06)


def test_the_co_located_snr_is_total_power_over_noise():
    scenario = Scenario.from_mapping({"layout": "co-located", "snr": 7})
    channel = Generated(scenario).channel(0, Stream.TEST, 0)
    assert channel.coefficients.shape == (1, 10, 16, 128)
    assert (len(channel.occupied), channel.subcarriers) == (600, 1024)
    assert float(channel.gains().sum(-1).mean()) == pytest.approx(10**0.7, rel=0.03)


def test_a_setup_depends_on_seed_stream_and_index_alone():
    source = Generated(Scenario(aps=2, users=2, subcarriers=8))
    keys = list(itertools.product(range(3), Stream, range(3)))
    first = {key: source.channel(*key).coefficients for key in keys}
    assert all(torch.equal(source.channel(*key).coefficients, first[key]) for key in keys[::-1])
    assert len({complex(taps.sum()) for taps in first.values()}) == len(keys)


def test_random_scenarios_reach_the_ends_of_their_range():
    rng, base = np.random.default_rng(0), Scenario(subcarriers=64)
    drawn = [
        s for s in (random_scenario(base, rng) for _ in range(1500)) if s.layout == "cell-free"
    ]
    ends = {"aps": (1, 100), "antennas_per_ap": (1, 8), "users": (2, 45), "taps": (1, 16)}
    for name, expected in ends.items():
        values = [getattr(scenario, name) for scenario in drawn]
        assert (min(values), max(values)) == expected


def test_an_estimate_errs_by_the_same_share_on_weak_and_strong_links():
    true = Generated(Scenario()).channel(0, Stream.TEST, 0)
    estimate = noisy_estimate(true, 0.2, np.random.default_rng(0))
    error = (estimate.coefficients - np.sqrt(0.8) * true.coefficients).abs().square()
    share = error.sum(1).unflatten(-1, (49, 4)).sum(-1) / true.ap_gains
    weak = true.ap_gains < true.ap_gains.median()
    assert [float(share[part].mean()) for part in (weak, ~weak)] == pytest.approx(
        [0.2, 0.2], rel=0.04
    )

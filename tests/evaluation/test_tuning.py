"""A baseline leaves its published setting only for a clear win."""

import numpy as np
import pytest

import unfolded_ce as uce
from unfolded_ce.evaluation.tuning import LEAST_SETUPS, clear_choices


def made_up(rng, factors):
    """[candidates, powers, setups], where a few bad setups decide each mean."""
    shared = rng.lognormal(-8, 1.5, LEAST_SETUPS)
    return (
        np.array(factors)[..., None]
        * shared
        * rng.lognormal(0, 0.5, (*np.shape(factors), LEAST_SETUPS))
    )


def test_luck_hardly_ever_moves_it():
    rng = np.random.default_rng(0)
    moved = [any(clear_choices(made_up(rng, np.ones((6, 13))))) for _ in range(100)]
    assert sum(moved) <= 3


def test_a_clear_win_is_taken_on_one_unbroken_stretch():
    factors = np.ones((3, 8))
    factors[1, 4:], factors[2, 1] = 0.2, 0.6
    assert clear_choices(made_up(np.random.default_rng(0), factors)) == [0, 0, 0, 0, 1, 1, 1, 1]


def both(name, scenario, **options):
    options |= {"bound": False, "baselines": False, "progress": False, "batch": 24, "setups": 24}
    return [uce.ber_study(name, scenario, tuned=on, **options) for on in (True, False)]


def bers(results):
    return np.array([row["expected_ber"] for row in results.rows if row["family"] != "linear"])


@pytest.mark.parametrize("seed", range(2))
def test_tuned_is_not_worse_than_published(seed):
    scenario = uce.Scenario(aps=16, users=6, subcarriers=32)
    name = "power-control@iterations=8,rounds=3"
    tuned, published = both(name, scenario, powers=[-10, -4, 2], seed=seed)
    assert (bers(tuned) <= 1.02 * bers(published)).all()


def test_tuning_lowers_the_ber_where_it_can_and_records_its_choice():
    scenario = uce.Scenario(aps=16, users=8, subcarriers=32, taps=1)
    tuned, published = both("max-power", scenario, powers=[-9, -3, 3])
    assert (tuned.rows[0]["method"], published.rows[0]["method"]) == (
        "Maximum power, tuned",
        "Maximum power",
    )
    assert (bers(tuned) < 0.95 * bers(published)).all()
    chosen = [point["methods"][0]["method"]["noise_weight"] for point in tuned.data["points"]]
    assert chosen == [3, 3, 3]

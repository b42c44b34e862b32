"""Users whose antennas are stacked in rows, or who each have a variable of their own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import unfolded_ce as uce
from tests.readers import files
from tests.support import normal

RNG = np.random.default_rng
pytestmark = pytest.mark.usefixtures("cli")  # for its empty folder


def drawn(path, **flags):
    return uce.draw(None, 2, channels=path, snr=10, **flags)[0].coefficients


@pytest.mark.parametrize(
    ("shape", "axes", "advice"),
    [
        (
            (4, 40),
            "users,antennas,setups",
            r"--axes users,antennas.*reshape\(G, USERS, ANTENNAS, 40",
        ),
        ((6, 32, 12), "users,user-antennas,antennas,setups", "USERS, USER_ANTENNAS, 32, 12"),
        ((3, 32, 12), "users,aps,antennas,setups", r"reshape\(G, 3, APS, ANTENNAS, 12"),
    ],
)
def test_an_axis_that_may_hold_two_is_refused_with_the_reshape_to_make(shape, axes, advice):
    files.save_v5("in.mat", {"G": normal(RNG(0), *shape)})
    with pytest.raises(uce.InputError, match=advice):
        uce.draw(None, 1, channels="in.mat", axes=axes, snr=10)


@pytest.mark.parametrize("more", [{}, {"streams": 2}, {"select": "users=1:3,user-antennas=1"}])
def test_antennas_per_user_splits_the_rows(more):
    values = normal(RNG(0), 3, 2, 8, 5)
    np.save("apart.npy", values)
    files.save_v5("rows.mat", {"G": values.reshape(6, 8, 5)})
    assert_allclose(
        drawn("rows.mat", axes="users,antennas,setups", antennas_per_user=2, **more),
        drawn("apart.npy", axes="users,user-antennas,antennas,setups", **more),
    )


def test_it_splits_paths_with_their_delays_and_a_pool():
    gains, delays = normal(RNG(0), 9, 2, 8, 3), RNG(0).uniform(0, 1e-6, (9, 2, 3))
    np.savez("apart.npz", a=gains, tau=delays)
    np.savez("rows.npz", a=gains.reshape(18, 8, 3), tau=delays.reshape(18, 3))
    flags = {"variable": "a", "bandwidth": 1e6, "subcarriers": 8, "occupied": 4, "users": 2}
    assert_allclose(
        drawn("rows.npz", axes="positions,antennas,paths", antennas_per_user=2, **flags),
        drawn("apart.npz", axes="positions,user-antennas,antennas,paths", **flags),
    )


def test_rows_that_do_not_divide_or_are_split_already_are_refused(cli):
    np.save("in.npy", normal(RNG(0), 3, 2, 8))
    command = "evaluate --methods zf --channels in.npy --snr 10 --antennas-per-user 4 --axes"
    cli(command, "setups,users,antennas").refused("2 rows", "does not divide")
    cli(command, "users,user-antennas,antennas").refused("contradicts")


def test_variables_of_one_shape_stack_as_a_first_axis():
    values = normal(RNG(0), 2, 8, 5)
    np.save("whole.npy", values)
    files.save_v5("each.mat", {"g1": values[0], "g2": values[1], "short": values[0, :4]})
    axes = "users,antennas,setups"
    assert_allclose(drawn("each.mat", variable="g1, g2", axes=axes), drawn("whole.npy", axes=axes))
    with pytest.raises(uce.InputError, match=r"g1 \[8 x 5\] and short \[4 x 5\] differ"):
        drawn("each.mat", variable="g1,short", axes=axes)


def test_the_limits_count_streams_and_one_setup_is_one(cli):
    shown = (
        cli("generate --users 100 --antennas-per-user 4 --setups 1 --out in.npz").succeeded().out
    )
    assert "Wrote 1 setup to" in shown
    cli("generate --users 100 --antennas-per-user 4 --streams 4 --out big.npz").refused("limit")


@pytest.mark.parametrize(
    ("name", "flags", "users"),
    [
        ("stacked_rows.mat", {"antennas_per_user": 2}, 3),
        ("variable_per_user.mat", {"variable": "g1,g2"}, 2),
    ],
)
def test_the_shared_cases(case, name, flags, users):
    assert drawn(case(name), axes="users,antennas,setups", **flags).shape == (2, 1, users, 32)

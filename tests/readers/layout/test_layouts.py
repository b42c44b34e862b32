import shlex

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import unfolded_ce as uce
from tests.readers import files
from tests.support import FIXTURES, normal, problem, results, tensors
from unfolded_ce import InputError
from unfolded_ce.channel.streams import Stream
from unfolded_ce.readers.channels import TrainingSplit

AXES = "setups,users,antennas"
TRAIN = "train --stages 1 --layers 2 --steps 1 --batch 1 --validation-setups 2"
EVALUATE = "study sweep --vary receiver --values common --methods zf"
pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")


def test_repeated_axes_merge_and_any_axis_can_be_sliced(read, flat):
    np.save("in.npy", flat.reshape(3, 2, 2, 12).transpose(1, 3, 0, 2))
    axes = "users,antennas,setups,users"
    assert_array_equal(read("in.npy", axes)[:, 0], flat)
    found = read("in.npy", axes, select="setups=-1,users=1:,antennas=0:8:2")
    assert_array_equal(found[:, 0], flat[2:, 1:, :8:2])
    assert_array_equal(read("in.npy", axes, select="users2=0")[:, 0], flat[:, ::2])
    for wrong in ("users=4", "users=2:9", "time=0", "users"):
        with pytest.raises(InputError, match="--select"):
            read("in.npy", axes, select=wrong)


def test_several_files_are_a_first_axis(read, flat):
    for number, user in zip((1, 2, 9, 10), range(4), strict=True):
        files.save_v5(f"ue{number}.mat", {"H": flat[:, user]})
    assert_array_equal(read("ue*.mat", "users,setups,antennas")[:, 0], flat)
    assert_array_equal(
        read(["ue2.mat", "ue1.mat"], AXES.split(","))[:, 0], flat.swapaxes(0, 1)[[1, 0]]
    )
    files.save_v5("ue9.mat", {"H": flat[:2, 0]})
    with pytest.raises(InputError, match=r"ue9.mat is \[2, 12\]"):
        read("ue*.mat", "users,setups,antennas")


def test_time_steps_are_not_setups(study):
    np.save("in.npy", normal(np.random.default_rng(0), 2, 5, 3, 8))
    flags = "--channels in.npy --axes setups,time,users,antennas --snr 0"
    study(f"{EVALUATE} {flags} --out out").succeeded()
    (method,) = results("out")["points"][0]["methods"]
    assert (np.shape(method["errors"]), method["bits_per_user"]) == ((2, 3), 10)
    study(f"{TRAIN} {flags} --select setups=0").refused("has one setup")


def pool():
    """Each of the 30 usable rows has its number as its first value."""
    values = normal(np.random.default_rng(0), 50, 12)
    values[:, 0] = np.arange(50)
    values[0::5, 3], values[1::5] = np.nan, 0
    np.save("pool.npy", values)
    return {row for row in range(50) if row % 5 > 1}


def test_users_are_drawn_from_the_usable_rows_of_a_pool(opened, read):
    usable, options = pool(), {"users": 4, "setups": 60}
    rows = read("pool.npy", "positions,antennas", **options)[:, 0, :, 0].real
    assert set(rows.ravel()) == usable and all(len(set(setup)) == 4 for setup in rows)
    assert_array_equal(read("pool.npy", "users,antennas", **options)[:, 0, :, 0], rows)
    assert (read("pool.npy", "users,antennas", **options, seed=1)[:, 0, :, 0] != rows).any()
    source = opened("pool.npy", "positions,antennas", users=4)
    assert "30 positions (20 left out" in source.summary
    split = TrainingSplit(source, 64)
    training, validation = (
        {int(v.real) for i in range(60) for v in split.channel(0, s, i).coefficients[0, 0, :, 0]}
        for s in (Stream.TRAINING, Stream.VALIDATION)
    )
    assert training | validation == usable and not training & validation
    for axes, users, cause in [("users", None, "give --users K"), ("positions", 31, "only 30")]:
        with pytest.raises(InputError, match=cause):
            opened("pool.npy", f"{axes},antennas", users=users)


def test_the_case_of_a_pool(opened, case):
    values = np.load(case("pool.npy"))
    usable = np.flatnonzero(np.isfinite(values).all(1) & values.any(1))
    assert_array_equal(opened(case("pool.npy"), "positions,antennas", users=4).pool, usable)


def test_a_normalised_channel_needs_only_the_snr(cli, flat):
    np.savez("in.npz", H=flat)
    command = f"precode in.npz --axes {AXES} --method zf-linear --modulation qpsk --out out.npz"
    cli(f"{command} --snr 60").succeeded()
    out = np.load("out.npz")
    assert out["occupied"].tolist() == [0]
    assert_allclose((np.abs(out["waveform"]) ** 2).sum((1, 2)), 1, rtol=1e-5)
    assert_allclose(out["beta"][:, None, None] * flat @ out["waveform"], out["symbols"], atol=1e-3)


@pytest.mark.parametrize("held", [False, True])
def test_precode_takes_many_symbols_for_each_channel(cli, held):
    data = problem()
    slot = np.stack([data["symbols"], 1j * data["symbols"][..., ::-1]], 1)
    np.savez("in.npz", **{**data, "symbols": slot})
    flags = "--hold-power" * held
    cli(f"precode in.npz --ckpt 2bit-fast --precision float64 --out out.npz {flags}").succeeded()
    out, channel, network = np.load("out.npz"), tensors(data)[0], uce.load("2bit-fast")
    later = uce.hold_power(network, channel, slot[:, 0])
    wanted = later(slot[:, 1]) if held else uce.precode(network, channel, slot[:, 1])
    assert_allclose(out["waveform"][:, 1], wanted.waveform, atol=1e-9)
    assert np.array_equal(out["power"][:, 0], out["power"][:, 1]) == held
    assert_array_equal(out["occupied"], data["occupied"])
    cli("precode in.npz --method zf --modulation qpsk --ofdm-symbols 3 --out out.npz").succeeded()
    assert np.load("out.npz")["symbols"].shape == (2, 3, 3, 10)


def test_a_refusal_names_all_that_is_missing(cli, flat):
    np.savez("in.npz", H_re=flat.real, H_im=flat.imag)
    flags = "--imaginary H_im", "--axes", "--subcarriers", "--occupied", "--antennas-per-ap"
    outcome = cli("precode in.npz --ckpt 2bit --out out.npz")
    outcome.refused(*flags, "--noise-power", "--antenna-power", "--snr", "--modulation")


def test_inspect_assumes_nothing_of_our_own_file(study):
    np.savez("my file.npz", **problem(), note="text")
    shown = study("inspect", "my file.npz").succeeded().out
    (line,) = [line for line in shown.splitlines() if "--channels" in line]
    study(f"{EVALUATE} --setups 1", *shlex.split(line[line.index("--channels") :])).succeeded()
    assert "assumes" not in shown and "taps [2 x 3 x 3 x 8]" in shown


def test_any_overlap_with_the_training_data_warns(study):
    data = problem(setups=6)
    np.savez("in.npz", **data)
    files.save_v5("copy.mat", {**data, "taps": data["taps"][3:, :, 1:], "noise_power": 1e-12})
    study(f"{TRAIN} --channels in.npz --select setups=:4 --out run").succeeded()
    np.savez("other.npz", **problem(1))
    study("train --init run/best.ckpt --channels other.npz --steps 0 --out more").succeeded()
    for ckpt, flags, overlaps in [
        ("run", "in.npz --setups 2", True),
        ("run", "copy.mat", True),
        ("more", "in.npz", True),
        ("run", "in.npz --select setups=4:", False),
        ("run", "other.npz", False),
    ]:
        outcome = study(f"{EVALUATE} --ckpt {ckpt}/best.ckpt --channels {flags}").succeeded()
        assert ("was trained on" in outcome.err) == overlaps


def test_a_checkpoint_with_only_a_digest_warns_on_part_of_its_file(study, opened):
    np.savez("in.npz", **problem(setups=3))
    content = torch.load(FIXTURES / "format-1" / "last.ckpt", weights_only=True)
    own = dict.fromkeys(("subcarriers", "occupied", "antennas_per_ap", "noise_power"))
    content["training"]["channel_digest"] = opened("in.npz", None, **own, antenna_power=None).digest
    torch.save(content, "old.ckpt")
    assert "was trained on" in study(f"{EVALUATE} --ckpt old.ckpt --channels in.npz --setups 1").err


def test_tuning_on_a_file_says_that_it_sees_the_test_setups(study):
    np.savez("in.npz", **problem())
    command = "study tune --channels in.npz --bits 2 --methods max-power --factors 1 --out out"
    assert "that evaluate tests on" in study(command).succeeded().err

"""What `inspect` suggests, on files built to other programs' layouts and on the shared cases."""

import itertools
import re
import shlex

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import io

import unfolded_ce as uce
from tests.readers import files
from tests.readers.files import cell
from tests.support import normal
from unfolded_ce.channel.streams import Stream
from unfolded_ce.readers.channels import open_channels
from unfolded_ce.readers.options import ChannelFile

pytestmark = pytest.mark.filterwarnings("ignore::unfolded_ce.ChannelWarning")
RNG = np.random.default_rng


@pytest.fixture
def suggested(cli):
    """The flags that it suggests, the source that they open, and all that it says."""

    def run(path):
        shown = cli("inspect", path).succeeded().out
        (line,) = [line for line in shown.splitlines() if "--channels" in line]
        words = shlex.split(line[line.index("--channels") :])
        flags = {k[2:].replace("-", "_"): v for k, v in zip(words[::2], words[1::2], strict=True)}
        options = {"path": flags.pop("channels"), **flags}
        return flags, open_channels(ChannelFile.from_mapping(options)), shown

    return run


def amplitudes(source, step=0):
    channel = source.channel(0, Stream.TEST, 0, step)
    return channel.coefficients[0].numpy() * (channel.noise_power / channel.antenna_power) ** 0.5


def response(gains, delays, source):
    """[bins, antennas] of paths [antennas, paths]."""
    frequencies = ((source.layout.occupied + 32) % 64 - 32) * 30e3
    return np.exp(-2j * np.pi * np.outer(frequencies, delays)) @ gains.T


@pytest.mark.parametrize("save", [files.save_nested_v5, files.save_v73])
@pytest.mark.parametrize("paths", [(6, 6, 6), (6, 9, 2)])
def test_quadriga_with_delays_by_snapshot_and_unequal_paths(suggested, save, paths):
    users = np.empty((1, 3), [("coeff", object), ("delay", object)])
    for k, count in enumerate(paths):
        users[0, k] = 1e-5 * normal(RNG(k), 1, 8, count, 2), RNG(k).uniform(0, 1e-6, (count, 2))
    save("in.mat", {"c": users})
    _, source, shown = suggested("in.mat")
    assert "QuaDRiGa" in shown
    for step in range(2):
        for k, (gains, delays) in enumerate(users[0]):
            wanted = response(gains[0, ..., step], delays[:, step], source)
            assert_allclose(amplitudes(source, step)[:, k], wanted, atol=1e-12)


@pytest.mark.parametrize("uplink", [False, True])
def test_matlabs_cdl_channel(suggested, uplink):
    gains, delays = normal(RNG(0), 3, 23, 16, 2) / 5, RNG(0).uniform(0, 1e-6, 23)
    stored = gains.swapaxes(2, 3) if uplink else gains
    files.save_v5("in.mat", {"pathGains": stored, "pathDelays": delays})
    source = suggested("in.mat")[1]
    assert_allclose(amplitudes(source, 2)[:, 1], response(gains[2, :, :, 1].T, delays, source))


def test_sionnas_uplink(suggested):
    np.save("in.npy", stored := 1e-4 * normal(RNG(0), 1, 1, 32, 2, 2, 1, 16))
    _, source, shown = suggested("in.npy")
    wanted = np.fft.ifftshift(stored.reshape(32, 4, 16), -1).T
    assert_allclose(amplitudes(source), wanted)
    assert "uplink" in shown


def test_dimension_scales_of_hdf5(suggested):
    with h5py.File("in.h5", "w") as file:
        file["H"] = stored = normal(RNG(0), 4, 9, 5)
        for axis, name in zip(file["H"].dims, ("n_antennas", "drop", "ue"), strict=True):
            axis.label = name
    assert_allclose(amplitudes(suggested("in.h5")[1])[0], stored[:, 0].T)


def test_a_path_loss_reads_as_its_negation(suggested, read):
    loss = RNG(0).uniform(80, 120, (16, 5))
    files.save_v5("in.mat", {"PL": loss})
    flags = suggested("in.mat")[0]
    assert (flags["gains"], flags["noise_power"], flags["antennas_per_ap"]) == (
        "loss-db",
        "4e-13",
        "1",
    )
    files.save_v5("gain.mat", {"G": -loss})
    lost, gained = (
        read(name, "aps,users", gains=kind, setups=2)
        for name, kind in (("in.mat", "loss-db"), ("gain.mat", "db"))
    )
    assert_allclose(lost, gained)
    with pytest.warns(uce.ChannelWarning, match="did you mean --gains loss-db"):
        read("in.mat", "aps,users", gains="db", setups=1)


def test_a_shape_that_cannot_tell_says_so_first(suggested):
    files.save_v5("in.mat", {"H": normal(RNG(0), 16, 16, 20)})
    shown = suggested("in.mat")[2]
    assert shown.index("cannot tell") < shown.index("--axes")
    assert "--axes users,antennas,setups" in shown and "--axes antennas,users,setups" in shown
    assert "16 antennas, 16 users, 20 setups" in shown


def test_ragged_cells_get_a_command_for_one(suggested):
    files.save_nested_v5("in.mat", {"H": cell([normal(RNG(0), n, 4) for n in (16, 32)])})
    flags, source, shown = suggested("in.mat")
    assert (flags["variable"], source.layout.antennas) == ("H{1}", 16)
    assert "up to 32" in shown


def test_labels_and_positions_are_no_channel(cli):
    io.savemat("in.mat", {"cell_id": RNG(0).integers(1, 9, (9, 9)), "loc": RNG(0).random((9, 3))})
    cli("inspect in.mat").refused("found no channel")


def test_refusals_name_a_way_on(read):
    np.savez("in.npz", a=normal(RNG(0), 4, 12, 6), tau=np.zeros(5))
    with pytest.raises(uce.InputError, match=r"these shapes would: .*\[4 x 6\]"):
        read("in.npz", "users,antennas,paths", variable="a", bandwidth=1e6)
    np.save("in.npy", np.where(np.arange(12) == 3, np.nan, normal(RNG(0), 3, 4, 12)))
    with pytest.raises(uce.InputError, match="name those axes positions"):
        read("in.npy", "setups,users,antennas")


@pytest.mark.parametrize(
    ("name", "axes", "more"),
    [
        ("wide_gains.npz", "setups,aps,users", {"gains": "power", "antennas_per_ap": "1"}),
        ("path_loss.mat", "aps,users", {"gains": "loss-db", "noise_power": "4e-13"}),
        ("with_string.mat", "setups,users,antennas", {}),
        ("snapshot_delays.mat", "users,1,antennas,paths,time", {"delays": "c.delay"}),
        ("ragged_paths.mat", "users,1,antennas,paths,time", {"delays": "c.delay"}),
        ("cdl.mat", "time,paths,antennas,users", {"delays": "pathDelays", "snr": "10"}),
        ("deepmimo_cells.mat", "aps,positions,1,antennas,subcarriers", {"dc": "first"}),
        ("deepmimo_array.npy", "positions,1,antennas,1", {"users": "4"}),
        ("setups_first.mat", "setups,users,antennas", {}),
        ("uplink.npy", "setups,aps,antennas,users,users,time,subcarriers", {"dc": "middle"}),
        ("measured.nc", "positions,positions,aps", {"users": "4"}),
        ("ragged_cell.mat", "antennas,users", {"variable": "H{1}"}),
        ("struct_array.mat", "users,antennas,setups", {}),
    ],
)
def test_the_shared_cases(suggested, case, name, axes, more):
    assert suggested(case(name))[0].items() >= {"axes": axes, **more}.items()


def test_matlab_strings_are_skipped(read, case):
    path = case("with_string.mat")
    wanted = io.loadmat(path, variable_names=["H"])["H"]
    assert_allclose(read(path, "setups,users,antennas")[:, 0], wanted)


def offered(shown):
    return re.findall(r"^    --axes (\S+)", shown, re.M)


SIONNA = "setups,users,users,aps,antennas,"


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("cdl_h.npy", SIONNA + "time,taps"),
        ("cdl_a.npy", SIONNA + "paths,time"),
        ("many_receivers.npz", "positions,1,aps,antennas,paths,time"),
        ("deepmimo_v1.mat", "positions,antennas,subcarriers"),
        ("deepmimo_channels.npy", "positions,1,antennas,subcarriers"),
        ("parts_second.npy", "setups,parts,users,antennas"),
        ("book.mat", "antennas,setups,users"),
        ("workspace.mat", "users,antennas"),
    ],
)
def test_a_shared_case_that_nothing_settles_is_not_called_known(cli, case, name, first):
    shown = cli("inspect", case(name)).succeeded().out
    assert "known" not in shown and offered(shown)[0] == first


@pytest.mark.parametrize("batch", [(), (3,)])
@pytest.mark.parametrize("uplink", [False, True])
def test_sionnas_shape_settles_nothing_and_its_names_do(cli, batch, uplink):
    ends = (1, 16, 2, 2) if uplink else (2, 2, 1, 16)
    values = normal(RNG(0), *batch, *ends, 3, 20)
    np.save("in.npy", values)
    shown = cli("inspect in.npy").succeeded().out
    start = "setups," * len(batch) + (
        "aps,antennas,users,users" if uplink else "users,users,aps,antennas"
    )
    forms = ("time,subcarriers", "time,taps", "paths,time")
    assert "known" not in shown and offered(shown) == [f"{start},{form}" for form in forms]
    assert "save the paths' delays" in shown
    np.savez("in.npz", h_time=values)
    assert "known one (Sionna)" in (shown := cli("inspect in.npz").succeeded().out)
    assert f"--axes {start},time,taps" in shown


@pytest.mark.parametrize("total", [None, 512])
def test_deepmimos_scale_is_undone_and_named(suggested, total):
    response = 10**-4.5 * normal(RNG(0), 30, 1, 16, 64) / (total or 64) ** 0.5
    np.savez("deepmimo.npz", channel=response, **({"num_subcarriers": total} if total else {}))
    _, source, shown = suggested("deepmimo.npz")
    assert 10 * np.log10(np.mean(abs(amplitudes(source)) ** 2)) == pytest.approx(-90, abs=0.3)
    assert "DeepMIMO divides the power" in shown


@pytest.mark.parametrize("place", range(4))
def test_the_parts_may_be_on_any_axis(suggested, place):
    channel = normal(RNG(0), 60, 4, 16)
    np.save("in.npy", np.stack([channel.real, channel.imag], place))
    assert_allclose(amplitudes(suggested("in.npy")[1])[0], channel[0])


@pytest.mark.parametrize("order", itertools.permutations(range(3)))
def test_scalars_tell_the_axes(suggested, order):
    channel = normal(RNG(0), 25, 6, 32)
    scalars = {"L": 8, "N": 4, "K": 6, "nbrOfRealizations": 25}
    files.save_v5("in.mat", {"H": channel.transpose(order), **scalars})
    flags, source, _ = suggested("in.mat")
    assert_allclose(amplitudes(source)[0], channel[0])
    assert flags["antennas_per_ap"] == "4"


@pytest.mark.parametrize("name", ["H", "Hest", "h_dl", "channel", "csi"])
def test_a_channels_name_beats_a_larger_array(suggested, name):
    np.savez("in.npz", **{name: normal(RNG(0), 4, 16), "At": normal(RNG(1), 16, 80)})
    assert suggested("in.npz")[0]["variable"] == name


@pytest.mark.parametrize(
    "arrays",
    [
        {"At": np.exp(1j * RNG(0).uniform(0, 6, (16, 80)))},
        {"BER": RNG(0).uniform(0, 1e-4, (3, 11)), "curves": RNG(0).uniform(0, 1, (3, 11))},
        {"layer": RNG(0).normal(size=(64, 32))},
        {"waveform": normal(RNG(0), 2, 8, 20), "power": RNG(0).uniform(0, 1e-4, (2, 4))},
    ],
    ids=lambda arrays: next(iter(arrays)),
)
def test_a_file_without_a_channel_gets_no_command(cli, arrays):
    np.savez("in.npz", **arrays)
    outcome = cli("inspect in.npz")
    outcome.refused("found no channel")
    assert "--channels" not in outcome.out

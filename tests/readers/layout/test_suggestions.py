"""What `inspect` suggests, on files built to other programs' layouts and on the shared cases."""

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

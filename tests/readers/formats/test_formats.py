import gzip
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from tests.readers import files
from tests.readers.files import cell
from unfolded_ce import InputError, limits

AXES = "setups,users,antennas"
MATLAB = [files.save_nested_v5, files.save_v73]


@pytest.mark.parametrize(
    ("name", "axes", "options"),
    [
        ("two_parts.npz", AXES, {"variable": "csi_real", "imaginary": "csi_imag"}),
        ("parts_axis.npy", f"{AXES},parts", {}),
        ("tensor.pt", AXES, {}),
        ("cell.mat", AXES, {}),
        ("struct_array.mat", "users,antennas,setups", {}),
        ("version_4.mat", "users,antennas", {}),
        ("netcdf_3.nc", AXES, {"variable": "csi_real", "imaginary": "csi_imag"}),
    ],
)
def test_the_cases_read_as_the_clean_file(read, case, name, axes, options):
    found, clean = read(case(name), axes, **options), np.load(case("clean.npz"))["H"]
    assert_allclose(found[:, 0], clean[: 3 if "setups" in axes else 1], atol=1e-6)


@pytest.mark.parametrize("save", MATLAB)
def test_cells_and_struct_arrays_stack_with_their_own_axes_first(read, flat, save):
    save("in.mat", {"H": cell(flat), "user": cell(flat.transpose(1, 2, 0), "channel")})
    assert_array_equal(read("in.mat", AXES, variable="H")[:, 0], flat)
    assert_array_equal(read("in.mat", "users,antennas,setups", variable="user.channel")[:, 0], flat)
    assert_array_equal(read("in.mat", "users,antennas", variable="H{3}")[0, 0], flat[2])
    one = read("in.mat", "antennas,setups,users", variable="user(2).channel")
    assert_array_equal(one[:, 0, 0], flat[:, 1])
    with pytest.raises(InputError, match="1 x 3 elements, counting from 1"):
        read("in.mat", "users,antennas", variable="H{0}")


@pytest.mark.parametrize("save", MATLAB)
def test_a_cell_matrix_keeps_its_order(read, flat, save):
    save("in.mat", {"H": np.concatenate([cell(setup[:, None]) for setup in flat])})
    assert_array_equal(read("in.mat", AXES)[:, 0], flat)
    assert_array_equal(read("in.mat", "users,antennas", variable="H{2,3}")[0, 0, 0], flat[1, 2])
    assert_array_equal(read("in.mat", "users,antennas", variable="H{4}")[0, 0, 0], flat[0, 1])


@pytest.mark.parametrize("save", MATLAB)
def test_deepmimo(read, flat, save):
    """dataset{station}.user{k}.channel, of 1 x antennas x subcarriers."""
    users = [{"channel": flat[:, k].T[None], "loc": np.ones((1, 3))} for k in range(4)]
    save("in.mat", {"dataset": cell([{"user": cell(users)}])})
    for name in ("dataset.user.channel", "dataset{1}.user.channel"):
        found = read("in.mat", "users,antennas,subcarriers", variable=name, bins="1-3")
        assert_array_equal(found[0], flat)


@pytest.mark.parametrize("save", MATLAB)
def test_unequal_cells_are_refused(read, flat, save):
    save("in.mat", {"H": cell([flat[0], flat[1, :3]])})
    with pytest.raises(InputError, match=r"element 2 is \[3, 12\], but element 1 is \[4, 12\]"):
        read("in.mat", AXES)


def test_netcdf_and_matlab_v4(read, flat):
    files.save_netcdf("in.nc", {"H": np.stack([flat.real, flat.imag], -1)})
    assert_array_equal(read("in.nc", f"{AXES},parts")[:, 0], flat)
    files.save_v4("in.mat", {"H": flat[0]})
    assert_array_equal(read("in.mat", "users,antennas")[0, 0], flat[0])


@pytest.mark.parametrize("zipped", [True, False])
def test_torch_tensors_and_lists_of_them(read, flat, zipped):
    tensor = torch.tensor(flat, requires_grad=True)
    for value in (tensor, list(tensor.detach()), {"run": {"H": tensor.detach().conj().conj()}}):
        torch.save(value, "in.pt", _use_new_zipfile_serialization=zipped)
        assert_array_equal(read("in.pt", AXES)[:, 0], flat)
    torch.save({"H": tensor, "where": Path("x")}, "in.pt", _use_new_zipfile_serialization=zipped)
    with pytest.raises(InputError, match="could run code"):
        read("in.pt", AXES)


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", "git lfs pull"),
        (b"\xef\xbb\xbf1.0,2.0\r\n3.0,4.0\r\n", "text, such as CSV"),
        (b"\n<!DOCTYPE html><html>", "download the raw file"),
        (b"# Created by Octave 7.3.0", "save -v7"),
        (gzip.compress(b"data", mtime=0), "unpack it"),
        (b"\x07\x01\x02" * 99, "numpy.savez"),
        (b"", "empty"),
    ],
)
def test_other_files_are_named_for_what_they_are(cli, content, advice):
    Path("in.mat").write_bytes(content)
    cli("inspect in.mat").refused("in.mat is", advice)
    cli("evaluate --ckpt 2bit --channels in.mat").refused(advice)


def test_a_zip_of_other_files(cli):
    with zipfile.ZipFile("in.zip", "w") as archive:
        archive.writestr("H.mat", "")
    cli("inspect in.zip").refused("H.mat", "unpack it")


@pytest.mark.parametrize("room", [2**20, 2**11])
def test_chunks_are_decompressed_once_if_the_cache_has_room(opened, read, monkeypatch, room):
    values = np.arange(40 * 48).reshape(40, 4, 12) + 1j
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("H", data=values, chunks=(20, 2, 4), compression="gzip")
    sizes, original = [], h5py.Dataset.__getitem__

    def counted(dataset, index):
        sizes.append((found := original(dataset, index)).nbytes)
        return found

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    monkeypatch.setattr(limits, "MAX_CACHED_BYTES", room)
    assert_array_equal(read("in.h5", AXES)[:, 0], values)
    assert max(sizes) <= max(room / 3, values[0].nbytes)
    assert (sum(sizes) < 1.2 * values.nbytes) == (room > values.nbytes)


def test_what_is_read_whole_has_a_cap(read, flat, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LOADED_BYTES", 10_000)
    files.save_v5("small.mat", {"H": flat})
    read("small.mat", AXES)
    large = np.zeros((40, 4, 12), complex)
    files.io.savemat("in.mat", {"H": cell(large)}, do_compression=True)
    torch.save(torch.tensor(large), "in.pt", _use_new_zipfile_serialization=False)
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("H", data=large, chunks=large.shape, compression="gzip")
    for name in ("in.mat", "in.pt", "in.h5"):
        with pytest.raises(InputError, match="over the limit for reading whole"):
            read(name, AXES)

"""A gzip-chunked HDF5 file, read setup by setup and whole.

python -m benchmarks.reading
"""

import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from unfolded_ce.readers.formats.containers import Container
from unfolded_ce.readers.layout.axes import label

AXES, SHAPE = ("setups", "subcarriers", "users", "antennas"), (1000, 64, 4, 32)


def main():
    values = np.random.default_rng(0).standard_normal((*SHAPE, 2), np.float32).view("c8")[..., 0]
    for chunks in (True, (SHAPE[0], 4, 1, 4)):  # h5py's choice, and the worst: all setups in each
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "channels.h5")
            with h5py.File(path, "w") as file:
                file.create_dataset("H", data=values, chunks=chunks, compression="gzip")
            start = time.perf_counter()
            with h5py.File(path) as file:
                shown, _ = file["H"].chunks, file["H"][:]
            middle = time.perf_counter()
            channel = label(Container([str(path)]).variables["H"], AXES, "--axes")
            for setup in range(SHAPE[0]):
                channel.read(AXES[1:], setups=slice(setup, setup + 1))
            ratio = (time.perf_counter() - middle) / (middle - start)
            del channel
        print(f"Chunks {shown}: whole {middle - start:.2f} s; by setup {ratio:.1f} times that")


if __name__ == "__main__":
    main()

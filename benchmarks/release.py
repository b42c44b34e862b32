"""Every precoder's time and output, side by side with those of an earlier commit.

    python -m benchmarks.release a0fbb73
    python -m benchmarks.release a0fbb73 --subcarriers 64 --batch 10
    python -m benchmarks.release 7476877 --only 2bit-messages --against 2bit-ber --aps 400

Each version has a process of its own, and they take turns. A time is the median, and a speed-up
the median of the ratios within a turn. The MSE shows whether the outputs agree up to rounding.
"""

import argparse
import io
import multiprocessing
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
PRECODERS = """
    power-control max-power zf wf-aware unquantised ide2 c2po qcm 2bit 2bit-v3 2bit-ber
""".split()  # noqa: SIM905


def use(folder, threads):
    """Make this process import the package from the `folder`."""
    sys.path.insert(0, str(folder))
    import torch

    import unfolded_ce

    assert Path(unfolded_ce.__file__).is_relative_to(folder)
    torch.set_num_threads(threads)


def timed(name, scenario, batch, is_held):
    """The milliseconds for a setup, and the mean MSE in dB."""
    import torch

    import unfolded_ce as uce
    from unfolded_ce.precoding.loss import expected_mse

    precoder = uce.load(name)
    channel, symbols = uce.draw(uce.Scenario(**scenario), batch)
    with torch.inference_mode():
        send = precoder.hold(channel, symbols.flip(-1)) if is_held else partial(precoder, channel)
        start = time.perf_counter()
        sent = send(symbols)
        milliseconds = 1e3 * (time.perf_counter() - start) / batch
        return milliseconds, float(10 * expected_mse(channel, symbols, sent).mean().log10())


def scenario_of(arguments):
    """A network keeps the paper's densities: 25 users for 49 APs, which are 50 m apart."""
    scenario, aps = {"subcarriers": arguments.subcarriers}, arguments.aps
    if arguments.array:
        return scenario | {"layout": "co-located"}
    return scenario | {"aps": aps, "users": round(aps * 25 / 49), "side": 50 * aps**0.5}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("--only", nargs="+", default=PRECODERS, help="methods and checkpoints")
    parser.add_argument("--against", help="the precoder that the commit runs, if it is another")
    parser.add_argument("--held", action="store_true", help="time a later symbol, at held power")
    parser.add_argument("--array", action="store_true", help="the co-located one")
    parser.add_argument("--aps", type=int, default=49)
    parser.add_argument("--subcarriers", type=int, default=2000)
    parser.add_argument("--batch", type=int, default=1)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--turns", type=int, default=5)
    arguments = parser.parse_args()

    archive = subprocess.check_output(["git", "archive", arguments.commit], cwd=ROOT)
    start = multiprocessing.get_context("spawn").Pool
    with tempfile.TemporaryDirectory() as earlier:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(earlier, filter="data")
        pools = [start(1, use, (folder, arguments.threads)) for folder in (earlier, ROOT)]
        print(f"{'Precoder':16}{'ms then':>9}{'ms now':>9}{'Speed-up':>10}{'MSE change, dB':>16}")
        for name in arguments.only:
            job = scenario_of(arguments), arguments.batch, arguments.held
            sides = [*zip(pools, (arguments.against or name, name), strict=True)]
            turns = [
                [pool.apply(timed, (precoder, *job)) for pool, precoder in sides]
                for _ in range(arguments.turns)
            ]
            (then, mse_then), (now, mse_now) = np.median(turns, 0)
            speed_up = np.median([before[0] / after[0] for before, after in turns])
            print(f"{name:16}{then:9.1f}{now:9.1f}{speed_up:10.2f}{mse_now - mse_then:16.3f}")
        for pool in pools:
            pool.terminate()


if __name__ == "__main__":
    main()

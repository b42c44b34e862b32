"""What the whole link adds to an evaluation's time and memory, at the paper's size.

    python -m benchmarks.link

Each measurement has a fresh process, and the two links take turns. The memory is what the
evaluation adds to the process's peak.
"""

import argparse
import multiprocessing
import statistics
import time
import warnings

import unfolded_ce as uce
from benchmarks.speed import forget_peak, high_water_mark
from unfolded_ce.reporting.tables import as_text

ESTIMATE = {"pilots": 10, "speed": 3, "phase_error": 1}
TRANSMITTER = {"filter_order": 8, "back_off": 0, "predistortion": True, "converter_bits": 7}
WHOLE = uce.Link(**ESTIMATE, **TRANSMITTER, standard="nr", prefix=144)


def measure(name, link, setups):
    """Seconds and MB."""
    warnings.filterwarnings("ignore", ".* has no effect")  # as converters on a constant envelope
    options = {"link": link, "baselines": False, "progress": False}
    uce.evaluate(name, uce.Scenario(aps=2, users=2, subcarriers=600), setups=1, **options)
    before, start = forget_peak(), time.perf_counter()
    uce.evaluate(name, uce.Scenario(), setups=setups, **options)
    return time.perf_counter() - start, (high_water_mark() - before) / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", default=["2bit-v3", "2bit-v3@iterations=6"])
    parser.add_argument("--setups", type=int, default=6)
    parser.add_argument("--turns", type=int, default=2)
    arguments = parser.parse_args()
    table = [["Method", "Ideal: s", "MB", "Whole link: s", "MB"]]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name in arguments.methods:
            jobs = [(name, link, arguments.setups) for link in (uce.Link(), WHOLE)]
            turns = [
                [value for job in jobs for value in pool.apply(measure, job)]
                for _ in range(arguments.turns)
            ]
            table.append([name, *(f"{statistics.median(v):.1f}" for v in zip(*turns, strict=True))])
    print(as_text(table))


if __name__ == "__main__":
    main()

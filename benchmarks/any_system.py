"""The two laws of tests/any_system.py, on many random systems.

    python -m benchmarks.any_system untrained runs/train/best.ckpt 2bit-rounding 2bit-messages

It prints each system that breaks one, by its seed.
"""

import argparse

import torch

import unfolded_ce as uce
from tests.any_system import findings, system


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("networks", nargs="+", help="checkpoints, or untrained for Rounding SQUID")
    parser.add_argument("--systems", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=200, help="we tuned on those below 200")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.systems)
    for name in arguments.networks:
        network, broken = uce.RoundingSquid() if name == "untrained" else uce.load(name), 0
        for seed in seeds:
            failed = {law: by for law, by in findings(network, seed).items() if by > 0}
            broken += bool(failed)
            for law, by in failed.items():
                print(f"{name} {law}, by {by:.1e} beyond chance: seed {seed}, {system(seed)[0]}")
        print(f"{name} breaks a law on {broken} of {len(seeds)} systems.")


if __name__ == "__main__":
    main()

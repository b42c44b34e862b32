"""Systems drawn from all that users bring, each from a seed of its own."""

import math

import numpy as np

import unfolded_ce as uce

SUBCARRIERS = 40  # the laws do not depend on the grid, and a short one is quick
ARRAYS = ("line-of-sight", "line-of-sight", "clustered", "co-located", "near-far", "uneven")


def system(seed):
    """Half are cell-free networks, and half are arrays. The result is the scenario's settings."""
    rng = np.random.default_rng([22, seed])

    def logarithmic(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    common = {"subcarriers": SUBCARRIERS, "taps": int(rng.choice([1, 2, 5]))}
    if rng.uniform() < 0.5:
        aps, each = round(logarithmic(4, 100)), int(rng.choice([1, 1, 2, 4, 8]))
        return common | {
            "aps": aps,
            "antennas_per_ap": each,
            "users": round(logarithmic(2, min(25, max(2, aps * each / 2)))),
            "side": round(logarithmic(100, 1000)),
            "antenna_power": float(f"{logarithmic(1e-4, 1):.2g}"),
        }
    return common | {
        "layout": str(rng.choice(ARRAYS)),
        "antennas_per_ap": int(rng.integers(32, 129)),
        "users": int(rng.integers(2, 9)),
        "snr": round(rng.uniform(10, 60)),
    }


def scenario(seed, **changes):
    return uce.Scenario(**system(seed) | changes)

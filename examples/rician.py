"""A channel model of your own: Rician fading at one array.

unfolded-ce evaluate --ckpt 2bit-v3 --channels examples/rician.py:rician --layout co-located
"""

import numpy as np

K_FACTOR = 4  # the power of the line of sight, over that of the scattering


def rician(scenario, rng):
    """One setup's amplitude gains [taps, users, antennas], with a mean power gain of 1."""
    shape = scenario.taps, scenario.users, scenario.antennas
    taps = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2 * scenario.taps)
    angles = rng.uniform(-np.pi / 3, np.pi / 3, (scenario.users, 1))
    direct = np.exp(1j * np.pi * np.sin(angles) * np.arange(scenario.antennas))
    taps[0] += np.sqrt(K_FACTOR) * direct
    return taps / np.sqrt(1 + K_FACTOR)

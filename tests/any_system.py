"""Two laws that a network must keep in any system, on random systems from 2 antennas upward.

More power never raises its BER, and it is never behind the paper's algorithm. No kind of system is
exempt. Each finding is the excess over what sampling error allows, so it must not be above 0.
"""

import functools
import math

import numpy as np
import torch

import unfolded_ce as uce
from unfolded_ce.channel.crossing import factor_to_crossing
from unfolded_ce.channel.sources import Generated
from unfolded_ce.channel.streams import Stream
from unfolded_ce.link.batches import Sampler
from unfolded_ce.precoding.reception import expected_bers

SETUPS = 12
OVER_THE_CROSSING_DB = (2, 8, 14, 22, 35, 65)  # of an unquantised filter; ours lies 5 dB above it
STANDARD_ERRORS = 3.5  # a system has 21 comparisons, and there are many systems
# Below this, one unlucky symbol of these few decides a rate.
RESOLUTION = 1e-4
MODULATIONS = ("qpsk", "16qam", "qpsk", "64qam", "8psk")


@functools.cache
def system(seed):
    """Its description, and its setups at each power."""
    rng = np.random.default_rng([seed, 45])
    layout = str(rng.choice(["cell-free"] * 3 + ["co-located"] * 2 + ["clustered", "near-far"]))
    antennas = round(math.exp(rng.uniform(math.log(2), math.log(80))))
    each = int(rng.choice([1, 2, 4])) if layout == "cell-free" else antennas
    aps = max(1 + (each == 1), antennas // each)
    users = min(24, math.ceil(aps * each * math.exp(rng.uniform(math.log(0.08), 0))))
    occupied = round(32 * min(1, rng.uniform(0.3, 1.2)))
    modulation, error = MODULATIONS[seed % 5], float(rng.choice([0, 0, 0, 0.01, 0.1]))
    scenario = uce.Scenario(
        **{"side": 50 * aps**0.5} if layout == "cell-free" else {},
        layout=layout,
        aps=aps,
        antennas_per_ap=each,
        users=users,
        taps=4,
        subcarriers=32,
        occupied=occupied,
        modulation=modulation,
    )
    sampler = Sampler(Generated(scenario), seed, modulation, estimate_error=error)
    (examples,) = sampler.draw(Stream.TEST, range(SETUPS))
    channels = [examples.channel.select(slice(n, n + 1)) for n in range(SETUPS)]
    crossing = np.median([factor_to_crossing(each, modulation) for each in channels])
    name = f"{layout} {aps}x{each}, {users} users, {occupied} bins, {modulation}, error {error}"
    return name, [examples.at_power(crossing * 10 ** (db / 10)) for db in OVER_THE_CROSSING_DB]


@torch.inference_mode()
def rates(precoder, seed):
    """[powers, setups] with the modulation's usual receiver."""
    return np.array(
        [expected_bers(precoder, each, each.channel.receiver_in_use) for each in system(seed)[1]]
    )


@functools.cache
def papers_rates(seed, bits):
    return rates(uce.load("power-control", bits=bits), seed)


def _excess(rise):
    """[...] from paired differences [..., setups]."""
    error = rise.std(-1, ddof=1) / math.sqrt(SETUPS)
    return rise.mean(-1) - STANDARD_ERRORS * error - RESOLUTION


def findings(network, seed):
    """By how much the `network` breaks each law in the system of this `seed`."""
    own = rates(network, seed)
    lower, higher = np.triu_indices(len(own), 1)
    return {
        "rises with the power": _excess(own[higher] - own[lower]).max(),
        "is behind the paper's": _excess(own - papers_rates(seed, network.bits)).max(),
    }

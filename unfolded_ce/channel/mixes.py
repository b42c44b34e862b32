"""Random scenarios, for training a network that serves many."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from unfolded_ce.channel.scenario import Scenario

if TYPE_CHECKING:  # the command line lists the mixes without NumPy
    from numpy.random import Generator

# Each modulation's share of the `ber` mix, and the load up to which two phase bits can carry it.
MODULATION_MIX = {
    "bpsk": (0.03, math.inf),
    "qpsk": (0.3, math.inf),
    "8psk": (0.05, 0.3),
    "16qam": (0.26, 0.24),
    "64qam": (0.15, 0.16),
    "256qam": (0.21, 0.12),
}
LOADED_MODULATIONS = {
    "qpsk": (0.4, math.inf),
    "8psk": (0.05, 0.3),
    "16qam": (0.43, 0.2),
    "64qam": (0.12, 0.1),
}


def _logarithmic(rng: "Generator", low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_scenario(base: Scenario, rng: "Generator") -> Scenario:
    """1 to 100 APs of 1 to 8 antennas, 2 to 45 users, 1 to 16 taps and 0.02 mW to 1 W.

    The ends of each range are drawn often, since steps extrapolate badly. A third of the
    scenarios have an area of 40 to 500 m a side. One in ten is a co-located array of 8 to 256
    antennas at an SNR of -10 to 30 dB.
    """
    logarithmic = partial(_logarithmic, rng)

    def edged(value: float, low: float, high: float) -> float:
        return float(rng.choice([low, value, high], p=[0.2, 0.65, 0.15]))

    def count(low: int, high: int) -> int:
        spread = logarithmic if rng.uniform() < 0.6 else rng.uniform
        return int(edged(min(spread(low, high + 1), high), low, high))

    values = base.to_mapping()
    values.update(
        layout="cell-free",
        aps=100 if rng.uniform() < 0.1 else count(1, 100),
        antennas_per_ap=count(1, 8),
        users=count(2, 45),
        taps=count(1, min(16, base.subcarriers)),
        antenna_power=edged(logarithmic(2e-5, 1), 2e-5, 1),
        side=logarithmic(40, 500) if rng.uniform() < 1 / 3 else base.side,
    )
    if rng.uniform() < 0.1:
        values.update(aps=1, antennas_per_ap=count(8, 256))
        values.update(layout="co-located", snr=rng.uniform(-10, 30))
    return Scenario.from_mapping(values)


def hard_scenario(base: Scenario, rng: "Generator") -> Scenario:
    """As `random_scenario`, with ill-conditioned arrays and single subcarriers too.

    A quarter are arrays at -5 to 70 dB: with about as many users as antennas, with users behind
    the same scatterers, or with gains far apart. One in ten has one subcarrier. Some are `base`,
    so that it is seen with an estimate too. None has more taps than `base`, since on a short grid
    they cost expectation propagation much time.
    """
    values, kind = random_scenario(base, rng).to_mapping(), rng.uniform()
    values["taps"] = min(values["taps"], base.taps)
    if kind < 0.25:
        layout = str(rng.choice(["co-located", "clustered", "near-far"], p=[0.3, 0.4, 0.3]))
        users = rng.integers(2, 20)
        spare = rng.uniform(0.8, 1.5) if layout == "co-located" else rng.uniform(2, 12)
        values.update(layout=layout, users=users, aps=1, antennas_per_ap=round(spare * users))
        values.update(snr=rng.uniform(-5, 70))
    elif kind > 0.85:
        values = base.to_mapping()
    elif kind < 0.35:
        values.update(subcarriers=1, occupied=1, taps=1)
        if kind < 0.32:
            users = rng.integers(4, 25)
            values.update(layout="co-located", users=users, aps=1, snr=rng.uniform(0, 30))
            values.update(antennas_per_ap=round(users * rng.uniform(3, 10)))
    return Scenario.from_mapping(values)


def broad_scenario(base: Scenario, rng: "Generator") -> Scenario:
    """As `hard_scenario`, with arrays that have weak antennas, and 2 to 4 subcarriers too."""
    values, kind = hard_scenario(base, rng).to_mapping(), rng.uniform()
    if kind < 0.08:
        users = rng.integers(3, 20)
        values.update(layout="uneven", users=users, aps=1, snr=rng.uniform(10, 55))
        values.update(antennas_per_ap=round(users * rng.uniform(4, 12)))
    elif kind < 0.13:
        size = rng.integers(1, 5)
        values.update(subcarriers=size, occupied=size, taps=1)
    return Scenario.from_mapping(values)


def full_scenario(base: Scenario, rng: "Generator") -> Scenario:
    """As `broad_scenario`, but one in eight is an array with lines of sight, at 10 to 60 dB."""
    values = broad_scenario(base, rng).to_mapping()
    if rng.uniform() < 1 / 8:
        values.update(layout="line-of-sight", aps=1, antennas_per_ap=rng.integers(32, 129))
        values.update(users=rng.integers(2, 9), snr=rng.uniform(10, 60))
    return Scenario.from_mapping(values)


def ber_scenario(base: Scenario, rng: "Generator") -> Scenario:
    """Three in ten are `base` with up to 2.8 times its users, and a quarter are arrays of 64 to
    160 antennas at a load of up to 0.45. The rest are as in `full_scenario`.

    Each has a modulation of its own. A dense one is rare where the load would leave it a floor.
    """
    values, kind = full_scenario(base, rng).to_mapping(), rng.uniform()
    if kind < 0.3:
        values = base.to_mapping()
        values.update(users=round(base.users * max(1, rng.uniform(-0.2, 2.8))))
    elif kind < 0.55:
        antennas = rng.integers(64, 161)
        values = base.to_mapping()
        values.update(layout="co-located", aps=1, antennas_per_ap=antennas)
        values.update(users=round(antennas * _logarithmic(rng, 0.06, 0.45)))
        values.update(occupied=base.subcarriers if rng.uniform() < 0.7 else base.occupied)

    return _with_any_modulation(values, rng, MODULATION_MIX)


def _with_any_modulation(
    values: dict[str, Any], rng: "Generator", mix: dict[str, tuple[float, float]]
) -> Scenario:
    scenario = Scenario.from_mapping(values)
    symbols = scenario.users * scenario.streams * scenario.occupied_count
    load = symbols / (scenario.antennas * scenario.subcarriers)
    odds = [share * (1 if load < most else 0.15) for share, most in mix.values()]
    modulation = rng.choice([*mix], p=[each / sum(odds) for each in odds])
    return Scenario.from_mapping(values | {"modulation": str(modulation)})


def loaded_scenario(base: Scenario, rng: "Generator") -> Scenario:
    """Systems of up to the size of `base`, with 0.06 to 1 user for each antenna.

    Three in ten are `base` with up to 2.6 times its users, and as many are smaller networks. The
    rest are arrays of 2 to 128 antennas, with 30% to all of the bins occupied.
    """
    logarithmic = partial(_logarithmic, rng)
    values, kind = base.to_mapping(), rng.uniform()
    share = logarithmic(0.06, 0.5) if rng.uniform() < 0.8 else rng.uniform(0.5, 1)
    if kind < 0.3:
        values.update(users=round(base.users * max(1, rng.uniform(-0.4, 2.6))))
    elif kind < 0.6:
        aps, each = rng.integers(2, 26), rng.choice([1, 2, 4, 4])
        values.update(layout="cell-free", aps=aps, antennas_per_ap=each, side=50 * math.sqrt(aps))
        values.update(users=min(40, math.ceil(share * aps * each)))
    else:
        antennas = round(logarithmic(2, 16) if rng.uniform() < 0.25 else logarithmic(16, 128))
        layouts = ["co-located", "clustered", "near-far", "uneven"]
        values.update(layout=str(rng.choice(layouts, p=[0.7, 0.1, 0.1, 0.1])))
        values.update(aps=1, antennas_per_ap=antennas, users=min(40, math.ceil(share * antennas)))
        values.update(occupied=math.ceil(base.subcarriers * min(1, rng.uniform(0.3, 1.2))))
    return _with_any_modulation(values, rng, LOADED_MODULATIONS)


class Mix(NamedTuple):
    """How scenarios are drawn around a base."""

    draw: Callable[[Scenario, "Generator"], Scenario]
    estimated: float = 0.0  # share of them that is known with an error of 0.03% to 30%
    # In place of the scenario's power: dB over that of `factor_to_crossing`.
    excess: "Callable[[str, Generator], float] | None" = None
    run: int = 1  # so many setups in a row have one scenario, and so are precoded together


def _near_crossing(modulation: str, rng: "Generator") -> float:
    """Where the noise makes the BER 3e-2 to 1e-5, or so much higher that the distortion decides.

    Dense constellations need the high powers most. Without them, training forgets the second tier.
    """
    high = 0.75 if modulation in ("64qam", "256qam") else 0.2
    return rng.uniform(11, 35) if rng.uniform() < high else rng.uniform(2, 11)


def _near_crossing_at_one_bit(modulation: str, rng: "Generator") -> float:
    """One phase bit needs about 5 dB more than two."""
    return _near_crossing(modulation, rng) + 5


def _along_the_waterfall(modulation: str, rng: "Generator") -> float:
    """Mostly where the errors are, and now and then far beyond, where a floor would show."""
    return rng.uniform(12, 45) if rng.uniform() < 0.35 else rng.uniform(3, 12)


MIXES = {
    "wide": Mix(random_scenario),
    "hard": Mix(hard_scenario, estimated=0.3),
    "broad": Mix(broad_scenario, estimated=0.25),
    "full": Mix(full_scenario, estimated=0.25),
    "ber": Mix(ber_scenario, estimated=0.15, excess=_near_crossing),
    "ber-1bit": Mix(ber_scenario, estimated=0.15, excess=_near_crossing_at_one_bit),
    "loads": Mix(loaded_scenario, estimated=0.2, excess=_along_the_waterfall, run=4),
}

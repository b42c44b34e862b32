"""Random numbers that depend only on (seed, stream, setup index, purpose)."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Stream(IntEnum):
    """Setups of different streams never coincide, whatever the seeds."""

    TRAINING = 0
    VALIDATION = 1
    TEST = 2


class Purpose(IntEnum):
    """Each draw has a generator of its own, so that changing one leaves the others alone."""

    CHANNEL = 0
    DATA = 1
    NOISE = 2
    ESTIMATE = 3
    SCENARIO = 4
    SEARCH = 5
    KNOWLEDGE = 6
    LEAKAGE = 7
    TIME = 8
    EVOLUTION = 9
    RECEIVER = 10
    PILOTS = 11
    AGEING = 12
    PHASE = 13
    FADING = 14
    POWER = 15


def generator(
    seed: int, stream: Stream, index: int, purpose: Purpose, symbol: int = 0
) -> np.random.Generator:
    """The generator for one purpose in OFDM symbol `symbol` of setup `index`."""
    key = (int(stream), index, int(purpose), symbol)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def complex_normal(rng: np.random.Generator, *shape: int) -> NDArray[np.complex128]:
    """Independent CN(0, 1) entries."""
    return (rng.standard_normal((*shape, 2)) * np.sqrt(0.5)).view(np.complex128)[..., 0]


def normal_where(rng: np.random.Generator, live: ArrayLike, *shape: int) -> NDArray[np.complex128]:
    """[*shape, n] `complex_normal` where `live` [n] is true, and 0 elsewhere.

    Nothing is drawn for a dead antenna, so the others get the numbers that they would without it.
    """
    live = np.asarray(live)
    values = np.zeros((*shape, len(live)), complex)
    values[..., live] = complex_normal(rng, *shape, int(live.sum()))
    return values

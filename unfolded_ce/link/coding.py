"""Errors after the 5G LDPC code, by Sionna."""

import functools
import importlib
import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from unfolded_ce.errors import InputError

ITERATIONS = 20
LOWEST, HIGHEST = 0.2, 0.95
CLEAN_BLOCKS, CERTAIN = 8, 20.0  # to try a code on, and the decoder's largest confidence


@functools.cache
def sionna_ldpc() -> Any:
    """Importing it reseeds torch, so that state is put back."""
    try:
        with torch.random.fork_rng(range(torch.cuda.device_count())):
            return importlib.import_module("sionna.phy.fec.ldpc")
    except ImportError as error:
        advice = "pip install sionna-no-rt"
        raise InputError(f"--code-rate needs the extra 'coding' ({error}): {advice}") from None


def block_size(bits: int, rate: float) -> tuple[int, int]:
    """The information and code bits of the fewest equal blocks that a user's `bits` hold."""
    most = 8448 if rate > 0.34 else 3824  # the first base graph ends at a rate of 1/3
    length = bits // math.ceil(bits * rate / (most - 1))
    size = min(max(round(rate * length), math.ceil(LOWEST * length)), math.floor(HIGHEST * length))
    if size < 12:
        raise InputError(
            f"the LDPC code needs 12 information bits, but a user's {bits} bits in an OFDM symbol "
            f"hold {size} at rate {rate:g}: use more subcarriers, or a higher rate or modulation"
        )
    return size, length


@functools.lru_cache(maxsize=4)
def _code(size: int, length: int) -> tuple[Any, Any]:
    ldpc, where = sionna_ldpc(), {"device": "cpu", "precision": "single"}
    encoder = ldpc.LDPC5GEncoder(size, length, **where)
    return encoder, ldpc.LDPC5GDecoder(encoder, num_iter=ITERATIONS, **where)


def coded_errors(confidence: NDArray[np.float64], rate: float) -> dict[str, Any]:
    """Each user's wrong information bits and blocks, from its `confidences` [K, bits].

    The bits that were sent are uniform, so they count as any codeword, interleaved and scrambled.
    Uncoded counts are therefore the same with and without the code.
    """
    users, bits = confidence.shape
    size, length = block_size(bits, rate)
    encoder, decoder = _code(size, length)
    rng, blocks = np.random.default_rng(0), bits // length
    mixed = confidence[:, rng.permutation(bits)[: blocks * length]].reshape(users, blocks, length)
    message = torch.from_numpy(rng.integers(2, size=(users, blocks, size))).float()
    ratios = torch.from_numpy(mixed).float() * (2 * encoder(message) - 1)
    wrong = (torch.cat([*map(decoder, ratios.split(4))]) != message).sum(-1)
    return {
        "coded_errors": wrong.sum(-1).tolist(),
        "block_errors": wrong.count_nonzero(-1).tolist(),
        "coded_bits_per_user": blocks * size,
        "blocks_per_user": blocks,
    }


def check_code(bits: int, rate: float) -> None:
    """Refuse a code that loses blocks without any noise, as some short ones of high rate do."""
    size, length = block_size(bits, rate)
    if any(coded_errors(np.full((CLEAN_BLOCKS, length), CERTAIN), rate)["block_errors"]):
        raise InputError(
            f"the 5G LDPC code of {size} bits in {length} loses blocks even without noise, since "
            "it punctures too many: use a lower --code-rate, or more subcarriers"
        )

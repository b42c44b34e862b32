from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import unfolded_ce as uce
from tests import dense
from tests.support import problem, system, tensors
from unfolded_ce import limits

pytestmark = pytest.mark.filterwarnings("ignore::unfolded_ce.ChannelWarning")
PRECODERS = {
    "exact": lambda: uce.power_control(rounds=2, iterations=1),
    "first": lambda: uce.Unfolded(stages=1, layers=1),
    "second": lambda: uce.Propagation(2, 2),
    "real": lambda: uce.Propagation(1, 2),
}


class Largest(TorchDispatchMode):
    """The most entries of complex64 that any tensor's storage could hold."""

    entries, name = 0, ""

    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        result = operation(*arguments, **(options or {}))
        for value in tree_leaves(result):
            size = value.untyped_storage().nbytes() // 8 if torch.is_tensor(value) else 0
            if size > self.entries:
                self.entries, self.name = size, f"{operation} {tuple(value.shape)}"
        return result


@pytest.mark.parametrize("kind", PRECODERS)
@given(draw=st.data(), as_response=st.booleans())
def test_no_tensor_passes_the_least_limit_that_accepts_its_setup(kind, draw, as_response):
    taps = draw.draw(st.sampled_from([1, 4, 32, 40]))
    sizes = {name: draw.draw(st.sampled_from([1, 3, 12])) for name in ("users", "aps", "per_ap")}
    size = draw.draw(st.sampled_from([48, 600]))
    data = problem(setups=1, taps=taps, subcarriers=size, **sizes)
    data |= {"occupied": np.arange(size), "symbols": np.ones((1, sizes["users"], size), complex)}
    channel, symbols = tensors(data, torch.float32)
    if as_response:
        response = dense.response(data["taps"][0], data["occupied"], size)
        channel = uce.channel_from_response(response, **system(data))
    shape = taps, channel.users, channel.antennas, channel.aps, size, as_response
    precoder, limit = PRECODERS[kind](), max(1000, *limits.working_arrays(*shape).values())
    with mock.patch.object(limits, "MAX_ENTRIES", limit), Largest() as largest, torch.no_grad():
        try:
            precoder(channel, symbols)
        except uce.InputError as error:
            assert "expectation propagation" in str(error)
    assert largest.entries <= limit, largest.name


@pytest.mark.parametrize(
    ("sizes", "array"),
    [
        ({"taps": 32, "users": 1024, "subcarriers": 64}, "the taps' pairs"),
        ({"taps": 32, "users": 45, "antennas": 196, "subcarriers": 100_000}, "delayed signals"),
    ],
)
def test_the_tap_operators_arrays_count(sizes, array):
    with pytest.raises(uce.InputError, match=array):
        limits.check_sizes(**{"antennas": 4, "aps": 1, **sizes})

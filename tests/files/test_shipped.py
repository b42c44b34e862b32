"""People cite the shipped checkpoints, so their waveforms stay as they were released."""

import numpy as np
import pytest

import unfolded_ce as uce
from tests.support import FIXTURES, ROUNDING, precoder
from unfolded_ce.precoding.catalogue import SHIPPED

PINNED = np.load(FIXTURES / "waveforms.npz")
SYSTEM = {"aps": 8, "users": 4, "subcarriers": 24, "side": 140}


def waveform(name):
    """At a low and at a high power, since a network may take other ways there."""
    found = []
    for power in ("-12dBm", "17dBm"):
        scenario = uce.Scenario(**SYSTEM, antenna_power=power)
        channel, symbols = uce.draw(scenario, 1, precision="float64")
        found.append(uce.precode(precoder(name), channel, symbols).waveform)
    return np.concatenate(found)


@pytest.mark.parametrize("name", [*SHIPPED, "rounding"])
def test_the_waveform_is_that_of_the_release(name):
    found = waveform(ROUNDING if name == "rounding" else name)
    np.testing.assert_allclose(found, PINNED[name], rtol=1e-4, atol=1e-9)

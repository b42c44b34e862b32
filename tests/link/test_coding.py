import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.processes import Process
from tests.programs import first_coded_evaluation
from tests.support import SMALL, normal, results
from unfolded_ce import InputError
from unfolded_ce.link import coding
from unfolded_ce.link.payload import Payload
from unfolded_ce.link.receiver import confidences
from unfolded_ce.reporting.tables import summary_rows

SWEEP = f"study sweep {SMALL} --methods power-control --modulation 256qam --setups 3"


@pytest.mark.parametrize(("decibels", "least", "most"), [(1, 0.3, 0.7), (2, 0, 0)])
def test_the_waterfall_in_gaussian_noise(decibels, least, most):
    """Sionna's own chain loses 49% of (2400, 1200) blocks at an Eb/N0 of 1 dB, and none at 2."""
    rng = np.random.default_rng(0)
    payload = Payload("qpsk", rng.integers(4, size=(40, 1200)), normal(rng, 40, 1200))
    found = coding.coded_errors(confidences(10 ** (decibels / 20) * payload.symbols, payload), 0.5)
    assert (found["coded_bits_per_user"], found["blocks_per_user"]) == (1200, 1)
    assert least <= np.mean(found["block_errors"]) <= most


def test_a_user_who_hears_nothing_gets_half_its_bits_wrong():
    assert coding.coded_errors(np.zeros((1, 2400)), 0.5)["coded_errors"][0] in range(540, 660)


@given(st.integers(70, 100_000), st.floats(0.2, 0.95))
def test_blocks_fit_the_standard(bits, rate):
    size, length = coding.block_size(bits, rate)
    assert 0.2 <= size / length <= 0.95 and abs(size - rate * length) <= 1
    assert 12 <= size <= (8448 if size / length > 1 / 3 else 3840)
    assert bits % length < bits // length + 1


def test_a_study_counts_coded_errors_and_keeps_the_uncoded_ones(cli, blank_figures):
    outcome = cli(f"{SWEEP} --vary code-rate --values 0.2 0.85 --out coded").succeeded()
    cli(f"{SWEEP} --vary bits --values 2 --out plain").succeeded()
    (strong, weak), (plain,) = (summary_rows(results(name)) for name in ("coded", "plain"))
    assert strong["errors"] == weak["errors"] == plain["errors"]
    assert strong["block_errors"] < weak["block_errors"] <= weak["blocks"] == 9
    assert "BLER" in outcome.out and weak["coded_interval"] == "too few setups with errors"


def test_refusals(cli, monkeypatch):
    command = f"{SWEEP} --vary bits --values 2 --code-rate 0.2"
    cli(f"{command} --modulation bpsk").refused("12 information bits")
    coding.sionna_ldpc.cache_clear()
    coding._code.cache_clear()
    monkeypatch.setitem(sys.modules, "sionna.phy.fec.ldpc", None)
    cli(command).refused("pip install sionna-no-rt")


def test_no_random_state_is_disturbed():
    """Importing Sionna would, so this needs a process that has not done that yet."""
    Process("", program=first_coded_evaluation).finish()


@pytest.mark.parametrize("bits", [24, 48, 76])
def test_a_code_that_fails_without_noise_is_refused(bits):
    with pytest.raises(InputError, match="without noise"):
        coding.check_code(bits, 0.95)
    coding.check_code(bits, 0.6)

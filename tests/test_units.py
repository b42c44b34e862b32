from pathlib import Path

import numpy as np
import pytest

import unfolded_ce as uce
from tests.support import SMALL, results


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("antenna_power", "50mW", 0.05),
        ("antenna_power", "17 dBm", pytest.approx(0.0501187)),
        ("antenna_power", "20\N{MICRO SIGN}W", 2e-5),
        ("antenna_power", "1e-3", 1e-3),
        ("noise_power", "-124dBW", pytest.approx(3.98107e-13, rel=1e-5)),
        ("bandwidth", "20MHz", 20e6),
        ("bandwidth", "30.72 mhz", 30.72e6),
        ("side", "0.2km", 200),
    ],
)
def test_quantities_take_their_units(name, text, value):
    assert getattr(uce.Scenario(**{name: text}), name) == value


@pytest.mark.parametrize("text", ["20MHz", "3dB", "50MW", "1,5mW", "mW"])
def test_a_power_in_anything_else_is_refused(text):
    with pytest.raises(uce.InputError, match="antenna_power"):
        uce.Scenario(antenna_power=text)


def test_flags_configs_and_sweeps_take_them_and_a_forgotten_one_is_refused(study):
    Path("c.yaml").write_text("scenario: {bandwidth: 20 MHz}\nlink: {speed: 1 m/s, delay: 1ms}")
    command = (
        f"study sweep {SMALL} --methods zf --setups 1 --vary antenna-power --values -10dBm 5mW"
    )
    assert "warning" not in study(f"{command} --config c.yaml --out out").succeeded().err
    saved = results("out")
    assert [point["value"] for point in saved["points"]] == pytest.approx([1e-4, 5e-3])
    assert (saved["settings"]["scenario"]["bandwidth"], saved["settings"]["link"]["speed"]) == (
        2e7,
        3.6,
    )
    study(f"{command} --bandwidth 20").refused("write 20MHz")
    study(f"{command} 17").refused("17dBm or 17W")


@pytest.mark.parametrize("command", ["evaluate --methods zf", "train", "generate --out a.npz"])
@pytest.mark.parametrize("power", ["17", "2", "-10"])
def test_a_bare_power_that_reads_as_dbm_is_refused(cli, command, power):
    cli(f"{command} --antenna-power {power}").refused(f"{power}dBm")


@pytest.mark.parametrize(("power", "watts"), [("0.05", 0.05), ("17W", 17), ("20dBm", 0.1)])
def test_a_power_that_is_plain_is_taken(cli, power, watts):
    cli(f"generate {SMALL} --setups 1 --out a.npz --antenna-power {power}").succeeded()
    assert np.load("a.npz")["antenna_power"] == pytest.approx(watts)


@pytest.mark.parametrize(
    ("setting", "meant"),
    [({"delay": 1}, "1ms"), ({"carrier": 3.5}, "3.5GHz"), ({"pilot_power": 20}, "20dBm")],
)
def test_a_bare_number_that_is_implausible_gets_a_warning(setting, meant):
    with pytest.warns(UserWarning, match=meant):
        uce.Link(**setting)

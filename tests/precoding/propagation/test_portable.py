"""The package against examples/portable, which shares no code with it."""

import functools
import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from channel import Channel
from network import precode

import unfolded_ce as uce
from tests.support import ROOT, SMALL, assert_legal, objective
from unfolded_ce.cli.main import main
from unfolded_ce.precoding.error_rate import expected_ber

PORTABLE = ROOT / "examples" / "portable"
NAMES = ("1bit-v3", "2bit-v3", "3bit-v3", "1bit-ber", "2bit-ber")
MODULATIONS = ("bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam")
# The package groups neighbouring bins, and averages over six groups. Here that changes nothing.
SAME_ARITHMETIC = {
    "one tier": {"aps": 9, "users": 7, "taps": 1, "subcarriers": 20, "antenna_power": 1e-4},
    "two tiers": {"aps": 36, "users": 4, "taps": 1, "subcarriers": 20, "side": 120},
    "taps": {"aps": 16, "users": 5, "taps": 3, "subcarriers": 9, "occupied": 5, "side": 150},
    "few bins": {"aps": 9, "users": 7, "taps": 2, "subcarriers": 4, "antenna_power": 1e-4},
    "array": {"layout": "uneven", "antennas_per_ap": 24, "users": 4, "taps": 1, "subcarriers": 15},
}


@pytest.fixture(scope="module")
def portable(tmp_path_factory):
    """The example, called as `packaged` is."""
    folder = tmp_path_factory.mktemp("exports")

    @functools.cache
    def exported(name):
        assert main(["inspect", name, "--out", str(folder / "steps.json")]) == 0
        return json.loads((folder / "steps.json").read_text())

    def run(name, channel, symbols, iterations):
        export = exported(name)
        export = export | {"architecture": export["architecture"] | {"iterations": iterations}}
        grid = channel.occupied.numpy(), channel.subcarriers, channel.antennas_per_ap
        setups = zip(channel.coefficients.numpy(), symbols.numpy(), strict=True)
        results = [
            precode(export, Channel(taps, *grid), own, channel.modulation) for taps, own in setups
        ]
        return uce.Precoded(*(torch.tensor(np.array(each)) for each in zip(*results, strict=True)))

    return run


@torch.no_grad()
def packaged(name, channel, symbols, iterations):
    return uce.load(name, iterations=iterations, search=False, polish=0)(channel, symbols)


def assert_same_samples(portable, name, scenario, iterations):
    inputs = uce.draw(scenario, 2, dtype=torch.float64)
    found, wanted = packaged(name, *inputs, iterations), portable(name, *inputs, iterations)
    torch.testing.assert_close(vars(found), vars(wanted), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("system", SAME_ARITHMETIC)
@pytest.mark.parametrize("name", NAMES)
def test_every_sample_is_the_same(portable, name, system):
    scenario = uce.Scenario(**SAME_ARITHMETIC[system], modulation="16qam")
    assert_same_samples(portable, name, scenario, 8)


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize("name", ["1bit-ber", "2bit-ber"])
def test_every_sample_is_the_same_for_each_modulation(portable, name, modulation):
    scenario = uce.Scenario(**SAME_ARITHMETIC["taps"], modulation=modulation)
    assert_same_samples(portable, name, scenario, 6)


@pytest.mark.parametrize("name", ["2bit-v3", "2bit-ber"])
def test_every_sample_is_the_same_at_the_full_depth_where_the_brake_acts(portable, name):
    array = {"antennas_per_ap": 32, "users": 6, "taps": 1, "subcarriers": 16, "snr": 40}
    assert_same_samples(portable, name, uce.Scenario(layout="line-of-sight", **array), 20)


@pytest.mark.parametrize("name", ["2bit-v3", "2bit-ber"])
def test_those_systems_have_the_tiers_that_they_are_named_for(name):
    network = uce.load(name, iterations=8)
    for system, has_two in (("one tier", False), ("two tiers", True)):
        channel, _ = uce.draw(uce.Scenario(**SAME_ARITHMETIC[system], modulation="16qam"), 2)
        assert ((network.controller.plan(network.task(channel)).log_odds > 0) == has_two).all()


@pytest.mark.parametrize("name", NAMES)
def test_grouping_the_bins_costs_little(portable, name):
    power = "-10dBm" if name.endswith("ber") else "50mW"
    scenario = uce.Scenario(aps=16, users=10, taps=3, subcarriers=160, antenna_power=power)
    channel, symbols = uce.draw(scenario, 4, dtype=torch.float64)
    results = [run(name, channel, symbols, 12) for run in (packaged, portable)]
    if name.endswith("ber"):
        rates = (expected_ber(channel, symbols, s, torch.ones(1, 1), "per-user") for s in results)
        ours, plain = (float(each.mean()) for each in rates)
        assert 1e-5 < plain < 0.1 and ours == pytest.approx(plain, rel=0.15)
    else:
        ours, plain = (10 * float(objective(channel, symbols, s).log10().mean()) for s in results)
        assert ours == pytest.approx(plain, abs=0.8)


def test_the_example_imports_only_numpy_and_scipy():
    files = {path.stem: path.read_text("utf-8") for path in PORTABLE.glob("*.py")}
    imported = set(re.findall(r"^\s*(?:from|import) (\w+)[ .\n]", "".join(files.values()), re.M))
    assert imported - files.keys() - sys.stdlib_module_names == {"numpy", "scipy"}


def test_the_script_writes_what_the_command_writes(cli, monkeypatch, capsys):
    cli(f"generate {SMALL} --taps 1 --setups 2 --modulation 16qam --out in.npz").succeeded()
    cli("inspect 2bit-ber --out steps.json").succeeded()
    named = "--symbol-modulation", "16qam"
    command = "precode in.npz --ckpt 2bit-ber@search=false --precision float64 --out ours.npz"
    cli(command, *named).succeeded()
    script = PORTABLE / "precode.py"
    subprocess.run(
        [sys.executable, script, "steps.json", "in.npz", "plain.npz", *named], check=True
    )
    ours, plain = dict(np.load("ours.npz")), dict(np.load("plain.npz"))
    assert ours.keys() == plain.keys()
    for name, values in ours.items():
        np.testing.assert_allclose(plain[name], values, rtol=1e-4, strict=True)
    assert_legal(plain["waveform"], plain["power"], 2, 0.05)

    cli("inspect 2bit-v2 --out older.json").succeeded()
    for words, cause in (
        (("steps.json", "in.npz", "out.npz"), "--symbol-modulation"),
        (("steps.json", "in.npz", "out.npz", "--symbol-modulation", "qpsk"), "not QPSK"),
        (("older.json", "in.npz", "out.npz"), "-v3 or -ber"),
        (("in.npz", "steps.json", "out.npz"), "not a JSON file"),
        (("steps.json", "in.npz", "in.npz", *named), "would be lost"),
    ):
        monkeypatch.setattr("sys.argv", [str(script), *words])
        with pytest.raises(SystemExit) as refusal:
            runpy.run_path(str(script), run_name="__main__")
        said = capsys.readouterr().err
        assert (refusal.value.code, said.count("\n")) == (2, 1)
        assert cause in said and not Path("out.npz").exists()


@pytest.mark.parametrize("name", ["2bit-v3", "2bit-ber"])
def test_the_docs_define_every_name_in_an_export(cli, name):
    cli(f"inspect {name} --out steps.json").succeeded()
    export = json.loads(Path("steps.json").read_text())
    page = (ROOT / "examples/portable/README.md").read_text("utf-8")
    labels = [label for axis in export["axes"].values() for label in axis["labels"]]
    words = [label for label in labels if not label[0].isdigit()]
    for each in (*export["steps"], *export["conditions"], *export["axes"], *words):
        assert f"`{each}`" in page
    for step in export["steps"].values():
        sizes = [len(export["axes"][axis]["labels"]) for axis in step["axes"]]
        assert list(np.shape(step["value"])) == sizes

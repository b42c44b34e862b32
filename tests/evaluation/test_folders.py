"""A folder answers only for the request that filled it."""

import functools
import shutil

import pytest
import torch

import unfolded_ce as uce
from examples.matched_filter import precode as matched_filter
from tests.networks import Deep, Layered, Sharper
from tests.support import ROOT, SMALL, TINY, counts

pytestmark = pytest.mark.usefixtures("brief_baselines", "no_further_symbols")


def scaled(channel, symbols, bits, factor=1.0):
    return factor * matched_filter(channel, symbols, bits)


def nudged(network):
    with torch.no_grad():
        next(network.parameters()).add_(0.1)
    return network


def request(precoders, **settings):
    return {"precoders": precoders, "baselines": False, **settings}


PAIRS = {
    "method": lambda: (request("zf"), request("mrt")),
    "setting": lambda: (request("ide2@iterations=3"), request("ide2@iterations=4")),
    "bits": lambda: (request("zf"), request("zf", bits=3)),
    "a function's bits": lambda: (request(scaled), request(scaled, bits=3)),
    "baselines": lambda: (request("zf"), request("zf", baselines=True)),
    "order": lambda: (request(["zf", "mrt"]), request(["mrt", "zf"])),
    "label": lambda: (request({"A": "zf"}), request({"B": "zf"})),
    "same label": lambda: (request({"A": "zf"}), request({"A": "mrt"})),
    "depth": lambda: (request("2bit-v3@iterations=4"), request("2bit-v3@iterations=5")),
    "back-off": lambda: tuple(
        request(f"zf-linear@back-off={db},label=A", filter_order=0) for db in (3, 6)
    ),
    "our weights": lambda: (request(uce.load("2bit-fast")), request(nudged(uce.load("2bit-fast")))),
    "their weights": lambda: (request(Layered(2)), request(nudged(Layered(2)))),
    "their arguments": lambda: (request(Deep(layers=2)), request(Deep(layers=3))),
    "function": lambda: (request({"A": scaled}), request({"A": matched_filter})),
    "partial": lambda: tuple(request(functools.partial(scaled, factor=f)) for f in (1.0, 0.5)),
    "tiers": lambda: (request(uce.Tiers("zf", scaled)), request(uce.Tiers("zf", matched_filter))),
    "denoiser": lambda: tuple(
        request(uce.Propagation(2, 3, denoiser=each)) for each in (Sharper(), nudged(Sharper()))
    ),
}


@pytest.mark.parametrize("kind", PAIRS)
def test_another_request_is_refused_and_the_same_one_is_answered(study, capsys, kind):
    first, second = PAIRS[kind]()
    common = {"scenario": TINY, "setups": 1, "out": "out", "progress": False}
    uce.evaluate(**first, **common)
    before = counts("out")
    with pytest.raises(uce.InputError, match="out holds a study with other settings"):
        uce.evaluate(**second, **common)
    uce.evaluate(**PAIRS[kind]()[0], **common)
    assert "Reusing 1 setup " in capsys.readouterr().err
    assert counts("out") == before


def test_python_resumes_the_commands_folder(study, capsys):
    study(f"evaluate {SMALL} --ckpt 2bit-fast --methods ZF --setups 2 --out out").succeeded()
    uce.evaluate(["zf", "2bit-fast"], TINY, setups=2, out="out")
    assert "Reusing 2 setups" in capsys.readouterr().err
    study(f"evaluate {SMALL} --ckpt 2bit-fast --methods mrt --setups 2 --out out").refused("MRT")


def test_another_spelling_is_the_same_request(study, capsys):
    shutil.copy(ROOT / "checkpoints/2bit-fast.ckpt", "net.ckpt")
    for given in ({"Mine": "net.ckpt"}, "./net.ckpt@label=Mine"):
        uce.evaluate(given, TINY, setups=1, baselines=False, out="out")
    assert "Reusing 1 setup " in capsys.readouterr().err

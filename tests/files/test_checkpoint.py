import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import io

import unfolded_ce as uce
from tests.support import ROOT, SHIPPED_SQUID
from unfolded_ce.files.checkpoint import locate, read_checkpoint
from unfolded_ce.files.config import read_config
from unfolded_ce.precoding.catalogue import SHIPPED
from unfolded_ce.training.start import Request, resolve, saved_settings


class Payload:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def edited(**changes):
    return lambda path: torch.save(torch.load(locate("2bit"), weights_only=True) | changes, path)


def flipped(path):
    content = bytearray(locate("2bit").read_bytes())
    weights = uce.load("2bit").steps["push"].base.detach().numpy().tobytes()
    content[content.index(weights)] ^= 1
    path.write_bytes(content)


def with_nan(path):
    weights = uce.load("2bit").state_dict()
    edited(state_dict={name: value * torch.nan for name, value in weights.items()})(path)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: None, "does not exist"),
        (lambda path: path.mkdir(), "is a folder"),
        (lambda path: path.touch(), "empty"),
        (lambda path: path.write_bytes(locate("2bit").read_bytes()[:3000]), "truncated"),
        (flipped, "damaged"),
        (lambda path: path.write_text("bits: 2"), "not an unfolded-ce checkpoint"),
        (lambda path: torch.save({"state_dict": {}}, path), "not an unfolded-ce checkpoint"),
        (lambda path: path.write_bytes(pickle.dumps(Payload())), "pickle"),
        (edited(resume=Payload()), "pickled objects"),
        (edited(format_version=5), "newer"),
        (edited(architecture={"stages": 10**9}), "stages must be at most"),
        (edited(architecture={"stages": 3}), "does not fit"),
        (edited(training={}), "lacks 'config'"),
        (with_nan, "NaN"),
    ],
)
def test_bad_checkpoints_are_refused_with_the_reason(cli, tmp_path, write, cause):
    write(tmp_path / "bad.ckpt")
    cli("evaluate --ckpt bad.ckpt --out out").refused("bad.ckpt", cause)
    assert not {"ran", "out"} & set(os.listdir())


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_checkpoint_was_trained_by_the_config_beside_it(name, tmp_path, monkeypatch):
    checkpoint = read_checkpoint(name)
    monkeypatch.chdir(tmp_path)
    Path("runs/messages").mkdir(parents=True)  # where the first command of 2bit-messages writes
    Path("runs/messages/best.ckpt").write_bytes(checkpoint.path.read_bytes())
    beside = read_config(ROOT / "checkpoints" / f"{name}.yaml", trains=True)
    stored = {k: v for k, v in checkpoint.training["config"].items() if k != "format_version"}
    starts = (resolve(Request(given, tmp_path)) for given in (beside, stored))
    own, saved = (saved_settings(start.network, start.config) for start in starts)
    assert own == saved
    if name not in ("2bit-rounding", "2bit-messages"):  # which take their recipe's range and grid
        assert (own["scenario"]["subcarriers"], own["short_grid"]) == (64, 0)
        assert own["power_range"] is None
    stated = {name: value for name, value in checkpoint.architecture.items() if value is not None}
    assert own["variety"] and stated.items() <= own.items()
    assert name not in SHIPPED_SQUID or uce.load(name).iterations <= (5 if "fast" in name else 20)
    assert uce.load(name).bits == int(name[0])


def test_inspect_shows_and_exports_the_steps(cli):
    assert cli("inspect 2bit --out steps.json steps.mat").succeeded().out.startswith("Wrote")
    shown = cli("inspect 2bit").succeeded().out
    steps = uce.load("2bit").steps
    push = steps["push"].base.detach().exp().numpy()
    assert shown.startswith("The network unfolded (bits = 2") and len(shown.splitlines()) < 50
    assert f"{uce.learned_steps('2bit').values['push'][3, 4]:.3f}" in shown
    with open("steps.json") as file:
        exports = json.load(file), io.loadmat("steps.mat", simplify_cells=True)
    for export in exports:
        assert set(export["steps"]) == set(steps)
        np.testing.assert_allclose(export["steps"]["push"]["value"], push, rtol=1e-6)
        np.testing.assert_array_equal(
            export["steps"]["tilt"]["slope"], steps["tilt"].slope.detach()
        )

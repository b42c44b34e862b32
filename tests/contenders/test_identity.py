"""A network is a class and its arguments, and is known by all the code that it can reach."""

import inspect
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import unfolded_ce as uce
from tests.networks import Deep
from tests.support import ROOT, SMALL, TINY, counts
from unfolded_ce.runtime.imports import import_own
from unfolded_ce.runtime.reach import origins_of

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")

TRAIN = f"train {SMALL} --steps 0 --validation-setups 1"
FILES = {
    "net.py": """
import torch
import tools_a
from tools_b import SCALE
from tools_d import *
TABLE = {}
TABLE["depth"] = 11
def helper(): return 12
def unused(): return 13
class Base(torch.nn.Module):
    size = 14
class Net(Base):
    def forward(self, channel):
        import tools_c  # 15
        return helper(), TABLE, SCALE, tools_a.f(), tools_c.C, STARRED, channel
if __name__ == "__main__":
    channel = 16
""",
    "tools_a.py": "def f(): return 21",
    "tools_b.py": "BASE = 22\nSCALE = BASE\nOTHER = 23",
    "tools_c.py": "C = 24",
    "tools_d.py": "STARRED = 25",
}


@pytest.fixture(autouse=True)
def _own_modules_go_again(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    for name in [name for name in sys.modules if name.startswith("tools_")]:
        del sys.modules[name]


def edit(path, old, new):
    assert old in Path(path).read_text()
    Path(path).write_text(Path(path).read_text().replace(old, new))


@pytest.mark.parametrize("number", [*range(11, 17), *range(21, 26)])
def test_an_edit_counts_if_and_only_if_the_class_can_reach_it(cli, number):
    for name, text in FILES.items():
        Path(name).write_text(text)
    kind = import_own("net.py:Net")
    before = origins_of.__wrapped__(kind)
    edit(next(name for name in FILES if str(number) in FILES[name]), str(number), "99")
    assert (origins_of.__wrapped__(kind).reach == before.reach) == (number in (13, 15, 16, 23))


def test_a_study_reuses_nothing_after_an_edit_to_what_a_subclass_imports(study):
    Path("tools_order.py").write_text("SIGN = 1")
    Path("sub.py").write_text(
        "import tools_order, unfolded_ce as uce\n"
        "class Sub(uce.RoundingSquid):\n"
        "    def priority(self, free): return tools_order.SIGN * free.gains().sum(1)\n"
    )
    study(f"{TRAIN} --network sub.py:Sub --out run").succeeded()
    command = "evaluate --ckpt run/best.ckpt --network sub.py:Sub --setups 2 --out out"
    study(f"{command} --no-waterfall").succeeded()
    edit("tools_order.py", "1", "-1")
    del sys.modules["tools_order"]
    said = study(f"{command} --no-waterfall").succeeded().err
    assert "Reusing no setups" in said and "trained with other code" in said
    assert counts("out") != counts("out/earlier-1")


def test_an_edit_to_another_class_of_a_copy_is_told(cli):
    shutil.copy(inspect.getfile(uce.RoundingSquid), "mine.py")
    cli(f"{TRAIN} --network mine.py:RoundingSquid --out run").succeeded()
    edit("mine.py", "class RoundingSquid(", "def other(): ...\nclass RoundingSquid(")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        uce.load("run/best.ckpt", "mine.py:RoundingSquid")
    edit("mine.py", "ridge=(0, ", "ridge=(0.1, ")
    with pytest.warns(UserWarning, match="trained with other code"):
        uce.load("run/best.ckpt", "mine.py:RoundingSquid")


def test_a_number_of_numpys_and_a_changed_attribute_are_recorded(tmp_path):
    quick = {"steps": 0, "validation_setups": 1, "progress": False, "overwrite": True}
    path = uce.train(Deep(layers=np.int64(6)), TINY, out=tmp_path, **quick).checkpoint
    network = uce.load(path, Deep)
    assert network.layers == 6
    network.layers = 3
    assert uce.load(uce.train(network, TINY, out=tmp_path, **quick).checkpoint, Deep).layers == 3


def test_a_users_file_runs_once(study):
    counting = "with open('runs.txt', 'a') as file: file.write('.')\n"
    texts = [(ROOT / name).read_text() for name in ("examples/rician.py", "tests/networks.py")]
    Path("own.py").write_text(counting + "\n".join(texts))
    own = "--channels own.py:rician --network own.py:Deep --layout co-located --subcarriers 8"
    own += " --taps 2"
    study(f"train {own} --steps 0 --validation-setups 1 --out run").succeeded()
    study(f"evaluate {own} --ckpt run/best.ckpt --setups 1 --no-waterfall").succeeded()
    assert Path("runs.txt").read_text() == ".."


def test_a_crash_shows_the_users_own_frames(cli):
    shutil.copy(ROOT / "tests/networks.py", "own.py")
    outcome = cli(f"{TRAIN} --network own.py:Broken")
    outcome.refused("ZeroDivisionError")
    assert "in forward\n    return 1 / 0" in outcome.err and "torch" not in outcome.err


def test_a_constructors_arguments_are_flags_and_its_help(cli, capsys):
    shutil.copy(ROOT / "tests/networks.py", "own.py")
    cli(f"{TRAIN} --network own.py:Deep --layers 3 --ridge=2e-1 --out run").succeeded()
    assert "layers: 3\nridge: 0.2\n" in Path("run/config.yaml").read_text()
    for flags, own in (("--network own.py:Deep", "--ridge 0.3"), ("", "--share 0.2")):
        with pytest.raises(SystemExit):
            cli(f"train --help {flags}")
        shown = capsys.readouterr().out
        assert own in shown and "--tiers" not in shown and len(shown.splitlines()) < 70

import gc
import multiprocessing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import settings
from tensorboard.summary.writer import event_file_writer

from tests import shortcuts
from tests.support import ROOT
from unfolded_ce.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
torch.set_num_threads(1)  # also for the fixtures that whole modules share
gc.set_threshold(20_000)  # or much of the time goes into searching torch's objects for cycles
# TensorBoard orders one second's files by this counter, as text. A test resumes within that second,
# and would lose its curves where the counter gains a digit.
event_file_writer._global_uid._value = 10**6


def pytest_collection_finish():
    gc.freeze()  # all that has been imported stays, so no search need look at it


@pytest.fixture(autouse=True)
def _one_thread():
    torch.set_num_threads(1)


@pytest.fixture(autouse=True)
def _no_process_stays():
    """One that a failed test had stopped would keep pytest from ending."""
    yield
    for process in multiprocessing.active_children():
        process.kill()


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    def succeeded(self):
        assert self.code == 0, self.err
        return self

    def refused(self, *causes):
        """Exit code 2, and one message that names every cause."""
        assert self.code == 2, self.err
        (message,) = [line for line in self.err.splitlines() if line.startswith("error: ")]
        for cause in causes:
            assert cause in message
        assert "Traceback" not in self.err


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(command, *more):
        capsys.readouterr()
        code = main([*command.split(), *map(str, more)])
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture
def take(monkeypatch):
    """Takes one of the `shortcuts` for the rest of a test."""
    monkeypatch.setattr(shortcuts, "TAKEN", [])

    def taken(shortcut):
        shortcuts.TAKEN.append(shortcut)
        shortcut(monkeypatch)

    return taken


@pytest.fixture(autouse=True)
def _shortcuts_of_every_test(take):
    take(shortcuts.no_waiting_for_the_disk)
    take(shortcuts.constants_found_once)


@pytest.fixture
def no_images(take):
    take(shortcuts.no_images)


@pytest.fixture
def blank_figures(take):
    take(shortcuts.blank_figures)


@pytest.fixture
def brief_baselines(take, request):
    """A whole file may ask for this. The mark `whole_baselines` then spares a test."""
    if not request.node.get_closest_marker("whole_baselines"):
        take(shortcuts.brief_baselines)


@pytest.fixture
def brief_probes(take):
    take(shortcuts.brief_probes)


@pytest.fixture
def no_further_symbols(take):
    take(shortcuts.no_further_symbols)


@pytest.fixture
def study(cli, take):
    """Runs a command without drawing a study's figures."""
    take(shortcuts.no_figures)
    return cli


@pytest.fixture
def reference():
    def load(name):
        path = Path(ROOT.parent, "shared", "reference", name)
        if not path.exists():
            pytest.skip("the outputs of other people's code are not beside this checkout")
        return dict(np.load(path))

    return load


@pytest.fixture
def case():
    def locate(name):
        path = Path(ROOT.parent, "shared", "cases", name)
        if not path.exists():
            pytest.skip("the shared cases are not beside this checkout")
        return path

    return locate

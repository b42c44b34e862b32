"""Work that a test may leave out, because it does not look at it.

A whole command on a tiny system spends nine tenths of its time on figures and on baselines. A test
takes a shortcut through its fixture in conftest.py. Any `Process` that it starts takes it too.
"""

import copy
import functools
from dataclasses import replace

from tests.support import ROOT
from unfolded_ce.cli import main
from unfolded_ce.evaluation import provenance
from unfolded_ce.files import checkpoint
from unfolded_ce.precoding.squid.exact import Exact

TAKEN = []  # by the test that is running
BRIEF_ROUNDS, BRIEF_ITERATIONS = 2, 3


def no_images(patch):
    """A training draws neither its steps nor its curve."""
    patch.setattr("unfolded_ce.training.recorder.Recorder.save_curve", lambda *_: None)
    patch.setattr("unfolded_ce.training.recorder.step_images", lambda _: ())


def no_figures(patch):
    """A study writes its tables and its page, without figures."""
    patch.setattr("unfolded_ce.reporting.report.drawings", lambda *_: ())


def blank_figures(patch):
    """A study puts its figures together, but leaves their files empty."""
    patch.setattr("unfolded_ce.reporting.report._images", lambda _: (b"", b""))


def brief_baselines(patch):
    """The paper's two schemes stop after a few iterations.

    They are then no line to beat, and their `rounds` and `iterations` hardly change their output.
    """
    whole_plan = Exact._plan

    def brief(stage):
        return replace(stage, steps=lambda channel: stage.steps(channel)[:BRIEF_ITERATIONS])

    def plan(scheme, channel):
        amplitude, stages = whole_plan(scheme, channel)
        return amplitude, [brief(stage) for stage in stages[:BRIEF_ROUNDS]]

    patch.setattr(Exact, "_plan", plan)


def brief_probes(patch):
    """One setup decides where a training's powers begin, and the rounds of a short baseline."""
    patch.setattr("unfolded_ce.training.power_range.SAMPLED_SETUPS", 1)
    patch.setattr("unfolded_ce.evaluation.budget.SAMPLED_SETUPS", 1)


def no_further_symbols(patch):
    """A short grid gets no pilots. Under the common receiver, only the rates need them."""
    patch.setattr("unfolded_ce.precoding.reception.pilot_symbols", lambda _: 0)


_read = checkpoint._load
_read_once = functools.cache(_read)
_parser = functools.cache(main.build_parser)
_our_code = functools.cache(provenance._our_code)


def constants_found_once(patch):
    """The flags, the digest of our code and the shipped checkpoints are the same in all tests."""

    def read(path):
        is_shipped = path.parent == ROOT / "checkpoints"
        return copy.deepcopy(_read_once(path)) if is_shipped else _read(path)

    patch.setattr(checkpoint, "_load", read)
    patch.setattr(main, "build_parser", _parser)
    patch.setattr(provenance, "_our_code", _our_code)


def no_waiting_for_the_disk(patch):
    """Only a power cut could tell."""
    patch.setattr("os.fsync", lambda _: None)

import multiprocessing
import os
import shutil
import signal
import time
import warnings
from pathlib import Path

import h5py
import psutil
import pytest
import torch

import unfolded_ce as uce
from examples.matched_filter import precode as matched_filter
from tests.networks import Noisy
from tests.processes import KILL, Process
from tests.programs import dawdling, two_pools
from tests.support import ROOT, SMALL, TINY, counts, plan_of, problem, results
from unfolded_ce.evaluation import cores
from unfolded_ce.runtime.workers import FORKS

pytestmark = [
    pytest.mark.skipif(not FORKS, reason="these look at forks"),
    pytest.mark.usefixtures("brief_baselines", "no_further_symbols"),
]
SWEEP = (
    f"study sweep {SMALL} --methods zf power-control@rounds=2 --ckpt 2bit-fast --modulation 16qam "
    "--vary antenna-power --values 1e-5 1e-1 --errors 400 --min-setups 9 --setups 16"
)


@pytest.mark.parametrize("flags", ["", "--batch 4 --threads 2"])
def test_the_counts_are_the_same_for_any_number_of_workers(study, flags):
    for workers in (1, 3):
        outcome = study(f"{SWEEP} {flags} --workers {workers} --out {workers}").succeeded()
    assert counts("1") == counts("3") and results("3")["processes"] == 3
    assert 2 <= outcome.err.count("Evaluating") <= 12
    assert "Reusing" in study(f"{SWEEP} {flags} --workers 2 --out 3").succeeded().err


def test_workers_run_closures_random_networks_and_an_open_file(study):
    with h5py.File("in.h5", "w") as file:
        file.update(problem(setups=6))
    precoders = [lambda *arguments: matched_filter(*arguments), Noisy(2)]
    for workers in (1, 2):
        uce.evaluate(precoders, channels="in.h5", workers=workers, out=str(workers))
    assert counts("1") == counts("2")


def test_a_workers_warning_and_error_reach_the_caller():
    def grumbling(*arguments):
        if os.getpid() != parent:
            warnings.warn("from a worker", stacklevel=1)
        return matched_filter(*arguments)

    def failing(*arguments):
        return matched_filter(*arguments) if os.getpid() == parent else 1 / 0

    parent, options = os.getpid(), {"baselines": False, "setups": 3, "workers": 2}
    with pytest.warns(UserWarning, match="from a worker"):
        uce.evaluate(grumbling, TINY, **options)
    before = psutil.Process().children()
    with pytest.raises(uce.InputError, match=r"failing failed at test_workers\.py"):
        uce.evaluate(failing, TINY, **options)
    assert psutil.Process().children() == before


def is_alive(process):
    return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


@pytest.mark.parametrize("victim", ["Ctrl-C", "worker", "parent"])
def test_a_stop_loses_no_finished_setup_and_leaves_no_process(study, tmp_path, victim):
    process = Process(SWEEP, "--workers", 2, "--out", tmp_path / "stopped", program=dawdling)
    process.wait_for(Path("stopped/unfinished/0-3.json").exists)
    workers = psutil.Process(process.pid).children()
    assert len(workers) == 2
    if victim == "Ctrl-C":  # which a terminal sends to them all
        for each in (*workers, process):
            each.send_signal(signal.SIGINT)
        assert "same command again" in process.finish(130)
    elif victim == "worker":
        workers[0].kill()
        assert "a worker process was killed" in process.finish(2)
    else:
        process.send_signal(KILL)
        process.finish(-KILL)
    deadline = time.monotonic() + 30
    while any(map(is_alive, workers)):
        assert time.monotonic() < deadline

    saved = len([*Path("stopped/unfinished").glob("[0-9]*.json")])
    assert f"Reusing {saved} setups" in study(f"{SWEEP} --out stopped").succeeded().err
    study(f"{SWEEP} --out whole").succeeded()
    assert counts("stopped") == counts("whole")


@pytest.mark.parametrize(
    ("flags", "gigabytes", "wanted"),
    [
        ("", 64, 8),
        ("--threads 4", 64, 2),
        ("", 1.5, 2),
        ("", 0, 1),
        (SMALL, 64, 1),
        ("--workers 5", 0, 5),
    ],
)
def test_the_default_follows_the_cores_the_memory_and_the_work(
    monkeypatch, flags, gigabytes, wanted
):
    monkeypatch.setattr(cores, "usable_cores", lambda: 8)
    monkeypatch.setattr(cores, "free_memory", lambda: int(gigabytes * 10**9))
    plan = plan_of(*f"evaluate --methods zf {flags}".split())
    assert cores.workers_for(plan, torch.device("cpu")) == wanted
    if "--workers" in flags:
        with pytest.raises(uce.InputError, match="cannot go above 1"):
            cores.workers_for(plan, torch.device("cuda"))


def test_a_worker_of_a_users_own_pool_starts_no_others(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.warns(UserWarning, match="workers has no effect"):
        results = uce.evaluate("2bit-fast", TINY, setups=2, workers=2, progress=False)
    assert results.data["processes"] == 1


def test_the_workers_of_two_threads_end_with_a_killed_parent(cli):
    process = Process("", program=two_pools)
    process.wait_for(Path("ready").exists)
    workers = psutil.Process(process.pid).children()
    process.send_signal(KILL)
    try:
        assert len(workers) == 4
        deadline = time.monotonic() + 30
        while any(map(is_alive, workers)):
            assert time.monotonic() < deadline
            time.sleep(0.05)
    finally:
        for each in filter(is_alive, workers):
            each.kill()
    process.finish(-KILL)


def test_workers_that_are_no_forks_give_the_same_counts(study, monkeypatch):
    """As on macOS and Windows. They take no shortcuts, so no baseline runs."""
    shutil.copy(ROOT / "tests/networks.py", "own.py")
    command = f"study sweep {SMALL} --subcarriers 64 --vary taps --values 2 --setups 3 --methods zf"
    command += " --ckpt 2bit-fast --network own.py:Noisy"
    study(f"{command} --workers 1 --out one").succeeded()
    monkeypatch.setattr("unfolded_ce.runtime.workers.FORKS", False)
    study(f"{command} --workers 2 --out two").succeeded()
    assert counts("one") == counts("two") and results("two")["processes"] == 2

    with h5py.File("in.h5", "w") as file:
        file.update(problem(setups=2))
    assert (
        "no effect" in study("evaluate --methods zf --channels in.h5 --workers 2").succeeded().err
    )

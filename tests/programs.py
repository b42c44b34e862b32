"""What a `Process` runs in place of a plain command. It must be able to import them."""

import random
import sys
import threading
import time
from pathlib import Path

import numpy as np
import torch

import unfolded_ce as uce
from unfolded_ce.cli.main import main
from unfolded_ce.evaluation.journal import Journal
from unfolded_ce.runtime import devices
from unfolded_ce.runtime.workers import started


def unprobed(words):
    """A command that takes its device on trust, up to its first use of a GPU that is not there."""
    devices.check_device = lambda device: print("probed", device, flush=True)
    try:
        main(words)
    except (AssertionError, AttributeError, RuntimeError) as error:
        print("first use of the GPU:", type(error).__name__, error, flush=True)


def dawdling(words):
    """A study or a training that slows down after a while, so that a test has time to stop it."""
    save = Journal.save

    def slow_save(journal, point, index, records):
        save(journal, point, index, records)
        time.sleep(0.3 if index >= 3 else 0)

    def slow_step(module, *_):
        time.sleep(0.3 if module.global_step >= 30 else 0)

    Journal.save, uce.PrecoderModule.on_train_batch_end = slow_save, slow_step
    return main(words)


def first_coded_evaluation(_):
    """Fails if loading and running the channel code moves any global random state."""

    def states():
        return random.getstate(), [*np.random.get_state()[1]], torch.get_rng_state().tolist()

    assert "sionna" not in sys.modules
    before, scenario = states(), uce.Scenario(aps=4, users=2, subcarriers=40)
    uce.evaluate("zf", scenario, setups=1, code_rate=0.5, baselines=False)
    assert states() == before


def two_pools(_):
    """Two threads start two workers each. Then it touches the file `ready`, and waits."""
    both_have_a_pipe, both_have_workers = threading.Barrier(2), threading.Barrier(3)

    def pool():
        with started(abs, 2) as submit:
            both_have_a_pipe.wait()
            submit(1).result()
            both_have_workers.wait()
            time.sleep(300)

    for _ in range(2):
        threading.Thread(target=pool).start()
    both_have_workers.wait()
    Path("ready").touch()
    time.sleep(300)

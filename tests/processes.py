"""Commands in processes of their own, for the tests of signals, locks and ranks.

A new interpreter takes longer to import torch and Lightning than these commands take to run. So
each process is a fork of a server that has imported them once. Only `under_torchrun` starts
afresh, and so takes no shortcuts.
"""

import contextlib
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from tests import shortcuts
from unfolded_ce.cli.main import main

KILL = getattr(signal, "SIGKILL", None)
posix_only = pytest.mark.skipif(KILL is None, reason="Windows has no such signals")
PATIENCE = 600  # seconds

if "forkserver" in multiprocessing.get_all_start_methods():
    CONTEXT = multiprocessing.get_context("forkserver")
    ours = [f"unfolded_ce.{name}" for name in ("api.train", "api.evaluate", "cli.main")]
    CONTEXT.set_forkserver_preload(["pytest", *ours])
else:
    CONTEXT = multiprocessing.get_context("spawn")


def _run(program, words, environment, taken, log):
    os.environ.clear()
    os.environ.update(environment)
    with open(log, "ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    for shortcut in taken:
        shortcut(pytest.MonkeyPatch())
    sys.exit(program(words))


class Process:
    """Runs a command, or another `program` on its words, with further environment `variables`.

    It starts in the test's working folder. The `command` is split at spaces, and `more` is not.
    """

    def __init__(self, command, *more, variables=None, program=main):
        descriptor, name = tempfile.mkstemp()
        os.close(descriptor)
        self._log = Path(name)
        words = [*command.split(), *map(str, more)]
        arguments = program, words, {**os.environ, **(variables or {})}, shortcuts.TAKEN, name
        self._process = CONTEXT.Process(target=_run, args=arguments)
        self._process.start()
        self.pid = self._process.pid

    def send_signal(self, number):
        os.kill(self.pid, number)

    def _output(self):
        return self._log.read_text("utf-8", errors="replace")

    def wait_for(self, condition):
        """Until it holds, while the process is still running."""
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert self._process.is_alive(), self._output()
            assert time.monotonic() < deadline
            time.sleep(0.005)

    def finish(self, code=0):
        """All that it printed, once it has ended with this code."""
        self._process.join(PATIENCE)
        self._process.kill()
        output = self._output()
        self._log.unlink()
        assert self._process.exitcode == code, output
        assert "Traceback" not in output
        return output


def loopback():
    """The variables with which processes meet on this machine."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    interface = {"linux": "lo", "darwin": "lo0"}.get(sys.platform)
    variables = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port)}
    return variables | ({"GLOO_SOCKET_IFNAME": interface} if interface else {})


def two_ranks(command, *more, program=main):
    """With the variables that torchrun gives them."""
    shared = loopback() | {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2"}
    ranks = [shared | {"RANK": rank, "LOCAL_RANK": rank} for rank in "01"]
    return [Process(command, *more, variables=each, program=program) for each in ranks]


def finish(processes):
    """What each has printed, once all have succeeded."""
    return [process.finish() for process in processes]


@contextlib.contextmanager
def under_torchrun(command):
    """Two ranks run the command during this block, as a user starts them. They must succeed."""
    variables = loopback()
    launcher = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1"]
    launcher.append(f"--master-port={variables['MASTER_PORT']}")
    words = [sys.executable, *launcher, "-m", "unfolded_ce", *command.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    process = subprocess.Popen(words, env=os.environ | variables, errors="replace", **pipes)
    try:
        yield
        output, _ = process.communicate(timeout=PATIENCE)
    finally:
        process.kill()
    assert process.returncode == 0 and "Traceback" not in output, output

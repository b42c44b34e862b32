import pytest
import torch

from tests.processes import Process, finish, loopback, two_ranks
from tests.programs import unprobed
from tests.support import SMALL, results
from unfolded_ce.cli.messages import launched, quoted
from unfolded_ce.files.checkpoint import read_checkpoint
from unfolded_ce.runtime.ranks import first_host, ranks

TORCHRUN = {"RANK": "0", "WORLD_SIZE": "2", "LOCAL_RANK": "0", "LOCAL_WORLD_SIZE": "2"}
JOB = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "2", "SLURM_PROCID": "0", "ENVIRONMENT": "BATCH"}
STEP = {**JOB, "SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "2", "SLURM_NODELIST": "127.0.0.1"}


@pytest.fixture
def under(monkeypatch):
    return lambda variables: [monkeypatch.setenv(*pair) for pair in variables.items()]


def test_a_batch_script_is_one_process_and_its_srun_is_several(under):
    under(JOB)
    assert ranks().count == 1
    under({**STEP, "SLURM_PROCID": "1"})
    assert (ranks().rank, ranks().count) == (1, 2)
    under({**TORCHRUN, "WORLD_SIZE": "4"})
    assert (ranks().rank, ranks().count) == (0, 4)


@pytest.mark.parametrize(
    ("nodes", "host"),
    [("a", "a"), ("a,b", "a"), ("gpu[03-05,09],c", "gpu03"), ("r[1,2]n[4-5]", "r1n4")],
)
def test_the_ranks_meet_on_the_first_machine(nodes, host):
    assert first_host(nodes) == host


def srun(command):
    shared = {**STEP, **loopback()}
    tasks = [{**shared, "SLURM_PROCID": rank, "SLURM_LOCALID": rank} for rank in "01"]
    return [Process(command, variables=variables) for variables in tasks]


def test_sruns_tasks_make_one_run(study, no_images, brief_baselines):
    command = f"train {SMALL} --stages 1 --steps 3 --validation-setups 2 --precision float64 --out"
    tasks = srun(f"{command} two")
    study(command, "one").succeeded()
    assert ["Best validation" in output for output in finish(tasks)] == [True, False]
    two, one = (read_checkpoint(f"{name}/last.ckpt").weights for name in ("two", "one"))
    torch.testing.assert_close(two, one, rtol=0, atol=1e-5)
    finish(srun(f"study tune {SMALL} --bits 2 --factors 1 --setups 3 --out study"))
    assert results("study")["processes"] == 2


@pytest.mark.parametrize("variables", [TORCHRUN, STEP])
def test_several_ranks_never_share_one_named_gpu(cli, under, variables):
    under(variables)
    for command in ("train", "evaluate --ckpt 2bit"):
        cli(f"{command} --device cuda:0").refused("2 processes on one GPU")


def test_two_ranks_train_on_a_gpu_each(tmp_path):
    """Without two GPUs they get as far as their first use of one."""
    command = f"train {SMALL} --steps 1 --validation-setups 2 --device cuda --out"
    output = "".join(finish(two_ranks(command, tmp_path / "run", program=unprobed)))
    assert "probed cuda:0" in output and "probed cuda:1" in output
    assert "error:" not in output
    if torch.cuda.device_count() >= 2:
        assert read_checkpoint(tmp_path / "run/last.ckpt").training["step"] == 1
    elif not torch.cuda.is_available():
        assert output.count("first use of the GPU") == 2


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        (TORCHRUN, "torchrun --nproc-per-node 2 -m unfolded_ce train"),
        ({**TORCHRUN, "WORLD_SIZE": "4", "RANK": "2"}, "--nnodes 2 --node-rank 1 --master-addr"),
        (STEP, "srun -n 2 "),
    ],
)
def test_a_printed_command_keeps_its_launcher(under, variables, words):
    under(variables)
    assert words in launched("train")


def test_a_printed_command_keeps_its_device(cli, no_images, brief_baselines):
    assert "--device cpu:0" in cli(f"train {SMALL} --steps 0 --device cpu:0").succeeded().out


@pytest.mark.parametrize(
    ("word", "expected"),
    [(r"runs\a", r"runs\a"), (r"C:\My runs", r'"C:\My runs"'), ("a&b\\", r'"a&b\\"')],
)
def test_words_are_quoted_for_windows(word, expected):
    assert quoted(word, windows=True) == expected

"""What we did not write is never replaced without --overwrite, and what we wrote is never stale."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import io

import unfolded_ce as uce
from tests.support import FIXTURES, SMALL, TINY, results

EVALUATE = f"evaluate --methods zf {SMALL} --setups 1"
GENERATE = f"generate {SMALL} --setups 1"


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *((GENERATE, name) for name in ("a.npz", "a.mat")),
        *(("precode in.npz --method zf", name) for name in ("a.npz", "a.mat")),
        *(("inspect 2bit", name) for name in ("a.json", "a.mat", "a.png", "a.pdf")),
    ],
)
def test_a_command_replaces_its_own_file_but_not_a_users(cli, command, name):
    cli(f"{GENERATE} --out in.npz").succeeded()
    Path(name).write_text("measured last summer")
    before = contents()
    cli(f"{command} --out {name}").refused(name, "--overwrite")
    assert contents() == before
    cli(f"{command} --out {name} --overwrite").succeeded()
    cli(f"{command} --out {name}").succeeded()


def test_a_file_of_ours_that_was_saved_again_is_the_users(cli):
    for name in ("a.npz", "a.mat"):
        cli(f"{GENERATE} --out {name}").succeeded()
    np.savez("a.npz", **dict(np.load("a.npz")), mine=1)
    io.savemat("a.mat", {k: v for k, v in io.loadmat("a.mat").items() if k[0] != "_"})
    for name in ("a.npz", "a.mat"):
        cli(f"{GENERATE} --out {name}").refused("--overwrite")


def test_precode_does_not_replace_generated_channels(cli):
    for name in ("a.npz", "b.npz"):
        cli(f"{GENERATE} --out {name}").succeeded()
    cli("precode a.npz --method zf --out b.npz").refused("--overwrite")


@pytest.mark.parametrize("name", ["results.csv", "ber.tex", "report.html"])
def test_a_study_refuses_before_any_work_where_a_file_is_the_users(study, name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    Path("out/notes.txt").write_text("mine too")
    study(f"{EVALUATE} --out out").refused(name, "--overwrite")
    assert Path("out", name).read_text() == "mine" and not Path("out/unfinished").exists()
    study(f"{EVALUATE} --out out --overwrite").succeeded()
    assert Path("out", name).read_text() != "mine"
    assert Path("out/notes.txt").read_text() == "mine too"


def test_a_table_that_was_edited_is_the_users(study):
    study(f"{EVALUATE} --out out").succeeded()
    study("report out").succeeded()
    Path("out/ber.tex").write_text("with my caption")
    before = contents()
    study("report out").refused("ber.tex")
    assert contents() == before


def test_two_studies_never_share_a_folder(study):
    study(f"{EVALUATE} --out a").succeeded()
    study(f"{EVALUATE} --seed 1 --out b").succeeded()
    before, other = contents("b"), results("b")
    study("report a --out b").refused("other results")
    with pytest.raises(uce.InputError, match="other results"):
        uce.load_results("a").save("b")
    assert contents("b") == before
    study("report a --out b --overwrite").succeeded()
    assert results("b/earlier-1") == other
    assert Path("b/results.csv").read_bytes() == Path("a/results.csv").read_bytes()


def test_overwrite_sets_a_study_with_other_settings_aside(study):
    options = {"setups": 1, "baselines": False, "progress": False, "out": "out"}
    first = uce.evaluate("zf", TINY, **options)
    with pytest.raises(uce.InputError, match="other settings"):
        uce.evaluate("zf", TINY, seed=1, **options)
    uce.evaluate("zf", TINY, seed=1, overwrite=True, **options)
    assert results("out/earlier-1") == first.data != results("out")


def test_a_report_leaves_no_table_of_the_last_one(study, brief_baselines):
    shown = "--aps 4 --users 2 --subcarriers 8 --setups 2 --powers -20 -5 --no-tuned"
    study(f"study ber --methods zf wf-linear {shown} --out out").succeeded()
    assert Path("out/gaps.tex").exists()
    study("report out --show wf-linear").succeeded()
    assert not Path("out/gaps.tex").exists()


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("**/results.json")), ids=lambda p: p.parent.name
)
def test_a_folder_of_an_earlier_release_is_ours(study, path):
    shutil.copytree(path.parent, "old")
    study("report old").succeeded()
    Path("old/.unfolded-ce.json").unlink()
    study("report old").succeeded()

import os
import subprocess
import sys

import pytest

from tests.support import ROOT, SMALL, results
from unfolded_ce.precoding.catalogue import SHIPPED


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def installed(source, folder):
    """Runs the installed command in `folder`, once the package is known to be whole."""
    site = folder / "site"
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile")
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, source)
    assert (site / "unfolded_ce" / "py.typed").exists()
    assert {path.stem for path in site.glob("unfolded_ce/checkpoints/*.ckpt")} == {*SHIPPED}

    outside = {"cwd": folder, "env": {**os.environ, "PYTHONPATH": str(site)}}
    outside["env"].pop("LOKY_MAX_CPU_COUNT", None)  # with all cores, as a user has them
    where = "import unfolded_ce; print(unfolded_ce.__file__)"
    assert run(sys.executable, "-c", where, **outside).startswith(str(site))
    return lambda command: run(next(site.glob("*/unfolded-ce*")), *command.split(), **outside)


def test_a_wheel_evaluates_a_shipped_checkpoint_outside_the_checkout(tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)  # by the sdist
    (wheel,) = tmp_path.glob("*.whl")
    installed(wheel, tmp_path)(f"evaluate --ckpt 2bit {SMALL} --setups 1 --out out")
    assert results(tmp_path / "out")["points"][0]["methods"][-1]["label"] == "Unfolded 2bit"


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_an_install_from_git_finds_its_checkpoints_too(tmp_path):
    assert "push" in installed(f"git+{ROOT.as_uri()}", tmp_path)("inspect 2bit")

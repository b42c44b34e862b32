"""What `train` trains where no network is named, and a copy of its file."""

import inspect
import json
import re
import shutil
from pathlib import Path

import pytest
import torch

import unfolded_ce as uce
from tests.support import ANY_POWER, ROUNDING, counts
from unfolded_ce.files.checkpoint import read_checkpoint

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")
TRAIN = f"train {ANY_POWER} --steps 3 --validate-every 3 --batch 2 --validation-setups 2"


def test_its_file_uses_only_public_names():
    text = Path(inspect.getfile(uce.RoundingSquid)).read_text("utf-8")
    assert re.findall(r"^.*import.*unfolded_ce.*|^from unfolded_ce.*", text, re.M) == [
        "import unfolded_ce as uce"
    ]
    assert {*re.findall(r"\buce\.(\w+)", text)} <= {*uce.__all__}
    assert not re.search(r"\._[a-z]", text)


def test_a_copy_of_its_file_trains_and_scores_the_same(study):
    shutil.copy(inspect.getfile(uce.RoundingSquid), "mine.py")
    system = "--modulation 16qam --receiver per-user"
    for name, flag in {"ours": "", "copy": "--network mine.py:RoundingSquid"}.items():
        study(f"{TRAIN} {system} {flag} --stages 3 --out {name}").succeeded()
        study(
            f"evaluate --ckpt {name}/last.ckpt@label=Same {flag} {ANY_POWER} {system} --setups 2 "
            f"--antenna-power 0.01mW --no-waterfall --out {name}/scores"
        ).succeeded()
    ours, copy = (read_checkpoint(f"{name}/last.ckpt") for name in ("ours", "copy"))
    assert (ours.name, copy.name) == ("rounding", "RoundingSquid")
    torch.testing.assert_close(ours.weights, copy.weights, rtol=0, atol=0)
    ours, copy = (counts(f"{name}/scores")[0]["methods"][-1] for name in ("ours", "copy"))
    assert ours["label"] == "Same" and ours["errors"] == copy["errors"]
    assert ours["mse"] == pytest.approx(copy["mse"], rel=1e-5)


@pytest.mark.usefixtures("brief_probes")
@pytest.mark.parametrize("flag", ["--tiers 1", "--no-prior", "--dither 0.4", "--floor 0.01"])
def test_no_flag_swaps_the_network(cli, flag):
    cli(f"{TRAIN} {flag}").refused("the network rounding has no setting", "--network", "unfolded")
    cli(f"{TRAIN} --steps 0 {flag} --network unfolded").succeeded()


def test_a_config_that_chose_unfolded_by_a_setting_still_trains_it(cli):
    Path("c.yaml").write_text("tiers: 2")
    assert "name that" in cli(f"{TRAIN} --steps 0 --config c.yaml --out run").succeeded().err
    assert read_checkpoint("run/best.ckpt").name == "unfolded"


def test_training_tells_it_the_receiver_and_improves_it():
    scenario = uce.Scenario(aps=9, users=5, side=150, subcarriers=20, modulation="16qam")
    # With fewer setups, rounding decides whether the loss falls.
    brief = {"steps": 60, "batch": 16, "validation_setups": 96, "validate_every": 60}
    common, per_user = (
        uce.train(None, scenario, receiver=each, power_range="waterfall", progress=False, **brief)
        for each in ("common", "per-user")
    )
    for run, has_learned in ((common, False), (per_user, True)):
        assert run.curve[-1]["loss"] < run.curve[0]["loss"] - 0.3
        slopes = run.network.user_scales.steps.slope[0]  # of the scales
        assert bool(slopes.any()) == has_learned


def test_the_export_gives_its_steps(cli):
    shown = cli(f"inspect {ROUNDING} --out steps.json steps.mat").succeeded().out
    assert max(map(len, shown.splitlines())) <= 100
    push = json.loads(Path("steps.json").read_text())["steps"]["push"]
    low, high, base, slope = (torch.tensor(push[key]) for key in ("low", "high", "base", "slope"))
    conditions = torch.tensor([0.3, 0.6])
    rebuilt = low + (high - low) * torch.sigmoid(2 * (base + slope @ conditions))
    layers = [layer for stage in uce.load(ROUNDING).stages[2:] for layer in stage.squid_layers]
    used = torch.cat([layer.steps(conditions[None])["push"] for layer in layers])
    torch.testing.assert_close(rebuilt, used.detach())


def test_a_subclass_and_a_copy_start_from_our_checkpoint_and_show_their_steps(cli):
    shutil.copy(inspect.getfile(uce.RoundingSquid), "mine.py")
    Path("sub.py").write_text(
        "import unfolded_ce as uce\n"
        "class Sub(uce.RoundingSquid):\n"
        "    def __init__(self, bits=2): super().__init__(bits)\n"
    )
    system = "--layout co-located --snr 10 --subcarriers 20"
    ours = cli(f"inspect {ROUNDING} {system}").succeeded().out.partition("Each is a mean")[2]
    for network in ("mine.py:RoundingSquid", "sub.py:Sub"):
        cli(f"{TRAIN} --steps 0 --network {network} --init {ROUNDING} --overwrite").succeeded()
        shown = cli(f"inspect runs/train/best.ckpt --network {network} {system}").succeeded().out
        assert "push" in ours and shown.endswith(ours)
        assert "Add --network" in cli("inspect runs/train/best.ckpt").succeeded().out
    cli(f"{TRAIN} --network sub.py:Sub --stages 4 --overwrite").refused(
        "Sub has no setting 'stages'"
    )
    with pytest.raises(uce.InputError, match="holds the network rounding"):
        uce.load(ROUNDING, network=type("Other", (uce.RoundingSquid,), {}))

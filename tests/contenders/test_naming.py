"""However a precoder is named, and wherever, it is the same one."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import unfolded_ce as uce
from examples.matched_filter import precode as matched_filter
from tests.networks import Layered, Same
from tests.support import ROOT, SMALL, TINY, results
from unfolded_ce.evaluation.journal import Journal
from unfolded_ce.precoding.catalogue import METHODS, SHIPPED

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")
FILE = ROOT / "checkpoints" / "2bit-fast.ckpt"
# For each precoder: the ways of naming it in Python, and by command.
WAYS = {
    "method": (
        lambda: ["ide2", "IDE2", " Ide2@label=Mine", "ide2@bits=2", uce.load("ide2")],
        ["--methods IDE2", "--ckpt ide2@label=Mine"],
    ),
    "scheme": (
        lambda: ["Power_Control@rounds=2", uce.power_control(rounds=2)],
        ["--methods power-control@rounds=2,label=Short"],
    ),
    "checkpoint": (
        lambda: ["2bit-fast", "2BIT_fast@label=Mine", FILE, str(FILE), uce.load("2bit-fast")],
        ["--ckpt 2bit-fast", f"--ckpt {FILE}@label=Mine", "--methods 2bit-fast"],
    ),
    "settings": (
        lambda: [
            "2bit-v3@iterations=4,leakage-weight=5",
            uce.load("2bit-v3@leakage_weight=5,label=Mine", iterations=4),
            uce.load("2bit-v3", iterations=4).with_leakage_weight(5),
        ],
        [
            "--ckpt 2bit-v3@leakage-weight=5,iterations=4",
            "--ckpt 2bit-v3@iterations=4 --leakage-weight 5",
        ],
    ),
    "function": (
        lambda: [matched_filter, "own.py:precode", "own.py:precode@label=Mine"],
        ["--precoder own.py:precode"],
    ),
    "class": (
        lambda: [Layered(2), "networks.py:Layered"],
        ["--network networks.py:Layered", "--precoder networks.py:Layered"],
    ),
}
LINK = {"estimate_error": 0.05, "filter_order": 4}


@pytest.fixture
def own_files(study):
    shutil.copy(ROOT / "examples/matched_filter.py", "own.py")
    shutil.copy(ROOT / "tests/networks.py", "networks.py")


def last_counts(data):
    method = data["points"][0]["methods"][-1]
    return method["errors"], method["mse"]


def evaluated(precoder, **settings):
    options = {"setups": 2, "baselines": False, "progress": False, **LINK, **settings}
    return uce.evaluate(precoder, TINY, **options)


@pytest.mark.whole_baselines
@pytest.mark.parametrize("kind", WAYS)
def test_python_the_command_and_a_resumed_folder_give_the_same_counts(
    study, own_files, no_further_symbols, monkeypatch, kind
):
    in_python, by_command = WAYS[kind]
    wanted = last_counts(evaluated(in_python()[0]).data)
    save = Journal.save

    def until_full(journal, point, index, records):
        if index == 1:
            raise OSError("full")
        save(journal, point, index, records)

    for number, given in enumerate(in_python()):
        with monkeypatch.context() as patch, pytest.raises(OSError, match="full"):
            patch.setattr(Journal, "save", until_full)
            evaluated(given, out=f"python-{number}")
        assert last_counts(evaluated(given, out=f"python-{number}").data) == wanted
        assert not Path(f"python-{number}/earlier-1").exists()
    for number, flags in enumerate(by_command):
        link = "--estimate-error 0.05 --filter-order 4"
        study(f"evaluate {SMALL} {link} --setups 2 {flags} --out {number}").succeeded()
        assert last_counts(results(str(number))) == wanted


@pytest.mark.whole_baselines
@pytest.mark.parametrize("kind", WAYS)
def test_precode_and_tiers_take_what_evaluate_takes(own_files, kind):
    inputs, ways = uce.draw(TINY, 2), WAYS[kind][0]()
    wanted = uce.precode(ways[0], *inputs)
    in_tiers = uce.precode(uce.Tiers(ways[0], ways[0]), *inputs)
    for given in ways:
        np.testing.assert_array_equal(uce.precode(given, *inputs).waveform, wanted.waveform)
        if ".py:" not in str(given):
            tiered = uce.precode(uce.Tiers(given, given), *inputs)
            np.testing.assert_array_equal(tiered.waveform, in_tiers.waveform)


@pytest.mark.parametrize("name", [*METHODS, *SHIPPED])
def test_every_listed_name_loads_in_any_case_and_declares_what_it_can_do(name):
    precoder = uce.load(f"{name.upper()}@label=Mine")
    abilities = precoder.abilities
    assert abilities.holds_power == hasattr(precoder, "hold")
    assert abilities.takes_leakage_weight == hasattr(precoder, "with_leakage_weight")
    inputs = uce.draw(TINY, 1)
    known, estimated = (uce.precode(name, *inputs, estimate_error=error) for error in (0, 0.2))
    assert abilities.heeds_estimate_error == (known.beta != estimated.beta).all()


def test_the_precode_command_takes_the_same_names(study):
    study(f"generate {SMALL} --setups 1 --out in.npz").succeeded()
    wanted = uce.precode("2bit-fast", *uce.draw(TINY, 1)).waveform
    for flag in ("--ckpt", "--method"):
        study(f"precode in.npz {flag} 2Bit-Fast@label=Mine --out out.npz").succeeded()
        np.testing.assert_array_equal(np.load("out.npz")["waveform"], wanted)
    said = study("precode in.npz --method zf@back-off=3 --out out.npz").succeeded().err
    assert "back_off of zf has no effect" in said


def test_training_starts_from_the_same_names():
    quick = {"steps": 0, "validation_setups": 1, "progress": False}
    run = uce.train(scenario=TINY, init="2BIT-V3@iterations=5,label=Mine", **quick)
    assert run.network.iterations == 5
    torch.testing.assert_close(run.network.state_dict(), uce.load("2bit-v3").state_dict())
    with pytest.raises(uce.InputError, match="trained with layers=5"):
        uce.train(scenario=TINY, init="2bit@layers=4", **quick)


@pytest.mark.parametrize(
    ("given", "link", "label"),
    [
        ("unquantised", {}, "Unquantised limit"),
        ("unquantised", {"back_off": 12}, "Unquantised"),
        ("unquantised@back-off=12", {}, "Unquantised, 12 dB back-off"),
        ("unquantised@label=Best", {}, "Best"),
        ({"Best": "unquantised"}, {}, "Best"),
    ],
)
def test_nothing_behind_an_amplifier_is_called_a_limit(given, link, label):
    assert evaluated(given, **link).rows[0]["method"] == label


def test_a_back_off_gives_the_same_counts_as_a_flag_and_as_a_setting():
    as_flag, own = evaluated("unquantised", back_off=12), evaluated("unquantised@back-off=12")
    assert last_counts(as_flag.data) == last_counts(own.data)


@pytest.mark.parametrize(
    "call",
    [
        lambda: uce.Tiers("own.py:precode", "zf"),
        lambda: uce.load("own.py:precode"),
        lambda: uce.evaluate([], TINY, methods=["own.py:precode"]),
        lambda: uce.evaluate([], TINY, ckpt=["own.py:precode"]),
    ],
)
def test_a_name_that_a_file_could_hold_never_imports_code(cli, call):
    Path("own.py").write_text("open('imported', 'w')")
    with pytest.raises(uce.InputError):
        call()
    assert not Path("imported").exists()


def test_an_unknown_name_gets_the_nearest_one():
    for name, meant in (("ide3", "ide2"), ("2bit-v33", "2bit-v3")):
        with pytest.raises(uce.InputError, match=f"did you mean '{meant}'"):
            uce.evaluate(name, TINY)


def test_a_subclass_with_its_own_forward_cannot_hold_our_power():
    class Turned(Same):
        def forward(self, channel, symbols):
            return -super().forward(channel, -symbols).waveform

    inputs = uce.draw(TINY, 1)
    assert uce.hold_power(Same(2, 4), *inputs)(inputs[1]).power.max() > 0
    with pytest.raises(uce.InputError, match="cannot hold its power"):
        uce.hold_power(Turned(2, 4), *inputs)


def test_names_are_read_without_torch():
    code = "import sys, unfolded_ce.contenders.spec as spec; spec.parse('ide2')"
    code += "; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_a_loaded_method_keeps_its_label_and_bits_reach_the_methods():
    rows = evaluated([uce.load("zf", bits=1), uce.load("wf-linear")], estimate_error=0).rows
    assert [(row["method"], row["phase_bits"]) for row in rows] == [
        ("ZF", 1),
        ("WF unquantised", None),
    ]
    assert evaluated("zf-linear", bits=1, methods=["ide2"]).rows[0]["phase_bits"] == 1


@pytest.mark.parametrize(
    ("name", "said"), [("unfolded", "runs untrained"), ("2bit@bits=1", "are for 2 bits")]
)
def test_weights_that_do_not_suit_the_call_get_a_warning(name, said):
    with pytest.warns(UserWarning, match=said):
        uce.precode(name, *uce.draw(TINY, 1))


NET = """
import torch, unfolded_ce as uce

class Net(torch.nn.Module):
    def __init__(self, bits=2, layers=2):
        super().__init__()
        self.bits, self.layers, self.layer = bits, layers, uce.SquidLayer()

    def forward(self, channel, symbols):
        problem, state = uce.Squid(channel, RIDGE, self.bits), None
        for _ in range(self.layers):
            state = self.layer(problem, symbols, state)
        return uce.quantise(state.relaxed, self.bits)
"""
ONE_SETUP = f"evaluate {SMALL} --setups 1"


def mses(folder):
    return {each["label"]: each["mse"] for each in results(folder)["points"][0]["methods"]}


@pytest.fixture
def two_nets(study):
    """Files of one name, with classes of one name."""
    for folder, ridge in (("one", "0.3"), ("two", "30.0")):
        Path(folder).mkdir()
        Path(folder, "net.py").write_text(NET.replace("RIDGE", ridge))


def test_one_class_runs_with_each_of_its_arguments(study, two_nets):
    study(f"{ONE_SETUP} --network one/net.py:Net@layers=1 one/net.py:Net@layers=8 --out out")
    found = mses("out")
    assert found["Net, untrained, layers=1"] != found["Net, untrained, layers=8"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_checkpoint_runs_on_the_class_that_it_was_trained_with(study, two_nets, order):
    study(f"train {SMALL} --network one/net.py:Net --steps 1 --validation-setups 1 --out run")
    command, both = f"{ONE_SETUP} --ckpt run/best.ckpt", ["one/net.py:Net", "two/net.py:Net"]
    assert "other code" not in study(f"{command} --network {both[0]} --out right").succeeded().err
    study(f"{command} --out both --network", *both[::order]).succeeded()
    assert mses("both")["Net run"] == mses("right")["Net run"] != mses("both")["Net, untrained"]
    assert "trained with other code" in study(f"{command} --network {both[1]}").succeeded().err
    study(f"{command} --network {both[0]} {both[0]}@layers=3").refused("give only one")


def test_a_method_with_settings_of_its_own_displaces_no_reference():
    options = {"powers": [-30, -20, -10, 0], "targets": 0.01, "setups": 2, "progress": False}
    options |= {"filter_order": 0, "tuned": False}
    backed_off = ["unquantised@back-off=12", "power-control@back-off=12,rounds=11", "power-control"]
    plain = uce.ber_study("2bit-fast", TINY, methods="power-control", **options)
    beside = uce.ber_study("2bit-fast", TINY, methods=backed_off, **options)
    gaps = [{row["method"]: row["gap_db"] for row in each.crossings} for each in (plain, beside)]
    assert gaps[0]["Unfolded 2bit-fast"] == gaps[1]["Unfolded 2bit-fast"] > 0
    assert gaps[1]["Unquantised, 12 dB back-off"] > 8
    assert {row["baseline"] for row in beside.rows} == {"Power control"}


@pytest.mark.parametrize("order", [1, -1])
def test_the_receiver_follows_every_precoder_whatever_its_name(study, order):
    names = ["2bit-v3@controller=ber,iterations=4", "2bit-v3@iterations=4"]
    study(f"{ONE_SETUP} --out out --ckpt", *names[::order]).succeeded()
    assert results("out")["settings"]["receiver"] == "per-user"


def test_a_folder_tells_which_layer_was_left_out(study):
    def without(layer):
        return uce.load("2bit-ber", iterations=4, **{layer: False})

    evaluated(without("levels"), out="out")
    with pytest.raises(uce.InputError, match="other weights or code"):
        evaluated(without("receive_denoiser"), out="out")


def test_a_useless_refinement_is_a_warning_in_python_and_by_command(study):
    with pytest.warns(UserWarning, match="refine has no effect on zf-linear"):
        uce.precode("zf-linear", *uce.draw(TINY, 1), refine=1)
    study(f"generate {SMALL} --setups 1 --out in.npz").succeeded()
    said = study("precode in.npz --method zf-linear --refine 1 --out out.npz").succeeded().err
    assert "refine has no effect on zf-linear" in said


def test_a_users_loss_does_not_pass_for_ours_by_its_name(cli):
    def ber(channel, symbols, sent):
        return sent.amplitude.mean(-1)

    uce.train(uce.load("2bit-fast"), TINY, loss=ber, steps=1, validation_setups=1, out="run")
    cli("train --config run/config.yaml --out again").refused("--loss FILE.py:ber")
    with pytest.raises(uce.InputError, match="pass it as loss="):
        uce.PrecoderModule.load_from_checkpoint("run/last.ckpt")


def test_init_says_what_it_needs_in_place_of_a_method_or_a_folder_of_seeds(cli):
    Path("stock/seed-0").mkdir(parents=True)
    cli("train --init zf").refused("zf is a method", "needs a checkpoint")
    cli("train --init stock").refused("is a folder", str(Path("stock/seed-0/best.ckpt")))

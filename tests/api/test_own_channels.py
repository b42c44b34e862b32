"""A function, a Channel, an array or a tensor as `channels`, in every call that takes them."""

import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import unfolded_ce as uce
from examples.rician import rician
from tests.support import ROOT, SMALL, TINY, counts, normal
from unfolded_ce.channel.sources import draw_taps, system_of

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")
QUIET = {"baselines": False, "progress": False}
QUICK = {"steps": 2, "validation_setups": 1, "batch": 1, "progress": False}
ARRAY = uce.Scenario(layout="co-located", antennas_per_ap=16, users=3, subcarriers=20, taps=2)
ARRAY_FLAGS = "--layout co-located --antennas-per-ap 16 --users 3 --subcarriers 20 --taps 2"


def forms():
    """The first five test setups of TINY, in each form, with the keywords that it needs."""
    channel = uce.draw(TINY, 5, dtype=torch.float64)[0]
    taps = channel.coefficients * (channel.noise_power / channel.antenna_power) ** 0.5
    keywords = system_of(TINY) | {"occupied": 12, "axes": "setups,taps,users,antennas"}
    return {
        "function": {"scenario": TINY, "channels": draw_taps},
        "Channel": {"scenario": None, "channels": channel},
        "array": {"scenario": None, "channels": taps.numpy(), **keywords},
        "tensor": {"scenario": None, "channels": {"path": taps, **keywords}},
    }


@pytest.mark.parametrize("form", ["function", "Channel", "array", "tensor"])
def test_every_form_gives_the_counts_of_the_same_setups(form):
    given = forms()[form]
    wanted, found = (
        uce.evaluate("2bit-fast", setups=5, filter_order=4, **QUIET, **each).rows[0]
        for each in ({"scenario": TINY}, given)
    )
    assert (found["errors"], found["mse_db"]) == (wanted["errors"], pytest.approx(wanted["mse_db"]))
    drawn, ours = uce.draw(setups=5, **given), uce.draw(TINY, 5)
    torch.testing.assert_close(drawn[0].coefficients, ours[0].coefficients)
    assert torch.equal(drawn[1], ours[1])


@pytest.mark.parametrize("form", ["function", "Channel", "array", "tensor"])
def test_every_form_sweeps_trains_and_resumes(cli, form):
    given = forms()[form]
    rows = uce.sweep(
        "zf-linear", vary="antenna_power", values=[1e-4, 1e-2], setups=3, **QUIET, **given
    ).rows
    assert rows[0]["mse_db"] > rows[1]["mse_db"] + 10
    run = uce.train(uce.Unfolded(stages=1, layers=1), out="run", **QUICK, **given)
    assert uce.train(out="run", resume=True, progress=False, **given).curve == run.curve
    with pytest.raises(uce.InputError, match="channels="):
        uce.train(out="run", resume=True)
    (examples,) = next(iter(uce.ChannelDataModule(**given).train_dataloader()))
    assert examples.channel.antennas == 8


@pytest.mark.parametrize("occupied", [[5, 1, 14, 3], [2, 0, 3, 1]])
def test_a_response_keeps_its_rows(occupied):
    grid = {"occupied": occupied, "subcarriers": max(occupied) + 1, "antennas_per_ap": 4}
    response = normal(np.random.default_rng(0), 2, 4, 2, 8)
    channel = uce.channel_from_response(response, **grid, noise_power=0.1, antenna_power=1)
    again = uce.draw(None, 2, channels=channel)[0]
    torch.testing.assert_close(again.coefficients, channel.coefficients)
    assert again.occupied.tolist() == occupied


def test_a_model_is_drawn_afresh_from_the_seed_even_with_torch():
    def by_torch(scenario, rng):
        return torch.randn(scenario.taps, scenario.users, scenario.antennas, dtype=torch.cfloat)

    for model in (rician, by_torch):
        first, again, other = (uce.draw(ARRAY, 2, seed, channels=model)[0] for seed in (0, 0, 1))
        assert torch.equal(first.coefficients, again.coefficients)
        assert not torch.equal(first.coefficients, other.coefficients)
        assert not torch.equal(*first.coefficients)
    rows = uce.sweep("zf", ARRAY, vary="users", values=[2, 8], channels=rician, **QUIET).rows
    assert rows[0]["mse_db"] < rows[1]["mse_db"] - 3


def test_by_command_a_model_is_recorded_by_name_and_never_imported(study):
    shutil.copy(ROOT / "examples/rician.py", "own.py")
    model = "--channels own.py:rician"
    shown = study(f"train {ARRAY_FLAGS} {model} --steps 1 --validation-setups 1 --out run").out
    assert "channel_model: rician" in Path("run/config.yaml").read_text()
    study("train --resume --out run").refused("--channels FILE.py:rician")
    study("train --config run/config.yaml --out again").refused("never imports")
    Path("c.yaml").write_text("channels: own.py:rician")
    study("evaluate --ckpt 2bit --config c.yaml").refused("never imports")

    (line,) = [line for line in shown.splitlines() if " evaluate " in line]
    smaller = "--subcarriers 20 --setups 2 --no-waterfall --out a"
    outcome = study("", *shlex.split(f"{line} {smaller}")[1:])
    assert "was trained with" not in outcome.succeeded().out
    uce.evaluate("run/best.ckpt", ARRAY, channels=rician, setups=2, out="b")
    assert counts("a") == counts("b")
    elsewhere = study(f"evaluate --ckpt run/best.ckpt --layout cell-free {SMALL} --setups 1")
    assert "channel_model = rician" in " ".join(elsewhere.succeeded().out.split())


def test_a_folder_knows_its_channels(study):
    def weaker(scenario, rng):
        return rician(scenario, rng) / 2

    weaker.__name__ = "rician"
    array = forms()["array"]
    for number, (first, second) in enumerate(
        [
            ({"scenario": ARRAY, "channels": rician}, {"scenario": ARRAY, "channels": weaker}),
            (array, array | {"channels": 2 * array["channels"]}),
        ]
    ):
        uce.evaluate("zf", setups=1, out=str(number), **QUIET, **first)
        with pytest.raises(uce.InputError, match="other settings"):
            uce.evaluate("zf", setups=1, out=str(number), **QUIET, **second)


@pytest.mark.parametrize(
    ("channels", "cause"),
    [
        (
            lambda scenario, rng: np.ones((3, 16)),
            r"shape \[3, 16\], but the scenario has \[2, 3, 16\]",
        ),
        (lambda scenario, rng: np.full((2, 3, 16), np.nan), r"holds NaN at \[0, 0, 0\]"),
        (lambda scenario, rng: 1 / 0, r"failed at test_own_channels.py:\d+: ZeroDivisionError"),
        (lambda scenario, rng: None, "returned NoneType"),
        (lambda scenario: 0, "takes 1 positional argument"),
        (lambda scenario, rng: np.random.default_rng().normal(size=(2, 3, 16)), "from the rng"),
    ],
)
@pytest.mark.parametrize("call", ["evaluate", "train", "draw"])
def test_a_faulty_model_gets_one_message(call, channels, cause):
    arguments = {"evaluate": ("zf", ARRAY), "train": (None, ARRAY), "draw": (ARRAY, 1)}[call]
    with pytest.raises(uce.InputError, match=cause):
        getattr(uce, call)(*arguments, channels=channels)


def test_an_array_is_never_guessed_at_and_an_estimate_is_no_channel():
    with pytest.raises(uce.InputError, match="--axes"):
        uce.evaluate("zf", channels=normal(np.random.default_rng(0), 3, 4, 16))
    with pytest.raises(uce.InputError, match="is an estimate"):
        uce.evaluate("zf", channels=replace(uce.draw(TINY, 1)[0], estimate_error=0.1))
    with pytest.raises(uce.InputError, match=r"Scenario\(users=...\)"):
        uce.evaluate("zf", users=3)

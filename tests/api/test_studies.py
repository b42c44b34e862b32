"""Drawing, training and evaluating from Python."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch

import unfolded_ce as uce
from examples.matched_filter import precode as matched_filter
from tests.networks import Bare
from tests.support import SMALL, TINY, counts, tensors

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")
QUICK = {"steps": 3, "validation_setups": 2, "progress": False}


def test_a_scenario_takes_the_flags_and_the_defaults_of_its_layout():
    array = uce.Scenario(layout="co-located", users=4, modulation="16QAM")
    assert (array.antennas, array.users, array.modulation) == (128, 4, "16qam")
    for settings, cause in (({"user": 3}, "did you mean 'users'"), ({"snr": 3}, "no effect")):
        with pytest.raises(uce.InputError, match=cause):
            uce.Scenario(**settings)


def test_draw_gives_what_generate_writes(cli):
    cli(f"generate {SMALL} --setups 3 --seed 4 --out in.npz").succeeded()
    expected, symbols = tensors(dict(np.load("in.npz")), torch.float32)
    drawn = uce.draw(TINY, 3, seed=4)
    assert torch.equal(drawn[0].coefficients, expected.coefficients)
    assert torch.equal(drawn[1], symbols)


def test_train_and_evaluate_do_what_the_commands_do(study):
    shape = "--stages 1 --layers 2 --steps 3 --validation-setups 2"
    study(f"train {SMALL} {shape} --out command").succeeded()
    network = uce.RoundingSquid(stages=1, layers=2)
    run = uce.train(network, TINY, out="python", **QUICK)
    assert (run.network, run.checkpoint) == (network, Path("python/best.ckpt"))
    torch.testing.assert_close(network.state_dict(), uce.load("command/best.ckpt").state_dict())
    assert Path("python/config.yaml").read_text() == Path("command/config.yaml").read_text()
    assert [point["step"] for point in run.curve] == [0, 1, 2, 3]
    assert uce.train(out="python", resume=True, progress=False).curve == run.curve

    study(f"evaluate {SMALL} --ckpt command/best.ckpt --setups 2 --refine 1 --out a").succeeded()
    uce.evaluate(network, TINY, setups=2, refine=1, out="b")
    with pytest.raises(uce.InputError, match="a holds other results"):
        uce.evaluate("zf", TINY, setups=1).save("a")
    for theirs, ours in zip(counts("a")[0]["methods"], counts("b")[0]["methods"], strict=True):
        assert (theirs["errors"], theirs["mse"]) == (ours["errors"], ours["mse"])


def test_a_training_without_a_folder_draws_nothing_and_ends_at_the_same_weights(cli, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "unfolded_ce.training.recorder.step_images", lambda _: drawn.append(1) or ()
    )
    unkept = uce.train(Bare, TINY, **QUICK).network
    assert not drawn
    kept = uce.train(Bare, TINY, out="run", **QUICK).network
    assert drawn
    torch.testing.assert_close(unkept.state_dict(), kept.state_dict(), rtol=0, atol=0)


def test_evaluate_takes_any_precoders_and_shows_itself(cli):
    precoders = {"<b>": "2bit-fast", "Z": "zf", "Own": Bare(2), "Filter": matched_filter}
    precoders |= {"Short": uce.power_control(rounds=2), "Paper": uce.power_control()}
    results = uce.evaluate(precoders, TINY, setups=2, progress=False)
    labels = [row["method"] for row in results.rows]
    assert labels == ["Maximum power", labels[1], *precoders] and " x " in labels[1]
    assert os.listdir() == []
    assert "Filter" in repr(results)
    assert results.figures["ber_by_user"]._repr_png_().startswith(b"\x89PNG")
    page = results._repr_html_()
    assert "&lt;b&gt;" in page
    assert page.count("<img") == len(results.figures)


def test_they_work_in_a_thread_and_leave_the_process_as_it_was(cli):
    def state():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
        return handlers, torch.get_num_threads(), torch.get_rng_state().tolist(), dict(os.environ)

    def work():
        before = state()
        run = uce.train(Bare, TINY, threads=2, **QUICK)
        results = uce.evaluate(run.network, TINY, setups=1, threads=2, progress=False)
        assert state() == before
        return run._repr_html_(), results.rows[-1]["mse_db"]

    here = work()
    with ThreadPoolExecutor() as pool:
        assert pool.submit(work).result() == here
    assert os.listdir() == []


def test_ctrl_c_in_python_is_a_keyboard_interrupt_after_the_save(cli):
    def loss(*arguments):
        if torch.is_grad_enabled():  # in a step, and not in the first validation
            signal.raise_signal(signal.SIGINT)
        return uce.SmoothLoss()(*arguments)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        uce.train(scenario=TINY, loss=loss, out="run", **QUICK)
    assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler
    assert uce.load("run/last.ckpt").iterations == 21


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: uce.train(uce.Unfolded(bits=1), bits=2), "bits was 1"),
        (lambda: uce.train(TINY), "network comes first"),
        (lambda: uce.train(stepz=1), "did you mean 'steps'"),
        (lambda: uce.train(resume=True), "give a folder"),
        (lambda: uce.train(uce.power_control()), "no parameters"),
        (lambda: uce.evaluate(3), "not a precoder"),
        (lambda: uce.evaluate("2bit", TINY, channels="a.npz"), "with a channel file"),
        (lambda: uce.draw(TINY, 0), "at least 1"),
        (lambda: uce.Unfolded(stages=0), "at least 1"),
    ],
)
def test_wrong_calls_name_their_cause(call, cause):
    with pytest.raises(uce.InputError, match=cause):
        call()

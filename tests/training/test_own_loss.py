from pathlib import Path

import pytest
import torch

import unfolded_ce as uce
from tests.networks import Layered
from tests.support import TINY, objective
from unfolded_ce.files.checkpoint import read_checkpoint

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")
QUICK = {"validation_setups": 6, "progress": False}


def frugal(channel, symbols, sent):
    return uce.user_errors(channel, symbols, sent).mean(-1) + 5 * sent.amplitude.square().mean(-1)


def test_the_best_weights_are_those_of_the_lowest_loss(cli):
    run = uce.train(uce.load("2bit-fast"), TINY, loss=frugal, steps=24, out="run", **QUICK)
    best = min(run.curve, key=lambda point: point["loss"])
    assert best["step"] > 0 and best["mse_db"] > run.curve[0]["mse_db"]
    assert read_checkpoint("run/best.ckpt").training["step"] == best["step"]

    inputs = uce.draw(TINY, 6, stream="validation")
    with torch.no_grad():
        assert frugal(*inputs, run.network(*inputs)).mean() == pytest.approx(best["loss"], rel=1e-3)
    assert f"loss {best['loss']:.4g}" in repr(run)
    assert [axes.get_ylabel() for axes in run.figure.axes] == [
        "Validation MSE (dB)",
        "Validation loss",
    ]
    assert b"validation/loss" in next(Path("run/network").glob("events*")).read_bytes()


def test_a_run_that_never_beats_its_start_says_so():
    def harmful(*arguments):
        """Its value is the MSE, and its gradient points the other way."""
        value = uce.SmoothLoss()(*arguments)
        return 2 * value.detach() - value

    with pytest.warns(UserWarning, match="never beat its start"):
        run = uce.train(
            uce.load("2bit-fast"), TINY, loss=harmful, steps=2, learning_rate=3, **QUICK
        )
    torch.testing.assert_close(run.network.state_dict(), uce.load("2bit-fast").state_dict())


@pytest.mark.parametrize("dither", [0, 0.4])
def test_the_users_errors_average_to_the_mse_and_have_a_gradient(dither):
    network, inputs = Layered(2), uce.draw(TINY, 3)
    sent = network(*inputs, dither)
    errors = uce.user_errors(*inputs, sent)
    assert errors.shape == (3, 3)
    torch.testing.assert_close(errors.mean(-1).log(), uce.SmoothLoss()(*inputs, sent))
    errors.amax(-1).sum().backward()
    assert network.layers[0].log_data_gain.grad.abs() > 0


def test_a_users_error_is_what_drawn_noise_gives():
    channel, symbols = uce.draw(
        uce.Scenario(aps=4, users=3, subcarriers=20000, antenna_power=1e-3), 1
    )
    sent = uce.load("zf")(channel, symbols)
    noise = torch.randn(
        symbols.shape, dtype=symbols.dtype, generator=torch.Generator().manual_seed(0)
    )
    drawn = (symbols - sent.beta * (channel.apply(sent.waveform) + noise)).abs().square().mean(-1)
    torch.testing.assert_close(uce.user_errors(channel, symbols, sent), drawn, rtol=0.04, atol=0)
    assert drawn.mean() == pytest.approx(objective(channel, symbols, sent).item(), rel=0.04)

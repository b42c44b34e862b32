import numpy as np
import pytest
import torch
from scipy.special import ndtr

import unfolded_ce as uce
from tests.support import ROOT, SMALL, TINY, precoder
from unfolded_ce.channel.sources import Generated
from unfolded_ce.channel.streams import Stream
from unfolded_ce.files.checkpoint import read_checkpoint
from unfolded_ce.link.batches import Sampler
from unfolded_ce.precoding.error_rate import BER_FLOOR

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")
QUIET = {"baselines": False, "progress": False}
LOW = uce.Scenario(
    aps=9, users=6, subcarriers=54, taps=1, side=150, antenna_power="-6dBm", modulation="16qam"
)


@pytest.mark.parametrize("receiver", ["common", "per-user"])
def test_the_loss_is_the_expected_ber_of_an_evaluation(receiver):
    inputs = uce.draw(LOW, 1)
    loss = uce.BerLoss(receiver=receiver)(*inputs, precoder("2bit-fast")(*inputs)).item()
    (row,) = uce.evaluate("2bit-fast", LOW, setups=1, receiver=receiver, **QUIET).rows
    assert ndtr(-np.sqrt(np.expm1(-loss))) - BER_FLOOR == pytest.approx(
        row["expected_ber"], rel=1e-3
    )


@pytest.mark.parametrize(
    ("build", "settings"),
    [
        (lambda: uce.Unfolded(stages=1, layers=4), {"steps": 40}),
        (lambda: uce.Unfolded(stages=1, layers=4), {"steps": 15, "optimiser": "evolution"}),
        (lambda: uce.Propagation(2, 4, tiers=1, controller="ber"), {"steps": 20}),
    ],
)
def test_it_trains_any_network_with_either_optimiser(build, settings):
    options = {"loss": "ber", "validation_setups": 8, "learning_rate": 0.04, "progress": False}
    run = uce.train(build(), LOW, validate_every=settings["steps"], **options, **settings)
    before, after = uce.evaluate([build(), run.network], LOW, setups=20, batch=20, **QUIET).rows
    assert after["expected_ber"] < 0.9 * before["expected_ber"]


def test_a_users_layer_is_trained_saved_and_asked_for(tmp_path):
    class Tilted(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.power = torch.nn.Parameter(torch.tensor(0.3))  # which favours the dear users

        def forward(self, costs, slopes):
            return costs**self.power, torch.ones_like(costs)

    network = uce.load("2bit-ber", iterations=4, levels=Tilted())
    network.controller.requires_grad_(False)
    options = {"steps": 6, "batch": 2, "pairs": 2, "validation_setups": 4, "progress": False}
    run = uce.train(network, LOW, learning_rate=0.1, out=tmp_path, **options)
    assert run.network.levels.power < 0.25
    with pytest.raises(uce.InputError, match="levels="):
        uce.load(run.checkpoint)
    assert uce.load(run.checkpoint, levels=Tilted()).levels.power == run.network.levels.power


def test_fine_tuning_a_ber_network_keeps_its_loss_and_receiver(cli):
    command = f"train {SMALL} --steps 1 --batch 1 --validation-setups 1"
    cli(f"{command} --init 2bit-ber@iterations=4 --out a").succeeded()
    saved = read_checkpoint("a/last.ckpt")
    assert (saved.module["loss"], saved.module["receiver"]) == ("ber", "per-user")
    cli("train --resume --out a").succeeded()
    assert isinstance(uce.PrecoderModule(uce.load("2bit-ber")).loss, uce.BerLoss)
    cli(f"{command} --init 2bit-ber --receiver common --out b").refused("per-user")
    cli(f"{command} --init 2bit-ber --controller adaptive --out b").refused("do not fit")
    cli(f"{command} --init 2bit-v3 --controller scheduled --out b").refused("do not fit")


@pytest.mark.parametrize("bits", [1, 2])
def test_the_shipped_config_starts_from_the_adaptive_weights(cli, bits):
    config = ROOT / "checkpoints" / f"{bits}bit-ber.yaml"
    cli("train --steps 0 --validation-setups 1 --out run --config", config).succeeded()
    start, older = uce.load("run/best.ckpt").state_dict(), precoder(f"{bits}bit-v3").state_dict()
    for name, weights in older.items():
        assert torch.equal(start[name][..., : weights.shape[-1]], weights)
    assert start.keys() > older.keys()


def test_the_shipped_network_has_kept_the_steps_of_two_tiers_and_trained_the_others():
    start = uce.load("2bit-v3", controller="ber").state_dict()
    for name, weights in precoder("2bit-ber").state_dict().items():
        assert not torch.equal(weights[0], start[name][0])
        torch.testing.assert_close(weights[1:], start[name][1:])


def test_the_ber_mix_has_errors_to_learn_from_in_every_modulation():
    source = Generated(uce.Scenario(subcarriers=54, taps=1), variety=1, mix="ber")
    drawn = Sampler(source, 0, "qpsk").draw(Stream.VALIDATION, range(40))
    assert len({each.channel.modulation for each in drawn}) >= 5
    network, loss = uce.load("2bit-ber", iterations=8), uce.BerLoss(receiver="per-user")
    with torch.no_grad():
        losses = torch.cat(
            [loss(e.channel, e.symbols, network(e.estimate, e.symbols)) for e in drawn]
        )
    rates = ndtr(-np.sqrt(np.expm1(-losses.numpy())))
    assert np.mean((rates > 2e-5) & (rates < 0.05)) > 0.5


def test_the_loss_refuses_what_it_cannot_score():
    channel, symbols = uce.draw(TINY, 1)
    sent = precoder("zf")(channel, symbols)
    with pytest.raises(uce.InputError, match="not 16QAM"):
        uce.BerLoss()(channel.carrying("16qam"), symbols, sent)
    with pytest.raises(uce.InputError, match="no receiver 'blind'"):
        uce.BerLoss(receiver="blind")


def test_training_without_errors_names_the_remedy():
    loud = uce.Scenario(aps=16, users=3, subcarriers=54, side=100)
    with pytest.warns(UserWarning, match="lower power"):
        run = uce.train(
            uce.Unfolded(), loud, loss="ber", steps=1, validation_setups=1, progress=False
        )
    assert "0 errors in" in str(run)

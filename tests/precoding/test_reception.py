"""One receiver serves evaluation, validation and losses, and its beta never sees the truth."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

import unfolded_ce as uce
from tests.support import objective, precoder
from unfolded_ce.channel.sources import Generated
from unfolded_ce.channel.streams import Stream
from unfolded_ce.link.batches import Sampler
from unfolded_ce.precoding.reception import receive

SCENARIO = uce.Scenario(aps=6, users=3, subcarriers=40)
POOR = [{"estimate_error": 0.2}, {"pilots": 1}, {"speed": 100}, {"phase_error": 30}]
QUIET = {"baselines": False, "progress": False}


@pytest.mark.parametrize("estimate", POOR, ids=str)
def test_a_hold_does_not_improve_a_poor_estimate(estimate, no_further_symbols):
    names = ["zf-linear", "max-power", "wf-aware", "unquantised", "ide2", "2bit-v3"]

    def mse_db(scenario, **link):
        rows = uce.evaluate(names, scenario, setups=12, batch=12, **QUIET, **estimate, **link).rows
        return np.array([row["mse_db"] for row in rows])

    # A hold's droop costs a tenth of the power. That alone helps ZF where it errs by more than it
    # sends, so the ideal link may have either power.
    weaker = replace(SCENARIO, antenna_power=0.9 * SCENARIO.antenna_power)
    ideal = np.minimum(mse_db(SCENARIO), mse_db(weaker))
    assert (mse_db(SCENARIO, filter_order=0) > ideal - 0.1).all()


def test_beta_does_not_depend_on_the_true_channel():
    link = uce.Link(pilots=2, filter_order=4, back_off=3)
    (examples,) = Sampler(Generated(SCENARIO), 0, "qpsk", link=link).draw(Stream.TEST, range(2))
    sent = precoder("wf-aware")(examples.estimate, examples.symbols)
    beta = receive(examples, sent).sent.beta
    examples.channel = replace(examples.channel, coefficients=3 * examples.channel.coefficients)
    assert torch.equal(receive(examples, sent).sent.beta, beta)
    assert (beta > 1.3 * sent.beta).all()  # for the back-off


class Scaled(torch.nn.Module):
    """Returns its own beta, which is `factor` times the solved one."""

    bits = 2

    def __init__(self, factor):
        super().__init__()
        self.factor = torch.nn.Parameter(torch.tensor(factor))

    def forward(self, channel, symbols):
        sent = precoder("zf")(channel, symbols)
        return replace(sent, beta=self.factor * sent.beta)


@pytest.mark.parametrize("link", [{}, {"pilots": 2, "filter_order": 4, "back_off": 3}], ids=str)
def test_a_loss_validation_and_evaluation_see_the_same_mse(brief_baselines, link):
    network, seen = Scaled(0.9), []
    module = uce.PrecoderModule(network, lambda *received: objective(*received))
    data = uce.ChannelDataModule(SCENARIO, validation_setups=3, link=uce.Link(**link))
    for (examples,) in data.val_dataloader():
        seen += module._scored(examples, network(examples.estimate, examples.symbols)).tolist()
    run = uce.train(network, SCENARIO, steps=0, validation_setups=3, progress=False, **link)
    assert run.curve[0]["mse_db"] == pytest.approx(np.mean(10 * np.log10(seen)), abs=1e-4)

    sampler = Sampler(Generated(SCENARIO), 0, "qpsk", link=uce.Link(**link))
    (examples,) = sampler.draw(Stream.TEST, range(3))
    losses = module._scored(examples, network(examples.estimate, examples.symbols))
    found = uce.evaluate(network, SCENARIO, setups=3, **QUIET, **link).data
    assert found["points"][0]["methods"][0]["mse"] == pytest.approx(losses.tolist(), rel=1e-4)


def test_a_users_beta_is_used():
    def wrapped(channel, symbols, bits):
        return precoder("2bit-v3@iterations=8")(channel, symbols)

    def bare(channel, symbols, bits):
        return wrapped(channel, symbols, bits).waveform

    precoders = ["2bit-v3@iterations=8", wrapped, bare]
    settings = {"estimate_error": 0.2, "setups": 20, "batch": 20}
    ours, same, solved = uce.evaluate(precoders, SCENARIO, **settings, **QUIET).rows
    assert same["mse_db"] == ours["mse_db"] < solved["mse_db"]
    inputs = uce.draw(SCENARIO, 2)
    np.testing.assert_allclose(
        uce.precode(Scaled(0.95), *inputs).beta, 0.95 * uce.precode("zf", *inputs).beta, rtol=1e-6
    )


@pytest.mark.parametrize(("factor", "said"), [(5.0, "costs over 1 dB"), (math.nan, "we solve it")])
def test_a_poor_or_unusable_beta_gets_a_warning(factor, said):
    with pytest.warns(UserWarning, match=said):
        theirs, ours = uce.evaluate([Scaled(factor), "zf"], SCENARIO, setups=2, **QUIET).rows
    assert (theirs["mse_db"] == pytest.approx(ours["mse_db"])) == math.isnan(factor)

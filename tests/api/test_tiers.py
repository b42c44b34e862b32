import pytest
import torch

import unfolded_ce as uce
from examples.matched_filter import precode as matched_filter
from tests.networks import Layered
from tests.support import TINY, assert_legal
from unfolded_ce.channel.sources import Generated
from unfolded_ce.channel.streams import Stream
from unfolded_ce.link.batches import Sampler

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")
SCENARIO = uce.Scenario(subcarriers=24, antenna_power=1)


@pytest.mark.parametrize("name", ["2bit", "ide2@amplitudes=ours"])
def test_two_tiers_beat_one(name):
    options = {"setups": 4, "batch": 4, "baselines": False, "progress": False}
    one, two = uce.evaluate([name, uce.Tiers(name, name)], SCENARIO, **options).rows
    assert two["mse_db"] < one["mse_db"] - 1.5


def test_it_is_what_the_squid_network_does_in_two_tiers():
    inputs, network = uce.draw(SCENARIO, 2), uce.load("2bit")
    tiers, wanted = uce.Tiers(network, network), uce.load("2bit", tiers=2)
    torch.testing.assert_close(vars(tiers(*inputs)), vars(wanted(*inputs)))
    later = [n.hold(*inputs)(1j * inputs[1]).waveform for n in (tiers, wanted)]
    torch.testing.assert_close(*later)


@pytest.mark.parametrize("aps", [1, 6])
def test_a_users_function_and_network_make_a_legal_waveform(aps):
    tiers = uce.Tiers(matched_filter, Layered(3), bits=3)
    sent = uce.precode(tiers, *uce.draw(uce.Scenario(aps=aps, users=2, subcarriers=16), 2))
    assert_legal(sent.waveform, sent.power, 3, 0.05)
    assert not hasattr(tiers, "hold")


def test_it_trains_and_loads(tmp_path):
    settings = {"steps": 1, "batch": 1, "validation_setups": 1, "progress": False}
    run = uce.train(uce.Tiers("zf", Layered(2)), TINY, out=tmp_path, **settings)
    with pytest.raises(uce.InputError, match="could not record the fine"):
        uce.load(run.checkpoint, uce.Tiers)
    again = uce.load(run.checkpoint, uce.Tiers, fine=Layered(2))
    torch.testing.assert_close(again.state_dict(), run.network.state_dict())


def test_the_bits_must_agree():
    assert uce.Tiers("ide2", "1bit").coarse.bits == 1
    with pytest.raises(uce.InputError, match="same bits"):
        uce.Tiers("1bit", "2bit")


@pytest.mark.parametrize("name", ["2bit-v3@iterations=6", "ide2@amplitudes=ours"])
def test_beta_suits_the_true_channel_where_it_is_an_estimate(name):
    scenario = uce.Scenario(layout="co-located", aps=16, antennas_per_ap=8, subcarriers=40, taps=2)
    sampler = Sampler(Generated(scenario), 0, "qpsk", estimate_error=0.3)
    (examples,) = sampler.draw(Stream.TEST, range(8))
    sent = uce.Tiers(name, name)(examples.estimate, examples.symbols)
    best = uce.Precoded.of(examples.channel, examples.symbols, sent.waveform).beta
    assert (sent.beta / best).mean().item() == pytest.approx(1, abs=0.05)

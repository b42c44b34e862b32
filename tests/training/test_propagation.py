import numpy as np
import pytest
import torch

import unfolded_ce as uce
from benchmarks.conditioning import KINDS, curves, generated, worst_rise
from tests.processes import finish, two_ranks
from tests.support import SHIPPED_SQUID, SMALL, problem, results, tensors
from unfolded_ce.channel.sources import Generated
from unfolded_ce.channel.streams import Stream
from unfolded_ce.files.checkpoint import read_checkpoint
from unfolded_ce.link.batches import Sampler
from unfolded_ce.reporting.tables import summary_rows

pytestmark = pytest.mark.usefixtures("no_images", "brief_baselines")
TRAIN = f"train {SMALL} --network propagation --iterations 3 --validation-setups 4 --batch 2"
QUICK = {"validation_setups": 12, "validate_every": 30, "learning_rate": 0.04, "progress": False}


@pytest.mark.parametrize(
    "build",
    [
        lambda: uce.Propagation(iterations=3, controller="scheduled"),
        lambda: uce.Unfolded(stages=1, layers=3, tiers=2),
    ],
)
def test_training_lowers_the_validation_mse(build):
    scenario = uce.Scenario(aps=12, users=3, taps=1, subcarriers=24, side=120)
    curve = uce.train(build(), scenario, power_range=None, steps=30, **QUICK).curve
    assert curve[-1]["mse_db"] < curve[0]["mse_db"] - 1


def test_the_search_learns_to_leave_a_useless_second_tier():
    network = uce.Propagation(iterations=3)
    network.controller.steps["split"].base.data.fill_(0.3)
    network.controller.steps["split"].slope.data.zero_()
    noisy = uce.Scenario(aps=4, users=3, taps=1, subcarriers=20, side=100, antenna_power=1e-5)
    uce.train(network, noisy, steps=12, **QUICK)
    assert (network.controller.plan(network.task(uce.draw(noisy, 8)[0])).log_odds < 0).all()


def test_the_search_does_not_depend_on_the_ranks(cli):
    command = f"{TRAIN} --steps 3 --variety 0.5 --mix hard --taps 1 --precision float64 --out"
    ranks = two_ranks(command, "two")
    cli(command, "one").succeeded()
    finish(ranks)
    two, one = (read_checkpoint(f"{name}/last.ckpt").weights for name in ("two", "one"))
    torch.testing.assert_close(two, one, rtol=0, atol=1e-4)


def test_init_may_change_what_the_weights_still_fit(cli):
    command = f"train {SMALL} --steps 0 --validation-setups 1 --init"
    cli(f"{command} 2bit --tiers 2 --out squid").succeeded()
    assert read_checkpoint("squid/best.ckpt").architecture["tiers"] == 2
    cli(f"{command} 2bit-v2 --tiers 1 --leakage-weight 3 --out new").succeeded()
    assert uce.load("new/best.ckpt").leakage_weight == 3
    assert "onsager" in cli("inspect new/best.ckpt").succeeded().out
    cli(f"{command} 2bit --layers 3").refused("do not fit layers=3")
    cli(f"{command} 2bit-v2 --stages 3").refused("no setting 'stages'")
    cli(f"{command} 2bit --leakage-weight 3").refused("belongs to --network propagation")


def test_the_hard_mix_holds_what_it_promises():
    sampler = Sampler(Generated(uce.Scenario(taps=1, subcarriers=8), 1, "hard"), 0, "qpsk")
    channels = [examples.estimate for examples in sampler.draw(Stream.TRAINING, range(80))]
    assert any(channel.subcarriers == 1 for channel in channels)
    assert any(channel.estimate_error for channel in channels)
    assert max(float(torch.linalg.cond(c.coefficients[0, 0])) for c in channels if c.aps == 1) > 300


def test_precode_is_told_the_error_and_the_weight(cli):
    data = problem(aps=9)
    np.savez("in.npz", **data)
    command = "precode in.npz --out out.npz --precision float64 --refine 1 --ckpt"
    cli(f"{command} 2bit-v2 --estimate-error 0.05 --leakage-weight 4").succeeded()
    options, network = {"estimate_error": 0.05, "leakage_weight": 4}, uce.load("2bit-v2")
    sent = uce.precode(network, *tensors(data), refine=1, **options)
    np.testing.assert_allclose(np.load("out.npz")["waveform"], sent.waveform)
    for name, value in options.items():
        other = uce.precode(network, *tensors(data), refine=1, **{name: value})
        assert not np.allclose(other.waveform, sent.waveform)
    cli(f"{command} 2bit --leakage-weight 4").refused("only expectation propagation")
    cli(f"{command} 2bit-v2 --leakage-weight -1").refused("at least 0")
    assert "has no effect" in cli(f"{command} 2bit --estimate-error 0.1").succeeded().err


def test_a_sweep_over_the_weight_moves_only_expectation_propagation(cli, blank_figures):
    command = f"study sweep {SMALL} --methods zf --setups 2 --vary leakage-weight --values 0 10"
    cli(f"{command} --ckpt 2bit-v2 2bit-v2@leakage-weight=1 --out out").succeeded()
    shares = np.reshape(
        [row["transmit_out_of_band"] for row in summary_rows(results("out"))], (2, 3)
    )
    assert (shares[1] < shares[0]).tolist() == [False, True, False]
    cli(f"{command} --ckpt 2bit").refused("only expectation propagation")


def mse_db(name, scenario, setups, **options):
    settings = {"setups": setups, "batch": setups, "baselines": False, "progress": False}
    return uce.evaluate(name, scenario, **settings, **options).rows[0]["mse_db"]


@pytest.mark.parametrize(("name", "lead"), list(zip(SHIPPED_SQUID, (3.3, 8.5, 6, 9), strict=True)))
def test_each_checkpoint_leads_its_predecessor(name, lead):
    scenario = uce.Scenario(subcarriers=200)
    assert mse_db(f"{name}-v2", scenario, 4) < mse_db(name, scenario, 4) - lead


@pytest.mark.parametrize(("error", "lead"), [(0.001, 4.5), (0.1, 0)])
def test_studies_tell_the_network_how_wrong_its_channel_is(error, lead):
    scenario = uce.Scenario(subcarriers=54)  # the least that needs no further symbols
    new, old = (mse_db(name, scenario, 6, estimate_error=error) for name in ("2bit-v2", "2bit"))
    assert new < old - lead


@pytest.mark.parametrize("kind", KINDS)
def test_less_noise_does_not_hurt_on_ill_conditioned_channels(kind):
    new, _, best_old = curves("2bit-v2", generated(kind, 16))
    assert worst_rise(new) <= 0.3
    assert new[-1] <= best_old + 0.3


@pytest.mark.parametrize(
    ("kind", "bound"), [("square", -5.1), ("near_far", -5.5), ("clustered", -4.3)]
)
def test_nor_on_the_cases(case, kind, bound):
    new, old, _ = curves("2bit-v2", np.load(case("ill_conditioned.npz"))[kind])
    assert worst_rise(new) <= 0.3 < worst_rise(old)
    assert new[5] <= bound

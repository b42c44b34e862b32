"""Several training seeds: trained together, and evaluated as one precoder."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

import unfolded_ce as uce
from unfolded_ce.files.checkpoint import read_checkpoint
from unfolded_ce.measures.curves import Curve, ber_at_snr, gap

SYSTEM = "--aps 4 --users 3 --side 100 --taps 2"
TRAIN = f"train {SYSTEM} --stages 3 --layers 1 --steps 4 --validation-setups 2 --validate-every 4"
TINY = uce.Scenario(aps=4, users=3, side=100, taps=2, subcarriers=16, antenna_power=1e-4)
QUICK = {"steps": 3, "validation_setups": 2, "validate_every": 3, "progress": False}
STUDY = {"setups": 10, "batch": 10, "baselines": False, "progress": False}


class Ordered(uce.RoundingSquid):
    def __init__(self, bits=2):
        super().__init__(bits, stages=3, layers=1)
        self.order = nn.Linear(1, 1)

    def priority(self, free):
        return self.order(free.gains().sum(1)[..., None])[..., 0]


def weights(folder):
    return torch.cat(
        [v.flatten() for v in read_checkpoint(Path(folder, "last.ckpt")).weights.values()]
    )


def test_seeds_train_resume_and_evaluate_as_one(cli):
    assert "--ckpt stock\n" in cli(f"{TRAIN} --seeds 3 --out stock").succeeded().out
    runs = [read_checkpoint(f"stock/seed-{n}/last.ckpt").training for n in range(3)]
    assert len({repr((run["powers"], run["exact"], run["curve"][0])) for run in runs}) == 1
    cli(f"{TRAIN} --seed 2 --out alone").succeeded()
    assert torch.equal(weights("alone"), weights("stock/seed-2"))
    assert not torch.equal(weights("alone"), weights("stock/seed-1"))
    assert cli(f"{TRAIN} --seeds 2 --out stock").code == 2

    shutil.rmtree("stock/seed-2")
    Path("stock/seed-2").mkdir()  # as after a kill before its turn
    assert "not finished" in cli("evaluate --ckpt stock").err
    cli("train --resume --out stock").succeeded()
    assert torch.equal(weights("alone"), weights("stock/seed-2"))

    shutil.copytree("stock", "mine")
    study = "study ber --ckpt stock mine --methods zf --subcarriers 16 --setups 10 --batch 10"
    said = " ".join(cli(f"{study} --no-bound --powers -24 -21 -18 -9 --targets 0.02").out.split())
    assert "(mine) needs 0.0" in said and "within the noise" in said and "mean of 3 seeds" in said
    with pytest.raises(uce.InputError, match="holds 3 seeds"):
        uce.precode("stock", *uce.draw(TINY, 1))

    cli(f"{TRAIN} --seeds 1 --out stock --overwrite").succeeded()
    assert len(uce.load("stock")) == 1

    board = EventAccumulator("stock/seed-0/network").Reload()
    tags = board.Tags()["scalars"]
    assert {"train/learning_rate", "gradient norm/stages", "best/expected_ber"} <= {*tags}
    assert "validation/ber" not in tags and not [tag for tag in tags if "dBm" in tag]
    assert b"scenario/users" in board.PluginTagToContent("hparams")["_hparams_/session_start_info"]


def test_a_list_under_one_label_pools_its_seeds():
    runs = uce.train(uce.RoundingSquid(stages=3, layers=1), TINY, seeds=2, **QUICK)
    networks = [uce.RoundingSquid(stages=3, layers=1), runs[0].network]
    with torch.no_grad():
        networks[0].first_amplitudes.steps.base -= 1
    results = uce.evaluate({"both": networks, "a": networks[0], "b": runs[0]}, TINY, **STUDY)
    both, a, b = results.rows
    assert (both["errors"], both["bits"]) == (a["errors"] + b["errors"], 2 * a["bits"])
    ends = sorted(row["expected_ber"] for row in (a, b))
    assert [both[f"expected_ber_{end}_seed"] for end in ("best", "worst")] == pytest.approx(ends)
    assert ends[0] < ends[1] and both["parameters"] == sum(
        map(torch.numel, networks[0].parameters())
    )
    with pytest.raises(uce.InputError, match="share their class"):
        uce.evaluate({"mixed": [networks[0], uce.RoundingSquid()]}, TINY, **STUDY)


def covered(seeds, spread_db, trials=150, count_seeds=True):
    """How often the interval holds the true gap of 0.3 dB, with seeds that scatter so much."""
    rng, powers, hits = np.random.default_rng(46), np.arange(4.0, 18, 2), 0
    for _ in range(trials):
        setups = rng.normal(0, 1, (40, 1))
        curves = []
        for behind in (0.3, 0):
            own = behind + rng.normal(0, spread_db, seeds) + rng.normal(0, 0.1, (40, seeds))
            rates = ber_at_snr(powers[:, None, None] + setups - own)
            curves.append(Curve({}, powers, rates.mean(-1), rates if count_seeds else None))
        _, low, high = gap(*curves, 1e-3)
        hits += low <= 0.3 <= high
    return hits / trials


def test_the_interval_of_a_gap_counts_the_seeds():
    assert 0.93 <= covered(3, 0.2) < 1
    assert covered(3, 0.2, 40, count_seeds=False) < 0.7


def test_weights_that_never_learn_are_named():
    with pytest.warns(
        RuntimeWarning, match=r"no gradient.*: order.bias, order.weight\. .*evolution"
    ):
        uce.train(Ordered, TINY, **QUICK)
    frozen = Ordered()
    frozen.order.requires_grad_(False)
    with warnings.catch_warnings(record=True, action="always") as said:
        uce.train(frozen, TINY, **QUICK)
    assert not [each for each in said if "no gradient" in str(each.message)]


def test_a_users_module_has_its_multiplications_counted():
    class Mixer(nn.Module):
        bits = 2

        def __init__(self, turns):
            super().__init__()
            self.turns, self.mix = turns, nn.Linear(16, 16)

        def forward(self, channel, symbols):
            signal = channel.adjoint(symbols)
            for _ in range(self.turns):
                signal = signal + 0 * self.mix(signal.real)
            return uce.quantise(signal, 2)

    once, thrice = uce.evaluate([Mixer(1), Mixer(3)], TINY, **STUDY).rows
    assert thrice["multiplications"] - once["multiplications"] == 2 * 16**3 / 4
    assert once["parameters"] == 16 * 17

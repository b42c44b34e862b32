"""The line to beat: the paper's algorithm on the validation setups."""

import functools
import math

import torch

from unfolded_ce.evaluation.cores import LEAST_SAMPLES
from unfolded_ce.measures.curves import effective_snr_db
from unfolded_ce.precoding.squid.exact import power_control
from unfolded_ce.runtime.devices import borrowed
from unfolded_ce.runtime.workers import mapped
from unfolded_ce.training.config import TrainingConfig
from unfolded_ce.training.data import Batch, ChannelDataModule
from unfolded_ce.training.validation import Point, Score, joined

WANTED_BER = 1e-3
NEAR = 2  # a BER within this factor of the wanted one, or of a floor above it, will do
SLOPE = 0.45  # dB of effective SNR that a dB of power buys the paper's algorithm near that BER
LONGEST_MOVE_DB, MOST_TRIES = 6, 6


def papers_scores(
    data: ChannelDataModule,
    config: TrainingConfig,
    bits: float,
    device: torch.device,
    workers: int,
) -> Point:
    """Over a range, it moves the `data`'s power for the BER to where that is about 1e-3.

    Every rank computes the same. The `workers` share the batches, which changes no result.
    """
    precoder = power_control(bits)

    def score(batch: Batch) -> Score:
        own = Score()
        with borrowed(config.threads, device):
            for examples in batch:
                own.add(precoder, examples.for_receiver(config.receiver).to(device))
        return own

    @functools.cache
    def scores_at(power: float | None) -> Point:
        batches = list(data.validation_loader(power, whole=True))
        channels = [examples.channel for batch in batches for examples in batch]
        samples = sum(each.setups * each.antennas * each.subcarriers for each in channels)
        parts = mapped(score, batches, workers if samples >= LEAST_SAMPLES else 1)
        return Score.of_all(parts).result()

    if data.powers is None:
        return scores_at(None)
    at_highest = scores_at(data.powers.high)
    wanted = max(WANTED_BER, NEAR * at_highest["expected_ber"])
    for _ in range(MOST_TRIES):
        ber = scores_at(data.powers.for_ber)["expected_ber"]
        if wanted / NEAR <= ber <= wanted * NEAR or math.isnan(ber):
            break
        move = float(effective_snr_db(wanted) - effective_snr_db(ber)) / SLOPE
        move = math.copysign(min(max(1, abs(move)), LONGEST_MOVE_DB), move)
        data.powers = data.powers.reading_ber_at(round(data.powers.for_ber + move))
    return joined([at_highest, scores_at(data.powers.for_ber)])

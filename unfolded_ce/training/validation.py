"""Scoring a precoder on the validation setups, with the true quantiser."""

import math
from collections.abc import Iterable

import torch

from unfolded_ce.precoding.base import Precoder
from unfolded_ce.precoding.power import mean_squared_error
from unfolded_ce.training.data import Example


@torch.no_grad()
def validate(precoder: Precoder, examples: Iterable[Example]) -> dict[str, float]:
    """The mean over setups of the MSE in dB, and the BER with its counts."""
    decibels, errors, bits = [], 0, 0
    for example in examples:
        sent = precoder(example.channel, example.symbols)
        received = example.channel.apply(sent.waveform)
        mse = mean_squared_error(received, example.symbols, sent.beta)
        decibels.append(10 * math.log10(float(mse)))
        noisy = received[0].numpy(force=True) + example.payload.noise
        errors += int(example.payload.errors(float(sent.beta) * noisy).sum())
        bits += example.payload.bits_per_user * example.channel.users
    mean = sum(decibels) / len(decibels)
    return {"mse_db": mean, "ber": errors / bits, "errors": errors, "bits": bits}

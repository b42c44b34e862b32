"""Scoring a precoder on the validation setups, with the true quantiser."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import torch
from lightning import Trainer
from torch import Tensor

from unfolded_ce.link.batches import Examples
from unfolded_ce.precoding.base import Precoder
from unfolded_ce.precoding.reception import Received, receive, with_pilots

Point = Mapping[str, float]  # of the learning curve


class Score:
    """The mean over setups of the MSE in dB and of any `loss`, and the BER with its counts."""

    def __init__(
        self, receiver: str = "common", loss: Callable[[Received], Tensor] | None = None
    ) -> None:
        self._receiver = receiver
        self._loss = loss
        self._sums = np.zeros(5)  # setups, decibels, errors, bits, loss

    @torch.no_grad()
    def add(self, precoder: Precoder, examples: Examples) -> None:
        """Precode on the estimate, and send over the true channel."""
        received = receive(examples, precoder(examples.estimate, examples.symbols), self._receiver)
        if self._receiver == "per-user":
            received = with_pilots(received, precoder, precoder.abilities.runs_users_code)
        loss = float(self._loss(received).real.mean()) if self._loss else 0.0
        for setup, payload in enumerate(examples.payloads):
            errors = received.errors(setup)
            bits = payload.bits_per_user * len(errors)
            self._sums += (1, 10 * np.log10(received.mse(setup)), errors.sum(), bits, loss)

    def result(self, trainer: Trainer) -> dict[str, float]:
        """Over all ranks, each of which must call this."""
        sums = self._sums
        if trainer.world_size > 1:
            shared = torch.tensor(sums, device=trainer.strategy.root_device)
            sums = trainer.strategy.reduce(shared, reduce_op="sum").numpy(force=True)
        setups, decibels, errors, bits, loss = sums.tolist()
        scores = {"mse_db": decibels / setups, "ber": errors / bits}
        scores |= {"errors": int(errors), "bits": int(bits)}
        return scores | {"loss": loss / setups} if self._loss else scores


def best_point(curve: Sequence[Point]) -> Point:
    """The first validation with the lowest loss, where that is measured, or else the lowest MSE."""
    monitored = "loss" if "loss" in curve[-1] else "mse_db"

    def value(point: Point) -> float:
        found = point.get(monitored, math.nan)
        return math.inf if math.isnan(found) else found

    return min(curve, key=value)


def best_in_words(curve: Sequence[Point], exact: Point) -> str:
    """What a run has reached, beside the paper's algorithm."""
    if not curve:  # the first release kept none
        return f"The paper's algorithm has {exact['mse_db']:.2f} dB."
    best = best_point(curve)
    theirs = f"the paper's algorithm has {exact['mse_db']:.2f} dB"
    if "loss" not in best:
        return f"Best validation MSE {best['mse_db']:.2f} dB; {theirs}."
    return (
        f"Best validation loss {best['loss']:.4g}, at an MSE of {best['mse_db']:.2f} dB and with "
        f"{best['errors']} errors in {best['bits']} bits; {theirs} and {exact['errors']} errors."
    )

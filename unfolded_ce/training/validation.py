"""Scoring a precoder on the validation setups, with the true quantiser."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from lightning import Trainer
from torch import Tensor

from unfolded_ce.link.batches import Examples
from unfolded_ce.measures.errors import short_rate_text
from unfolded_ce.precoding.base import Precoder
from unfolded_ce.precoding.reception import Received, further_symbols, receive, with_pilots
from unfolded_ce.words import counted

Point = Mapping[str, float]  # of the learning curve


class Score:
    """The mean over setups of the MSE in dB and of any `loss`, and the BER with its counts."""

    def __init__(self, loss: Callable[[Received], Tensor] | None = None) -> None:
        self._loss = loss
        self._sums = np.zeros(6)  # setups, decibels, errors, expected errors, bits, loss

    @classmethod
    def of_all(cls, parts: Sequence[Self]) -> Self:
        """The score of the setups of all these together."""
        total = copy.copy(parts[0])
        total._sums = np.sum([part._sums for part in parts], 0)
        return total

    @torch.no_grad()
    def add(self, precoder: Precoder, examples: Examples) -> None:
        """Precode on the estimate, and send over the true channel."""
        receiver = examples.channel.receiver_in_use
        received = receive(examples, precoder(examples.estimate, examples.symbols), receiver)
        if receiver == "per-user":
            further = further_symbols(precoder, examples, one_by_one=False)
            received = with_pilots(received, further)
        loss = float(self._loss(received).real.mean()) if self._loss else 0.0
        for setup, payload in enumerate(examples.payloads):
            decibels = 10 * np.log10(received.mse(setup))
            errors, expected = received.errors(setup), received.expected_errors(setup)
            bits = payload.bits_per_user * len(errors)
            self._sums += (1, decibels, errors.sum(), expected.sum(), bits, loss)

    def result(self, trainer: Trainer | None = None) -> dict[str, float]:
        """Over all ranks of a `trainer`, each of which must call this."""
        sums = self._sums
        if trainer and trainer.world_size > 1:
            shared = torch.tensor(sums, device=trainer.strategy.root_device)
            sums = trainer.strategy.reduce(shared, reduce_op="sum").numpy(force=True)
        setups, decibels, errors, expected, bits, loss = sums.tolist()
        scores = {"mse_db": decibels / setups, "ber": errors / bits}
        scores |= {"errors": int(errors), "bits": int(bits), "expected_ber": expected / bits}
        return scores | {"loss": loss / setups} if self._loss else scores


def joined(at_each_power: Sequence[Point]) -> dict[str, float]:
    """One validation's scores: the MSE of the first power, the BER of the last, the mean loss."""
    first, last = at_each_power[0], at_each_power[-1]
    scores = {**last, "mse_db": first["mse_db"]}
    if "loss" in scores:
        scores["loss"] = (first["loss"] + last["loss"]) / 2
    return scores


def best_point(curve: Sequence[Point]) -> Point:
    """The first validation with the lowest loss, where that is measured, or else the lowest MSE.

    A validation that sees only `one_of_many` systems of the training cannot choose, so the latest
    counts.
    """
    if curve[-1].get("one_of_many"):
        return curve[-1]
    monitored = "loss" if "loss" in curve[-1] else "mse_db"

    def value(point: Point) -> float:
        found = point.get(monitored, math.nan)
        return math.inf if math.isnan(found) else found

    return min(curve, key=value)


def _over_a_range(first: Point, best: Point, exact: Point, powers: Mapping[str, Any]) -> str:
    before, own, theirs = (short_rate_text(each["expected_ber"]) for each in (first, best, exact))
    return (
        f"The weights kept are those of step {best['step']}. On validation at {powers['ber']:.3g} "
        f"{powers['unit']}, training took the expected BER from {before} to {own}, and the paper's "
        f"algorithm has {theirs}. With drawn noise, the network makes "
        f"{counted(int(best['errors']), 'error')} in "
        f"{best['bits']} bits, and the paper's algorithm {exact['errors']}. At "
        f"{powers['high']:.3g} {powers['unit']}, training took the MSE from {first['mse_db']:.2f} "
        f"to {best['mse_db']:.2f} dB, and the paper's algorithm has {exact['mse_db']:.2f} dB."
    )


def best_in_words(curve: Sequence[Point], exact: Point, powers: Mapping[str, Any] | None) -> str:
    """What a run has reached, beside the paper's algorithm. It may have a range of `powers`."""
    if not curve:  # the first release kept none
        return f"The paper's algorithm has {exact['mse_db']:.2f} dB."
    best = best_point(curve)
    reached = _over_a_range(curve[0], best, exact, powers) if powers else _at_one_power(best, exact)
    if best.get("one_of_many"):
        return f"{reached} An evaluation measures it on more setups than these few."
    return (
        f"{reached} These figures rest on the few validation setups that also chose the weights, "
        "so they may flatter the network. An evaluation measures it on other setups."
    )


def _at_one_power(best: Point, exact: Point) -> str:
    theirs = f"the paper's algorithm has {exact['mse_db']:.2f} dB"
    if "loss" not in best:
        return f"Best validation MSE {best['mse_db']:.2f} dB; {theirs}."
    return (
        f"Best validation loss {best['loss']:.4g}, at an MSE of {best['mse_db']:.2f} dB and with "
        f"{best['errors']} errors in {best['bits']} bits; {theirs} and {exact['errors']} errors."
    )


def seeds_in_words(histories: Sequence[Mapping[str, Any]]) -> str:
    """What the runs of several seeds have reached, on the validation setups that they share."""
    best = [best_point(history["curve"]) for history in histories]
    rates = ", ".join(short_rate_text(point["expected_ber"]) for point in best)
    levels = ", ".join(f"{point['mse_db']:.2f}" for point in best)
    exact = histories[0]["exact"]
    return (
        f"On validation, the seeds have expected BERs of {rates}, and MSEs of {levels} dB. The "
        f"paper's algorithm has {short_rate_text(exact['expected_ber'])} and "
        f"{exact['mse_db']:.2f} dB. An evaluation measures them on other setups, as one precoder."
    )

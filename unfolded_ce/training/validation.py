"""Scoring a precoder on the validation setups, with the true quantiser."""

import numpy as np
import torch
from lightning import Trainer

from unfolded_ce.link.batches import Examples
from unfolded_ce.precoding.base import Precoder
from unfolded_ce.precoding.reception import receive


class Score:
    """The mean over setups of the MSE in dB, and the BER with its counts."""

    def __init__(self) -> None:
        self._sums = np.zeros(4)  # setups, decibels, errors, bits

    @torch.no_grad()
    def add(self, precoder: Precoder, examples: Examples) -> None:
        """Precode on the estimate, and send over the true channel."""
        received = receive(examples, precoder(examples.estimate, examples.symbols))
        for setup, payload in enumerate(examples.payloads):
            errors = received.errors(setup)
            bits = payload.bits_per_user * len(errors)
            self._sums += (1, 10 * np.log10(received.mse(setup)), errors.sum(), bits)

    def result(self, trainer: Trainer) -> dict[str, float]:
        """Over all ranks, each of which must call this."""
        sums = self._sums
        if trainer.world_size > 1:
            shared = torch.tensor(sums, device=trainer.strategy.root_device)
            sums = trainer.strategy.reduce(shared, reduce_op="sum").numpy(force=True)
        setups, decibels, errors, bits = sums.tolist()
        counts = {"errors": int(errors), "bits": int(bits)}
        return {"mse_db": decibels / setups, "ber": errors / bits, **counts}

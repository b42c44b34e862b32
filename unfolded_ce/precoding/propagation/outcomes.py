"""Results for some setups of a batch, put together again. Each also serves later symbols."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from unfolded_ce.channel.uncertainty import noise_with_error
from unfolded_ce.precoding.base import HeldPower, Precoded
from unfolded_ce.precoding.propagation.controller import Task
from unfolded_ce.precoding.refine import refine, refine_for_ber

SWEEPS = 2  # where a controller asks for refinement; further ones gain little


def replaced(best: HeldPower, tried: HeldPower, setups: Tensor, better: Tensor) -> HeldPower:
    """The `best` results, but those `tried` on some `setups` where they are `better`."""
    if not better.any():
        return best
    if better.sum() == len(best.first.beta):
        return tried

    def joined(earlier: Precoded, other: Precoded) -> Precoded:
        return earlier.overwritten(setups[better], other.select(better))

    first = joined(best.first, tried.first)
    return HeldPower(first, lambda later: joined(best(later), tried(later[setups])))


def with_sweeps(held: HeldPower, task: Task, symbols: Tensor, chosen: Tensor) -> HeldPower:
    """The `chosen` setups are refined, for these symbols and for later ones."""
    if not chosen.any():
        return held
    setups = chosen.nonzero()[:, 0]
    task = task.select(setups)
    sweep = refine_for_ber if task.aims_at_ber else refine

    def swept(symbols: Tensor, sent: Precoded) -> Precoded:
        before = sent.select(setups)
        noise = noise_with_error(task.channel, before.amplitude)
        after = sweep(
            task.channel, symbols[setups], before, task.bits, SWEEPS, task.guard_price, noise
        )
        # Refinement has no gradient, so that of the waveform before it stands in.
        waveform = after.waveform + (before.waveform - before.waveform.detach())
        return sent.overwritten(setups, replace(after, waveform=waveform))

    return HeldPower(swept(symbols, held.first), lambda later: swept(later, held(later)))


def merged(held: Sequence[HeldPower], groups: Sequence[Tensor]) -> HeldPower:
    """The results for some groups of setups, back in the setups' order."""
    order = torch.cat([*groups]).argsort()

    def joined(parts: Sequence[Precoded]) -> Precoded:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Precoded(*(torch.cat(column)[order] for column in columns))

    def later(symbols: Tensor) -> Precoded:
        return joined([own(symbols[at]) for own, at in zip(held, groups, strict=True)])

    return HeldPower(joined([own.first for own in held]), later)

"""The baselines of the BER study, tuned for the BER.

A few bad setups decide a BER, so the best of several settings at one power is mostly luck. A method
therefore keeps its published setting, unless another wins clearly on the same setups. That one then
runs at one unbroken stretch of powers.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.sources import Source, power_scaled
from unfolded_ce.contenders.contender import Contender
from unfolded_ce.evaluation.budget import tried_on
from unfolded_ce.evaluation.options import Study
from unfolded_ce.evaluation.points import Announce
from unfolded_ce.evaluation.sampler import tuning_setups
from unfolded_ce.measures.curves import Real
from unfolded_ce.precoding.abilities import Abilities
from unfolded_ce.precoding.base import Precoded, Precoder
from unfolded_ce.precoding.error_rate import BER_FLOOR
from unfolded_ce.precoding.reception import expected_bers
from unfolded_ce.words import counted

FAMILIES = ("exact", "peer", "local")  # in the catalogue; the others stay as they are
# The candidates. On validation setups of the paper's network, other settings mattered less.
NOISE_WEIGHTS = (1.0, 0.3, 3.0)
RIDGES = (None, 3.0)  # the default, and this many times the load
FIRST_SETUPS, LEAST_SETUPS = 16, 48  # a candidate goes on to all where it is ahead on the first
# Of a win over a whole stretch. It is high since many are tried: at 0.975, a fifth of the runs on
# 16 APs with 6 users had a power at which the tuned algorithm lost on other setups.
CONFIDENCE = 0.998


@dataclass(frozen=True)
class _NoiseWeighted:
    """A precoder that is told `weight` times the true noise power.

    With less it starves the weak users less, which costs MSE and may save bit errors.
    """

    precoder: Precoder
    weight: float

    @property
    def bits(self) -> float | None:
        return self.precoder.bits

    @property
    def iterations(self) -> int:
        return self.precoder.iterations

    @property
    def abilities(self) -> Abilities:
        return replace(self.precoder.abilities, holds_power=False)

    def __call__(self, channel: Channel, symbols: Tensor) -> Precoded:
        sent = self.precoder(power_scaled(channel, 1 / self.weight), symbols)
        return replace(sent, beta=sent.beta / math.sqrt(self.weight))


class _Choice(NamedTuple):
    """Each is a number in its list."""

    method: int
    candidate: int
    power: int


def _candidates(contender: Contender, load: float) -> list[Contender]:
    """The first is the method as it was given, and so wins a tie.

    One that already aims at the BER stays as it is.
    """
    if contender.entry.family not in FAMILIES or contender.abilities.needs_own_gains:
        return [contender]
    found = []
    for ridge in RIDGES if contender.leaves_open("ridge") else RIDGES[:1]:
        own = contender.following(ridge=ridge and ridge * load).variant(", tuned")
        for weight in NOISE_WEIGHTS:
            spec = own.spec.with_settings(noise_weight=weight)
            found.append(replace(own, spec=spec, precoder=_NoiseWeighted(own.precoder, weight)))
    return found


def clear_choices(rates: Real) -> list[int]:
    """For each power the candidate to run, from the `rates` [candidates, powers, setups].

    The first candidate is the published one. A rate is NaN where it was not measured.
    """
    _, powers, setups = rates.shape
    chosen, surest = [0] * powers, 0.0
    if setups < 2:
        return chosen
    wins = (rates[0] - rates) / (rates[0].mean(-1, keepdims=True) + BER_FLOOR)  # as shares

    def least(win: Real, errors: float) -> float:
        """Its mean over the setups, less so many standard errors."""
        return float(win.mean() - errors * win.std(ddof=1) / math.sqrt(setups))

    for candidate, first in itertools.product(range(1, len(rates)), range(powers)):
        for last in range(first, powers):
            if not least(wins[candidate, last], 1) > 0:  # it must be ahead at each power too
                break
            stretch = range(first, last + 1)
            sure = least(wins[candidate, stretch].sum(0), stdtrit(setups - 1, CONFIDENCE))
            if sure > surest:
                chosen, surest = [candidate * (power in stretch) for power in range(powers)], sure
    return chosen


def tuned_for_ber(
    study: Study,
    source: Source,
    contenders: Sequence[Contender],
    factors: Sequence[float],
    setups: int,
    announce: Announce,
) -> list[list[Contender]]:
    """The contenders for each of these `factors` on the power, which rise.

    A study of many `setups` can see small wins, so it tunes on half as many.
    """
    examples = tuning_setups(study, source, max(LEAST_SETUPS, setups // 2))
    load, count = float(examples.channel.live_load.mean()), examples.channel.setups
    candidates = [_candidates(each, load) for each in contenders]
    rates = [np.full((len(own), len(factors), count), np.nan) for own in candidates]
    receiver = "common" if study.receiver == "common" else "per-user"

    def measure(choices: list[_Choice], setups: range) -> None:
        part = examples.select(*setups)

        def ber(choice: _Choice) -> Real:
            send = candidates[choice.method][choice.candidate].send
            return expected_bers(send, part.at_power(factors[choice.power]), receiver)

        for choice, found in tried_on(study, part.channel, ber, choices).items():
            rates[choice.method][choice.candidate, choice.power, setups] = found

    def is_promising(choice: _Choice) -> bool:
        """The published setting is needed wherever another one is."""
        so_far = rates[choice.method][:, choice.power, :FIRST_SETUPS].mean(-1)
        return bool((so_far[choice.candidate] if choice.candidate else so_far.min()) < so_far[0])

    choices = [
        _Choice(number, *place)
        for number, own in enumerate(candidates)
        for place in np.ndindex(len(own), len(factors))
        if len(own) > 1
    ]
    if choices:
        announce(
            f"Tuning the baselines at {counted(len(factors), 'power')}; --no-tuned leaves this out."
        )
    measure(choices, range(min(FIRST_SETUPS, count)))
    if count > FIRST_SETUPS:
        measure([*filter(is_promising, choices)], range(FIRST_SETUPS, count))
    by_method = [
        [own[candidate] for candidate in clear_choices(found)]
        for own, found in zip(candidates, rates, strict=True)
    ]
    return [[*at_one_power] for at_one_power in zip(*by_method, strict=True)]

"""The iteration of expectation propagation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from torch import Tensor

from unfolded_ce.precoding.propagation.denoisers import Denoiser, denoise
from unfolded_ce.precoding.propagation.landing import Aim, Landing, LandingSteps, ReceiveDenoiser
from unfolded_ce.precoding.propagation.linear_step import Factors, LinearStep
from unfolded_ce.precoding.propagation.state import (
    LinearEstimate,
    PropagationState,
    PropagationSteps,
    checked_steps,
)
from unfolded_ce.runtime.imports import is_ours
from unfolded_ce.signal.regions import Regions


class Freedom(NamedTuple):
    """For a tier whose users may receive something other than their symbols."""

    denoiser: ReceiveDenoiser
    steps: Sequence[LandingSteps]  # for each iteration
    slack: Tensor  # [B, 1, R] each user's factor on the slack


@dataclass(frozen=True)
class Problem:
    """Find alphabet points x with beta H x = s. One problem serves any number of symbols."""

    linear_step: LinearStep
    controller: Callable[[float, LinearEstimate, PropagationState], PropagationSteps]
    denoiser: Denoiser
    bits: float
    beta: Tensor  # [B]
    slack: Tensor  # [B, iterations] the variance that the linear step allows s / beta - H x
    dither: Tensor | float
    carry: Any  # the controller's, at the start
    freedom: Freedom | None = None
    factors: Sequence[Factors] = ()  # of an earlier symbol, to use in place of new ones


def propagate(
    problem: Problem,
    symbols: Tensor,
    regions: Regions | None = None,
    record: list[Factors] | None = None,
) -> Tensor:
    """The last field [B, M, S] for `symbols` [B, K, I]. The factors are added to any `record`.

    A problem with freedom needs the `regions` in which the symbols may land.
    """
    linear_step, freedom, last = problem.linear_step, problem.freedom, problem.slack.shape[1] - 1
    state = linear_step.start(symbols / problem.beta[:, None, None], problem.dither)
    ours = is_ours(problem.controller) and is_ours(problem.denoiser)  # a user's may keep signals
    state = replace(state, carry=problem.carry, in_place=ours)
    aim = Aim(state.target)
    if freedom:
        assert regions is not None
        landing = Landing.of(freedom.denoiser, linear_step.groups, regions, state.target)

    for number, slack in enumerate(problem.slack.unbind(1)):
        if freedom:
            slack = slack[:, None, None] * freedom.slack
        if problem.factors:
            factors = problem.factors[number]
        else:
            factors = linear_step.factorise(state.variance, slack + aim.extra_slack)
        if record is not None:
            record.append(factors)

        prior = linear_step.prior(state, factors)
        if freedom:
            aim = landing.moved(aim, prior.received, factors, slack, freedom.steps[number])
            state = replace(state, target=aim.target)
        estimate = linear_step(state, factors, prior)
        steps = problem.controller(number / last, estimate, state)
        steps = steps if ours else checked_steps(steps, state.variance)
        state = state.accumulate(estimate, steps)
        if number < last:
            mean = denoise(problem.denoiser, state.field, problem.bits)
            state = state.extrinsic(mean, estimate, steps)
    return state.field if state.field.is_complex() else 1j * state.field

"""The iteration of expectation propagation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor

from unfolded_ce.precoding.propagation.denoisers import Denoiser, denoise
from unfolded_ce.precoding.propagation.linear_step import Factors, LinearStep
from unfolded_ce.precoding.propagation.state import (
    LinearEstimate,
    PropagationState,
    PropagationSteps,
    checked_steps,
)
from unfolded_ce.runtime.imports import is_ours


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
    factors: Sequence[Factors] = ()  # of an earlier symbol, to use in place of new ones


def propagate(problem: Problem, symbols: Tensor, record: list[Factors] | None = None) -> Tensor:
    """The last field [B, M, S] for `symbols` [B, K, I]. The factors are added to any `record`."""
    linear_step, last = problem.linear_step, problem.slack.shape[1] - 1
    state = linear_step.start(symbols / problem.beta[:, None, None], problem.dither)
    ours = is_ours(problem.controller) and is_ours(problem.denoiser)  # a user's may keep signals
    state = replace(state, carry=problem.carry, in_place=ours)
    for number, slack in enumerate(problem.slack.unbind(1)):
        if problem.factors:
            factors = problem.factors[number]
        else:
            factors = linear_step.factorise(state.variance, slack)
        if record is not None:
            record.append(factors)

        estimate = linear_step(state, factors)
        steps = problem.controller(number / last, estimate, state)
        steps = steps if ours else checked_steps(steps, state.variance)
        state = state.accumulate(estimate, steps)
        if number < last:
            mean = denoise(problem.denoiser, state.field, problem.bits)
            state = state.extrinsic(mean, estimate, steps)
    return state.field if state.field.is_complex() else 1j * state.field

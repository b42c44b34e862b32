"""One tier of APs: scale the target, run the loop, quantise, and sweep the power."""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import error_share, noise_with_error, unknown_ap_gains
from unfolded_ce.precoding.amplitudes import mean_gain
from unfolded_ce.precoding.power import PowerProblem
from unfolded_ce.precoding.propagation.controller import Task, TierSettings
from unfolded_ce.precoding.propagation.denoisers import Denoiser
from unfolded_ce.precoding.propagation.linear_step import Factors, LinearStep
from unfolded_ce.precoding.propagation.loop import Problem, propagate
from unfolded_ce.precoding.tiers import Offer
from unfolded_ce.signal.alphabet import quantise, squared_modulus

MIN_REPLAYED = 200  # subcarriers; on fewer, one symbol's variances do not fit the next


def _symbol_power(symbols: Tensor) -> Tensor:
    """[B] that of their constellation: the mean power, or 1 if chance explains the difference.

    The mean power of n QAM symbols scatters by less than 0.65 / sqrt(n).
    """
    power, chance = squared_modulus(symbols).mean((1, 2)), 3 / math.sqrt(symbols[0].numel())
    return torch.where(power.log().abs() < min(chance, math.log(2)), 1, power)


def linear_step_of(task: Task, settings: TierSettings, fine: LinearStep | None) -> LinearStep:
    """For the tier's channel at a mean gain of 1. A coarse tier is told of the `fine` one."""
    amplitude = settings.amplitude * mean_gain(task.channel, settings.amplitude).rsqrt()[:, None]
    price = task.guard_price if settings.guard_price is None else settings.guard_price
    shape = None
    if fine is not None and settings.shaping is not None:
        shape = fine.shape_for_cancelling(settings.shaping)
    return LinearStep(task.channel.scaled(amplitude), task.bits, price, settings.group_width, shape)


def pose(
    task: Task,
    settings: TierSettings,
    linear_step: LinearStep,
    controller: nn.Module,
    denoiser: Denoiser,
    symbols: Tensor,
) -> Problem:
    """Take beta from a Wiener filter, so that its signal has the target power.

    That filter counts distortion and the estimate's error as noise, so it never inverts a
    direction that the quantiser would drown.
    """
    channel, load = task.channel, task.channel.live_load
    noise = settings.noise_weight / mean_gain(channel, settings.amplitude)
    noise = noise + error_share(channel, settings.amplitude)
    powers, missed = linear_step.wiener(symbols, load * noise, load * settings.distortion_ridge)
    relative = powers / powers.amax(-1, keepdim=True).clamp_min(1e-30) + 1e-20
    weights = channel.live * relative ** channel.per_setup(settings.emphasis)[:, None]
    power = (weights * powers).sum(-1) / weights.sum(-1).clamp_min(1e-20)
    squared_beta = (power / settings.target_power).clamp_min(1e-16)
    slack = settings.slack + (settings.missed_slack * missed)[:, None]
    slack = slack * (_symbol_power(symbols) / squared_beta)[:, None]
    slack, beta = slack.expand(-1, task.iterations), squared_beta.sqrt()
    return Problem(
        linear_step, controller, denoiser, task.bits, beta, slack, settings.dither, settings.carry
    )


def _swept(channel: Channel, settings: TierSettings, signal: Tensor, symbols: Tensor) -> Tensor:
    """The amplitudes after the paper's power update, which here knows the estimate's error."""
    problem = PowerProblem.of(channel, signal, symbols)
    unknown = unknown_ap_gains(channel) * symbols[0].numel()
    gram, noise = problem.gram + torch.diag_embed(unknown), problem.noise * settings.noise_weight
    return replace(problem, gram=gram, noise=noise).update(settings.amplitude, 1.0, 0)


def solve_tier(
    task: Task,
    settings: TierSettings,
    linear_step: LinearStep,
    controller: nn.Module,
    denoiser: Denoiser,
    keep_factors: bool,
    symbols: Tensor,
) -> tuple[Offer, Callable[[Tensor], Offer]]:
    """What the tier sends for `symbols`, and a function for later ones at the same amplitudes."""
    channel = task.channel
    problem = pose(task, settings, linear_step, controller, denoiser, symbols)
    replays = keep_factors and channel.subcarriers >= MIN_REPLAYED
    record: list[Factors] | None = [] if replays else None
    signal = quantise(propagate(problem, symbols, record), task.bits)
    amplitude = settings.amplitude
    if settings.power_sweep:
        amplitude = _swept(channel, settings, signal, symbols)
    held = replace(problem, factors=record or ())
    noise = noise_with_error(channel, amplitude) - 1 + settings.noise_weight

    def offer(signal: Tensor) -> Offer:
        return Offer(signal * channel.per_antenna(amplitude)[..., None], amplitude, noise)

    return offer(signal), lambda later: offer(quantise(propagate(held, later), task.bits))

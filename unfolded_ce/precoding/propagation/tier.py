"""One tier of APs: scale the target, run the loop, quantise, and sweep the power."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import error_share, noise_with_error, unknown_ap_gains
from unfolded_ce.precoding.amplitudes import mean_gain
from unfolded_ce.precoding.error_rate import stated_modulation
from unfolded_ce.precoding.power import PowerProblem
from unfolded_ce.precoding.propagation.controller import Task, TierSettings
from unfolded_ce.precoding.propagation.denoisers import Denoiser
from unfolded_ce.precoding.propagation.linear_step import Factors, LinearStep
from unfolded_ce.precoding.propagation.loop import Freedom, Problem, propagate
from unfolded_ce.precoding.tiers import Later, Offer
from unfolded_ce.signal.alphabet import quantise, squared_modulus
from unfolded_ce.signal.regions import Regions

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
    freedom: Freedom | None,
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
        linear_step,
        controller,
        denoiser,
        task.bits,
        beta,
        slack,
        settings.dither,
        settings.carry,
        freedom,
    )


def _swept(channel: Channel, settings: TierSettings, signal: Tensor, symbols: Tensor) -> Tensor:
    """The amplitudes after the paper's power update, which here knows the estimate's error."""
    problem = PowerProblem.of(channel, signal, symbols)
    unknown = unknown_ap_gains(channel) * symbols[0].numel()
    gram, noise = problem.gram + torch.diag_embed(unknown), problem.noise * settings.noise_weight
    return replace(problem, gram=gram, noise=noise).update(settings.amplitude, 1.0, 0)


def _regions(channel: Channel, symbols: Tensor, freedom: Freedom | None) -> Regions | None:
    """Where these symbols to precode may land, if the tier has that freedom."""
    if freedom is None:
        return None
    modulation = stated_modulation(channel, symbols, "a network that aims at the BER")
    return Regions.of(channel.unboosted(symbols), modulation)


def solve_tier(
    task: Task,
    settings: TierSettings,
    linear_step: LinearStep,
    controller: nn.Module,
    denoiser: Denoiser,
    freedom: Freedom | None,
    keep_factors: bool,
    target: Tensor,
    symbols: Tensor,
) -> tuple[Offer, Later]:
    """What the tier sends for its `target`, and a function for later ones at this power."""
    channel = task.channel
    problem = pose(task, settings, linear_step, controller, denoiser, freedom, target)
    replays = keep_factors and channel.subcarriers >= MIN_REPLAYED
    record: list[Factors] | None = [] if replays else None
    regions = _regions(channel, symbols, freedom)
    signal = quantise(propagate(problem, target, regions, record), task.bits)

    aim = target
    if regions:  # a part that has landed further out is as good as one on its target
        landed = linear_step.channel.apply(signal) * problem.beta[:, None, None]
        aim = regions.nearest(target, landed)
    amplitude = settings.amplitude
    if settings.power_sweep:
        amplitude = _swept(channel, settings, signal, aim)
    held = replace(problem, factors=record or ())
    noise = noise_with_error(channel, amplitude) - 1 + settings.noise_weight

    def offer(signal: Tensor) -> Offer:
        return Offer(signal * channel.per_antenna(amplitude)[..., None], amplitude, noise)

    def later(target: Tensor, symbols: Tensor) -> Offer:
        regions = _regions(channel, symbols, freedom)
        return offer(quantise(propagate(held, target, regions), task.bits))

    return offer(signal)._replace(aim=aim), later

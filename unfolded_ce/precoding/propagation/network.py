"""Unrolled expectation propagation as a torch module, in one tier of APs or in two."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import expected_channel
from unfolded_ce.errors import InputError
from unfolded_ce.precoding.abilities import Abilities
from unfolded_ce.precoding.base import HeldPower, Precoded, check_symbols
from unfolded_ce.precoding.options import PropagationArchitecture
from unfolded_ce.precoding.propagation.adaptive import AdaptiveController
from unfolded_ce.precoding.propagation.controller import Controller, Role, Task, TierPlan
from unfolded_ce.precoding.propagation.denoisers import Denoiser, posterior_mean
from unfolded_ce.precoding.propagation.linear_step import LinearStep
from unfolded_ce.precoding.propagation.scheduled import ScheduledController, rename_format_2
from unfolded_ce.precoding.propagation.tier import linear_step_of, solve_tier
from unfolded_ce.precoding.tiers import Tier, better_of, cascade, single_tier
from unfolded_ce.settings import Bits

CONTROLLERS: dict[str, type[ScheduledController | AdaptiveController]] = {
    "scheduled": ScheduledController,
    "adaptive": AdaptiveController,
}
MAX_TRIED = 4  # subcarriers; on so few the symbols decide, so one tier and two are both tried


class Propagation(nn.Module):
    """`iterations` of expectation propagation in each of up to two `tiers` of APs.

    `denoiser` maps (field, bits) to a mean, as `posterior_mean` does. `controller` is a module
    that maps (progress, estimate, state) to `PropagationSteps`, or names a fresh one of ours:
    "scheduled" or "adaptive". The weights of both are trained and saved with the network.

    It heeds a channel's `estimate_error`, and `leakage_weight` trades MSE for less power out of
    band. It works in the channel's precision.

    A call maps a channel and symbols [setups, users, occupied] to a noise-normalised `Precoded`.
    """

    default_optimiser = "evolution"  # its true gradient is chaotic

    def __init__(
        self,
        bits: float = 2,
        iterations: int = 20,
        *,
        tiers: int = 2,
        leakage_weight: float = 0.7,
        denoiser: Denoiser = posterior_mean,
        controller: nn.Module | str = "scheduled",
    ) -> None:
        super().__init__()
        if not callable(denoiser) or isinstance(denoiser, type):
            raise InputError(f"denoiser must be a function or a built module, not {denoiser!r:.60}")
        if not isinstance(controller, nn.Module | str):
            raise InputError(f"controller must be a name or a built module, not {controller!r:.60}")
        names = (name for name, kind in CONTROLLERS.items() if type(controller) is kind)
        name = controller if isinstance(controller, str) else next(names, "scheduled")
        shape = PropagationArchitecture(Bits(bits), iterations, tiers, leakage_weight, name)
        self.architecture, self.bits, self.iterations = shape, shape.bits, shape.iterations
        named = isinstance(controller, str)
        self.controller: Any = CONTROLLERS[shape.controller](self.bits) if named else controller
        self.denoiser = denoiser
        depths = self._planner.depths
        if depths and self.iterations not in depths:
            suited = f"{depths[0]} to {depths[-1]} iterations"
            warnings.warn(f"these steps suit {suited}, not {self.iterations}", stacklevel=1)

    @staticmethod
    def adjustable(architecture: Mapping[str, Any]) -> tuple[str, ...]:
        """The settings that may change while the trained weights stay."""
        controller = CONTROLLERS[PropagationArchitecture.from_mapping(architecture).controller]
        if controller.depths:
            return "tiers", "leakage_weight", "iterations"
        return "tiers", "leakage_weight"

    @property
    def abilities(self) -> Abilities:
        """Its `parts` are the arguments that hold a user's code, which no checkpoint can record."""
        is_users = {
            "denoiser": self.denoiser is not posterior_mean,
            "controller": type(self.controller) not in CONTROLLERS.values(),
        }
        parts = tuple(name for name in is_users if is_users[name])
        return Abilities(
            holds_power=True,
            heeds_estimate_error=True,
            takes_leakage_weight=True,
            runs_users_code=bool(parts),
            parts=parts,
        )

    @property
    def leakage_weight(self) -> float:
        return self.architecture.leakage_weight

    def with_leakage_weight(self, weight: float) -> Self:
        """The same network, with the same weights, at another `leakage_weight`."""
        other = copy.copy(self)
        other.architecture = replace(self.architecture, leakage_weight=weight)
        return other

    def forward(self, channel: Channel, symbols: Tensor) -> Precoded:
        """Precode `symbols` [setups, users, occupied], of the channel's precision and device."""
        return self._run(channel, symbols, keep_factors=False).first

    def hold(self, channel: Channel, symbols: Tensor) -> HeldPower:
        """Hold the tiers, amplitudes and factorisations of `symbols` for later symbols."""
        return self._run(channel, symbols, keep_factors=True)

    def task(self, channel: Channel) -> Task:
        """What the controller is told."""
        weight = channel.per_setup(self.leakage_weight)
        return Task(expected_channel(channel), self.bits, self.iterations, weight)

    def follow(
        self, task: Task, plan: TierPlan, symbols: Tensor, keep_factors: bool = False
    ) -> HeldPower:
        """Carry out a plan. The setups in one tier run together, and so do those in two."""
        tiered = (plan.log_odds > 0) & (task.channel.live_aps.sum(-1) > 1)
        tiered &= self.architecture.tiers > 1
        groups = {two: (tiered == two).nonzero()[:, 0] for two in set(tiered.tolist())}
        held = [
            self._solve(task.select(at), plan.select(at), two, symbols[at], keep_factors)
            for two, at in groups.items()
        ]
        return held[0] if len(held) == 1 else _merged(held, [*groups.values()])

    @property
    def _planner(self) -> Controller:
        """A module that only gives steps leaves the rest to a `Controller` in it, if any."""
        within = (part for part in self.controller.modules() if isinstance(part, Controller))
        return next(within, None) or Controller()

    def _run(self, channel: Channel, symbols: Tensor, keep_factors: bool) -> HeldPower:
        check_symbols(channel, symbols)
        task = self.task(channel)
        plan = self._planner.plan(task)
        if channel.subcarriers > MAX_TRIED or not plan.members or self.architecture.tiers == 1:
            return self.follow(task, plan, symbols, keep_factors)
        choices = (plan._replace(log_odds=channel.per_setup(odds)) for odds in (-1, 1))
        return better_of(task.channel, symbols, *(self.follow(task, c, symbols) for c in choices))

    def _solve(
        self, task: Task, plan: TierPlan, tiered: bool, symbols: Tensor, keep_factors: bool
    ) -> HeldPower:
        def tier(role: Role, channel: Channel, fine: LinearStep | None) -> tuple[Tier, LinearStep]:
            own = task._replace(channel=channel)
            settings = self._planner.settings(own, role, plan.values[:, role])
            linear_step = linear_step_of(own, settings, fine)
            parts = linear_step, self.controller, self.denoiser, keep_factors
            return Tier(channel, partial(solve_tier, own, settings, *parts)), linear_step

        if not tiered:
            return single_tier(tier(Role.SINGLE, task.channel, None)[0], symbols)
        fine, fine_step = tier(Role.FINE, task.channel.of_aps(plan.members[1]), None)
        coarse, _ = tier(Role.COARSE, task.channel.of_aps(plan.members[0]), fine_step)
        return cascade(task.channel, plan.members, (coarse, fine), symbols)

    def _load_from_state_dict(self, weights: dict[str, Any], prefix: str, *more: Any) -> None:
        rename_format_2(weights, prefix)  # for Lightning's resume, and users who load by hand
        super()._load_from_state_dict(weights, prefix, *more)


def _merged(held: Sequence[HeldPower], groups: Sequence[Tensor]) -> HeldPower:
    """The results for some groups of setups, back in the setups' order."""
    order = torch.cat([*groups]).argsort()

    def joined(parts: Sequence[Precoded]) -> Precoded:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Precoded(*(torch.cat(column)[order] for column in columns))

    def later(symbols: Tensor) -> Precoded:
        return joined([own(symbols[at]) for own, at in zip(held, groups, strict=True)])

    return HeldPower(joined([own.first for own in held]), later)

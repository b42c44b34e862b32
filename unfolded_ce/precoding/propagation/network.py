"""Unrolled expectation propagation as a torch module, in one tier of APs or in two."""

import copy
import warnings
from functools import partial
from typing import Any, Literal, Self

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import expected_channel
from unfolded_ce.errors import InputError, suggestion
from unfolded_ce.precoding.abilities import Abilities, receiver_for
from unfolded_ce.precoding.base import HeldPower, Precoded, check_symbols
from unfolded_ce.precoding.error_rate import stated_modulation
from unfolded_ce.precoding.levels import Levels, user_levels, user_scales
from unfolded_ce.precoding.margin_precoding import polished
from unfolded_ce.precoding.objectives import objective_of
from unfolded_ce.precoding.options import MAX_LEAKAGE_WEIGHT
from unfolded_ce.precoding.propagation.adaptive import AdaptiveController
from unfolded_ce.precoding.propagation.ber import BerController
from unfolded_ce.precoding.propagation.bin_groups import checked_places
from unfolded_ce.precoding.propagation.controller import (
    Controller,
    Role,
    Task,
    TierPlan,
    TierSettings,
)
from unfolded_ce.precoding.propagation.denoisers import Denoiser, posterior_mean
from unfolded_ce.precoding.propagation.layers import Layers
from unfolded_ce.precoding.propagation.scheduled import ScheduledController
from unfolded_ce.precoding.propagation.search import searched
from unfolded_ce.precoding.propagation.targets import ReceiveDenoiser, constructive_score
from unfolded_ce.precoding.propagation.tier import PropagationTier
from unfolded_ce.precoding.propagation.tiny_grids import grid_rules
from unfolded_ce.precoding.tiers import cascade, single_tier
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.settings import parse_bits, parse_number

CONTROLLERS: dict[str, type[ScheduledController | AdaptiveController]] = {
    "scheduled": ScheduledController,
    "adaptive": AdaptiveController,
    "ber": BerController,
}


def _checked_part(name: str, part: Any) -> Any:
    if not callable(part) or isinstance(part, type):
        raise InputError(f"{name} must be a function or a built module, not {part!r:.60}")
    return part


def _checked_weight(weight: float) -> float:
    return parse_number("leakage_weight", weight, float, 0, MAX_LEAKAGE_WEIGHT)


def _controller(given: object, bits: float) -> nn.Module:
    if isinstance(given, nn.Module):
        return given
    if not isinstance(given, str):
        raise InputError(f"controller must be a name or a built module, not {given!r:.60}")
    if given.lower() not in CONTROLLERS:
        raise InputError(f"unknown controller '{given}': {suggestion(given, CONTROLLERS)}")
    return CONTROLLERS[given.lower()](bits)


class Propagation(nn.Module):
    """`iterations` of expectation propagation in each of up to two `tiers` of APs.

    `denoiser` maps (field, bits) to a mean, as `posterior_mean` does. `controller` is a module
    that maps (progress, estimate, state) to `PropagationSteps`, or names a fresh one of ours:
    "adaptive" (the default, as in 2bit-v3), "ber" (as in 2bit-ber) or "scheduled" (as in 2bit-v2).
    The weights of all parts are trained and saved with it.

    With the controller "ber", or with a `receive_denoiser` or `levels`, it aims at the bit error
    rate. Those two default to `constructive_score` and `user_levels`, and False leaves one out. It
    then needs the channel's `modulation`, and users who know their own gain. `polish` adds so many
    steps of descent on the chance of an error; by default there are some only on a tiny grid.

    It heeds a channel's `estimate_error`, and `leakage_weight` trades MSE for less power out of
    band. Where its first run goes badly it tries others, unless `search` is False. It works in
    the channel's precision.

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
        controller: nn.Module | str | None = None,
        receive_denoiser: ReceiveDenoiser | Literal[False] | None = None,
        levels: Levels | Literal[False] | None = None,
        search: bool = True,
        polish: int | None = None,
    ) -> None:
        super().__init__()
        self.denoiser = _checked_part("denoiser", denoiser)
        self.bits = parse_bits(bits)
        self.iterations = parse_number("iterations", iterations, int, 2, 1000)
        self.tiers = parse_number("tiers", tiers, int, 1, 2)
        self.leakage_weight = _checked_weight(leakage_weight)
        self.controller: Any = _controller(controller or "adaptive", self.bits)
        self._controller_is_open = controller is None
        if not isinstance(search, bool):
            raise InputError(f"search must be true or false, not {search!r:.60}")
        self.search = search

        given = self._given = {"receive_denoiser": receive_denoiser, "levels": levels}
        self.needs_own_gains = self._planner.needs_own_gains or any(map(callable, given.values()))
        self.receive_denoiser = self._ber_layer(
            "receive_denoiser", receive_denoiser, constructive_score
        )
        self.levels = self._ber_layer("levels", levels, user_levels)
        self.polish = None if polish is None else parse_number("polish", polish, int, 0, 10**5)
        if self.polish and not self.needs_own_gains:
            raise InputError("polish lowers the BER, so it needs a network such as 2bit-ber")

        depths = self._planner.depths
        if depths and self.iterations not in depths:
            suited = f"{depths[0]} to {depths[-1]} iterations"
            warnings.warn(f"these steps suit {suited}, not {self.iterations}", stacklevel=1)

    def _ber_layer(self, name: str, given: Any, usual: Any) -> Any:
        """False stands for a layer that is left out, and None for one that has no use here."""
        if given is None:
            return usual if self.needs_own_gains else None
        return given if given is False else _checked_part(name, given)

    @property
    def _arguments(self) -> dict[str, Any]:
        """Those that are not its attributes as they stand."""
        names = (name for name, kind in CONTROLLERS.items() if type(self.controller) is kind)
        return self._given | {"denoiser": self.denoiser, "controller": next(names, self.controller)}

    @property
    def abilities(self) -> Abilities:
        return Abilities(
            holds_power=True,
            takes_weights_per_setup=True,
            heeds_estimate_error=True,
            takes_leakage_weight=True,
            needs_own_gains=self.needs_own_gains,
        )

    def with_leakage_weight(self, weight: float) -> Self:
        """The same network, with the same weights, at another `leakage_weight`."""
        other = copy.copy(self)
        other.leakage_weight = _checked_weight(weight)
        return other

    def check_size(self, channel: Channel) -> None:
        """Refuse a channel whose groups of bins are beyond the limit."""
        checked_places(channel, real=self.bits < 2)

    def forward(self, channel: Channel, symbols: Tensor) -> Precoded:
        """Precode `symbols` [setups, users, occupied], of the channel's precision and device."""
        return self._run(channel, symbols, holds_power=False).first

    def hold(self, channel: Channel, symbols: Tensor) -> HeldPower:
        """Hold the tiers, amplitudes and factorisations of `symbols` for later symbols."""
        return self._run(channel, symbols, holds_power=True)

    @in_own_precision
    def _run(self, channel: Channel, symbols: Tensor, holds_power: bool) -> HeldPower:
        check_symbols(channel, symbols)
        if self.needs_own_gains:
            # Before any work, these refuse another receiver and other symbols.
            receiver_for(channel.receiver, [("a network within it", self.abilities)], None)
            stated_modulation(channel, symbols, "a network that aims at the BER")
        task = self.task(channel)._replace(holds_power=holds_power)
        plan = self._planner.plan(task)
        run = partial(searched, self.follow) if self.search else self.follow
        return self._polished(run(task, plan, symbols), task, plan, symbols)

    def _polished(self, held: HeldPower, task: Task, plan: TierPlan, symbols: Tensor) -> HeldPower:
        steps = self.polish
        if steps is None and self.needs_own_gains:
            steps = grid_rules(task.channel.subcarriers).polish
        if not steps:
            return held
        slopes = (
            self._settings(task, role, plan).level_slopes for role in (Role.SINGLE, Role.COARSE)
        )
        in_one, in_two = (user_scales(self._layers.levels, task.channel, s)[0] for s in slopes)
        scales = torch.where(plan.has_two_tiers(task)[:, None], in_two, in_one)

        def polish(symbols: Tensor, sent: Precoded) -> Precoded:
            return polished(task.channel, symbols, sent, task.bits, steps, scales)

        return HeldPower(polish(symbols, held.first), lambda later: polish(later, held(later)))

    def task(self, channel: Channel) -> Task:
        """What the controller is told."""
        weight = channel.per_setup(self.leakage_weight)
        expected, tiers = expected_channel(channel), self.tiers
        return Task(
            expected, self.bits, self.iterations, weight, tiers, objective_of(self.abilities)
        )

    def follow(self, task: Task, plan: TierPlan, symbols: Tensor) -> HeldPower:
        """A plain run of a plan. The setups in one tier run together, and so do those in two."""
        in_two = plan.has_two_tiers(task)
        if not in_two.any():
            return self._in_one_tier(task, plan, symbols)
        if in_two.all():
            return self._in_two_tiers(task, plan, symbols)
        groups = (~in_two).nonzero()[:, 0], in_two.nonzero()[:, 0]
        results = [self.follow(task.select(at), plan.select(at), symbols[at]) for at in groups]
        return HeldPower.merged(results, groups)

    def _in_one_tier(self, task: Task, plan: TierPlan, symbols: Tensor) -> HeldPower:
        settings, layers = self._settings(task, Role.SINGLE, plan), self._layers
        on_target, on_slack = user_scales(layers.levels, task.channel, settings.level_slopes)
        tier = PropagationTier(task, settings, layers, on_slack)
        return single_tier(tier, symbols, on_target[..., None])

    def _in_two_tiers(self, task: Task, plan: TierPlan, symbols: Tensor) -> HeldPower:
        coarse_task, fine_task = map(task.of_aps, plan.members)
        coarse_settings = self._settings(coarse_task, Role.COARSE, plan)
        fine_settings = self._settings(fine_task, Role.FINE, plan)
        layers = self._layers
        on_target, on_slack = user_scales(layers.levels, task.channel, coarse_settings.level_slopes)
        fine = PropagationTier(fine_task, fine_settings, layers, on_slack)
        # The coarse tier's targets stay, since the fine one would take back where it overshot.
        layers = layers._replace(receive_denoiser=None)
        coarse = PropagationTier(coarse_task, coarse_settings, layers, on_slack, fine)
        return cascade(task.channel, plan.members, (coarse, fine), symbols, on_target[..., None])

    def _settings(self, task: Task, role: Role, plan: TierPlan) -> TierSettings:
        settings = self._planner.settings(task, role, plan.values[:, role])
        return settings._replace(
            target_power=plan.power_factor * settings.target_power,
            slack=plan.slack_factor * settings.slack,
        )

    @property
    def _layers(self) -> Layers:
        return Layers.of(self.controller, self.denoiser, self.receive_denoiser, self.levels)

    @property
    def _planner(self) -> Controller:
        """What chooses the tiers and their settings. That is usually the controller itself.

        A user's module may give only the steps. Then a `Controller` that it wraps plans, or else
        the one with fixed rules does.
        """
        within = (part for part in self.controller.modules() if isinstance(part, Controller))
        return next(within, None) or Controller()

    def _load_from_state_dict(self, weights: dict[str, Any], prefix: str, *more: Any) -> None:
        """A subclass may name no controller, and its stored weights be the scheduled one's."""
        if self._controller_is_open and f"{prefix}controller.steps.tilt.base" in weights:
            self.controller = ScheduledController(self.bits).to(next(self.controller.parameters()))
        super()._load_from_state_dict(weights, prefix, *more)

"""The paper's two steps as torch modules with learned numbers, for networks of your own."""

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.errors import InputError
from unfolded_ce.precoding.amplitudes import strongest_at_one
from unfolded_ce.precoding.base import rounded
from unfolded_ce.precoding.bounded import BoundedSteps
from unfolded_ce.precoding.learned import centred_log
from unfolded_ce.precoding.outlook import Outlook
from unfolded_ce.precoding.power import PowerProblem
from unfolded_ce.precoding.squid.conditioning import DISTORTION
from unfolded_ce.precoding.squid.iteration import Squid, SquidState, SquidSteps
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.settings import parse_bits


def _stable_steps(push: float | None) -> BoundedSteps:
    """Beyond these bounds a few setups diverge. The starts are about where training ends up."""
    of_prox = {"prox_gain": (0.0, 1.0, 6.0)} if push is None else {"push": (0.6, push, 1.65)}
    return BoundedSteps(
        relaxation=(0, 1.4, 1.9),
        correction=(0, 1.9, 2),
        reflected=(0, 0.95, 1),
        **of_prox,
    )


class SquidLayer(nn.Module):
    """One SQUID-OFDM iteration with four learned steps. They start at 1, the published values.

    Its equations are those of `Squid`, whose steps it learns. A plain layer keeps the logarithms of
    relaxation and prox_gain, of data_gain = correction / relaxation, and of reflection =
    reflected / data_gain.

    If `bounded`, the steps follow an outlook's conditions, and stay where the iteration is stable.
    For a problem with rounded antennas, give such a layer the start of its `push`. It multiplies c
    before the prox, in place of the prox_gain.
    """

    def __init__(self, *, bounded: bool = False, push: float | None = None) -> None:
        super().__init__()
        if push is not None and not bounded:
            raise InputError("a SquidLayer with a push must be bounded")
        self.steps = _stable_steps(push) if bounded else None
        if bounded:
            return
        self.log_reflection = nn.Parameter(torch.zeros(()))
        self.log_relaxation = nn.Parameter(torch.zeros(()))
        self.log_data_gain = nn.Parameter(torch.zeros(()))
        self.log_prox_gain = nn.Parameter(torch.zeros(()))

    @in_own_precision
    def forward(
        self,
        problem: Squid,
        symbols: Tensor,
        state: SquidState | None = None,
        conditions: Tensor | None = None,
    ) -> SquidState:
        """The iterates after `state`, or 0. `relaxed` is b [setups, antennas, subcarriers]."""
        start = state or SquidState.zero(problem.channel)
        if self.steps is not None:
            if conditions is None:
                raise InputError("a bounded SquidLayer needs the conditions of a uce.Outlook")
            return problem(start, symbols, SquidSteps(**self.steps(conditions)))
        logs = self.log_reflection, self.log_relaxation, self.log_data_gain, self.log_prox_gain
        reflection, relaxation, data_gain, prox_gain = map(
            torch.exp, map(problem.channel.per_setup, logs)
        )
        steps = SquidSteps(relaxation, relaxation * data_gain, reflection * data_gain, prox_gain)
        return problem(start, symbols, steps)


class FirstAmplitudes(nn.Module):
    """The APs' amplitudes to start from, where the paper starts at full power.

    rho = min(1, level demand^of_demand / gain^of_gain (1 + noise / 0.02)^of_noise), with the
    largest scaled to 1. An AP's demand and gain count against the other APs'. So a strong AP is
    turned down, unless the users need it or the noise drowns its distortion.
    """

    def __init__(self) -> None:
        super().__init__()
        self.steps = BoundedSteps(
            level=(0, 0.85, 8),
            of_demand=(-0.1, 0.1, 0.4),
            of_gain=(0.25, 0.6, 0.85),
            of_noise=(0.2, 0.75, 1.4),
        )

    @in_own_precision
    def forward(self, channel: Channel, outlook: Outlook) -> Tensor:
        """Amplitudes [setups, APs] from 0 to 1."""
        steps = {name: step[:, None] for name, step in self.steps(outlook.conditions).items()}
        logs = (
            steps["level"].log()
            + steps["of_demand"] * centred_log(outlook.demand, channel.live_aps)
            - steps["of_gain"] * centred_log(channel.ap_gains.sum(1), channel.live_aps)
            + steps["of_noise"] * torch.log1p(outlook.noise / DISTORTION)[:, None]
        )
        return strongest_at_one(channel, logs.clamp_max(0)).exp()


class PowerUpdate(nn.Module):
    """The paper's update of beta and then of each AP's amplitude, with a learned damping.

    rho = clip(rho + damping (rho_update - rho), floor, 1). The `damping` is given as its start,
    and a `floor` above 0 lets a silenced AP come back.
    """

    takes_weights_per_setup = True

    def __init__(self, bits: float, floor: float = 0.0, damping: float = 1.0) -> None:
        super().__init__()
        self.bits, self.floor = parse_bits(bits), floor
        self.log_damping = nn.Parameter(torch.tensor(float(damping)).log())

    @in_own_precision
    def forward(
        self,
        channel: Channel,
        symbols: Tensor,
        relaxed: Tensor,
        amplitude: Tensor,
        dither: float = 0.0,
    ) -> Tensor:
        """Amplitudes [setups, APs] for `relaxed` [setups, antennas, subcarriers] once quantised.

        `channel` is the one without the amplitudes, and `dither` is as in `send`.
        """
        signal = rounded(relaxed, self.bits, dither)
        problem = PowerProblem.of(channel, signal, symbols, dithered=dither > 0)
        return problem.update(
            amplitude, self.log_damping.to(amplitude).exp()[..., None], self.floor
        )

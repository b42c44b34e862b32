"""The paper's two steps as torch modules with learned numbers, for networks of your own."""

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.precoding.base import rounded
from unfolded_ce.precoding.power import PowerProblem
from unfolded_ce.precoding.squid.iteration import Squid, SquidState, SquidSteps
from unfolded_ce.runtime.precision import in_own_precision


class SquidLayer(nn.Module):
    """One SQUID-OFDM iteration with four learned steps. They start at 1, the published values.

    z = b + reflection (b - c)
    c = c + relaxation (b - c + data_gain H^H (H H^H + r I)^-1 (s - H z))
    b = prox(c), with its weight times prox_gain
    """

    def __init__(self) -> None:
        super().__init__()
        self.log_reflection = nn.Parameter(torch.zeros(()))
        self.log_relaxation = nn.Parameter(torch.zeros(()))
        self.log_data_gain = nn.Parameter(torch.zeros(()))
        self.log_prox_gain = nn.Parameter(torch.zeros(()))

    @in_own_precision
    def forward(
        self, problem: Squid, symbols: Tensor, state: SquidState | None = None
    ) -> SquidState:
        """The iterates after `state`, or 0. `relaxed` is b [setups, antennas, subcarriers]."""
        logs = self.log_reflection, self.log_relaxation, self.log_data_gain, self.log_prox_gain
        reflection, *others = (problem.channel.per_setup(log).exp() for log in logs)
        start = state or SquidState.zero(problem.channel)
        return problem(start, symbols, SquidSteps(1 + reflection, *others))


class PowerUpdate(nn.Module):
    """The paper's update of beta and then of each AP's amplitude, with a learned damping.

    rho = clip(rho + damping (rho_update - rho), floor, 1). The damping starts at 1, and a `floor`
    above 0 lets a silenced AP come back.
    """

    def __init__(self, bits: float, floor: float = 0.0) -> None:
        super().__init__()
        self.bits, self.floor = bits, floor
        self.log_damping = nn.Parameter(torch.zeros(()))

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
        return problem.update(amplitude, self.log_damping.to(amplitude).exp(), self.floor)

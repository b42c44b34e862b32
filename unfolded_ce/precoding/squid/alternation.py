"""The paper's alternation of SQUID and power control. Subclasses give fixed or learned steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.precoding.abilities import Abilities
from unfolded_ce.precoding.base import Dithered, HeldPower, Precoded, check_symbols, rounded, send
from unfolded_ce.precoding.counting import count_iterations
from unfolded_ce.precoding.power import PowerProblem
from unfolded_ce.precoding.squid.iteration import Squid, SquidState, SquidSteps
from unfolded_ce.runtime.precision import in_own_precision


@dataclass(frozen=True)
class Stage:
    """One round: a SQUID solve, then a power update."""

    ridge: Tensor  # [B]
    steps: Callable[[Channel], Sequence[SquidSteps]]  # of each iteration, for the effective channel
    carry: Tensor | None = None  # [B] weight of the last round's iterates; None starts from zero
    damping: Tensor | float | None = 1.0  # [B, 1] share of the power update; None ends without one


@dataclass(frozen=True)
class Solve:
    """A stage's SQUID solve, made ready for given amplitudes."""

    squid: Squid
    steps: Sequence[SquidSteps]
    stage: Stage
    amplitude: Tensor

    def __call__(self, state: SquidState | None, symbols: Tensor) -> SquidState:
        if state is None or self.stage.carry is None:
            state = SquidState.zero(self.squid.channel)
        else:
            state = state.carried(self.stage.carry)
        for steps in self.steps:
            state = self.squid(state, symbols, steps)
        count_iterations(len(self.steps), len(symbols))
        return state


class Alternation(nn.Module):
    """SQUID-OFDM and per-AP power control in turn."""

    abilities = Abilities(holds_power=True, ignores_distortion=True)

    def __init__(self, bits: float, iterations: int, published: bool, floor: float) -> None:
        super().__init__()
        self.bits = bits
        self.iterations = iterations  # in all rounds together
        self._published = published
        self._floor = floor

    def _plan(self, channel: Channel) -> tuple[Tensor, Sequence[Stage]]:
        """The starting amplitudes [B, L] and the stages."""
        raise NotImplementedError

    def _prepare(self, channel: Channel, amplitude: Tensor, stage: Stage, dither: float) -> Solve:
        effective = channel.scaled(amplitude)
        squid = Squid(effective, stage.ridge, self.bits, self._published, rough=dither > 0)
        return Solve(squid, stage.steps(effective), stage, amplitude)

    def _alternate(
        self,
        channel: Channel,
        symbols: Tensor,
        plan: tuple[Tensor, Sequence[Stage]],
        dither: float = 0,
        keep: list[Solve] | None = None,
    ) -> Precoded:
        (amplitude, stages), state = plan, None
        for stage in stages:
            solve = self._prepare(channel, amplitude, stage, dither)
            state = solve(state, symbols)
            if keep is not None:
                keep.append(solve)
            if stage.damping is None:
                return send(channel, symbols, state.relaxed, amplitude, self.bits, dither)
            signal = rounded(state.relaxed, self.bits, dither)
            problem = PowerProblem.of(channel, signal, symbols, dithered=dither > 0)
            amplitude = problem.update(amplitude, stage.damping, self._floor)
        waveform = signal * channel.per_antenna(amplitude)[..., None]
        sent = (Dithered if dither else Precoded)(waveform, amplitude, problem.beta(amplitude))
        return sent.on_live_antennas(channel)

    @in_own_precision
    def forward(self, channel: Channel, symbols: Tensor, dither: float = 0.0) -> Precoded:
        """Precode `symbols` [B, K, I], given in the channel's precision and on its device.

        `dither` is for training, as in `send`.
        """
        check_symbols(channel, symbols)
        return self._alternate(channel, symbols, self._plan(channel), dither)

    @in_own_precision
    def hold(self, channel: Channel, symbols: Tensor) -> HeldPower:
        """Compute the amplitudes on `symbols`, and hold them for later symbols on this channel.

        Rounds that start from zero leave one solve per symbol, at the held amplitudes. Stages
        that carry their iterates are all replayed, without their power updates.
        """
        check_symbols(channel, symbols)
        plan = self._plan(channel)
        last = plan[1][-1]
        solves: list[Solve] = []
        first = self._alternate(channel, symbols, plan, keep=None if last.carry is None else solves)
        solves = solves or [self._prepare(channel, first.amplitude, last, 0)]

        def replay(solves: Sequence[Solve], channel: Channel, symbols: Tensor) -> Precoded:
            state = solves[0](None, symbols)
            for solve in solves[1:]:
                state = solve(state, symbols)
            return send(channel, symbols, state.relaxed, first.amplitude, self.bits)

        def elsewhere(other: Channel, symbols: Tensor) -> Precoded:
            again = [self._prepare(other, solve.amplitude, solve.stage, 0) for solve in solves]
            return replay(again, other, symbols)

        return HeldPower(first, partial(replay, solves, channel), elsewhere)

"""The paper's alternation of SQUID and power control. Subclasses supply fixed or learned steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.precoding.base import Precoded, check_symbols
from unfolded_ce.precoding.power import PowerProblem, optimal_beta
from unfolded_ce.precoding.squid import Squid, State, Steps
from unfolded_ce.signal.alphabet import dithered_mean, quantise


@dataclass(frozen=True)
class Stage:
    """One round: a SQUID solve, then a power update."""

    ridge: Tensor  # [B]
    steps: Callable[[Channel], Sequence[Steps]]  # of each iteration, for the effective channel
    carry: Tensor | None = None  # [B] weight of the last round's iterates; None starts from zero
    damping: Tensor | float | None = 1.0  # [B, 1] share of the power update; None skips it


@dataclass(frozen=True)
class Solve:
    """A stage's SQUID solve, made ready for given amplitudes."""

    squid: Squid
    steps: Sequence[Steps]
    carry: Tensor | None

    def __call__(self, state: State | None, symbols: Tensor) -> State:
        if state is None or self.carry is None:
            state = State.zero(self.squid.channel)
        else:
            state = state.carried(self.carry)
        for steps in self.steps:
            state = self.squid(state, symbols, steps)
        return state


@dataclass(frozen=True)
class HeldPower:
    """Precodes later symbols on one channel with fixed amplitudes and stored factorisations."""

    first: Precoded  # the result for the symbols that the amplitudes were computed on
    _channel: Channel
    _solves: Sequence[Solve]
    _bits: float

    def __call__(self, symbols: Tensor) -> Precoded:
        """Precode `symbols` [B, K, I]. Only beta is solved again."""
        state = self._solves[0](None, symbols)
        for solve in self._solves[1:]:
            state = solve(state, symbols)
        signal = quantise(state.relaxed, self._bits)
        return _send(self._channel, symbols, signal, self.first.amplitude)


def _send(
    channel: Channel,
    symbols: Tensor,
    signal: Tensor,
    amplitude: Tensor,
    problem: PowerProblem | None = None,
) -> Precoded:
    waveform = signal * channel.per_antenna(amplitude)[..., None]
    if problem is not None:
        return Precoded(waveform, amplitude, problem.beta(amplitude))
    return Precoded(waveform, amplitude, optimal_beta(channel.apply(waveform), symbols))


class Alternation(nn.Module):
    """SQUID-OFDM and per-AP power control in turn."""

    def __init__(self, bits: float, iterations: int, published: bool, floor: float) -> None:
        super().__init__()
        self.bits = bits
        self.iterations = iterations  # in all rounds together
        self._published = published
        self._floor = floor

    def _plan(self, channel: Channel) -> tuple[Tensor, Sequence[Stage]]:
        """The starting amplitudes [B, L] and the stages."""
        raise NotImplementedError

    def _prepare(self, channel: Channel, amplitude: Tensor, stage: Stage) -> Solve:
        effective = channel.scaled(amplitude)
        squid = Squid(effective, stage.ridge, self.bits, self._published)
        return Solve(squid, stage.steps(effective), stage.carry)

    def _alternate(
        self, channel: Channel, symbols: Tensor, dither: float = 0, keep: list[Solve] | None = None
    ) -> tuple[Tensor, Tensor, PowerProblem | None]:
        """Returns the last round's signal, the last amplitudes and the last power problem."""
        check_symbols(channel, symbols)
        amplitude, stages = self._plan(channel)
        state, problem = None, None
        for stage in stages:
            solve = self._prepare(channel, amplitude, stage)
            state = solve(state, symbols)
            if dither:
                signal = dithered_mean(state.relaxed, self.bits, dither)
            else:
                signal = quantise(state.relaxed, self.bits)
            if stage.damping is not None:
                problem = PowerProblem.of(channel, signal, symbols, dithered=dither > 0)
                update = problem.sweep(amplitude, problem.beta(amplitude))
                amplitude = torch.lerp(amplitude, update, stage.damping).clamp(self._floor, 1)
            if keep is not None:
                keep.append(solve)
        return signal, amplitude, problem

    def forward(self, channel: Channel, symbols: Tensor) -> Precoded:
        """Precode `symbols` [B, K, I], given in the channel's precision and on its device."""
        return _send(channel, symbols, *self._alternate(channel, symbols))

    def hold(self, channel: Channel, symbols: Tensor) -> HeldPower:
        """Compute the amplitudes on `symbols`, and hold them for later symbols on this channel.

        Rounds that start from zero leave one solve per symbol, at the held amplitudes. Stages
        that carry their iterates are all replayed, without their power updates.
        """
        last = self._plan(channel)[1][-1]
        solves: list[Solve] = []
        keep = None if last.carry is None else solves
        first = _send(channel, symbols, *self._alternate(channel, symbols, keep=keep))
        solves = solves or [self._prepare(channel, first.amplitude, last)]
        return HeldPower(first, channel, solves, self.bits)

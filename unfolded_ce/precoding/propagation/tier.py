"""One tier of the second generation: amplitudes, scale, expectation propagation, power sweep."""

from collections.abc import Mapping
from dataclasses import replace

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import error_share, noise_with_error
from unfolded_ce.precoding.amplitudes import amplitudes, mean_gain
from unfolded_ce.precoding.base import Precoded
from unfolded_ce.precoding.learned import centred_log
from unfolded_ce.precoding.options import PropagationArchitecture
from unfolded_ce.precoding.power import PowerProblem, optimal_beta
from unfolded_ce.precoding.propagation.bin_groups import BinGroups
from unfolded_ce.precoding.propagation.features import leakage_scale
from unfolded_ce.precoding.propagation.loop import Factors, Steps, propagate, wiener
from unfolded_ce.precoding.tiers import Offer
from unfolded_ce.signal.alphabet import quantise

SINGLE, COARSE, FINE = range(3)  # the rows of every step
MIN_REPLAYED = 200  # subcarriers; on fewer, one symbol's variances do not fit the next
# Each step's start and unit. These run through three knots, from the first iteration to the last.
SCHEDULES = {
    "memory": ((0.72, 0.95, 1.2), 0.4),
    "gain": ((1.15, 1.15, 1.15), 0.9),
    "step": ((1.05, 0.95, 0.85), 0.4),
    "onsager": ((0.7, 0.7, 0.7), 0.8),
    "slack": ((0.004, 0.004, 0.004), 2.5),
}
# These have a start for each row.
CONSTANTS = {
    "fill": ((0.38, 0.37, 0.37), 0.9),
    "caution": ((0.005, 0.003, 0.005), 3.0),  # distortion in the Wiener filter's ridge
    "give": ((0.15, 1.0, 1.0), 3.0),  # slack for what that filter misses
    "stir": ((0.3, 0.3, 0.3), 3.0),
    "tilt": ((1.06, 1.06, 1.06), 0.15),  # the memory's factor for each neper of an antenna's gain
    "noise": ((1.0, 1.0, 0.2), 3.0),  # weight of the noise
    "distortion": ((0.05, 0.003, 0.05), 3.0),  # these four shape the amplitudes
    "demand": ((0.8, 0.8, 0.8), 1.0),
    "loudness": ((0.85, 0.85, 0.85), 0.7),
    "level": ((1.0, 1.2, 1.0), 1.5),
}


class TierSolve:
    """Later calls keep the first one's amplitudes, and with `keep` its factorisations too."""

    def __init__(
        self,
        shape: PropagationArchitecture,
        values: Mapping[str, Tensor],
        leakage: Tensor,
        row: int,
        keep: bool,
    ) -> None:
        self.shape, self.row, self.keep = shape, row, keep
        self.values = {name: values[name][row] for name in (*SCHEDULES, *CONSTANTS)}
        self.leakage = leakage[:, None, None]
        self.amplitude: Tensor | None = None

    def _schedule(self, effective: Channel, missed: Tensor, squared_beta: Tensor) -> list[Steps]:
        values, device = self.values, missed.device
        places = torch.linspace(0, 2, self.shape.iterations, dtype=missed.dtype, device=device)
        hats = (1 - (places[:, None] - torch.arange(3, device=device)).abs()).clamp_min(0)
        steps = {name: (hats @ values[name].log()).exp()[..., None] for name in SCHEDULES}
        slack = steps["slack"] * (1 + self.leakage[:, 0] / 10) + (values["give"] * missed)[:, None]
        steps["slack"] = slack / squared_beta[:, None]
        loudness = centred_log(effective.gains().sum(1)).clamp(-4, 4)
        steps["memory"] = steps["memory"] * values["tilt"][:, None] ** loudness
        return [*map(Steps, *(steps[name][..., None] for name in Steps._fields))]

    def _prepare(self, channel: Channel, symbols: Tensor) -> Tensor:
        """Choose the amplitudes, and the scale beta of the target from the Wiener filter."""
        values, error = self.values, error_share(channel)
        distortion = (values["distortion"] + error) / values["noise"]
        shaping = values["demand"], values["loudness"], values["level"]
        amplitude = amplitudes(channel, distortion, *shaping)
        gain = mean_gain(channel, amplitude)
        effective = channel.scaled(amplitude * gain.rsqrt()[:, None])
        self.cells = BinGroups(effective, real=self.shape.bits < 2)
        caution = values["caution"] * (1 + self.cells.real)  # a real signal has half the unknowns
        ridge = channel.load * (values["noise"] / gain + error + caution)
        power, missed = wiener(self.cells, self.cells.place(symbols), ridge)
        squared_beta = (power / values["fill"]).clamp_min(1e-16)
        self.scale = squared_beta.rsqrt()[:, None, None, None]
        self.leakage = self.leakage * leakage_scale(channel)
        self.schedule = self._schedule(effective, missed, squared_beta)
        replays = self.keep and channel.subcarriers >= MIN_REPLAYED
        self.stored: list[Factors] | None = [] if replays else None
        return amplitude

    def __call__(self, channel: Channel, symbols: Tensor) -> Offer:
        held, bits = self.amplitude, self.shape.bits
        amplitude = self._prepare(channel, symbols) if held is None else held
        target, stir = self.cells.place(symbols) * self.scale, self.values["stir"][:, None, None]
        field = propagate(self.cells, target, bits, self.schedule, self.leakage, stir, self.stored)
        signal, weight = quantise(field, bits), self.values["noise"]
        if held is None and self.row != COARSE:
            problem = PowerProblem.of(channel, signal, symbols)
            unknown = error_share(channel) * len(channel.occupied) * channel.ap_gains.sum(1)
            gram, noise = problem.gram + torch.diag_embed(unknown), problem.noise * weight
            amplitude = replace(problem, gram=gram, noise=noise).update(amplitude, 1.0, 0)
        self.amplitude = amplitude
        waveform = signal * channel.per_antenna(amplitude)[..., None]
        return Offer(waveform, amplitude, noise_with_error(channel, amplitude) - 1 + weight)

    def alone(self, channel: Channel, symbols: Tensor) -> Precoded:
        """The result if this is the only tier."""
        waveform, amplitude, _ = self(channel, symbols)
        noise = noise_with_error(channel, amplitude)
        return Precoded(waveform, amplitude, optimal_beta(channel.apply(waveform), symbols, noise))

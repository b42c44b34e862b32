"""Greedy descent within the alphabet, in the manner of QCM (arXiv 2201.11202)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.products import real_form
from unfolded_ce.link.receiver import own_gains
from unfolded_ce.precoding.base import Precoded, envelopes
from unfolded_ce.precoding.error_rate import stated_modulation
from unfolded_ce.precoding.loss import LEAKAGE_RATE, guard_weights
from unfolded_ce.precoding.power import inner, optimal_beta
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.signal.alphabet import CORNERS, nearest_phase, nearest_point
from unfolded_ce.signal.regions import Regions

BLOCK = 28  # antennas between updates of the residual; any size gives the same moves


def disjoint_groups(subcarriers: int, taps: int, device: torch.device) -> list[Tensor]:
    """Split the samples into groups whose members are at least `taps` apart, around the cycle."""
    runs = subcarriers // taps
    edges = torch.arange(runs + 1) * subcarriers // runs
    starts, lengths = edges[:-1], edges.diff()
    offsets = range(-(-subcarriers // runs))
    return [(starts[lengths > offset] + offset).to(device) for offset in offsets]


def _rounding(bits: float, like: Tensor) -> Callable[[Tensor], object]:
    """`nearest_point`, in place on real and imaginary rows [B, 2, n]."""
    if bits in CORNERS:
        corner = like.new_tensor(CORNERS[bits])[:, None]
        return lambda rows: torch.copysign(corner, rows, out=rows)

    def by_phase(rows: Tensor) -> None:
        real, imag = rows.unbind(1)
        phase = nearest_phase(torch.atan2(imag, real), bits)
        torch.cos(phase, out=real)
        torch.sin(phase, out=imag)

    return by_phase


class _Block:
    """Moves the samples of a few antennas, one antenna after the other.

    With h an antenna's stacked taps, the best point is the one nearest to h^H (e + h x), where e
    is the residual after the earlier antennas' moves. The Gram matrix accounts for those moves
    without touching e, so each antenna costs two small operations.
    """

    def __init__(self, taps: Tensor, rounding: Callable[[Tensor], object]) -> None:
        self.taps, self.rounding = real_form(taps), rounding  # [B, 2 T K, 2 m]
        self.lower = real_form((taps.mH @ taps).tril())
        self._views: dict[int, tuple[Tensor, list[tuple[Tensor, Tensor, Tensor]]]] = {}

    def _workspace(self, width: int) -> tuple[Tensor, list[tuple[Tensor, Tensor, Tensor]]]:
        if width not in self._views:
            setups, rows, _ = self.lower.shape
            field = self.lower.new_empty(setups, rows, width)
            self._views[width] = (
                field,
                [
                    (field[:, row : row + 2], self.lower[:, row : row + 2, :row], field[:, :row])
                    for row in range(0, rows, 2)
                ],
            )
        return self._views[width]

    def move(self, samples: Tensor, residual: Tensor, bias: Tensor | None) -> None:
        """Update `samples` [B, 2 m, n] and the `residual` [B, 2 T K, n] that they touch."""
        field, antennas = self._workspace(samples.shape[-1])
        torch.bmm(self.taps.mT, residual, out=field).baddbmm_(self.lower, samples)
        if bias is not None:
            field += bias
        for own, coupling, earlier in antennas:
            self.rounding(own.baddbmm_(coupling, earlier, alpha=-1))
        residual.baddbmm_(self.taps, samples.sub_(field))
        samples.copy_(field)


class _Rows:
    """A signal [B, M, S] as a matrix [B, 2 M, n] for each group of samples.

    The antennas stand in `order`, with their real and imaginary parts as rows.
    """

    def __init__(self, order: Tensor, groups: list[Tensor]) -> None:
        self.order, self.groups = order, groups
        self._setups = torch.arange(len(order), device=order.device)[:, None]

    def split(self, signal: Tensor) -> list[Tensor]:
        parts = (torch.view_as_real(signal.mT.index_select(1, group)) for group in self.groups)
        rows = (part.permute(0, 2, 3, 1)[self._setups, self.order] for part in parts)
        return [values.flatten(1, 2).contiguous() for values in rows]

    def join(self, matrices: list[Tensor], signal: Tensor) -> None:
        """Write them back into `signal`."""
        for group, values in zip(self.groups, matrices, strict=True):
            parts = values.unflatten(1, (-1, 2))[self._setups, self.order.argsort(-1)]
            signal.mT.index_copy_(1, group, torch.complex(parts[:, :, 0], parts[:, :, 1]).mT)


@torch.no_grad()
@in_own_precision
def refine(
    channel: Channel,
    symbols: Tensor,
    sent: Precoded,
    bits: float,
    sweeps: int,
    leakage_weight: Tensor | float = 0.0,
    noise: Tensor | float = 1.0,
) -> Precoded:
    """Sweep over all samples, moving each to the alphabet point that lowers the residual most.

    Antennas go strongest first, and the amplitudes stay. Each sweep starts with beta solved
    again and the residual on the guards zeroed. Its objective then bounds the MSE from above
    and starts out equal to it, so the MSE never rises.

    With a `leakage_weight`, the same holds for log MSE + 3 leakage_weight (share out of band). A
    pull towards the signal's part in the band bounds that share from above. A `guard_mask`
    weights that share.
    """
    if sweeps == 0:
        return sent
    envelope = envelopes(channel, sent.waveform, sent.amplitude)  # an antenna that is off stays so
    effective = replace(channel, coefficients=channel.coefficients * envelope[:, None, None])
    order = effective.gains().sum(1).argsort(dim=-1, descending=True, stable=True)  # [B, M]
    taps = effective.impulse_response()
    setups, length = taps.shape[:2]
    stacked = taps.flatten(1, 2).take_along_dim(order[:, None], -1)
    rounding = _rounding(bits, sent.beta)
    blocks = [_Block(part, rounding) for part in stacked.split(BLOCK, -1)]
    rows = _Rows(order, disjoint_groups(channel.subcarriers, length, order.device))
    delays = torch.arange(length, device=order.device)
    shares = envelope**2 / envelope.square().sum(-1, keepdim=True).clamp_min(1e-30)

    heeds_leakage = isinstance(leakage_weight, Tensor) or leakage_weight > 0

    signal = nearest_point(sent.waveform, bits)
    samples, received = rows.split(signal), channel.apply(sent.waveform)
    for _ in range(sweeps):
        beta = optimal_beta(received, symbols, noise)[:, None, None]
        wanted = symbols / torch.where(beta > 0, beta, 1)
        residual = channel.waveform(wanted - received).mT.contiguous()  # [B, S, K]
        biases: Sequence[Tensor | None] = [None] * len(samples)
        if heeds_leakage:
            rows.join(samples, signal)
            total = inner(residual, residual) + noise * symbols[0].numel()
            pull = (LEAKAGE_RATE * leakage_weight * total)[:, None] * shares / channel.subcarriers
            mask = guard_weights(channel)
            kept = torch.fft.ifft(torch.fft.fft(signal) * (mask.max() - mask))
            biases = rows.split(kept * pull[..., None])
        for group, values, bias in zip(rows.groups, samples, biases, strict=True):
            touched = ((group[:, None] + delays) % channel.subcarriers).flatten()
            windows = torch.view_as_real(residual.index_select(1, touched))
            for number, block in enumerate(blocks):
                own = slice(2 * BLOCK * number, 2 * BLOCK * (number + 1))
                columns = windows.view(setups, len(group), -1).mT
                block.move(values[:, own], columns, None if bias is None else bias[:, own])
            residual.index_copy_(1, touched, torch.view_as_complex(windows))
        received = wanted - channel.spectrum(residual.mT)
    rows.join(samples, signal)
    beta = optimal_beta(received, symbols, noise)
    return Precoded(signal * envelope[..., None], sent.amplitude, beta)


@torch.no_grad()
def refine_for_ber(
    channel: Channel,
    symbols: Tensor,
    sent: Precoded,
    bits: float,
    sweeps: int,
    leakage_weight: Tensor | float = 0.0,
    noise: Tensor | float = 1.0,
) -> Precoded:
    """`refine` towards each user's own scale, and leave the parts that have landed further out.

    That can raise the BER, so `Objective.refined` judges the result.
    """
    modulation = stated_modulation(channel, symbols, "refinement for the BER")
    wanted, received = channel.unboosted(symbols), channel.apply(sent.waveform)
    beta = sent.beta[:, None, None].clamp_min(1e-12)
    gains = own_gains(channel.unboosted(received), wanted, modulation, 1 / beta)
    aim = beta * Regions.of(wanted, modulation).nearest(gains * symbols, received)
    swept = refine(channel, aim, sent, bits, sweeps, leakage_weight, noise)
    return replace(swept, beta=optimal_beta(channel.apply(swept.waveform), symbols, noise))

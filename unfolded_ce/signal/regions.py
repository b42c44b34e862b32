"""Where a symbol may land without harm, and the chance that noise takes it out of there.

A part is a symbol's real or imaginary part. One on an outermost level has no neighbour beyond it,
so it may land further out. The literature calls this constructive interference.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from unfolded_ce.errors import InputError
from unfolded_ce.signal.modulation import BITS_PER_SYMBOL, constellation

PHASE_ONLY = ("bpsk", "qpsk", "8psk")
FEWEST_TO_TELL = 20  # so many 8PSK symbols all lie on QPSK's points once in a million times
TOLERANCE = 1e-3  # of a symbol; a file that was saved with four digits keeps within it


def _levels(modulation: str) -> int:
    """Of one part of a square constellation."""
    return 2 ** (BITS_PER_SYMBOL[modulation] // 2)


def half_step(modulation: str) -> float:
    """The distance from a level to the nearest threshold."""
    return float(np.abs(constellation(modulation).real).min())


def _places(symbols: Tensor, modulation: str) -> Tensor:
    """[..., 2] the level nearest to each part, counted from the lowest."""
    last = _levels(modulation) - 1
    steps = torch.view_as_real(symbols.resolve_conj()) / half_step(modulation)
    return ((steps + last) / 2).round().clamp(0, last).long()


def _nearest_points(symbols: Tensor, modulation: str) -> Tensor:
    if modulation in ("bpsk", "8psk"):
        sector = 2 * math.pi / 2 ** BITS_PER_SYMBOL[modulation]
        return torch.exp(1j * sector * (symbols.angle() / sector).round())
    steps = 2 * _places(symbols, modulation) - (_levels(modulation) - 1)
    return torch.view_as_complex(steps.to(symbols.real) * half_step(modulation))


def is_of_constellation(symbols: Tensor, modulation: str) -> Tensor:
    """[B] whether all of a setup's `symbols` [B, K, I] are points of this constellation."""
    return (symbols - _nearest_points(symbols, modulation)).abs().amax((1, 2)) <= TOLERANCE


def evident_modulation(parts: Iterable[Tensor]) -> str | None:
    """The one of which all these symbols [B, K, I] are points, or None.

    BPSK's and QPSK's points are 8PSK's too. A few of them count as 8PSK, whose regions are safe for
    all three.
    """
    fitting, count = [*BITS_PER_SYMBOL], 0
    for symbols in parts:
        fitting = [name for name in fitting if is_of_constellation(symbols, name).all()]
        count += symbols.numel()
    if "8psk" in fitting and count < FEWEST_TO_TELL:
        return "8psk"
    return min(fitting, key=BITS_PER_SYMBOL.__getitem__, default=None)


def check_constellation(symbols: Tensor, modulation: str) -> None:
    """Refuse `symbols` that are not points of this constellation."""
    distance = (symbols - _nearest_points(symbols, modulation)).abs().flatten()
    if not distance.max() <= TOLERANCE:
        worst = complex(symbols.flatten()[distance.argmax()])
        example = constellation(modulation)[0]
        raise InputError(
            f"the symbols are not {modulation.upper()}: one is {worst:.4g}, but its points have a "
            f"mean energy of 1 and include {example:.4g}. Name their modulation, or scale "
            "or turn them"
        )


class Regions(NamedTuple):
    """For each symbol, in its own frame. The tensors are complex, with a value for each part."""

    frame: Tensor  # the direction of the first part: 1, or for 8PSK the symbol's own
    outward: Tensor  # +1 or -1 where a part may land further that way, and 0 on an inner level
    decides: Tensor  # 0 for a part that carries no bit, and otherwise 1
    is_sector: bool = False  # the region is wider than these say: see `along_nearest_side`
    is_square: bool = False  # its frame is 1, and both parts decide

    @classmethod
    def of(cls, symbols: Tensor, modulation: str) -> Self:
        """Those of these points. That of 8PSK is its sector, moved out to start at the symbol."""
        ones = torch.ones_like(symbols)
        if modulation == "bpsk":
            return cls(symbols.sgn(), ones, ones)
        if modulation == "8psk":
            return cls(symbols.sgn(), ones, ones * (1 + 1j), is_sector=True)
        places = _places(symbols, modulation)
        outward = (places == _levels(modulation) - 1).int() - (places == 0).int()
        outward = torch.view_as_complex(outward.to(symbols.real))
        return cls(ones, outward, ones * (1 + 1j), is_square=True)

    def harmless(self, offset: Tensor, softness: Tensor | None = None) -> Tensor:
        """The part of an `offset` from the symbols that flips no bit, with a sharp or soft edge."""
        frame, outward = self.frame, self.outward
        if self.is_sector:
            turn, outward = along_nearest_side(offset * frame.conj())
            frame = frame * turn
        parts = torch.view_as_real(offset if self.is_square else offset * frame.conj())
        out = parts * torch.view_as_real(outward)
        out = out.relu() if softness is None else softness * softplus(out / softness)
        beyond = out * torch.view_as_real(outward)
        if self.is_square:
            return torch.view_as_complex(beyond)
        return (
            torch.view_as_complex(beyond + parts * (1 - torch.view_as_real(self.decides))) * frame
        )

    def nearest(self, target: Tensor, landed: Tensor) -> Tensor:
        """What is as good as the `target`, and nearest to where the signal `landed`."""
        return target + self.harmless(landed - target)


def along_nearest_side(offset: Tensor) -> tuple[Tensor, Tensor]:
    """A turn of an 8PSK symbol's frame, and `outward` in the turned one, for an `offset` from it.

    The first part then runs along the nearer side of the sector, and the second across it. Seen
    from that half of the plane, the sector is a corner like that of QPSK, with two outer parts.
    """
    side = torch.ones_like(offset.imag).copysign(offset.imag.detach())
    turn = torch.polar(torch.ones_like(side), side * (math.pi / 8))
    return turn, torch.complex(torch.ones_like(side), -side)


def gain_terms(received: Tensor, symbols: Tensor, modulation: str) -> tuple[Tensor, Tensor]:
    """For each symbol, received times sent and sent squared, over the parts that show the gain.

    Those are the inner levels, since an outer part may have landed further out on purpose. A
    constellation without inner levels shows it on all.
    """
    sent = torch.view_as_real(symbols.resolve_conj())
    if modulation not in PHASE_ONLY:
        sent = sent * (torch.view_as_real(Regions.of(symbols, modulation).outward) == 0)
    return (sent * torch.view_as_real(received.resolve_conj())).sum(-1), sent.square().sum(-1)


def _beyond(distance: Tensor, noise: Tensor) -> Tensor:
    """The chance that one part of circular noise of this variance exceeds the `distance`."""
    return torch.erfc(distance * noise.rsqrt()) / 2


def _errors_of_8psk(landed: Tensor, symbols: Tensor, noise: Tensor) -> Tensor:
    """Four lines through 0 part the sectors. Two decide a bit each, and the other two the third.

    Those two are perpendicular, so the noise crosses them independently.
    """
    normals = torch.exp(1j * math.pi * (torch.arange(4).to(symbols.real) + 2.5) / 4).conj()
    sides = (symbols[..., None] * normals).real.sign()
    crossed = _beyond(sides * (landed[..., None] * normals).real, noise[..., None])
    first, alone, second, other = crossed.unbind(-1)
    return alone + other + first * (1 - second) + second * (1 - first)


def _errors_of_qam(landed: Tensor, symbols: Tensor, noise: Tensor, modulation: str) -> Tensor:
    """Each threshold that a part crosses changes one bit, to the wrong value or back from it."""
    count = _levels(modulation)
    place = np.arange(count)
    gray = place ^ (place >> 1)
    wrong = np.bitwise_count(gray[:, None] ^ gray).astype(float)  # [sent, decided]
    side = np.where(place[:-1] >= place[:, None], 1.0, -1.0)  # [sent, threshold]; 1 is above
    change = side * np.diff(wrong)
    thresholds = (2 * place[1:] - count) * half_step(modulation)
    side_at, change_at, thresholds_at = (
        torch.from_numpy(table).to(symbols.real) for table in (side, change, thresholds)
    )

    sent = _places(symbols, modulation)
    distance = side_at[sent] * (thresholds_at - torch.view_as_real(landed)[..., None])
    return (change_at[sent] * _beyond(distance, noise[..., None, None])).sum((-2, -1))


def expected_bit_errors(landed: Tensor, symbols: Tensor, noise: Tensor, modulation: str) -> Tensor:
    """Each symbol's wrong bits on average, if it `landed` there and circular noise is added.

    The variance of that `noise` broadcasts to the symbols. The result is exact and differentiable.
    """
    noise = noise.clamp_min(1e-30)
    if modulation == "bpsk":
        return _beyond(landed.real * symbols.real.sign(), noise)
    if modulation == "8psk":
        return _errors_of_8psk(landed, symbols, noise)
    return _errors_of_qam(landed, symbols, noise, modulation)

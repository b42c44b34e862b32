"""The proximal operator of weight * ||.||_inf^2."""

import itertools

import torch
from torch import Tensor

from unfolded_ce.signal.alphabet import CORNERS, nearest_in_hull

ROUGH_STEPS = 3  # of Newton's method from the last threshold; twice as many from nothing


@torch.no_grad()
def _sorted_threshold(magnitudes: Tensor, weight: Tensor) -> Tensor:
    """The running sums are of whole numbers, since CUDA adds up floats in no fixed order."""
    falling = magnitudes.sort(descending=True).values.double()
    count = falling.shape[-1]
    unit = (falling[:, :1] * (count / 2**62)).clamp_min(1e-300)  # so that no sum overflows
    sums = (falling / unit).long().cumsum(-1) * unit
    counts = torch.arange(1, count + 1, device=magnitudes.device)
    return (sums / (2 * weight[:, None] + counts)).amax(-1).to(magnitudes.dtype)


def on_the_host(values: Tensor) -> bool:
    """Whether Python can look at these `values` without waiting for an accelerator."""
    return values.is_cpu


def clipping_threshold(
    magnitudes: Tensor, weight: Tensor, guess: Tensor | None = None, rough: bool = False
) -> Tensor:
    """The threshold [B] at which the prox clips `magnitudes` [B, n].

    It is max over k of (sum of the k largest) / (2 weight + k), and so the fixed point of
    t = (sum above t) / (2 weight + count above t). That map is Newton's method on a convex,
    piecewise linear function: from any `guess` it lands at or below the answer, and then rises to
    it in finitely many steps.

    To see that it has arrived, the host would have to wait for an accelerator. So there the
    magnitudes are sorted, and a `rough` threshold, for training, takes a fixed number of steps.
    """
    if not (rough or on_the_host(magnitudes)):
        above = magnitudes >= _sorted_threshold(magnitudes, weight)[:, None]
        return (magnitudes * above).sum(-1) / (2 * weight + above.sum(-1))
    with torch.no_grad():
        threshold, offset = (
            torch.zeros_like(weight) if guess is None else guess.detach(),
            2 * weight,
        )
        above = torch.empty_like(magnitudes)
        count = weight.new_empty(0)
        for step in itertools.count(1):
            previous, count = count, torch.gt(magnitudes, threshold[:, None], out=above).sum(-1)
            if rough:
                if step == ROUGH_STEPS * (1 + (guess is None)):
                    break
            elif step > 1 and torch.equal(count, previous):
                break
            update = above.mul_(magnitudes).sum(-1) / (offset + count)
            # The maximum keeps rounding from cycling between two counts.
            threshold = update if step == 1 else torch.maximum(threshold, update)
    if rough or (torch.is_grad_enabled() and (magnitudes.requires_grad or weight.requires_grad)):
        return (magnitudes * above).sum(-1) / (2 * weight + count)
    return threshold


def prox(
    parts: Tensor,
    weight: Tensor,
    bits: float,
    guess: Tensor | None = None,
    push: Tensor | None = None,
    turn: Tensor | None = None,
    rough: bool = False,
) -> tuple[Tensor, Tensor]:
    """Clip real and imaginary `parts` [B, S, M, 2] for an alphabet, and give the threshold too.

    1 bit clips the imaginary part and zeroes the real one, 2 bits clip both with twice the
    weight, and finer alphabets clip the modulus.

    Two learned steps go beyond the convex prox. `push` [B, 1, M or 1] multiplies the values
    between finding the threshold and clipping at it, which drives them to the boundary. For 3 bits
    or more, `turn` [B, 1, M] moves phases towards the alphabet's; 1 cancels a small offset.
    """
    push = None if push is None else push.expand(-1, -1, parts.shape[2])
    if bits > 2:
        return _clip_modulus(parts, weight, bits, guess, push, turn, rough)
    values = parts.flatten(2) if bits == 2 else parts[..., 1].contiguous()
    threshold = clipping_threshold(values.abs().flatten(1), weight * bits, guess, rough)
    bound = threshold[:, None, None]
    if push is None:
        clipped = values.clamp_max(bound).clamp_min_(-bound)
    elif rough:  # the same, but with a gradient that is several times cheaper
        scale = push.repeat_interleave(int(bits), -1) / torch.where(bound > 1e-15, bound, 1)
        clipped = torch.nn.functional.hardtanh(values * scale) * bound
    else:
        pushed = values * push.repeat_interleave(int(bits), -1)
        clipped = pushed.clamp_max_(bound).clamp_min_(-bound)
    if bits == 1:
        return torch.view_as_real(torch.complex(clipped.new_zeros(()), clipped)), threshold
    return clipped.unflatten(2, (-1, 2)), threshold


def within_hull(parts: Tensor, scale: Tensor, bits: float, push: Tensor | None) -> Tensor:
    """The prox once the alphabet's `scale` [B] is settled: the nearest point of its hull.

    `push` [B, 1, 1] multiplies the `parts` [B, S, M, 2] first.
    """
    scale = scale[:, None, None, None]
    unit = parts * ((1 if push is None else push[..., None]) / scale)
    if bits == 2 and not unit.requires_grad:  # the same, without further arrays
        return unit.clamp_(-CORNERS[2][0], CORNERS[2][0]).mul_(scale)
    return torch.view_as_real(nearest_in_hull(torch.view_as_complex(unit), bits)) * scale


def _clip_modulus(
    parts: Tensor,
    weight: Tensor,
    bits: float,
    guess: Tensor | None,
    push: Tensor | None,
    turn: Tensor | None,
    rough: bool,
) -> tuple[Tensor, Tensor]:
    real, imag = (part.contiguous() for part in parts.unbind(-1))
    tiny = torch.finfo(parts.dtype).tiny ** 0.7  # keeps the gradient finite at zero
    modulus = torch.addcmul(real * real, imag, imag).clamp_min(tiny).sqrt()
    threshold = clipping_threshold(modulus.flatten(1), weight, guess, rough)
    real, imag = real / modulus, imag / modulus
    modulus = (modulus if push is None else modulus * push).clamp_max(threshold[:, None, None])
    if turn is not None:
        power = torch.complex(real, imag)
        for _ in range(int(bits)):
            power = power * power
        angle = power.imag * (turn / 2**bits)  # sin(2^bits phase) falls through 0 at each point
        cosine, sine = angle.cos(), angle.sin()
        real, imag = real * cosine - imag * sine, real * sine + imag * cosine
    return torch.view_as_real(torch.complex(real * modulus, imag * modulus)), threshold

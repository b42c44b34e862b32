"""Learned steps that cannot leave their bounds."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from unfolded_ce.errors import InputError

# Of an `Outlook`.
CONDITIONS = ("margin", "surplus", "load", "crowding", "distortion", "error", "order")
SHARPNESS = 2  # with it, a step moves about as fast as one that is kept as its logarithm


class BoundedSteps(nn.Module):
    """Learned numbers, each given as (low, start, high), as in `momentum=(0, 0.1, 0.5)`.

    Each is low + (high - low) sigmoid(2 (base + slope . conditions)). Training walks to the edge of
    stability, and no gradient warns of that edge, so bounds are how a network stays clear of it.
    The `conditions` that they follow are named first, if they are not those of an `Outlook`.
    """

    legend = "layer by layer, over those layers that have it"
    takes_weights_per_setup = True

    def __init__(
        self, conditions: Sequence[str] = CONDITIONS, /, **steps: tuple[float, float, float]
    ) -> None:
        super().__init__()
        for name, (low, start, high) in steps.items():
            if not low < start < high:
                raise InputError(f"{name} needs low < start < high, not {low}, {start}, {high}")
        self.conditions = tuple(conditions)
        self.bounds = {name: (low, high) for name, (low, _, high) in steps.items()}
        shares = [(start - low) / (high - low) for low, start, high in steps.values()]
        self.base = nn.Parameter(torch.tensor(shares, dtype=torch.float32).logit() / SHARPNESS)
        self.slope = nn.Parameter(self.base.new_zeros(len(steps), len(conditions)))

    def forward(self, conditions: Tensor, shift: Tensor | None = None) -> dict[str, Tensor]:
        """Each step [setups] by its name, for `conditions` [setups, n] such as an `Outlook`'s.

        They may be just the first few. A `shift` [setups, parts, steps] is added to the bases, and
        gives each user or AP steps [setups, parts] of its own.
        """
        known = min(conditions.shape[-1], self.slope.shape[-1])
        moved = (self.slope[..., :known].to(conditions) * conditions[:, None, :known]).sum(-1)
        raw = self.base.to(conditions) + moved
        raw = raw if shift is None else raw[:, None] + shift
        low, high = conditions.new_tensor([*self.bounds.values()]).unbind(-1)
        values = torch.lerp(low, high, torch.sigmoid(SHARPNESS * raw))
        return dict(zip(self.bounds, values.unbind(-1), strict=True))

    def extra_repr(self) -> str:
        return ", ".join(self.bounds)

    def _load_from_state_dict(self, saved: dict[str, Any], prefix: str, *more: Any) -> None:
        """Weights that were trained on the first few conditions go on following just those."""
        slope = saved.get(f"{prefix}slope", self.slope)
        if isinstance(slope, Tensor) and slope.ndim == 2 and slope.shape[1] < self.slope.shape[1]:
            self.conditions = self.conditions[: slope.shape[1]]
            self.slope.data = self.slope.data[:, : slope.shape[1]].clone()
        super()._load_from_state_dict(saved, prefix, *more)

    @torch.no_grad()
    def describe(self) -> dict[str, dict[str, Any]]:
        """Each step's numbers as an export holds them. Its `value` is that at conditions of 0."""
        values = self(self.base.new_zeros(1, len(self.conditions)))
        rows = zip(self.bounds.items(), self.base.tolist(), self.slope.tolist(), strict=True)
        return {
            name: {
                "value": values[name].item(),
                "base": base,
                "slope": slope,
                "low": float(low),
                "high": float(high),
            }
            for (name, (low, high)), base, slope in rows
        }

"""Learned steps that cannot leave their bounds."""

from typing import Any

import torch
from torch import Tensor, nn

from unfolded_ce.errors import InputError

CONDITIONS = ("margin", "surplus")  # of an `Outlook`
SHARPNESS = 2  # with it, a step moves about as fast as one that is kept as its logarithm


class BoundedSteps(nn.Module):
    """Learned numbers, each given as (low, start, high), as in `momentum=(0, 0.1, 0.5)`.

    Each is low + (high - low) sigmoid(2 (base + slope . conditions)). Training walks to the edge of
    stability, and no gradient warns of that edge, so bounds are how a network stays clear of it.
    """

    conditions, legend = CONDITIONS, "layer by layer"

    def __init__(self, **steps: tuple[float, float, float]) -> None:
        super().__init__()
        for name, (low, start, high) in steps.items():
            if not low < start < high:
                raise InputError(f"{name} needs low < start < high, not {low}, {start}, {high}")
        self.bounds = {name: (low, high) for name, (low, _, high) in steps.items()}
        shares = [(start - low) / (high - low) for low, start, high in steps.values()]
        self.base = nn.Parameter(torch.tensor(shares, dtype=torch.float32).logit() / SHARPNESS)
        self.slope = nn.Parameter(self.base.new_zeros(len(steps), len(CONDITIONS)))

    def forward(self, conditions: Tensor) -> dict[str, Tensor]:
        """Each step [setups] by its name, for the `conditions` [setups, 2] of an `Outlook`."""
        moved = (self.slope.to(conditions)[..., None] * conditions.T).sum(1)
        shares = torch.sigmoid(SHARPNESS * (self.base.to(conditions)[:, None] + moved))
        return {
            name: low + (high - low) * share if low else high * share
            for (name, (low, high)), share in zip(self.bounds.items(), shares, strict=True)
        }

    @torch.no_grad()
    def describe(self) -> dict[str, dict[str, Any]]:
        """Each step's numbers as an export holds them. Its `value` is that at conditions of 0."""
        values = self(self.base.new_zeros(1, len(CONDITIONS)))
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

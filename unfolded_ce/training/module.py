"""The LightningModule: the loss, the optimiser and the guard on gradients."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor
from torch.nn.utils import get_total_norm

from unfolded_ce.precoding.unfolded import Unfolded
from unfolded_ce.training.config import TrainingConfig
from unfolded_ce.training.data import Example

WARM_UP = 10  # steps
# In rare regimes the iteration can be chaotic and its gradient mostly noise. Without a pull
# towards zero, the slopes that serve those regimes wander off and take the rest with them.
SLOPE_DECAY = 0.3


@dataclass
class Progress:
    """The counters that a resumed run takes over."""

    step: int = 0
    skipped: int = 0  # steps with a non-finite gradient
    skipped_in_a_row: int = 0
    best: float = math.inf  # validation MSE, dB


class PrecoderModule(LightningModule):
    """Minimises the mean over setups of the log MSE."""

    def __init__(self, network: Unfolded, config: TrainingConfig) -> None:
        super().__init__()
        self.network, self.config = network, config
        groups: dict[float, list[Tensor]] = {0.0: [], SLOPE_DECAY: []}
        for name, weights in network.named_parameters():
            groups[SLOPE_DECAY if name.endswith(".slope") else 0.0].append(weights)
        self.optimiser = torch.optim.AdamW(
            [{"params": group, "weight_decay": decay} for decay, group in groups.items()],
            betas=(0.9, 0.995),
        )
        self.progress = Progress()
        self.gradient_norm = 0.0

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.optimiser

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return batch  # drawn on the device

    def training_step(self, batch: list[Example]) -> Tensor:
        """Each setup's gradient is clipped alone: a rare huge one would drown the others."""
        weights = list(self.network.parameters())
        terms = []
        for example in batch:
            mse = self.network.smooth_mse(example.channel, example.symbols, self.config.dither)
            loss = mse.clamp_min(1e-6).log().sum()
            gradients = torch.autograd.grad(loss, weights, materialize_grads=True)
            scale = (self.config.gradient_clip / get_total_norm(gradients)).clamp_max(1)
            # A stand-in with the loss's value and the clipped gradient, for DDP to average.
            linear = torch.stack([(w * g).sum() for w, g in zip(weights, gradients, strict=True)])
            terms.append(loss.detach() + scale * (linear - linear.detach()).sum())
        return torch.stack(terms).mean()

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        progress, config = self.progress, self.config
        decay = (1 + math.cos(math.pi * progress.step / config.steps)) / 2
        for group in optimizer.param_groups:
            group["lr"] = config.peak_rate * decay * min(1, (progress.step + 1) / WARM_UP)
        gradients = [weight.grad for weight in self.parameters() if weight.grad is not None]
        self.gradient_norm = float(get_total_norm(gradients))
        progress.step += 1
        if math.isfinite(self.gradient_norm):
            progress.skipped_in_a_row = 0
        else:
            optimizer.zero_grad(set_to_none=True)  # Adam then leaves weights and moments alone
            progress.skipped += 1
            progress.skipped_in_a_row += 1

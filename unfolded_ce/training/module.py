"""The LightningModule: the step, the validation and the schedule of any network."""

import math
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
import torch
from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.contenders.arguments import Probe
from unfolded_ce.contenders.build import loaded_network
from unfolded_ce.contenders.custom import CheckedNetwork, completed, note_bits
from unfolded_ce.contenders.experience import forget_experience
from unfolded_ce.contenders.networks import network_name, takes_dither
from unfolded_ce.contenders.spec import CODE, parse
from unfolded_ce.contenders.trained import description
from unfolded_ce.errors import InputError, suggestion
from unfolded_ce.files.checkpoint import read_checkpoint
from unfolded_ce.files.formats import software_versions
from unfolded_ce.files.upgrade import upgraded_checkpoint
from unfolded_ce.link.batches import Examples
from unfolded_ce.precoding.abilities import declared, receiver_for
from unfolded_ce.precoding.base import Dithered, Precoded
from unfolded_ce.precoding.catalogue import LOSSES, as_listed, loss_name
from unfolded_ce.precoding.learned import LearnedStep, learned_steps
from unfolded_ce.precoding.loss import Loss, SmoothLoss
from unfolded_ce.precoding.reception import Received, receive
from unfolded_ce.readers.scan import packed, unpacked
from unfolded_ce.runtime.devices import check_device
from unfolded_ce.runtime.imports import blaming, built_in, name_of
from unfolded_ce.training.config import EVOLUTION, TrainingConfig
from unfolded_ce.training.data import Batch, ChannelDataModule
from unfolded_ce.training.evolution import evolved_loss
from unfolded_ce.training.gradients import (
    copies_for_each_setup,
    norms_by_module,
    takes_copies,
    trainable,
    watch,
    watch_idle,
)
from unfolded_ce.training.validation import Score, joined

WARM_UP = 10  # steps
MAX_SKIPPED_IN_A_ROW = 20


def rate_factor(step: int, steps: float) -> float:
    """The learning rate over its peak: a short warm-up, and a cosine decay over all `steps`."""
    return min(1, (step + 1) / WARM_UP) * (1 + math.cos(math.pi * min(1, step / steps))) / 2


class PrecoderModule(LightningModule):
    """Trains `network` on a `ChannelDataModule`, and keeps it as `.network`.

    `loss` is a function (channel, symbols, sent) -> one value per setup. "smooth" is
    `SmoothLoss(dither)`, and "ber" is `BerLoss(dither, receiver)`. "ber+mse" adds the logarithms
    of the BER and the MSE, and suits a range of powers. Validation uses that `receiver` too. What
    is left out is as in `train` at one power, and so follows the network's `Recipe`.

    `optimiser` is "gradient" for backpropagation, or "evolution" for a gradient estimated from
    perturbations; the default is the network's `default_optimiser`, or else "gradient".
    Either way AdamW follows a cosine decay from `learning_rate` over the Trainer's steps, and a
    step with a non-finite gradient is skipped. `evolution` takes `pairs`, `nudge`,
    `leakage_variety`, `depth_variety`, `leakage_budget`, `budget_growth` and `keep_tiers`, as
    `train` does. `train` itself passes all settings as one `config`.

    It logs train/loss, train/loss_db, train/gradient_norm, train/learning_rate,
    train/skipped_steps, the gradient norm/ of each top-level module,
    validation/mse_db, validation/ber, validation/errors, validation/bits and
    validation/expected_ber. With a loss other than "smooth", or over a range of powers, it logs
    validation/loss too, which is then the one to monitor. `Trainer.test` logs the same under test/.
    """

    def __init__(
        self,
        network: nn.Module,
        loss: Loss | str | None = None,
        *,
        optimiser: str | None = None,
        learning_rate: float | None = None,
        gradient_clip: float | None = None,
        dither: float | None = None,
        receiver: str | None = None,
        config: TrainingConfig | None = None,
        **evolution: Any,
    ) -> None:
        super().__init__()
        if not isinstance(network, nn.Module):
            raise InputError(f"the network must be a built torch module, not {network!r}")
        for name in evolution.keys() - EVOLUTION:
            raise InputError(f"unknown setting '{name}': {suggestion(name, EVOLUTION)}")
        numbers = {"optimiser": optimiser, "learning_rate": learning_rate, "dither": dither}
        numbers |= {"gradient_clip": gradient_clip, "receiver": receiver, **evolution}
        if config:
            numbers, receiver = numbers | dict.fromkeys(EVOLUTION), config.receiver
        self._config = config or TrainingConfig.resolved(network, {**numbers, "power_range": None})
        receiver_for(self._config.receiver, [(name_of(network), declared(network))], None)
        numbers = {name: getattr(self._config, name) for name in numbers}
        if receiver is None and not declared(network).needs_own_gains:
            numbers["receiver"] = None  # it follows the data's modulation
        loss = self._config.loss if loss is None else loss
        loss = as_listed(loss, LOSSES) if isinstance(loss, str) else loss
        if isinstance(loss, str) and loss not in LOSSES:
            raise InputError(f"this needs the loss {loss}, which is not built in: pass it as loss=")
        self.network = network
        of_loss = numbers | {"receiver": None} if self._config.variety else numbers
        self.loss: Loss = LOSSES[loss].build(of_loss) if isinstance(loss, str) else loss
        ours = (name for name, entry in LOSSES.items() if type(self.loss) is built_in(entry.target))
        named = next(ours, None) or loss_name(self.loss)
        if named in LOSSES:
            numbers["dither"] = getattr(self.loss, "dither", None)
        self.save_hyperparameters({"loss": named, **numbers})
        # What checkpoints record of the training.
        self.history: dict[str, Any] = {"config": {}, "validation": {}, "curve": []}
        self.history |= {"skipped": 0, "skipped_in_a_row": 0}
        self._dither: float = getattr(self.loss, "dither", 0) if takes_dither(network) else 0
        self._probe: Probe | None = None
        self._description: dict[str, Any] = {}  # of the network, once it has been put to the test
        self._norms: list[Tensor] = []  # of this step's setups, where each is clipped alone

    def forward(self, channel: Channel, symbols: Tensor) -> Precoded:
        """The network's output, with the true quantiser."""
        return completed(name_of(self.network), self.network(channel, symbols), channel, symbols)

    def setup(self, stage: str) -> None:
        precision = self.trainer.precision
        if precision not in ("32-true", "64-true"):
            raise InputError(f"precision {precision} has no complex solves: use 32-true or 64-true")
        check_device(self.trainer.strategy.root_device)

    @property
    def step(self) -> int:
        """The steps done, also before a resumed Trainer has been told of them."""
        return max(self.global_step, self.history.get("step", 0))

    def trainable(self) -> list[nn.Parameter]:
        """The weights to train, of which there must be some."""
        weights = [value for value in self.parameters() if value.requires_grad]
        if not weights:
            raise InputError(f"{name_of(self.network)} has no parameters to train")
        return weights

    def configure_optimizers(self) -> OptimizerLRScheduler:
        weights = self.trainable()
        slopes = {id(step.slope) for step in self.modules() if isinstance(step, LearnedStep)}
        decay = min((steps.slope_decay for steps in learned_steps(self)), default=0.0)
        if self._config.keep_tiers:  # decay would move the steps that are to stay
            decay = 0.0
        optimiser = torch.optim.AdamW(
            [
                {"params": [w for w in weights if id(w) not in slopes], "weight_decay": 0.0},
                {"params": [w for w in weights if id(w) in slopes], "weight_decay": decay},
            ],
            lr=self.hparams["learning_rate"],
            betas=(0.9, 0.995),
            fused=all(value.is_floating_point() for value in weights),
        )
        steps = self.trainer.estimated_stepping_batches
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimiser, lambda step: rate_factor(step, steps if steps > 0 else math.inf)
        )
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_fit_start(self) -> None:
        forget_experience(self.network)  # which this training outdates
        self._description = {}
        if not self.network.training:  # as `load` leaves a user's network
            self.network.train()

    def on_after_batch_transfer(self, batch: Batch, dataloader_idx: int) -> Batch:
        """A network may do more for users who know their own gain, so it is told their receiver.

        A setup of a mix that has another modulation than the run has at least its usual receiver.
        """
        receiver, own = self.hparams["receiver"], self._config.scenario.modulation

        def told(examples: Examples) -> Examples:
            is_other = self._config.variety and examples.channel.modulation != own
            return examples.for_receiver(None if is_other and receiver == "common" else receiver)

        return [*map(told, batch)]

    def _meet(self, examples: Examples) -> None:
        """The first setup shows a user's network's bits, and later tests its arguments."""
        if self._probe is None:
            first = examples.select(0)
            self._probe = first.estimate, first.symbols
            note_bits(self.network, *self._probe)

    def _loss_of(self, received: Received) -> Tensor:
        """[B] the loss of what the users receive."""
        examples, name = received.examples, name_of(self.loss)
        with blaming(name):
            values = self.loss(examples.channel, examples.wanted, received.sent)
        if not isinstance(values, Tensor):
            raise InputError(f"{name} returned {type(values).__name__}, not a value for each setup")
        return values

    def _scored(self, examples: Examples, sent: Precoded) -> Tensor:
        return self._loss_of(receive(examples, sent))

    def _losses(self, examples: Examples, setups: int) -> Tensor:
        """The loss of each of these examples, which are part of a batch of so many `setups`."""
        network, name = self.network, network_name(self.network)
        inputs = examples.estimate, examples.symbols
        limit = self.hparams["gradient_clip"] / setups / self.trainer.accumulate_grad_batches
        self._meet(examples)
        if self.hparams["optimiser"] == "evolution":
            return evolved_loss(network, examples, self._scored, self._config, limit)
        keywords = {"dither": self._dither} if self._dither else {}
        if takes_copies(network):
            count = examples.channel.setups
            copies = copies_for_each_setup(trainable(network), count, limit, self._norms)
            output = torch.func.functional_call(network, copies, inputs, keywords)
        else:
            with blaming(name):
                output = network(*inputs, **keywords)
        if self._dither and not isinstance(output, Dithered):
            raise InputError(f"{name} takes a dither, so it must return what uce.send gives for it")
        return self._scored(examples, completed(name, output, *inputs))

    def training_step(self, batch: Batch) -> Tensor:
        """The mean loss. The network sees the estimate, and the loss the true channel."""
        setups = sum(examples.channel.setups for examples in batch)
        terms = [
            self._losses(part, setups).mean() * (part.channel.setups / setups) for part in batch
        ]
        loss = torch.stack(terms).sum()
        if loss.is_complex() or not loss.requires_grad:
            raise InputError(
                f"the loss must be real and have a gradient in {name_of(self.network)}: "
                "quantise with uce.quantise or uce.send, or train with --optimiser evolution"
            )
        if self.trainer.world_size > 1:  # DDP waits for a gradient of every parameter
            loss = loss + 0 * sum(value.sum().real for value in self.parameters())
        self.log("train/loss", loss, prog_bar=True, batch_size=setups, sync_dist=True)
        if isinstance(self.loss, SmoothLoss):  # a natural logarithm; a user's may be anything
            self.log("train/loss_db", loss * (10 / math.log(10)), batch_size=setups, sync_dist=True)
        self.log("step", float(self.global_step + 1), batch_size=setups)
        return loss

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Clip the batch's gradient, which changes nothing where each setup's was clipped."""
        history = self.history
        watch_idle(history, self.network, self.global_step + 1, self.trainer.max_steps)
        norms = {f"gradient norm/{k}": v for k, v in norms_by_module(self.network).items()}
        for logger in self.loggers:
            logger.log_metrics(norms, self.global_step + 1)
        self.log("train/learning_rate", optimizer.param_groups[0]["lr"])
        norm = float(nn.utils.clip_grad_norm_(self.parameters(), self.hparams["gradient_clip"]))
        unclipped = float(torch.cat(self._norms).sum()) if self._norms else norm
        self._norms.clear()
        watch(history, unclipped, name_of(self.network), self.hparams["optimiser"])
        if math.isfinite(norm):
            history["skipped_in_a_row"] = 0
        else:
            optimizer.zero_grad(set_to_none=True)  # Adam then leaves weights and moments alone
            history["skipped"] += 1
            history["skipped_in_a_row"] += 1
        if history["skipped_in_a_row"] >= MAX_SKIPPED_IN_A_ROW:
            raise InputError(
                f"the gradient was not finite {MAX_SKIPPED_IN_A_ROW} times in a row, up to step "
                f"{self.global_step + 1}; the saved checkpoints are intact. Try a lower learning "
                "rate, or --precision float64"
            )
        self.log("train/gradient_norm", norm)
        self.log("train/skipped_steps", float(history["skipped"]))

    def _start_scores(self, loaders: object) -> None:
        powers = len(loaders) if isinstance(loaders, list) else 1  # each has a loader
        is_the_mse = type(self.loss) is SmoothLoss and powers == 1
        loss = None if is_the_mse else self._loss_of
        self._scores = [Score(loss) for _ in range(powers)]

    def _logged_scores(self, stage: str) -> dict[str, float]:
        scores = joined([score.result(self.trainer) for score in self._scores])
        for name, value in {"step": self.step, **scores}.items():
            key = name if name == "step" else f"{stage}/{name}"
            # Every rank has the same values. The maximum leaves them as they are.
            self.log(key, float(value), prog_bar=name == "mse_db", sync_dist=True, reduce_fx="max")
        return scores

    def on_validation_epoch_start(self) -> None:
        self._start_scores(self.trainer.val_dataloaders)

    def validation_step(self, batch: Batch, batch_idx: int = 0, dataloader_idx: int = 0) -> None:
        for examples in batch:
            self._meet(examples)
            self._scores[dataloader_idx].add(CheckedNetwork(self.network), examples)

    def on_validation_epoch_end(self) -> None:
        scores = self._logged_scores("validation")
        if not self.trainer.sanity_checking:
            sees_part = self._config.variety and self._config.power_range
            scores |= {"one_of_many": True} if sees_part else {}
            self.history["validation"] = {**scores, "step": self.step}
            self.history["curve"].append(self.history["validation"])

    def on_test_epoch_start(self) -> None:
        self._start_scores(self.trainer.test_dataloaders)

    def test_step(self, batch: Batch, batch_idx: int = 0, dataloader_idx: int = 0) -> None:
        self.validation_step(batch, batch_idx, dataloader_idx)

    def on_test_epoch_end(self) -> None:
        self._logged_scores("test")

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        data = getattr(self.trainer, "datamodule", None)
        training = {
            **self.history,
            "step": self.step,
            "channel_digest": getattr(data, "digest", None),
        }
        if not training["config"] and isinstance(data, ChannelDataModule):  # a user's Trainer
            training["system"] = data.settings | {"receiver": self.hparams["receiver"]}
        if len(prints := getattr(data, "prints", ())):
            training["rows"] = packed([np.asarray(prints), unpacked(training.get("rows", ""))])
        described = self._description or description(self.network, self._probe)
        if self.global_step:  # at its first weights, a wrong argument may not show
            self._description = described
        checkpoint.update(described, training=training | {"versions": software_versions()})

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(upgraded_checkpoint(checkpoint))
        self.history.update({k: v for k, v in checkpoint["training"].items() if k != "step"})

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | Path | IO[bytes],
        map_location: torch.device | str | None = None,
        *,
        network: nn.Module | type[nn.Module] | str | None = None,
        weights_only: bool | None = None,
        **changes: Any,
    ) -> Self:
        """The module of any checkpoint, shipped or saved. Only weights are ever unpickled.

        A network or a loss of your own must be passed again, as `network` and `loss`. So must
        any argument of the network that the checkpoint could not record, such as `denoiser`.
        """
        if not isinstance(checkpoint_path, str | Path):
            raise InputError("a checkpoint is loaded by its path")
        saved = read_checkpoint(checkpoint_path)
        own = None if network is None else parse(network, CODE)
        arguments = {name: changes.pop(name) for name in saved.unrecorded if name in changes}
        module = cls(loaded_network(saved, own, arguments), **{**saved.module, **changes})
        return module if map_location is None else module.to(map_location)

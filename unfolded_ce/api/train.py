"""Training from Python."""

import base64
import contextlib
import copy
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from lightning import Callback
from lightning.pytorch.loggers import Logger
from matplotlib.figure import Figure
from torch import nn

from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.contenders.build import network_to_train
from unfolded_ce.contenders.networks import Network
from unfolded_ce.contenders.trained import trained_network
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.own_channels import with_channels
from unfolded_ce.files.checkpoint import read_checkpoint
from unfolded_ce.files.run_folder import BEST, seed_folders
from unfolded_ce.link.settings import with_link
from unfolded_ce.precoding.catalogue import LOSSES, as_listed, loss_name
from unfolded_ce.precoding.loss import Loss
from unfolded_ce.reporting.learning import learning_curve
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.runtime.ranks import ranks
from unfolded_ce.runtime.workers import usable_cores
from unfolded_ce.training.run import run
from unfolded_ce.training.seeds import run_seeds
from unfolded_ce.training.start import Request
from unfolded_ce.training.validation import best_in_words


@dataclass(frozen=True, repr=False)
class TrainingRun:
    """What `train` returns. In a notebook it shows its learning curve.

    `network` is at its best validation, and `checkpoint` is its file, if one was kept. `curve` has
    a row for each validation, with the MSE in dB. `exact` is that row for the paper's algorithm.
    With another loss than the MSE the rows hold its `loss` too, and the best has the lowest of it.

    A run over a range has `powers`: its `low` and `high` ends, and their `unit`. The rows then have
    the MSE at the high end, and the BER at the power `powers["ber"]`.
    """

    network: nn.Module  # with the weights of its best validation
    curve: list[dict[str, float]]  # of each validation: step, mse_db, ber, errors, bits and so on
    exact: dict[str, float]  # the same for the paper's algorithm
    checkpoint: Path | None  # best.ckpt, if the run has a folder
    powers: dict[str, Any] | None = None

    @property
    def figure(self) -> Figure:
        """The validation against the step."""
        return learning_curve(self.curve, self.exact, self.powers)

    def __repr__(self) -> str:
        return best_in_words(self.curve, self.exact, self.powers)

    def _repr_html_(self) -> str:
        figure: Any = self.figure
        png = base64.b64encode(figure._repr_png_()).decode()
        return f'<p>{self!r}</p><img alt="Learning curve" src="data:image/png;base64,{png}">'


def _finished(
    folder: Path, history: dict[str, Any], network: Network | None, is_kept: bool
) -> TrainingRun:
    best = read_checkpoint(folder / BEST)
    trained, kept = trained_network(best, network).eval(), best.path if is_kept else None
    return TrainingRun(trained, history["curve"], history["exact"], kept, history.get("powers"))


@in_own_precision
def train(
    network: Network | str | None = None,
    scenario: Scenario | None = None,
    *,
    loss: Loss | str | None = None,
    seeds: int | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    device: str | torch.device = "cpu",
    callbacks: Sequence[Callback] = (),
    loggers: Sequence[Logger] = (),
    progress: bool = True,
    **settings: Any,
) -> Any:
    """What `unfolded-ce train` does. `settings` are its flags, such as `steps` and `channels`.

    `network` is a torch module, which is trained in place, or a class to build as
    `Class(bits=...)`. The default is `RoundingSquid`. The class's `Recipe` gives the settings that
    you leave out, and its `default_optimiser` is "gradient" or "evolution". The default `scenario`
    is the paper's.

    Without `out` no files are kept. `callbacks` and `loggers` join ours. `loss` is a function of
    yours, "smooth" for the MSE, "ber" for the bit error rate, or "ber+mse".

    It returns a `TrainingRun`. With a number of `seeds` it returns a list of them, which an
    evaluation takes as one precoder. Give a class then, so that each seed draws its own first
    weights: a built network is only copied.

    It gives the weights that the command gives with the flags that lead to the `scenario`. So it
    trains along the waterfall, unless the scenario names a power. `power_range=None` keeps
    to the scenario's power in any case, and `power_range=(-20, "50mW")` gives a range's ends.
    """
    if out is None and (resume or ranks().count > 1):
        raise InputError("to resume, or to train in several processes, give a folder as out")
    if resume and overwrite:
        raise InputError("give resume or overwrite, not both")
    if isinstance(network, Scenario):
        raise InputError("the network comes first: write train(scenario=...) for the default one")
    if network is not None:
        network, settings["network"] = network_to_train(network)
    if isinstance(loss, str):  # one of ours
        settings["loss"], loss = as_listed(loss, LOSSES), None
    elif loss is not None:
        settings["loss"] = loss_name(loss)
    if scenario is not None:
        settings["scenario"] = scenario

    given = with_channels(with_link(settings))
    with tempfile.TemporaryDirectory() if out is None else contextlib.nullcontext(out) as folder:
        is_kept, flags = out is not None, [name for name in given if given[name] is not None]
        request = Request(given, Path(folder), network, loss, resume, overwrite, is_kept, flags)
        announce = print if progress else lambda _: None
        options: dict[str, Any] = {"callbacks": callbacks, "loggers": loggers, "progress": progress}
        if seeds is None and not (resume and seed_folders(request.folder)):
            module = run(request, device, announce, **options)
            return _finished(request.folder, module.history, module.network, is_kept)
        # A worker could not report to these objects, and cannot use autograd beside a GPU.
        stays_here = callbacks or loggers or torch.accelerator.is_available()
        cores = 1 if stays_here else usable_cores()
        histories = run_seeds(request, seeds, device, announce, cores, **options)
        return [
            _finished(own, history, copy.deepcopy(network), is_kept)
            for own, history in histories.items()
        ]

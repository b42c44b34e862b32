"""The module and the data in a Trainer that the user builds."""

import copy
import csv
import itertools
import os
import time
from pathlib import Path

import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.tuner import Tuner
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import unfolded_ce as uce
from tests.networks import Bare
from tests.support import TINY, interrupted_at_step
from unfolded_ce.precoding.catalogue import SHIPPED
from unfolded_ce.training.gradients import copies_for_each_setup

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
MSE = "validation/mse_db"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trainer(**options):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
    return Trainer(accelerator="cpu", **quiet | options)


def data(**options):
    return uce.ChannelDataModule(TINY, **{"steps_per_epoch": 5, "validation_setups": 6, **options})


def module():
    return uce.PrecoderModule(uce.Unfolded(stages=2, layers=2))


def test_loggers_and_callbacks_see_the_training():
    best, trained = ModelCheckpoint(monitor=MSE), module()
    options = {"logger": CSVLogger("logs"), "log_every_n_steps": 1, "max_epochs": 6}
    trainer(callbacks=[best, LearningRateMonitor()], **options).fit(trained, data())
    with next(Path("logs").rglob("metrics.csv")).open() as file:
        rows = list(csv.DictReader(file))
    curve = {int(row["step"]): float(row[MSE]) for row in rows if row[MSE]}
    assert list(curve) == [5, 10, 15, 20, 25, 30]
    assert curve[30] < curve[5] - 0.2
    rates = [float(row["lr-AdamW/pg1"]) for row in rows if row["lr-AdamW/pg1"]]
    assert rates[0] < rates[9] > 50 * rates[-1]

    again = uce.PrecoderModule.load_from_checkpoint(best.best_model_path)
    torch.testing.assert_close(
        again.network.state_dict(), uce.load(best.best_model_path).state_dict()
    )
    (scores,) = trainer().validate(again, data(), verbose=False)
    assert scores[MSE] == pytest.approx(min(curve.values()))
    assert scores["validation/ber"] == pytest.approx(scores["validation/errors"] / (6 * 3 * 24))


def test_early_stopping_stops():
    stopping = trainer(max_epochs=9, callbacks=[EarlyStopping(MSE, min_delta=50, patience=1)])
    stopping.fit(module(), data())
    assert stopping.global_step == 10


@pytest.mark.filterwarnings("ignore:Be aware that when using")
@pytest.mark.parametrize("step", [5, 7])
def test_lightnings_own_resume_reaches_the_same_weights(step):
    whole, resumed = module(), module()
    saves = ModelCheckpoint("saved", "{step}", every_n_train_steps=1, save_top_k=-1)
    trainer(max_steps=12, callbacks=[saves]).fit(whole, data())
    trainer(max_steps=12).fit(resumed, data(), ckpt_path=f"saved/step={step}.ckpt")
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)


def test_a_users_network_and_loss_are_saved_by_name_and_asked_for_again():
    def plain(channel, symbols, sent):
        return (symbols - sent.beta[:, None, None] * channel.apply(sent.waveform)).abs().mean()

    fitting, own = (
        trainer(max_steps=3, precision="64-true"),
        uce.PrecoderModule(Bare(bits=3), plain),
    )
    fitting.fit(own, data())
    fitting.save_checkpoint("own.ckpt", weights_only=False)
    load = uce.PrecoderModule.load_from_checkpoint
    with pytest.raises(uce.InputError, match="needs the class Bare"):
        load("own.ckpt")
    with pytest.raises(uce.InputError, match="needs the loss plain"):
        load("own.ckpt", network=Bare)
    again = load("own.ckpt", network=Bare, loss=plain)
    assert again.network.bits == 3
    torch.testing.assert_close(again.state_dict(), own.state_dict(), rtol=0, atol=0)


def test_a_shipped_checkpoint_loads_as_a_module():
    assert uce.PrecoderModule.load_from_checkpoint("3bit").network.bits == 3


def test_mixed_precision_is_refused():
    with pytest.raises(uce.InputError, match="use 32-true"):
        trainer(max_steps=1, precision="bf16-mixed").fit(module(), data())


def test_setups_of_one_size_travel_as_one_tensor():
    batch = next(iter(data(batch=6, variety=0.5).train_dataloader()))
    assert sorted(examples.channel.setups for examples in batch) == [1, 1, 1, 3]


def test_a_batch_has_the_sum_of_its_setups_clipped_gradients():
    network = uce.Unfolded(stages=2, layers=2).double()
    channel, symbols = uce.draw(TINY, 4, dtype=torch.float64)

    def gradient(weights, part):
        inputs = channel.select(part), symbols[part]
        sent = torch.func.functional_call(network, weights, inputs, {"dither": 0.4})
        loss = uce.SmoothLoss()(*inputs, sent).sum()
        return torch.cat([g.flatten() for g in torch.autograd.grad(loss, [*network.parameters()])])

    alone = torch.stack([gradient({}, slice(at, at + 1)) for at in range(4)])
    norms = alone.norm(dim=1, keepdim=True)
    limit = float(norms.mean())
    together = gradient(
        copies_for_each_setup(dict(network.named_parameters()), 4, limit), slice(None)
    )
    torch.testing.assert_close(together, (alone * (limit / norms).clamp_max(1)).sum(0))


@pytest.mark.parametrize("name", SHIPPED)
def test_a_trainer_tests_on_the_setups_that_evaluate_draws(name):
    trained = uce.PrecoderModule.load_from_checkpoint(name)
    (scores,) = trainer().test(trained, data(validation_setups=1), verbose=False)
    (row,) = uce.evaluate(name, TINY, setups=1, baselines=False, progress=False).rows
    assert scores["test/mse_db"] == pytest.approx(row["mse_db"], abs=1e-3)
    assert scores["test/errors"] == row["errors"] and not trained.history["curve"]


@pytest.mark.parametrize("network", [uce.Unfolded(stages=2, layers=2), uce.Propagation(2, 3)])
def test_the_learning_rate_finder_goes_through_its_rates(network):
    tuned, before = uce.PrecoderModule(network), copy.deepcopy(network.state_dict())
    rates = {"min_lr": 1e-4, "max_lr": 1, "num_training": 16, "early_stop_threshold": None}
    found = Tuner(trainer(max_epochs=9)).lr_find(tuned, datamodule=data(batch=1), **rates)
    assert len(found.results["lr"]) == 16
    assert tuned.hparams.learning_rate == found.suggestion() > 1e-4
    torch.testing.assert_close(network.state_dict(), before)


SHORT = {"steps": 12, "batch": 1, "validation_setups": 1, "validate_every": 3, "progress": False}


@pytest.mark.parametrize("out", [None, "run"])
def test_a_bare_model_checkpoint_saves_a_file_that_stays(no_images, brief_baselines, out):
    saves = ModelCheckpoint()
    callbacks = [saves, LearningRateMonitor()]
    uce.train(uce.Unfolded(stages=1, layers=1), TINY, callbacks=callbacks, out=out, **SHORT)
    assert saves.best_model_path.endswith("step=12.ckpt") and uce.load(saves.best_model_path)


@pytest.mark.parametrize("step", [4, 6])
def test_callbacks_go_on_after_a_resume_as_if_unbroken(no_images, brief_baselines, step):
    def train(out, **more):
        saves = ModelCheckpoint(monitor=MSE, save_top_k=1)
        callbacks = [saves, LearningRateMonitor(), EarlyStopping(MSE, patience=99)]
        uce.train("unfolded@stages=1", TINY, callbacks=callbacks, out=out, **SHORT, **more)
        events = EventAccumulator(f"{out}/network").Reload().Scalars("lr-AdamW/pg1")
        kept = [path.name for path in Path(saves.dirpath).iterdir()]
        return {event.step: event.value for event in events}, kept, callbacks[2].state_dict()

    with interrupted_at_step(step), pytest.raises(KeyboardInterrupt):
        train("run")
    time.sleep(1)  # TensorBoard orders a run's files by the second in which they were begun
    resumed, whole = train("run", resume=True), train("whole")
    assert resumed == whole and len(whole[1]) == 1 and [*whole[0]] == [*range(12)]


def test_one_refused_replacement_does_not_end_a_training(no_images, brief_baselines, monkeypatch):
    replace, calls = os.replace, itertools.count()

    def as_on_windows(*paths):
        if next(calls) == 3:
            raise PermissionError(13, "Access is denied")
        replace(*paths)

    monkeypatch.setattr(os, "replace", as_on_windows)
    assert uce.train("unfolded@stages=1", TINY, out="run", **SHORT).curve[-1]["step"] == 12


@pytest.mark.parametrize("more", [{}, {"antenna_power": "50mW"}, {"subcarriers": 24}])
def test_python_trains_the_weights_of_the_command(cli, no_images, brief_baselines, more):
    system, run = {"aps": 4, "users": 2, **more}, {"steps": 2, "validation_setups": 1, "stages": 2}
    flags = " ".join(f"--{k.replace('_', '-')} {v}" for k, v in (system | run).items())
    cli(f"train {flags} --out command").succeeded()
    uce.train(uce.RoundingSquid, uce.Scenario(**system), out="python", progress=False, **run)
    own, theirs = (uce.load(f"{name}/last.ckpt").state_dict() for name in ("python", "command"))
    torch.testing.assert_close(own, theirs, rtol=0, atol=0)

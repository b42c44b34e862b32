"""The LightningDataModule: an endless stream of training setups, and a fixed validation set."""

import textwrap
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from lightning import LightningDataModule

from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.channel.sources import Generated, PowerScaled, Source
from unfolded_ce.channel.streams import Stream
from unfolded_ce.errors import InputError, suggestion
from unfolded_ce.evaluation.own_channels import with_channels
from unfolded_ce.evaluation.powers import power_axis
from unfolded_ce.evaluation.sampler import on_short_grid, sampler_of, source_of
from unfolded_ce.evaluation.system import grid_in_words, system_in_words
from unfolded_ce.files.formats import CURRENT, VERSION_KEY
from unfolded_ce.link.batches import Examples, Sampler
from unfolded_ce.link.prefix import check_prefix
from unfolded_ce.link.transmitter import Transmitter
from unfolded_ce.readers.channels import FileChannels, TrainingSplit
from unfolded_ce.readers.options import ChannelFile, check_beside
from unfolded_ce.settings import field_types, parse_number
from unfolded_ce.training.config import TrainingConfig
from unfolded_ce.training.power_range import PowerRange

SETTINGS = (  # of a training, that describe its data
    *("batch", "validation_setups", "seed", "variety", "mix", "estimate_error", "channels"),
    *("link", "power_range", "waterfall_bits", "short_grid", "validation_seed"),
)
Batch = list[Examples]  # one entry for each size of setup


class _Loader:
    """Draws batches in this process. The Trainer's step is all the state that it has."""

    def __init__(self, length: int, batches: Callable[[], Iterator[Batch]]) -> None:
        self._length, self._batches = length, batches

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Batch]:
        return self._batches()

    def state_dict(self) -> dict[str, Any]:
        return {}  # but Lightning takes a loader without one for unable to resume

    def load_state_dict(self, state: dict[str, Any]) -> None:
        pass


class ChannelDataModule(LightningDataModule):
    """Setups of a `scenario` (default: the paper's), or of other `channels`.

    Those may be a function (scenario, rng), a `Channel`, an array, a tensor or a file. Without a
    `scenario` they go on a `short_grid` of 64 subcarriers.

    Every step has fresh setups, which depend only on the seed and the step. So a resumed run goes
    on where it stopped, and any number of ranks share the same `batch`. An epoch is
    `steps_per_epoch` steps. The precision is the Trainer's unless it is given. The other keywords
    are these flags of `unfolded-ce train`: batch, validation_setups, seed, validation_seed,
    variety, mix, estimate_error, link, short_grid, and those of a channel file. `train` itself
    passes all as one `config`.

    All setups have the scenario's power, unless `power_range` gives the lowest and the highest,
    or is "waterfall". Validation then has two loaders: one at the highest power for the MSE, and
    one for the BER, 5 dB above where an untrained network with `waterfall_bits` has 1e-2. Both
    have the scenario alone, whatever the `variety`.
    """

    def __init__(
        self,
        scenario: Scenario | None = None,
        *,
        steps_per_epoch: int = 50,
        precision: str | None = None,
        config: TrainingConfig | None = None,
        **settings: Any,
    ) -> None:
        super().__init__()
        given = {"scenario": scenario, "precision": precision or "float32", "power_range": None}
        for name in settings.keys() - {*SETTINGS, *field_types(ChannelFile)}:
            raise InputError(f"unknown setting '{name}': {suggestion(name, SETTINGS)}")
        config = config or TrainingConfig.resolved(None, given | with_channels(settings))
        self._config = config
        check_beside(config)
        self.steps_per_epoch = parse_number("steps_per_epoch", steps_per_epoch, int, 0)
        self._follows_trainer = precision is None
        self._validation_setups = config.validation_setups
        source = source_of(config)
        self.digest = source.digest
        self.prints = np.zeros(0, np.uint64)  # of a channel file's rows
        if isinstance(source, FileChannels):
            is_named = "subcarriers" in config.scenario.changed
            split = TrainingSplit(source, config.scenario.subcarriers if is_named else None)
            if split.validation_count:
                self._validation_setups = min(config.validation_setups, split.validation_count)
            self.prints = source.prints
            self._source: Source = split
        else:
            self._source = source
        self._taught = self._source
        if isinstance(source, Generated):
            self._taught = varied = replace(source, variety=config.variety, mix=config.mix)
        if config.short_grid:
            self._source = on_short_grid(config, self._source, config.short_grid)
            self._taught = on_short_grid(config, self._taught, config.short_grid)

        validating = replace(config, seed=config.validation_seed)
        self.powers = PowerRange.of(validating, self._source) if config.power_range else None
        if powers := self.powers:  # it is the system's own, and so is the validation
            self._taught = PowerScaled(
                self._taught,
                lambda n: 1 if config.variety and varied.varies(n) else powers.factor(n),
            )
        else:
            self._source = self._taught
        span = self.powers.axis.in_words(self.powers.low, self.powers.high) if self.powers else ""
        if isinstance(source, FileChannels):
            first = self._source.channel(config.seed, Stream.VALIDATION, 0)
            self.summary = f"{source.summary}\n{split.summary}"
            self.summary += f"\nThe power goes from {span}." if span else ""
            self.summary += f"\nTraining runs on {grid_in_words(first)}." if first.full_grid else ""
        else:
            base = on_short_grid(config, source, config.short_grid or config.scenario.subcarriers)
            first = base.channel(config.seed, Stream.VALIDATION, 0)
            modulation, antennas = config.scenario.modulation, source.antennas_per_user
            power = span or power_axis(config, source).own_in_words
            system = system_in_words(
                first, antennas, modulation, config.link, config.estimate_error, power
            )
            if config.variety:
                system += f" {config.variety:.0%} of the setups are of other systems."
            self.summary = textwrap.fill(system, 100)
        if config.link.transmits:
            check_prefix(Transmitter(config.link, first, config.sample_rate), first)

    @property
    def settings(self) -> dict[str, Any]:
        """As a config holds them."""
        return {VERSION_KEY: CURRENT["config"], **self._config.to_mapping()}

    def _sampler(self, source: Source) -> Sampler:
        config = self._config
        if self._follows_trainer and self.trainer and self.trainer.precision == "64-true":
            config = replace(config, precision="float64")
        return sampler_of(config, source)

    def _share(self) -> tuple[int, int]:
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)

    def train_dataloader(self) -> _Loader:
        size, (rank, count) = self._config.batch, self._share()
        sampler = self._sampler(self._taught)
        if size % count:
            raise InputError(f"batch ({size}) must be a multiple of the {count} processes")

        def batches() -> Iterator[Batch]:
            trainer = self.trainer
            done = trainer.global_step * trainer.accumulate_grad_batches if trainer else 0
            for step in range(done, done + self.steps_per_epoch):
                share = range(step * size + rank, (step + 1) * size, count)
                yield sampler.draw(Stream.TRAINING, share)

        return _Loader(self.steps_per_epoch, batches)

    def val_dataloader(self) -> _Loader | list[_Loader]:
        return self._at_each_power(Stream.VALIDATION)

    def test_dataloader(self) -> _Loader | list[_Loader]:
        """As for validation, but on the setups that `evaluate` draws for this seed."""
        if self._config.channels:
            raise InputError(
                "a file's setups have all served in training or validation: test on another file, "
                "with uce.evaluate"
            )
        return self._at_each_power(Stream.TEST)

    def _at_each_power(self, stream: Stream) -> _Loader | list[_Loader]:
        if self.powers is None:
            return self.validation_loader(stream=stream)
        powers = self.powers.high, self.powers.for_ber
        return [self.validation_loader(power, stream=stream) for power in powers]

    def validation_loader(
        self, power: float | None = None, whole: bool = False, stream: Stream = Stream.VALIDATION
    ) -> _Loader:
        """The validation setups at their own power, or at one of the range.

        The batches are the same for any number of ranks. Unless each is to have them `whole`, the
        ranks take turns, and the last batch may be empty.
        """
        size, (rank, count) = self._config.batch, (0, 1) if whole else self._share()
        source = self._source
        if self.powers and power is not None:
            source = PowerScaled(source, self.powers.axis.factor(power))
        sampler = self._sampler(source)
        if stream is Stream.VALIDATION:
            sampler = replace(sampler, seed=self._config.validation_seed)
        setups = range(self._validation_setups)
        firsts = [first + rank * size for first in setups[:: size * count]]
        return _Loader(
            len(firsts),
            lambda: (sampler.draw(stream, setups[f : f + size]) for f in firsts),
        )

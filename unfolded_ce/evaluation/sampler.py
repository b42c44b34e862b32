"""From a run's settings to its setups."""

import hashlib
import warnings
from dataclasses import replace

import torch

from unfolded_ce.channel.diagnosis import diagnose
from unfolded_ce.channel.sources import Generated, Source
from unfolded_ce.channel.streams import Stream
from unfolded_ce.errors import ChannelWarning, InputError
from unfolded_ce.evaluation.run_settings import SimulationSettings
from unfolded_ce.link.batches import Examples, Sampler, few_setups
from unfolded_ce.link.short_grid import USUAL_SIZE, ShortGrid
from unfolded_ce.readers.channels import open_channels
from unfolded_ce.runtime.devices import dtype_of


def check_model(run: SimulationSettings) -> None:
    """Ask for a user's channel model of which the settings hold only the name."""
    name = run.channel_model
    if name and not callable(run.channel_code):
        raise InputError(
            f"the channel model {name} is not built in, and a checkpoint or config never imports "
            f"code: give --channels FILE.py:{name}, or channels={name} in Python"
        )


def source_of(run: SimulationSettings, setups: int | None = None) -> Source:
    """The run's scenario with its channel model, or the first `setups` of its channel file."""
    if run.channels is not None:
        return open_channels(run.channels, setups)
    name = run.channel_model
    if name is None:
        return Generated(run.scenario)
    check_model(run)
    source = Generated(run.scenario, model=run.channel_code)
    first, again = (source.channel(0, Stream.TEST, 0) for _ in range(2))
    if not torch.equal(first.coefficients, again.coefficients):
        raise InputError(
            f"{name} gives other taps for the same rng, so no seed could reproduce a run: draw "
            "all its random numbers from the rng that it is given"
        )
    for message in diagnose(first).values():
        warnings.warn(f"{name}: {message}", ChannelWarning, stacklevel=1)
    digest = hashlib.sha256(first.coefficients.numpy().tobytes()).hexdigest()[:16]
    return replace(source, digest=digest, scenario=run.scenario.with_live(int(first.live.sum())))


def sampler_of(run: SimulationSettings, source: Source) -> Sampler:
    """The setups of `source`, with the run's data, estimates and transmitter."""
    return Sampler(
        source,
        run.seed,
        run.scenario.modulation,
        estimate_error=run.estimate_error,
        dtype=dtype_of(run.precision),
        link=run.link,
        bandwidth=run.sample_rate,
    )


def on_short_grid(run: SimulationSettings, source: Source, size: int = USUAL_SIZE) -> Source:
    """The same system on about so many subcarriers, if its link allows that."""
    return ShortGrid(source, size, run.link, run.sample_rate)


def tuning_setups(run: SimulationSettings, source: Source, most: int) -> Examples:
    """A few validation setups on a short grid, with the run's link.

    A file has none, so its own serve, with other symbols; that can only favour what is tuned.
    """
    source = on_short_grid(run, source)
    sampler = replace(sampler_of(run, source), dtype=torch.float32)
    indices = few_setups(source, run.seed, Stream.VALIDATION, most)
    (examples,) = sampler.draw(Stream.VALIDATION, indices)
    return examples

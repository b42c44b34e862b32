"""From a run's settings to its setups."""

from unfolded_ce.channel.sources import Generated, Source
from unfolded_ce.evaluation.run_settings import SimulationSettings
from unfolded_ce.link.batches import Supply
from unfolded_ce.readers.channels import open_channels
from unfolded_ce.runtime.devices import dtype_of


def source_of(run: SimulationSettings, setups: int | None = None) -> Source:
    """The run's scenario, or the first `setups` of its channel file."""
    if run.channels is None:
        return Generated(run.scenario)
    return open_channels(run.channels, setups)


def supply_of(run: SimulationSettings, source: Source) -> Supply:
    """The setups of `source`, with the run's data, estimates and transmitter."""
    return Supply(
        source,
        run.seed,
        run.scenario.modulation,
        estimate_error=run.estimate_error,
        dtype=dtype_of(run.precision),
        link=run.link,
        bandwidth=run.sample_rate,
    )

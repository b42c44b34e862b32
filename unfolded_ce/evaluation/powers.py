"""The powers at which the BER study runs: in dBm per antenna, or as an SNR in dB."""

import math
from typing import NamedTuple

import numpy as np

from unfolded_ce.channel.crossing import factor_to_crossing
from unfolded_ce.channel.models import LAYOUTS
from unfolded_ce.channel.sources import Source
from unfolded_ce.channel.streams import Stream
from unfolded_ce.evaluation.options import BerStudy
from unfolded_ce.link.batches import first_setups
from unfolded_ce.settings import parse_number

# In dB over the power at which an ideal Wiener filter has a BER of 1e-3. Steps of 2 dB cover the
# waterfalls, and the wider ones tell a floor from a late crossing.
STEPS = (-2, 0, 2, 4, 6, 8, 10, 12, 14, 17, 21, 27, 35)
WIDEST_DB = 200  # of a power that is asked for; beyond it float32 overflows


class PowerAxis(NamedTuple):
    """How a study counts the power."""

    name: str  # the varied setting, in result files
    own: float  # the value that the scenario or the file has


def power_axis(study: BerStudy, source: Source) -> PowerAxis:
    """The SNR where that sets the noise, and otherwise the power per antenna."""
    first = source.channel(study.seed, Stream.TEST, 0)
    if study.channels is not None:
        has_snr = study.channels.snr is not None
    else:
        has_snr = not LAYOUTS[study.scenario.layout].physical and not study.scenario.noise_power
    if has_snr:
        return PowerAxis(
            "snr", 10 * math.log10(first.antennas * first.antenna_power / first.noise_power)
        )
    return PowerAxis("antenna_power_dbm", 10 * math.log10(1e3 * first.antenna_power))


def _in_decibels(text: str, axis: PowerAxis) -> float:
    """A bare number is in the axis's own unit. A power per antenna may also be one such as 2mW."""
    if axis.name != "snr" and text.rstrip().lower().endswith(("w", "dbm")):
        watts = parse_number("powers", text, float, 1e-23, 1e17, unit="W")
        return round(10 * math.log10(1e3 * watts), 6)
    return parse_number("powers", text, float, -WIDEST_DB, WIDEST_DB, unit="dB")


def powers_of(study: BerStudy, source: Source, axis: PowerAxis) -> list[float]:
    """Those that were asked for, or else whole numbers around the waterfall of this system."""
    if study.powers:
        return sorted({_in_decibels(text, axis) for text in study.powers})
    channel, modulation = (
        first_setups(source, study.seed, Stream.VALIDATION),
        study.scenario.modulation,
    )
    setups = (channel.select(slice(index, index + 1)) for index in range(channel.setups))
    factors = [factor_to_crossing(setup, modulation) for setup in setups]
    start = round(axis.own + float(np.mean(10 * np.log10(factors))))
    return [float(start + step) for step in STEPS]

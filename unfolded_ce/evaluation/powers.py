"""Powers along a system's waterfall: in dBm per antenna, or as an SNR in dB."""

from typing import NamedTuple

import numpy as np

from unfolded_ce.channel.crossing import factor_to_crossing
from unfolded_ce.channel.models import LAYOUTS
from unfolded_ce.channel.sources import Source
from unfolded_ce.channel.streams import Stream
from unfolded_ce.evaluation.options import BerStudy
from unfolded_ce.evaluation.run_settings import SimulationSettings
from unfolded_ce.link.batches import first_setups
from unfolded_ce.measures.curves import WIDEST_SPAN_DB
from unfolded_ce.settings import parse_number
from unfolded_ce.units import dbm

# In dB over the `wiener_crossing`. The high ones tell a floor from a late crossing.
STEPS = range(-2, 35, WIDEST_SPAN_DB)
WIDEST_DB = 200  # of a power that is asked for; beyond it float32 overflows


class PowerAxis(NamedTuple):
    """How a run counts the power."""

    name: str  # the varied setting, in result files
    own: float  # the value that the scenario or the file has

    @property
    def unit(self) -> str:
        return "dB of SNR" if self.name == "snr" else "dBm"

    @property
    def own_in_words(self) -> str:
        if self.name == "snr":
            return f"{round(self.own, 6) + 0:.3g} {self.unit}"
        return f"{10 ** (self.own / 10):.3g} mW ({self.own:.3g} dBm) per antenna"

    def in_words(self, low: float, high: float) -> str:
        per = "" if self.name == "snr" else " per antenna"
        return f"{low:.3g} to {high:.3g} {self.unit}{per}"

    def factor(self, power: float) -> float:
        """On the scenario's or the file's own power, to reach this one."""
        return 10 ** ((power - self.own) / 10)

    def read(self, setting: str, text: str) -> float:
        """A bare number is in the axis's unit. A power per antenna may also be one such as 2mW."""
        if self.name != "snr" and text.rstrip().lower().endswith(("w", "dbm")):
            return round(dbm(parse_number(setting, text, float, 1e-23, 1e17, unit="W")), 6)
        return parse_number(setting, text, float, -WIDEST_DB, WIDEST_DB, unit="dB")


def power_axis(run: SimulationSettings, source: Source) -> PowerAxis:
    """The SNR where that sets the noise, and otherwise the power per antenna."""
    if run.channels is not None:
        snr = run.channels.snr
    else:
        is_physical = LAYOUTS[run.scenario.layout].physical or run.scenario.noise_power
        snr = None if is_physical else run.scenario.snr
    if snr is not None:
        return PowerAxis("snr", snr)
    first = source.channel(run.seed, Stream.TEST, 0)
    return PowerAxis("antenna_power_dbm", dbm(first.antenna_power))


def wiener_crossing(run: SimulationSettings, source: Source, axis: PowerAxis) -> int:
    """The power at which an ideal Wiener filter has a BER of 1e-3, on a few validation setups."""
    channel = first_setups(source, run.seed, Stream.VALIDATION)
    setups = (channel.select(slice(index, index + 1)) for index in range(channel.setups))
    factors = [factor_to_crossing(setup, run.scenario.modulation) for setup in setups]
    return round(axis.own + float(np.mean(10 * np.log10(factors))))


def powers_of(study: BerStudy, source: Source, axis: PowerAxis) -> list[float]:
    """Those that were asked for, or else the `STEPS` along the waterfall of this system."""
    if study.powers:
        return sorted({axis.read("powers", text) for text in study.powers})
    start = wiener_crossing(study, source, axis)
    return [float(start + step) for step in STEPS]

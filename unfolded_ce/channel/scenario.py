"""The simulated system. The defaults are the paper's."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

from unfolded_ce import limits
from unfolded_ce.errors import InputError
from unfolded_ce.settings import Settings, setting

MODULATIONS = ("bpsk", "qpsk", "8psk", "16qam", "64qam")
# The array of Jacobsson et al. (2018). Any of these can be overridden.
CO_LOCATED = {"aps": 1, "antennas_per_ap": 128, "users": 16, "subcarriers": 1024, "taps": 10}
THERMAL = ("bandwidth", "noise_figure", "noise_density")
CELL_FREE_ONLY = (
    *THERMAL,
    *("side", "height", "gain_at_1m", "path_loss_slope", "shadowing"),
    *("azimuth_spread", "elevation_spread", "antenna_spacing"),
)
OCCUPIED_SHARE = {"cell-free": 1200 / 2000, "co-located": 600 / 1024}


@dataclass(frozen=True)
class Scenario(Settings):
    """Geometry, propagation, OFDM grid and link budget."""

    with_a_file: ClassVar[tuple[str, ...]] = ("modulation",)  # what a channel file leaves in force

    layout: str = setting(
        "cell-free",
        "co-located is i.i.d. Rayleigh fading, by default with 1 x 128 antennas, 16 users, "
        "600 of 1024 subcarriers and 10 taps",
        choices=tuple(OCCUPIED_SHARE),
    )
    aps: int = setting(49, "access points, on a grid", 1)
    antennas_per_ap: int = setting(4, "antennas at each AP", 1)
    users: int = setting(25, "single-antenna users", 1)
    subcarriers: int = setting(2000, "DFT size", 1)
    occupied: int | None = setting(None, "occupied subcarriers around DC (default: 60%)", 1)
    taps: int = setting(5, "channel taps", 1)
    modulation: str = setting("qpsk", "Gray-mapped constellation", choices=MODULATIONS)
    antenna_power: float = setting(0.05, "power limit per antenna, W", 1e-30, 1e30)
    bandwidth: float = setting(30e6, "bandwidth that sets the noise power, Hz", 1, 1e12)
    noise_figure: float = setting(5.0, "receiver noise figure, dB", -100, 100)
    noise_density: float = setting(-204.0, "thermal noise, dBW/Hz", -300, 0)
    noise_power: float | None = setting(
        None, "noise power, W (default: from density, bandwidth and figure)", 1e-60, 1e60
    )
    snr: float = setting(10.0, "co-located only: total transmit power over noise, dB", -100, 100)
    side: float = setting(350.0, "side of the square area, m", 1e-3, 1e6)
    height: float = setting(10.0, "height of the APs above the users, m", 1e-3, 1e6)
    gain_at_1m: float = setting(-30.5, "path gain at 1 m, dB", -300, 100)
    path_loss_slope: float = setting(36.7, "path loss per decade of distance, dB", 0, 100)
    shadowing: float = setting(4.0, "standard deviation of the shadowing, dB", 0, 30)
    azimuth_spread: float = setting(15.0, "standard deviation of the azimuth, degrees", 0, 180)
    elevation_spread: float = setting(15.0, "standard deviation of the elevation, degrees", 0, 180)
    antenna_spacing: float = setting(0.5, "antenna spacing, wavelengths", 0, 10)

    @classmethod
    def from_mapping(cls, values: object) -> Self:
        """As for all settings, with the co-located sizes as defaults for that layout."""
        named = isinstance(values, Mapping) and "layout" in values
        if isinstance(values, Mapping) and named and cls(values["layout"]).layout == "co-located":
            values = {**CO_LOCATED, **values}
        return super().from_mapping(values)

    def _check(self) -> None:
        limits.check_taps(self.taps, self.subcarriers)
        limits.check_sizes(
            taps=self.taps,
            users=self.users,
            antennas=self.antennas,
            aps=self.aps,
            subcarriers=self.subcarriers,
        )
        if self.occupied_count > self.subcarriers:
            raise InputError(f"occupied ({self.occupied}) exceeds subcarriers ({self.subcarriers})")
        if self.layout == "cell-free":
            if self.antennas_per_ap * max(self.antenna_spacing, 0.5) > 128:
                raise InputError("a cell-free AP has at most 256 antennas and 128 wavelengths")
            if self.aps * self.users * self.antennas_per_ap**2 > limits.MAX_ENTRIES // 8:
                raise InputError("too many correlation entries (APs x users x antennas_per_ap^2)")

    def check_effective(self, names: Iterable[str]) -> None:
        """Refuse settings, given on purpose, that would have no effect here."""
        idle = dict.fromkeys(("snr",), "in the cell-free layout")
        if self.layout == "co-located":
            idle = dict.fromkeys(
                CELL_FREE_ONLY, "in the co-located layout, where snr sets the noise"
            )
        if self.noise_power is not None:
            idle |= dict.fromkeys(("snr", *THERMAL), "once noise_power is given")
        for name in names:
            if name in idle:
                raise InputError(f"{name} has no effect {idle[name]}")

    @property
    def antennas(self) -> int:
        return self.aps * self.antennas_per_ap

    @property
    def occupied_count(self) -> int:
        half = round(OCCUPIED_SHARE[self.layout] * self.subcarriers / 2)
        return self.occupied or max(1, 2 * half)

    @property
    def noise_watts(self) -> float:
        if self.noise_power is not None:
            return self.noise_power
        if self.layout == "co-located":
            return self.antennas * self.antenna_power / math.pow(10, self.snr / 10)
        return self.bandwidth * math.pow(10, (self.noise_density + self.noise_figure) / 10)

"""The simulated system. The defaults are the paper's."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from unfolded_ce import limits
from unfolded_ce.channel.models import LAYOUTS
from unfolded_ce.errors import InputError
from unfolded_ce.settings import Settings, parse_setting, setting

MODULATIONS = ("bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam")
RECEIVER_NAMES = ("common", "blind", "per-user")  # how the users scale what they receive
RECEIVER_HELP = (
    "how the users scale what they receive: by the paper's one number beta (common), by their "
    "received power (blind), or by their own gain (per-user) (default: per-user for QAM or if a "
    "precoder needs it, and otherwise common)"
)
STREAMS_HELP = "streams of symbols to each user, at most one for each of its antennas"
THERMAL = ("bandwidth", "noise_figure", "noise_density")
PHYSICAL_ONLY = (
    *THERMAL,
    *("side", "height", "gain_at_1m", "path_loss_slope", "shadowing"),
    *("azimuth_spread", "elevation_spread", "antenna_spacing"),
)


def usual_receiver(modulation: str | None) -> str:
    """QAM's decisions need each user's own gain. For the others the paper's one beta will do."""
    return "per-user" if modulation and modulation.endswith("qam") else "common"


@dataclass(frozen=True, init=False)
class Scenario(Settings):
    """Geometry, propagation, OFDM grid and link budget.

    `Scenario(users=10, modulation="16qam")` takes the scenario flags of the commands as keywords.
    What is left out is the paper's, or the default of the `layout`. Numbers are in watts, hertz
    and metres, and `snr` in dB. Text may carry a unit, as in `antenna_power="17dBm"`.
    """

    __slots__ = ("_keywords",)  # which are no setting, and so stay out of `vars`

    layout: str = setting(
        "cell-free",
        "; ".join(f"{name} is {layout.help}" for name, layout in LAYOUTS.items()),
        choices=LAYOUTS,
    )
    aps: int = setting(49, "access points, on a grid", 1)
    antennas_per_ap: int = setting(4, "antennas at each AP", 1)
    users: int = setting(25, "users that are served together", 1)
    antennas_per_user: int = setting(1, "antennas at each user, which it combines", 1, 64)
    streams: int = setting(1, STREAMS_HELP, 1)
    subcarriers: int = setting(2000, "DFT size", 1)
    occupied: int | None = setting(None, "occupied subcarriers around DC (default: 60%)", 1)
    taps: int = setting(5, "channel taps", 1)
    modulation: str = setting("qpsk", "Gray-mapped constellation", choices=MODULATIONS)
    antenna_power: float = setting(
        0.05, "power limit per antenna, in W or as in 50mW or 17dBm", 1e-30, 1e30, unit="W"
    )
    bandwidth: float = setting(
        30e6, "sample rate, which sets the noise power too, Hz", 1, 1e12, unit="Hz"
    )
    noise_figure: float = setting(5.0, "receiver noise figure, dB", -100, 100, unit="dB")
    noise_density: float = setting(-204.0, "thermal noise, dBW/Hz", -300, 0)
    noise_power: float | None = setting(
        None, "noise power, W (default: from density, bandwidth and figure)", 1e-60, 1e60, unit="W"
    )
    snr: float = setting(
        10.0, "total transmit power over noise, dB; not for cell-free", -100, 100, unit="dB"
    )
    side: float = setting(350.0, "side of the square area, m", 1e-3, 1e6, unit="m")
    height: float = setting(10.0, "height of the APs above the users, m", 1e-3, 1e6, unit="m")
    gain_at_1m: float = setting(-30.5, "path gain at 1 m, dB", -300, 100, unit="dB")
    path_loss_slope: float = setting(
        36.7, "path loss per decade of distance, dB", 0, 100, unit="dB"
    )
    shadowing: float = setting(4.0, "standard deviation of the shadowing, dB", 0, 30, unit="dB")
    azimuth_spread: float = setting(
        15.0, "standard deviation of the azimuth, degrees", 0, 180, unit="degrees"
    )
    elevation_spread: float = setting(
        15.0, "standard deviation of the elevation, degrees", 0, 180, unit="degrees"
    )
    antenna_spacing: float = setting(0.5, "antenna spacing, wavelengths", 0, 10)

    def __init__(self, **settings: Any) -> None:
        self._fill(settings)
        self.check_effective(self.changed, transmits=True)
        if len(settings) < len(vars(self)):  # `dataclasses.replace` passes all
            object.__setattr__(self, "_keywords", {*settings})

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_mapping, (vars(self),)

    def as_flags(self) -> dict[str, Any]:
        """The settings that it was given, as a command would have them."""
        usual = vars(self.from_mapping({"layout": self.layout})) | {"layout": Scenario.layout}
        keywords = getattr(self, "_keywords", ())
        return {k: v for k, v in vars(self).items() if k in keywords or v != usual[k]}

    @classmethod
    def from_mapping(cls, values: object) -> Self:
        """As `Scenario(**values)`, but idle settings pass, as a sweep over layouts needs."""
        scenario = object.__new__(cls)
        scenario._fill(values)
        return scenario

    def _fill(self, values: object) -> None:
        given, fields = self._known(values), dataclasses.fields(self)
        layout = parse_setting(fields[0], given.get("layout", fields[0].default))
        defaults = {field.name: field.default for field in fields}
        vars(self).update({**defaults, **LAYOUTS[layout].sizes, **given})
        self.__post_init__()

    @property
    def changed(self) -> list[str]:
        """The settings that are not at the paper's defaults."""
        return [f.name for f in dataclasses.fields(self) if getattr(self, f.name) != f.default]

    def _check(self) -> None:
        limits.check_taps(self.taps, self.subcarriers)
        limits.check_streams(self.streams, self.antennas_per_user)
        limits.check_sizes(
            taps=self.taps,
            users=self.users * self.streams,
            antennas=self.antennas,
            aps=self.aps,
            subcarriers=self.subcarriers,
        )
        receivers = self.users * self.antennas_per_user
        limits.check_array("the drawn channel", self.taps * receivers * self.antennas)
        if self.occupied_count > self.subcarriers:
            raise InputError(f"occupied ({self.occupied}) exceeds subcarriers ({self.subcarriers})")
        if LAYOUTS[self.layout].physical:
            if self.antennas_per_ap * max(self.antenna_spacing, 0.5) > 128:
                raise InputError("a cell-free AP has at most 256 antennas and 128 wavelengths")
            if self.aps * self.users * self.antennas_per_ap**2 > limits.MAX_ENTRIES // 8:
                raise InputError("too many correlation entries (APs x users x antennas_per_ap^2)")

    def idle_settings(self, transmits: bool = False) -> dict[str, str]:
        """Those that have no effect here, each with the reason.

        If the link `transmits`, the bandwidth is its sample rate.
        """
        idle = {"snr": f"in the {self.layout} layout"}
        if not LAYOUTS[self.layout].physical:
            idle = dict.fromkeys(PHYSICAL_ONLY, f"{idle['snr']}, where snr sets the noise")
        if self.noise_power is not None:
            idle |= dict.fromkeys(("snr", *THERMAL), "once noise_power is given")
        return {name: why for name, why in idle.items() if not (transmits and name == "bandwidth")}

    def check_effective(self, names: Iterable[str], transmits: bool = False) -> None:
        """Refuse `idle_settings` that were given on purpose."""
        idle = self.idle_settings(transmits)
        for name in names:
            if name in idle:
                raise InputError(f"{name} has no effect {idle[name]}")

    @property
    def antennas(self) -> int:
        return self.aps * self.antennas_per_ap

    @property
    def occupied_count(self) -> int:
        half = round(LAYOUTS[self.layout].occupied_share * self.subcarriers / 2)
        return self.occupied or max(1, 2 * half)

    def with_live(self, antennas: int) -> Self:
        """For a model in which only so many `antennas` send, and share the total power of `snr`."""
        if LAYOUTS[self.layout].physical or self.noise_power or antennas in (0, self.antennas):
            return self
        noise = self.noise_watts * antennas / self.antennas
        return self.from_mapping(self.to_mapping() | {"noise_power": noise})

    @property
    def noise_watts(self) -> float:
        if self.noise_power is not None:
            return self.noise_power
        if not LAYOUTS[self.layout].physical:
            return self.antennas * self.antenna_power / math.pow(10, self.snr / 10)
        return self.bandwidth * math.pow(10, (self.noise_density + self.noise_figure) / 10)

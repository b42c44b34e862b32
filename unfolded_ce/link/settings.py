"""The link's settings. The defaults are the ideal link."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from unfolded_ce.errors import InputError
from unfolded_ce.link.standards import STANDARDS
from unfolded_ce.settings import Settings, field_types, setting

EARLY = 4  # samples by which the receiver's window starts within the prefix
# Those that a precoder uses.
FILTER_SETTINGS = ("filter_order", "filter_cutoff", "neighbour_spacing", "standard")
TRANSMITTER_SWITCHES = ("filter_order", "back_off", "converter_bits")  # each turns it on
OF_ANY_TRANSMITTER = (
    *("neighbour_spacing", "oversampling", "standard", "prefix", "predistortion"),
    *("converter_level_power", "converter_energy"),
)
# Those of which a method may have its own, and how its label shows them.
OWN_SETTINGS: dict[str, Callable[[Any], str]] = {
    "back_off": "{:g} dB back-off".format,
    "predistortion": lambda on: "predistorted" if on else "not predistorted",
    "converter_bits": "{}-bit converters".format,
}


@dataclass(frozen=True)
class Link(Settings):
    """What the precoder knows of the channel, and the transmitter behind it.

    `Link(pilots=25, speed=3, filter_order=8)` takes the link flags of the commands as keywords.
    Numbers are in watts, hertz, seconds, km/h, degrees and dB. Text may carry a unit, as "9.5MHz".
    """

    pilots: int | None = setting(
        None, "estimate the channel from so many uplink pilots (default: it is known)", 1, 10**4
    )
    pilot_power: float = setting(0.1, "a user's pilot power, W", 1e-30, 1e30, unit="W")
    speed: float = setting(
        0.0, "the users' speed, km/h, which ages the estimate", 0, 1e5, unit="km/h"
    )
    carrier: float = setting(3.5e9, "carrier frequency, Hz", 1, 1e13, unit="Hz")
    delay: float = setting(5e-4, "time from the estimate to the transmission, s", 0, 1e3, unit="s")
    phase_error: float = setting(
        0.0, "each AP's unknown phase, rms degrees", 0, 180, unit="degrees"
    )
    filter_order: int | None = setting(
        None,
        "order of the transmitter's Butterworth filter; 0 is a zero-order hold without a "
        "filter (default: an ideal transmitter)",
        0,
        32,
    )
    filter_cutoff: float | None = setting(
        None,
        "the filter's -3 dB frequency, Hz (default: 19/18 of the band's edge)",
        1e-3,
        1e13,
        unit="Hz",
    )
    filter_position: str = setting(
        "after",
        "whether the filter comes after the amplifier or before it",
        choices=("after", "before"),
    )
    back_off: float | None = setting(
        None,
        "use a Rapp amplifier, driven so many dB below the power limit (default: a linear one)",
        0,
        100,
        unit="dB",
    )
    neighbour_spacing: float | None = setting(
        None,
        "distance to the neighbouring channels' centres, Hz (default: 10/9 of the band)",
        1e-3,
        1e13,
        unit="Hz",
    )
    oversampling: int = setting(
        4, "oversampling factor at which the transmitter is simulated", 2, 64
    )
    standard: str = setting(
        "lte", "the standard in whose windows the leakage (ACLR) is measured", choices=STANDARDS
    )
    prefix: int | None = setting(
        None, "cyclic prefix, in samples (default: 7%, and at least 32)", EARLY, 2**18
    )
    predistortion: bool = setting(False, "make the amplifier linear up to its saturation")
    converter_bits: int | None = setting(
        None,
        "DAC bits for each of I and Q of a linear precoder's signal (default: no rounding, with "
        "the power and the fronthaul of 12 bits)",
        1,
        16,
    )
    converter_level_power: float = setting(
        1.5e-5, "a DAC of b bits draws 2^b times this static power, W", 0, 1, unit="W"
    )
    converter_energy: float = setting(
        1.5e-12, "energy that a DAC draws for each bit of each sample, J", 0, 1e-6
    )
    known_aps: int | None = setting(
        None,
        "the precoder knows each user's channel only to its N strongest APs, and of the others "
        "only the mean gain (default: all are known)",
        1,
    )

    @property
    def estimates(self) -> bool:
        """Whether the precoder's channel differs from the true one."""
        return bool(self.known_aps or self.pilots or self.speed or self.phase_error)

    @property
    def transmits(self) -> bool:
        """Whether the transmitter is simulated."""
        return any(getattr(self, name) is not None for name in TRANSMITTER_SWITCHES)

    @property
    def distorts(self) -> bool:
        """Whether the transmitter is nonlinear."""
        return self.back_off is not None or self.converter_bits is not None

    def idle_settings(self, varied: str = "") -> dict[str, str]:
        """Those that do nothing without another, each with the reason. A sweep may vary either."""
        needs = {
            "pilot_power": ("pilots",),
            **dict.fromkeys(("carrier", "delay"), ("speed",)),
            **dict.fromkeys(("filter_cutoff", "filter_position"), ("filter_order",)),
            **dict.fromkeys(OF_ANY_TRANSMITTER, TRANSMITTER_SWITCHES),
        }
        fields = dataclasses.fields(self)
        given = {varied, *(f.name for f in fields if getattr(self, f.name) != f.default)}
        return {
            name: f"without {' or '.join(others)}"
            for name, others in needs.items()
            if name in given and given.isdisjoint(others)
        }

    def check_effective(self, varied: str = "") -> None:
        """Refuse any `idle_settings`."""
        for name, why in self.idle_settings(varied).items():
            raise InputError(f"{name} has no effect {why}")


def with_link(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords of a call, with the link's flags moved under 'link'."""
    others = {name: value for name, value in settings.items() if name not in field_types(Link)}
    flags = {name: settings[name] for name in settings if name not in others}
    if not flags:
        return others
    link = others.get("link") or {}
    return others | {"link": {**(vars(link) if isinstance(link, Link) else link), **flags}}


def check_link(link: object) -> None:
    """Refuse anything else in a link's place."""
    if not isinstance(link, Link):
        raise InputError(f"link must be a Link, such as uce.Link(filter_order=8), not {link!r:.60}")

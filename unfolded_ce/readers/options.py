"""How to read a user's channel file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, Self

from unfolded_ce.channel.scenario import STREAMS_HELP, Scenario
from unfolded_ce.errors import InputError
from unfolded_ce.link.settings import TRANSMITTER_SWITCHES, Link
from unfolded_ce.settings import Settings, held_in_memory, setting

# Settings of a scenario that describe the file instead, when there is one.
FILE_OVERRIDES = (
    *("subcarriers", "occupied", "antennas_per_ap", "noise_power", "antenna_power"),
    *("snr", "users", "taps", "bandwidth", "streams", "antennas_per_user"),
)
IN_MEMORY = ("(Channel)", "(array)")  # stand in for the path of channels that Python passes
BLANK = "FILL_IN"  # `inspect` writes this for a choice that only the file's owner can make
FORMATS_HELP = "NumPy, MATLAB, HDF5, NetCDF or torch; several files stack as a first axis"


@dataclass(frozen=True)
class ChannelFile(Settings):
    """What is None here is taken from the file."""

    path: str = setting("", FORMATS_HELP)
    variable: str | None = setting(
        None,
        "the channel's variable, as in H, sim.H, H{3} or user(2).channel. Several of one shape, "
        "as in g1,g2, stack as a first axis",
    )
    axes: str | None = setting(
        None,
        "the channel's axes in order, as in setups,users,antennas. The others are time, positions, "
        "user-antennas, aps, parts (real and imaginary), and one of taps, paths or subcarriers, "
        "without which it is flat. A repeated name merges its axes",
    )
    dc: str | None = setting(
        None, "where DC is on a subcarriers axis that has all bins", choices=("first", "middle")
    )
    bins: str | None = setting(None, "occupied DFT bins, as in 1-600,1400-1999 or -12:11")
    one_based: bool = setting(False, "the occupied bins count from 1, as in MATLAB")
    subcarriers: int | None = setting(None, "DFT size", 1)
    occupied: int | None = setting(
        None, "number of occupied subcarriers around DC, which stays empty", 1
    )
    antennas_per_ap: int | None = setting(None, "antennas at each AP", 1)
    noise_power: float | None = setting(None, "noise power, W", 1e-60, 1e60, unit="W")
    antenna_power: float | None = setting(None, "power limit per antenna, W", 1e-30, 1e30, unit="W")
    more: tuple[str, ...] = setting((), "further files")
    imaginary: str | None = setting(None, "the variable with the channel's imaginary part")
    select: str | None = setting(None, "slices of axes, counting from 0, as in time=0,users=0:8")
    with_dc: bool = setting(False, "the occupied subcarriers include DC, as on Sionna's grid")
    gains: str | None = setting(
        None,
        "the file holds large-scale gains to draw fading on; loss-db is a path loss in dB",
        choices=("power", "db", "loss-db"),
    )
    taps: int | None = setting(None, "taps of the fading drawn on gains (default: 5)", 1)
    delays: str | None = setting(None, "the variable with the paths' delays, s (default: tau)")
    bandwidth: float | None = setting(
        None, "sample rate: subcarriers x their spacing, Hz", 1, 1e12, unit="Hz"
    )
    users: int | None = setting(
        None, "draw so many users for each setup from a pool of positions", 1
    )
    scale_db: float = setting(
        0.0,
        "raise the channel's power by so many dB, as DeepMIMO's responses need",
        -400,
        400,
        unit="dB",
    )
    snr: float | None = setting(
        None,
        "total transmit power over noise, dB, for a normalised channel",
        -100,
        100,
        unit="dB",
    )
    streams: int = setting(1, STREAMS_HELP, 1)
    antennas_per_user: int | None = setting(
        None, "so many adjacent rows are the antennas of one user", 1
    )
    held: Any = held_in_memory()  # an array or a Channel, of which `path` is then only the name

    def _check(self) -> None:
        for first, second in (("bins", "occupied"), ("bins", "with_dc"), ("snr", "noise_power")):
            if getattr(self, first) is not None and getattr(self, second):
                raise InputError(f"give --{first} or --{second.replace('_', '-')}, not both")
        if self.taps and not self.gains:
            raise InputError("--taps goes with --gains; other files have their own")

    @classmethod
    def from_mapping(cls, values: object) -> Self:
        """As for all settings. A bare path will do, and files, axes and bins may be lists."""
        values = {"path": values} if isinstance(values, str | PathLike | list | tuple) else values
        if not isinstance(values, Mapping):
            return super().from_mapping(values)
        values = dict(values)
        if blanks := [name for name, v in values.items() if isinstance(v, str) and v == BLANK]:
            listed = " and ".join(f"--{name.replace('_', '-')}" for name in blanks)
            raise InputError(
                f"replace {BLANK} after {listed}: `unfolded-ce inspect FILE` lists the choices"
            )
        if isinstance(paths := values.get("path"), list | tuple):
            values |= {"path": next(iter(paths), None), "more": paths[1:]}
        for name in ("axes", "select", "bins"):
            if isinstance(values.get(name), list | tuple):
                values[name] = ",".join(map(str, values[name]))
        return super().from_mapping(values)


def file_sample_rate(channels: ChannelFile, link: Link) -> float:
    """A file has none of its own. It matters only for paths, and for settings in Hz."""
    if channels.bandwidth is None and (link.filter_cutoff or link.neighbour_spacing):
        raise InputError("frequencies in Hz need the file's sample rate: give --bandwidth")
    has_paths = channels.delays or "path" in (channels.axes or "").lower()
    if channels.bandwidth and not (has_paths or link.transmits):
        raise InputError("--bandwidth needs a paths axis or a transmitter, such as --filter-order")
    return channels.bandwidth or Scenario.bandwidth


def check_beside(settings: Any, named: Iterable[str] = ()) -> None:
    """Refuse settings that others leave without effect. `named` ones count at their default too."""
    scenario, channels, link = settings.scenario, settings.channels, settings.link
    varied = getattr(settings, "vary", "")
    link.check_effective(varied)
    if channels is None:
        transmits = link.transmits or varied in TRANSMITTER_SWITCHES
        scenario.check_effective([*scenario.changed, *named], transmits)
    elif settings.channel_model:
        raise InputError("give a channel file or a channel model, not both")
    elif idle := [name for name in scenario.changed if name not in settings.with_a_file]:
        place = "belongs under 'channels:'" if idle[0] in FILE_OVERRIDES else "has no effect"
        if channels.held is not None:
            raise InputError(
                f"the scenario's {idle[0]} has no effect on an array or a Channel: leave it out, "
                "and describe an array with keywords such as axes, snr and subcarriers"
            )
        raise InputError(f"with a channel file, the scenario's {idle[0]} {place}")

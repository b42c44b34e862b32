"""Working out what a channel file means, from its shapes, its small variables and the flags."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from unfolded_ce import limits
from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.errors import ChannelWarning, InputError
from unfolded_ce.files.formats import VERSION_KEY, check_version
from unfolded_ce.readers.conversion import live_antennas
from unfolded_ce.readers.formats.containers import Container
from unfolded_ce.readers.formats.tree import PADDING, Variable
from unfolded_ce.readers.layout.axes import Labelled, axis_names, label
from unfolded_ce.readers.layout.companions import (
    aligned_delays,
    delays_beside,
    evident_pair,
    fitting_delays,
    joined,
    with_parts_joined,
)
from unfolded_ce.readers.layout.file_layout import FORMS, FileLayout, check_layout
from unfolded_ce.readers.layout.grid import FileGrid, parse_bins
from unfolded_ce.readers.layout.naming import NUMBERS, OUR_AXES, candidates, our_axes, small
from unfolded_ce.readers.options import ChannelFile
from unfolded_ce.settings import parse_number

AXES = ("setups", "time", *FORMS, "users", "positions", "user-antennas", "aps", "antennas", "parts")


def _variable(container: Container, options: ChannelFile, missing: list[str]) -> Variable | None:
    found = (
        [container.get(options.variable, "--variable")]
        if options.variable
        else candidates(container)
    )
    if len(found) == 1:
        return found[0]
    pair = evident_pair(container, found[0]) if len(found) == 2 else None
    missing.append(
        f"--variable {pair[0]} --imaginary {pair[1]}"
        if pair
        else "--variable (no one is named taps)"
    )
    return None


def _labelled(variable: Variable, axes: tuple[str, ...], options: ChannelFile) -> Labelled:
    if options.delays:
        axes = tuple("paths" if axis == "taps" else axis for axis in axes)
    axes = tuple("users" if axis == "positions" else axis for axis in axes)
    # Our own name for the array vouches for its shape, and so do delays, which must fit the paths.
    is_ours = OUR_AXES.get(variable.name.rpartition(".")[2]) == ",".join(axes)
    may_lack = is_ours or "paths" in axes or not options.axes
    labelled = label(variable.padded() if "paths" in axes else variable, axes, "--axes", may_lack)
    if any(labelled.axes[axis] != "paths" for axis in labelled.variable.uneven):
        raise InputError(
            f"the cells of {labelled.variable} may differ only in their paths: {PADDING}, or pick "
            f'one, as in --variable "{variable.first_cell}"'
        )
    named = labelled.named
    has_users = named & {"users", "user-antennas"}
    if not has_users or not named & {"antennas", "aps"} or len(named & {*FORMS}) > 1:
        raise InputError(
            f"--axes needs users, antennas or aps, and at most one of {', '.join(FORMS)}"
        )
    if options.dc and "subcarriers" not in named:
        raise InputError("--dc needs a subcarriers axis: name one in --axes, or leave --dc out")
    if options.delays and "paths" not in named:
        raise InputError("--delays needs a paths axis: name one in --axes")
    is_split = "user-antennas" in named or (options.antennas_per_user or 1) > 1
    if options.gains and (named & {*FORMS, "parts"} or is_split or options.imaginary):
        raise InputError(
            "--gains are real, and have no parts, taps, paths, subcarriers or user-antennas"
        )
    return with_parts_joined(labelled)


def _arranged(labelled: Labelled, options: ChannelFile) -> Labelled:
    """With the rows split into users, and then with what is selected."""
    count = options.antennas_per_user
    if count and "user-antennas" in labelled.named and count != labelled.length("user-antennas"):
        raise InputError(
            f"antennas_per_user contradicts the axis user-antennas of {labelled.variable}: "
            "leave it out"
        )
    if (count or 1) > 1 and "user-antennas" not in labelled.named:
        labelled = labelled.with_user_antennas(count or 1)
    return labelled.selected(options.select) if options.select else labelled


def _delays(
    container: Container, channel: Labelled, options: ChannelFile, missing: list[str]
) -> Labelled | None:
    """The delays of paths. Paths that were given as taps are refused."""
    variable = channel.variable
    found = (
        container.get(options.delays, "--delays")
        if options.delays
        else delays_beside(container, variable)
    )
    if "paths" in channel.named:
        if not options.bandwidth:
            missing.append("--bandwidth HZ")
        if found is None:
            missing.append("--delays VARIABLE")
            return None
        if (aligned := aligned_delays(channel, found.padded(), "paths")) is None:
            raise InputError(
                f"the delays {found} do not fit the paths {variable}; axes of length 1 aside, "
                f"these shapes would: {fitting_delays(channel)}"
            )
        return aligned
    if found and "subcarriers" not in channel.named and not options.gains:
        fits = "taps" in channel.named and aligned_delays(channel, found, "taps")
        advice = (
            f"{found} lies beside {variable}: if these are paths and their delays, name the axis "
            "paths and give --bandwidth"
        )
        if variable.name.rpartition(".")[2] == "a" or (
            fits and sum(n > 1 for n in found.shape) > 1
        ):
            raise InputError(advice)
        if fits:
            warnings.warn(advice, ChannelWarning, stacklevel=1)
    return None


def _numbers(
    container: Container, variable: Variable | None, options: ChannelFile
) -> dict[str, Any]:
    numbers = {name: getattr(options, name) for name in NUMBERS}
    numbers["bins"] = parse_bins(options.bins) if options.bins else None
    if variable is None:
        return numbers
    if (version := small(container, variable, VERSION_KEY)) is not None:
        check_version(
            "channels", parse_number(VERSION_KEY, version.item(), int), container.paths[0]
        )
    for name in NUMBERS:
        if numbers[name] is None and (found := small(container, variable, name)) is not None:
            numbers[name] = getattr(ChannelFile.from_mapping({name: found.item()}), name)
    if not (options.bins or options.occupied):
        numbers["bins"] = small(container, variable, "occupied", limits.MAX_SIZES["subcarriers"])
        if numbers["bins"] is not None and options.with_dc:
            raise InputError("--with-dc needs --occupied COUNT, since the file lists its own bins")
    return numbers


def _grid(channel: Labelled | None, options: ChannelFile, size: int | None, bins: Any) -> FileGrid:
    count, named = options.occupied, channel.named if channel else frozenset()
    if channel and "subcarriers" in named:
        length = channel.length("subcarriers")
        if bins is None or np.size(bins) != length or options.dc:  # else the size is anyone's guess
            size = size or length
        return FileGrid(options, size, bins, count, length)
    if options.snr is not None and bins is None and "paths" not in named:
        # Nothing in the file depends on the grid, so the commands' own serves.
        size = size or (Scenario.subcarriers if count or options.gains or "taps" in named else 1)
        count = count or Scenario(aps=1, users=1, taps=1, subcarriers=size).occupied_count
    return FileGrid(options, size, bins, count, None)


def _antennas(channel: Labelled, options: ChannelFile, numbers: dict[str, Any]) -> int:
    """Their number in all. This completes `numbers` where the axes or --snr decide them."""
    aps, each = channel.length("aps"), channel.length("antennas")
    if "aps" in channel.named:
        if options.gains and "antennas" not in channel.named:
            each = numbers["antennas_per_ap"] or 1
        if numbers["antennas_per_ap"] not in (None, each):
            raise InputError(
                f"antennas_per_ap contradicts the {each} antennas of each AP in "
                f"{channel.variable}: leave it out"
            )
        numbers["antennas_per_ap"] = each
    if options.snr is not None:
        numbers["antennas_per_ap"] = numbers["antennas_per_ap"] or each
    return aps * each


def _at_snr(layout: FileLayout, snr: float, antenna_power: float | None) -> FileLayout:
    """With powers that give the live antennas this total over the noise, by default from 1 W."""
    antennas = max(1, int(live_antennas(layout).sum()))
    power = antenna_power or 1 / antennas
    return replace(layout, antenna_power=power, noise_power=antennas * power / 10 ** (snr / 10))


def resolve(container: Container, options: ChannelFile) -> FileLayout:
    """Flags win over the file. All that is missing is named at once."""
    missing: list[str] = []
    variable, channel, delays, antennas = _variable(container, options, missing), None, None, 0
    text = options.axes or (variable and our_axes(container, variable))
    axes = axis_names(text, AXES, "--axes") if text else ()
    if not axes:
        first = ", with the files' first" * (len(container.paths) > 1)
        missing.append(f"--axes (from {', '.join(AXES)}{first})")
    if "positions" in axes and not options.users:
        missing.append("--users K")
    if variable and "parts" not in axes:
        pair = evident_pair(container, variable)
        if pair and not options.imaginary:
            missing.append(
                f"--variable {pair[0]} --imaginary {pair[1]} (a real and an imaginary part)"
            )
        else:
            variable = joined(container, variable, options.imaginary, ("--variable", "--imaginary"))
    numbers = _numbers(container, variable or next(iter(candidates(container)), None), options)
    if variable and axes:
        channel = _labelled(variable, axes, options)
        delays = _delays(container, channel, options, missing)
        channel, delays = _arranged(channel, options), delays and _arranged(delays, options)
        antennas = _antennas(channel, options, numbers)
    grid = _grid(channel, options, numbers.pop("subcarriers"), numbers.pop("bins"))
    stated_power = numbers["antenna_power"]
    if options.snr is not None:  # which sets both, once the live antennas are known
        numbers |= {"antenna_power": 1.0, "noise_power": 1.0}
    if channel or options.snr is None:
        lacking = [
            f"--{name.replace('_', '-')}" for name, value in numbers.items() if value is None
        ]
        missing += [*grid.missing(), *lacking]
    if missing or channel is None or grid.size is None:
        normalised = " For a normalised channel, --snr will do for the powers."
        normalised *= "--noise-power" in missing
        raise InputError(
            f"to read this, give {'; '.join(missing)}.{normalised} {container.contents()}. "
            "`unfolded-ce inspect FILE` lists the choices"
        )
    limits.check_sizes(taps=1, users=1, antennas=1, aps=1, subcarriers=grid.size)
    occupied = grid.occupied()
    form = next((name for name in FORMS if name in channel.named), "taps")
    rows = grid.rows(occupied)
    layout = FileLayout(
        options, channel, form, delays, rows, occupied, antennas, grid.size, **numbers
    )
    check_layout(layout)
    return layout if options.snr is None else _at_snr(layout, options.snr, stated_power)

"""A user's channel file as a source of setups."""

import hashlib
import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unfolded_ce.channel.diagnosis import diagnose, unreached_bins, user_snr
from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.sources import Source
from unfolded_ce.channel.streams import Purpose, Stream, generator
from unfolded_ce.errors import ChannelWarning, InputError
from unfolded_ce.readers.conversion import channel_of, gains_of
from unfolded_ce.readers.formats.containers import Container
from unfolded_ce.readers.layout.file_layout import FileLayout
from unfolded_ce.readers.layout.resolution import resolve
from unfolded_ce.readers.options import IN_MEMORY, ChannelFile
from unfolded_ce.readers.scan import ValueScan
from unfolded_ce.runtime.imports import names_code
from unfolded_ce.signal.ofdm import Grid, describe_bins, thinned_bins
from unfolded_ce.words import counted, counted_aps, counted_users

SAMPLED = 20  # drawn setups that the summary and the warnings speak of


@dataclass(frozen=True)
class FileChannels(Source):
    """A file's setups in order, or setups drawn from its pool of positions or on its gains."""

    layout: FileLayout
    pool: NDArray[np.int64] | None  # the usable positions
    prints: NDArray[np.uint64]  # of the users' rows that it has checked
    count: int | None = None
    digest: str | None = None  # of the normalised channels
    summary: str = ""

    @property
    def steps(self) -> int:
        return self.layout.channel.length("time")

    @property
    def antennas_per_user(self) -> int:
        return self.layout.antennas_per_user

    def channel(self, seed: int, stream: Stream, index: int, step: int = 0) -> Channel:
        return channel_of(self.layout, self.gains(seed, stream, index, step))

    def gains(
        self, seed: int, stream: Stream, index: int, step: int, setup: int | None = None
    ) -> NDArray[Any]:
        """To each antenna of each user, with any users and fading of number `index` in a stream.

        They are from the file's `setup`, which by default has that number too.
        """
        if setup is None:
            setup = 0 if self.count is None else index
        users = [slice(None)]
        if self.pool is not None:
            rng = generator(seed, stream, index, Purpose.SCENARIO)
            users = [slice(at, at + 1) for at in rng.choice(self.pool, self.layout.users, False)]
        fading = generator(seed, stream, index, Purpose.CHANNEL, step)
        return gains_of(self.layout, setup, step, users, fading)


def open_channels(options: ChannelFile, most: int | None = None) -> FileChannels:
    """Open a file, and check its first `most` setups one by one. Oddities become warnings."""
    if options.held is None and options.path in IN_MEMORY:
        raise InputError(
            "this run's channels were passed from Python: pass them again as channels="
        )
    if options.held is None and names_code(options.path):
        raise InputError(
            f"a config never imports code, such as {options.path}: give it to --channels"
        )
    container = Container([options.path, *options.more], options.held)
    return scan(resolve(container, options), most)


def _refuse_bins(layout: FileLayout, bins: NDArray[np.int64]) -> None:
    flags = "--dc, and " * (layout.form == "subcarriers") + "--occupied or --bins"
    raise InputError(
        f"{layout.channel.variable.name} is zero on {len(bins)} of the {len(layout.occupied)} "
        f"occupied bins ({describe_bins(bins, layout.subcarriers)}), so their symbols would reach "
        f"nobody: check {flags}"
    )


def _summary(source: FileChannels, live: NDArray[np.bool_], snr: tuple[float, float]) -> str:
    layout, options = source.layout, source.layout.options
    variable, total = layout.channel.variable, layout.channel.length("setups")
    setups = f"{source.count} of " * ((source.count or total) < total) + counted(total, "setup")
    if source.pool is not None:
        left = layout.channel.length("users") - len(source.pool)
        setups = f"a pool of {len(source.pool)} positions ({left} left out as NaN or blank)"
    form = {
        "taps": counted(layout.taps, "tap"),
        "paths": counted(layout.channel.length("paths"), "path"),
    }
    users = counted_users(layout.users, layout.antennas_per_user, options.streams)
    aps = counted_aps(live.reshape(-1, layout.antennas_per_ap).sum(1).tolist(), "x")
    if not live.all():
        aps += f" (and {counted(int((~live).sum()), 'dead antenna')})"
    receivers = "streams" if options.streams > 1 else "users"
    origin = "" if options.held is not None else f" from {variable.origin}"
    return (
        f"Read {variable.name}{origin}: {setups}"
        f"{f' with {source.steps} time steps each' * (source.steps > 1)}, "
        f"{'fading drawn with ' * bool(options.gains)}{form.get(layout.form, 'per subcarrier')}, "
        f"{users}, {aps}, "
        f"{len(layout.occupied)} of {layout.subcarriers} "
        f"subcarriers (bins {describe_bins(layout.occupied, layout.subcarriers)}), "
        f"{receivers}' SNR {snr[0]:.1f} to {snr[1]:.1f} dB"
    )


def scan(layout: FileLayout, most: int | None = None) -> FileChannels:
    """The second half of `open_channels`, which reads the data."""
    options, total = layout.options, layout.channel.length("setups")
    count = min(total, most or total)
    values = ValueScan(layout, count)
    pool = np.flatnonzero(values.usable) if options.users else None
    if pool is not None and len(pool) < layout.users:
        raise InputError(f"--users is {layout.users}, but only {len(pool)} positions are usable")
    endless = pool is not None or (options.gains and total == 1)
    source = FileChannels(layout, pool, values.prints, None if endless else count)
    grid = layout.subcarriers, layout.antennas_per_ap, layout.occupied.tolist()
    digest = hashlib.sha256(repr(grid).encode() + (values.prints.tobytes() if endless else b""))
    lowest, highest = math.inf, -math.inf
    oddities: dict[str, str] = {}
    live, unreached = np.zeros(layout.antennas, bool), np.ones(len(layout.occupied), bool)
    for index, step in np.ndindex(source.count or SAMPLED, source.steps):
        channel = source.channel(0, Stream.TEST, index, step)
        digest.update(channel.coefficients.numpy().tobytes())
        live |= channel.live[0].numpy()
        if unreached.any() and channel.live.any():
            unreached &= unreached_bins(channel)[0].numpy()
        snr = user_snr(channel)
        lowest, highest = min(lowest, float(snr.min())), max(highest, float(snr.max()))
        for kind, message in diagnose(channel).items():
            oddities.setdefault(
                kind, f"{'a drawn setup' if endless else f'setup {index}'}: {message}"
            )
    if unreached.any() and live.any():
        _refuse_bins(layout, layout.occupied[unreached])
    for message in oddities.values():
        warnings.warn(message, ChannelWarning, stacklevel=1)
    return replace(
        source, digest=digest.hexdigest()[:16], summary=_summary(source, live, (lowest, highest))
    )


class TrainingSplit(Source):
    """The last fifth of a file's setups or positions validates. The rest trains.

    Setups are reshuffled on every pass, and each gives a random one of its time steps. A run that
    names fewer `subcarriers` for a file of taps has those as its system.
    """

    def __init__(self, file: FileChannels, subcarriers: int | None) -> None:
        layout, origin = file.layout, file.layout.channel.variable.origin
        size = max(subcarriers or layout.subcarriers, 4 * layout.taps)
        if layout.form == "taps" and size < layout.subcarriers:
            count = max(1, round(size * len(layout.occupied) / layout.subcarriers))
            occupied = thinned_bins(Grid(layout.subcarriers, layout.occupied), size, count)
            file = replace(file, layout=replace(layout, subcarriers=size, occupied=occupied))
        self._training = self._validation = self._file = file
        self.training_count = self.validation_count = 0  # of setups, if they have an end
        self.summary = "Training and validation draw fading of their own on the one set of gains."
        if file.pool is not None:
            kept = max(layout.users, len(file.pool) // 5)
            if len(file.pool) < kept + layout.users:
                raise InputError(
                    f"{origin} has too few positions to keep {layout.users} for validation"
                )
            self._training = replace(file, pool=file.pool[:-kept])
            self._validation = replace(file, pool=file.pool[-kept:])
            self.summary = (
                f"The first {len(file.pool) - kept} positions train; the last {kept} validate."
            )
        elif file.count == 1:
            raise InputError(f"{origin} has one setup; training needs another to validate on")
        elif file.count:
            kept = self.validation_count = max(1, file.count // 5)
            self.training_count = file.count - kept
            self.summary = f"The first {self.training_count} train; the last {kept} validate."

    @property
    def antennas_per_user(self) -> int:
        return self._file.antennas_per_user

    def setup_index(self, seed: int, stream: Stream, index: int) -> int:
        """Which of the file's setups is number `index` of a stream."""
        if not self.training_count:
            return 0
        if stream != Stream.TRAINING:
            return self.training_count + index % self.validation_count
        lap, place = divmod(index, self.training_count)
        return int(np.random.default_rng([seed, lap]).permutation(self.training_count)[place])

    def channel(self, seed: int, stream: Stream, index: int, step: int = 0) -> Channel:
        file = self._training if stream == Stream.TRAINING else self._validation
        step = int(generator(seed, stream, index, Purpose.TIME).integers(file.steps))
        setup = self.setup_index(seed, stream, index)
        return channel_of(file.layout, file.gains(seed, stream, index, step, setup))

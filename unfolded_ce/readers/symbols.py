"""The data symbols that go with a channel file."""

import contextlib

from unfolded_ce.errors import InputError
from unfolded_ce.readers.formats.containers import Container
from unfolded_ce.readers.layout.axes import Labelled, axis_names, label
from unfolded_ce.readers.layout.companions import joined, with_parts_joined
from unfolded_ce.readers.layout.file_layout import FileLayout

AXES = ("setups", "time", "users", "occupied", "parts")
USUAL = (
    "users,occupied",
    "setups,users,occupied",
    "time,users,occupied",
    "setups,time,users,occupied",
)


def find_symbols(
    container: Container,
    layout: FileLayout,
    setups: int,
    name: str | None,
    imaginary: str | None,
    axes: str | None,
) -> Labelled:
    """The symbols, once their shape is known to fit the channel's. Time counts OFDM symbols."""
    channel = layout.channel
    variable = (
        container.get(name, "--symbols") if name else container.beside(channel.variable, "symbols")
    )
    if variable is None:
        raise InputError(
            "found no symbols: name their variable with --symbols, or draw random ones with "
            f"--modulation. {container.contents()}"
        )
    variable = joined(container, variable, imaginary, ("--symbols", "--symbols-imaginary"))
    rows = layout.users * layout.options.streams
    wanted = {"setups": setups, "time": channel.length("time"), "users": rows}
    wanted["occupied"] = len(layout.occupied)
    if wanted["time"] == 1:  # one channel serves any number of OFDM symbols
        del wanted["time"]
    for choice in [axes] if axes else USUAL:
        with contextlib.nullcontext() if axes else contextlib.suppress(InputError):
            symbols = with_parts_joined(
                label(
                    variable,
                    axis_names(choice, AXES, "--symbol-axes"),
                    "--symbol-axes",
                    may_lack=True,
                )
            )
            fits = all(symbols.length(axis) == size for axis, size in wanted.items())
            # A first axis beside a channel with setups could be meant as either.
            if fits and (axes or choice != USUAL[2] or "setups" not in channel.named):
                return symbols
    sizes = " x ".join(
        f"{n} {axis}" for axis, n in wanted.items() if axis != "setups" or axis in channel.named
    )
    raise InputError(
        f"{variable} does not fit the channel, which needs {sizes}; for another order, or with "
        "time for many OFDM symbols, give --symbol-axes"
    )

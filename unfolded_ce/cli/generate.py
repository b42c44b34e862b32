"""unfolded-ce generate"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.cli.flags import add_command, add_flags, add_overwrite, given
from unfolded_ce.cli.messages import say
from unfolded_ce.limits import MAX_SETUPS
from unfolded_ce.settings import MAX_SEED, field_types, parse_number
from unfolded_ce.words import counted


def register(commands: Any) -> None:
    parser = add_command(commands, "generate", "write channels and symbols for precode", run)
    parser.add_argument("--out", type=Path, required=True, help=".npz or .mat file to write")
    add_overwrite(parser)
    parser.add_argument("--setups", default="10", help="number of setups (default: 10)")
    parser.add_argument("--seed", default="0", help="seed of channels and symbols (default: 0)")
    parser.add_argument(
        "--stream", choices=("test", "validation", "training"), default="test",
        help="test gives the setups that evaluate draws for the same seed (default: test)",
    )  # fmt: skip
    add_flags(parser.add_argument_group("scenario"), Scenario)


def run(arguments: argparse.Namespace) -> None:
    values = given(arguments, field_types(Scenario))
    scenario = Scenario.from_mapping(values)
    scenario.check_effective(values)
    count = parse_number("setups", arguments.setups, int, 1, MAX_SETUPS)
    seed = parse_number("seed", arguments.seed, int, 0, MAX_SEED)

    from unfolded_ce.channel.sources import Generated, draw_taps, system_of
    from unfolded_ce.channel.streams import Purpose, Stream, generator
    from unfolded_ce.files.formats import CURRENT, VERSION_KEY
    from unfolded_ce.files.writing import check_destination, write_setups
    from unfolded_ce.link.payload import draw_payload

    stream = Stream[arguments.stream.upper()]
    largest = max(scenario.taps * scenario.antennas, scenario.occupied_count)
    largest *= scenario.users * scenario.streams
    check_destination(arguments.out, count * largest, "generate", arguments.overwrite)
    sizes = Generated(scenario).channel(seed, stream, 0)

    def setups() -> Iterator[dict[str, Any]]:
        for index in range(count):
            yield {
                "taps": draw_taps(scenario, generator(seed, stream, index, Purpose.CHANNEL)),
                "symbols": draw_payload(sizes, scenario.modulation, seed, stream, index).symbols,
            }

    constants = {**system_of(scenario), VERSION_KEY: CURRENT["channels"]}
    write_setups(arguments.out, setups(), constants, "generate")
    say(f"Wrote {counted(count, 'setup')} to {arguments.out}")
    if scenario.antennas_per_user > 1:
        say("The users' antennas are already combined, and each stream is a user in this file.")

"""unfolded-ce precode"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from unfolded_ce.api.options import Job
from unfolded_ce.cli.flags import (
    add_command,
    add_device,
    add_flags,
    add_networks,
    add_overwrite,
    flag,
    given,
)
from unfolded_ce.cli.messages import complain, say
from unfolded_ce.contenders.spec import CHECKPOINT_FIRST, METHOD_FIRST, Origin, parse
from unfolded_ce.errors import InputError
from unfolded_ce.link.settings import FILTER_SETTINGS, Link
from unfolded_ce.precoding.catalogue import METHODS, SHIPPED
from unfolded_ce.precoding.options import LEAKAGE_HELP, ExactOptions
from unfolded_ce.readers.options import FORMATS_HELP, ChannelFile
from unfolded_ce.settings import field_types

if TYPE_CHECKING:
    from unfolded_ce.contenders.contender import Contender

FILE_SETTINGS = [name for name in field_types(ChannelFile) if name not in ("path", "more")]


def register(commands: Any) -> None:
    parser = add_command(commands, "precode", "turn channels and symbols into waveforms", run)
    parser.add_argument("input", nargs="+", metavar="IN", help=FORMATS_HELP)
    parser.add_argument("--out", type=Path, required=True, help=".npz or .mat file to write")
    add_overwrite(parser)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--ckpt", help=f"a checkpoint file, or {', '.join(SHIPPED)}")
    which.add_argument("--method", help=f"one of {', '.join(METHODS)}")
    add_networks(parser)
    add_flags(parser, ExactOptions)
    parser.add_argument("--leakage-weight", metavar="W", help=LEAKAGE_HELP)
    add_flags(parser, Job)
    add_device(parser)
    group = parser.add_argument_group(
        "transmitter", "The precoder allows for this filter. --bandwidth is its sample rate."
    )
    add_flags(group, Link, FILTER_SETTINGS)
    group = parser.add_argument_group("reading IN", "Flags override what the file holds.")
    add_flags(group, ChannelFile, FILE_SETTINGS)


def _named_contender(arguments: argparse.Namespace) -> "Contender":
    if len(arguments.network) + bool(arguments.method) > 1:
        raise InputError("give one --method or one --network")
    if not (arguments.ckpt or arguments.method or arguments.network):
        raise InputError("name the precoder with --ckpt, --method or --network")
    specs = []
    if arguments.ckpt:
        specs.append(parse(arguments.ckpt, CHECKPOINT_FIRST))
    if arguments.method:
        specs.append(parse(arguments.method, METHOD_FIRST))

    from unfolded_ce.contenders.build import build_with_classes, warn_of_own_link

    named, untrained = build_with_classes(specs, arguments.network)
    if named and untrained:
        raise InputError(f"{arguments.ckpt} is not a checkpoint of {untrained[0].spec.name}")
    (contender,) = named or untrained
    warn_of_own_link(contender.spec)
    return contender


def _with_flags(contender: "Contender", flags: Mapping[str, Any]) -> "Contender":
    """With the flags of the paper's algorithm in place of its own settings, where it takes them."""
    name = contender.spec.name
    for idle in (setting for setting in flags if setting not in contender.takes):
        if contender.spec.source is not Origin.CHECKPOINT:
            complain(f"warning: {flag(idle)} means nothing to {name}")
        elif idle != "bits":
            raise InputError(f"{flag(idle)} goes with --method; a checkpoint has its own")
        elif flags["bits"] != contender.bits:
            raise InputError(f"--bits is {flags['bits']}, but the checkpoint has {contender.bits}")
    return contender.with_settings(**{key: flags[key] for key in flags if key in contender.takes})


def run(arguments: argparse.Namespace) -> None:
    options = ChannelFile.from_mapping({**given(arguments, FILE_SETTINGS), "path": arguments.input})
    link = given(arguments, FILTER_SETTINGS)
    values = {**given(arguments, field_types(Job)), "link": link}
    job = Job.from_mapping(values)
    texts = given(arguments, field_types(ExactOptions))
    flags = {name: getattr(ExactOptions.from_mapping(texts), name) for name in texts}

    contender = _with_flags(_named_contender(arguments), flags)
    contender = contender.at_leakage_weight(arguments.leakage_weight)
    contender = contender.variant("", refine=job.refine)
    for message in contender.idle_settings(job.estimate_error):
        complain(f"warning: {message}")
    if job.hold_power and not contender.abilities.holds_power:
        raise InputError("--hold-power needs the paper's algorithm or a network of ours")

    from unfolded_ce.api.aim import with_trained
    from unfolded_ce.api.files import precode_file

    job = Job.from_mapping(with_trained(contender, values, say))
    precode_file(contender, options, job, arguments.out, arguments.overwrite, arguments.device, say)
    say(f"Wrote {arguments.out}")

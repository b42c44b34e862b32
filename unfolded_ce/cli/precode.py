"""unfolded-ce precode"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from unfolded_ce.api.options import Job
from unfolded_ce.cli.flags import add_command, add_device, add_flags, add_networks, flag, given
from unfolded_ce.cli.messages import complain, say
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.options import Method
from unfolded_ce.link.settings import FILTER_SETTINGS, Link
from unfolded_ce.precoding.catalogue import METHODS, SHIPPED
from unfolded_ce.precoding.options import LEAKAGE_HELP, ExactOptions
from unfolded_ce.readers.options import FORMATS_HELP, ChannelFile
from unfolded_ce.settings import field_types

if TYPE_CHECKING:
    from unfolded_ce.precoding.base import Precoder

FILE_SETTINGS = [name for name in field_types(ChannelFile) if name not in ("path", "more")]


def register(commands: Any) -> None:
    parser = add_command(commands, "precode", "turn channels and symbols into waveforms", run)
    parser.add_argument("input", nargs="+", metavar="IN", help=FORMATS_HELP)
    parser.add_argument("--out", type=Path, required=True, help=".npz or .mat file to write")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--ckpt", help=f"a checkpoint file, or {', '.join(SHIPPED)}")
    which.add_argument("--method", help=f"one of {', '.join(METHODS)}")
    add_networks(parser)
    add_flags(parser, ExactOptions)
    parser.add_argument("--leakage-weight", metavar="W", help=LEAKAGE_HELP)
    add_flags(parser, Job)
    add_device(parser)
    group = parser.add_argument_group(
        "transmitter", "To precode for. --bandwidth is its sample rate."
    )
    add_flags(group, Link, FILTER_SETTINGS)
    group = parser.add_argument_group("reading IN", "Flags override what the file holds.")
    add_flags(group, ChannelFile, FILE_SETTINGS)


def _precoder(arguments: argparse.Namespace, error: float) -> "Precoder":
    values = given(arguments, field_types(ExactOptions))
    options = ExactOptions.from_mapping(values)
    if len(arguments.network) + bool(arguments.method) > 1:
        raise InputError("give one --method or one --network")
    if not (arguments.ckpt or arguments.method or arguments.network):
        raise InputError("name the precoder with --ckpt, --method or --network")

    from unfolded_ce.evaluation.methods import contender, with_classes
    from unfolded_ce.precoding.networks import with_leakage_weight

    checkpoints = [Method.parse(arguments.ckpt, "checkpoint")] if arguments.ckpt else []
    entries, untrained = with_classes(checkpoints, arguments.network)
    if entries and untrained:
        raise InputError(f"{arguments.ckpt} is not a checkpoint of {untrained[0].name}")
    (method,) = checkpoints or untrained or [Method.parse(arguments.method)]
    (entry,) = entries or [contender(Method.from_mapping({**method.to_mapping(), **values}))]
    precoder = with_leakage_weight(entry.precoder, arguments.leakage_weight)
    if error and not arguments.network and not getattr(precoder, "heeds_estimate_error", False):
        complain(f"warning: --estimate-error means nothing to {method.name}")
    for name in (name for name in values if name not in method.adjustable):
        if not arguments.ckpt:
            complain(f"warning: {flag(name)} means nothing to {method.name}")
        elif name != "bits":
            raise InputError(f"{flag(name)} goes with --method; a checkpoint has its own")
        elif options.bits != precoder.bits:
            raise InputError(f"--bits is {options.bits}, but the checkpoint has {precoder.bits}")
    return precoder


def run(arguments: argparse.Namespace) -> None:
    options = ChannelFile.from_mapping({**given(arguments, FILE_SETTINGS), "path": arguments.input})
    job = Job.from_mapping(
        {**given(arguments, field_types(Job)), "link": given(arguments, FILTER_SETTINGS)}
    )
    precoder = _precoder(arguments, job.estimate_error)
    if job.refine and precoder.bits is None:
        raise InputError(f"{arguments.method} has no alphabet to refine in")
    if job.hold_power and not hasattr(precoder, "hold"):
        raise InputError("--hold-power needs the paper's algorithm or a network of ours")

    from unfolded_ce.api.files import precode_file

    precode_file(precoder, options, job, arguments.out, arguments.device, say)
    say(f"Wrote {arguments.out}")

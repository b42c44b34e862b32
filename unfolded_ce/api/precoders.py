"""Loading a precoder by its name."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from torch import nn

from unfolded_ce.contenders.build import build, warn_of_own_link
from unfolded_ce.contenders.custom import unwrapped
from unfolded_ce.contenders.spec import CHECKPOINT_FIRST, CODE, LOADED_AS, Origin, parse
from unfolded_ce.errors import InputError
from unfolded_ce.precoding.catalogue import SHIPPED
from unfolded_ce.precoding.options import DEFAULT_BITS


def load(
    checkpoint: str | Path,
    network: nn.Module | type[nn.Module] | str | None = None,
    **arguments: Any,
) -> Any:
    """A trained network, from a file of any Trainer or by a shipped name such as '2bit'.

    The name may carry settings, as in '2bit-v3@iterations=6', and may be a method's, such as 'zf'.
    A folder of seeds gives a list of networks.

    A checkpoint never imports code. So for a network of your own, pass its class, its
    'file.py:Class', or an instance to load the weights into. The class is built with the recorded
    arguments. `arguments` replace them, or give what could not be recorded, as in `denoiser=`.
    """
    if not isinstance(checkpoint, str | PathLike):
        kind = type(checkpoint).__name__
        raise InputError(f"a checkpoint is a path or a shipped name, not {kind}")
    spec = parse(checkpoint, CHECKPOINT_FIRST)
    warn_of_own_link(spec)
    if spec.source is Origin.METHOD:
        if network is not None:
            raise InputError(f"{spec.name} is a method, and needs no network")
        contender = build(spec.with_settings(**arguments)).following(bits=DEFAULT_BITS)
        vars(contender.precoder)[LOADED_AS] = replace(contender.spec, label=None, link={})
        return contender.precoder

    settings = {name: value for name, value in spec.settings.items() if name not in arguments}
    spec = replace(spec, settings=settings, arguments={**spec.arguments, **arguments})
    own = None if network is None else parse(network, CODE)
    is_folder = spec.name not in SHIPPED and Path(spec.name).is_dir()
    if is_folder and isinstance(network, nn.Module):
        raise InputError("each seed needs a network of its own: pass the class, not an instance")
    seeds = build(spec, class_for=lambda _: own).seeds
    networks = [unwrapped(each.precoder).eval() for each in seeds]
    return networks if is_folder else networks[0]

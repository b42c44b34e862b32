"""From a `Spec` to a `Contender`. Every command and every call gets its precoders here."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from torch import nn

from unfolded_ce.contenders.arguments import Probe
from unfolded_ce.contenders.contender import Contender, Names
from unfolded_ce.contenders.custom import CheckedNetwork, Custom, note_bits, unwrapped
from unfolded_ce.contenders.networks import (
    NO_LEAKAGE_WEIGHT,
    Network,
    build_network,
    network_class,
    network_name,
    stated_bits,
)
from unfolded_ce.contenders.spec import ANYTHING, CODE, Origin, Spec, method, parse
from unfolded_ce.contenders.trained import trained_network
from unfolded_ce.errors import InputError
from unfolded_ce.files.checkpoint import Checkpoint, read_checkpoint
from unfolded_ce.files.run_folder import BEST, LAST, seed_folders
from unfolded_ce.precoding.catalogue import METHODS, NETWORKS, SHIPPED, Entry
from unfolded_ce.precoding.options import DEFAULT_BITS, Options
from unfolded_ce.precoding.squid.exact import Exact
from unfolded_ce.runtime.imports import import_own, is_ours, name_of
from unfolded_ce.runtime.reach import origins_of
from unfolded_ce.settings import arguments_text, parse_bits
from unfolded_ce.words import counted

# In place of a line of the catalogue.
NETWORK = Entry("", Options, family="unfolded")
FUNCTION = Entry("", Options, family="custom")
ClassFor = Callable[[Checkpoint], Spec | None]


def _method(spec: Spec) -> Contender:
    entry = METHODS[spec.name]
    options = entry.options.from_mapping(spec.settings)
    label = entry.label + options.in_words(spec.settings)
    names = Names(label, entry.title + options.in_plain_words(spec.settings))
    return Contender(spec, entry, entry.build(spec.settings), entry.build, entry.settings, names)


def _names_of(network: Network) -> Names:
    entry = NETWORKS.get(network_name(network))
    return Names(name_of(network), entry.title if entry else name_of(network))


def _network(
    spec: Spec, network_for: Callable[[float], nn.Module], takes: tuple[str, ...], names: Names
) -> Contender:
    """`network_for` gives the module for some bits. One that is already built ignores them."""

    def make(settings: Mapping[str, Any]) -> Any:
        precoder: Any = CheckedNetwork(network_for(settings.get("bits", DEFAULT_BITS)))
        if "leakage_weight" not in settings:
            return precoder
        if not precoder.abilities.takes_leakage_weight:
            raise InputError(NO_LEAKAGE_WEIGHT)
        return precoder.with_leakage_weight(settings["leakage_weight"])

    precoder = make(spec.settings)
    if precoder.abilities.takes_leakage_weight and "leakage_weight" not in spec.arguments:
        takes = (*takes, "leakage_weight")
    if spec.arguments:
        names = names.extended(f", {arguments_text(spec.arguments)}")
    if "leakage_weight" in spec.settings:
        names = names.extended(f", leakage weight {spec.settings['leakage_weight']:g}")
    return Contender(spec, NETWORK, precoder, make, takes, names)


def loaded_network(
    checkpoint: Checkpoint, own: Spec | None, arguments: Mapping[str, Any]
) -> nn.Module:
    """The checkpoint's network, of a user's `own` class if it needs one."""
    if own is None:
        return trained_network(checkpoint, **arguments)
    return trained_network(
        checkpoint, code_of(own), **{**own.settings, **own.arguments, **arguments}
    )


def as_one(seeds: Sequence[Contender]) -> Contender:
    """The networks of several training seeds, as one precoder."""
    if not seeds or any(each.entry is not NETWORK or each.others for each in seeds):
        raise InputError("a list under one label must hold networks, one for each training seed")
    kinds = {
        f"{name_of(unwrapped(each.precoder))} with {counted(each.bits or 0, 'bit')} and "
        f"{counted(each.precoder.iterations, 'iteration')}": each.spec.name
        for each in seeds
    }
    if len(kinds) > 1:
        found = ", and ".join(f"{name} is {kind}" for kind, name in kinds.items())
        raise InputError(f"the seeds of one precoder must share their class and size, but {found}")
    return replace(seeds[0], others=tuple(seeds[1:]))


def _folder_of_seeds(spec: Spec, class_for: ClassFor) -> Contender:
    folders = seed_folders(Path(spec.name)).values()
    for own in folders:
        last = read_checkpoint(own / LAST).training if (own / LAST).exists() else None
        if not (own / BEST).exists() or (last and last["step"] < last["config"].get("steps", 0)):
            raise InputError(f"{own} is not finished: train with --resume --out {spec.name}")
    seeds = [_checkpoint(replace(spec, name=str(own / BEST)), class_for) for own in folders]
    name, first = Path(spec.name).resolve().name, seeds[0].names
    title = first.title.replace(f"({next(iter(folders)).name})", f"({name})")
    label = name + first.label.partition(next(iter(folders)).name)[2]  # with any settings
    return replace(as_one(seeds), spec=spec, names=Names(label, title))


def _checkpoint(spec: Spec, class_for: ClassFor) -> Contender:
    if spec.code is None and spec.name not in SHIPPED and seed_folders(Path(spec.name)):
        return _folder_of_seeds(spec, class_for)
    checkpoint = spec.code or read_checkpoint(spec.name)
    network = loaded_network(checkpoint, class_for(checkpoint), spec.arguments)
    trained_for = checkpoint.architecture.get("bits")
    if trained_for is not None and parse_bits(trained_for) != stated_bits(network):
        warnings.warn(
            f"the weights of {spec.name} are for {counted(trained_for, 'bit')}", stacklevel=1
        )

    path = Path(spec.name)
    in_a_run = path.stem in ("best", "last") and path.parent.name
    name = path.parent.name if in_a_run else path.stem
    kind = "Unfolded" if checkpoint.name in NETWORKS else checkpoint.name
    names = Names(f"{kind} {name}", f"{_names_of(network).title} ({name})")
    return _network(spec, lambda _: network, (), names)


def _has_own_bits(code: Any) -> bool:
    """Whether an object is called as our precoders are, and not as (channel, symbols, bits)."""
    return hasattr(code, "bits") and len(inspect.signature(code).parameters) < 3


def _function(spec: Spec, code: Any) -> Contender:
    if spec.arguments:
        raise InputError(
            f"{spec.name} is a function, and has no setting {arguments_text(spec.arguments)}"
        )
    name = spec.name.rpartition(":")[2]
    names = Names(name, name)
    if _has_own_bits(code):
        precoder = code if is_ours(code) else Custom(spec.name, code, code, code.bits)
        return Contender(spec, FUNCTION, precoder, lambda _: precoder, (), names)

    def make(settings: Mapping[str, Any]) -> Custom:
        bits = settings.get("bits", DEFAULT_BITS)
        return Custom(spec.name, code, lambda channel, symbols: code(channel, symbols, bits), bits)

    return Contender(spec, FUNCTION, make(spec.settings), make, ("bits",), names)


def _code(spec: Spec, probe: Callable[[], Probe] | None, seed: int) -> Contender:
    code = code_of(spec)
    if isinstance(code, Exact):  # `uce.power_control()` is the method of that name
        return _method(method(code.method_name, **code.own_settings))
    if isinstance(code, type):
        kind = network_class(code)

        def untrained(bits: float) -> nn.Module:
            return build_network(kind, {"bits": bits, **spec.arguments}, seed)

        return _network(spec, untrained, ("bits",), _names_of(kind).extended(", untrained"))
    if not isinstance(code, nn.Module):
        return _function(spec, code)
    if probe is not None and stated_bits(code) is None:
        note_bits(code, *probe())
    return _network(spec, lambda _: code, (), _names_of(code))


def code_of(spec: Spec) -> Any:
    """The module, class or function that was passed, or else what the name imports."""
    if spec.code is not None:
        return spec.code
    if spec.name in NETWORKS or spec.name in SHIPPED or spec.name.endswith(".ckpt"):
        return network_class(spec.name)
    return import_own(spec.name)


def network_to_train(given: Any) -> tuple[Network, str]:
    """The module or class that is meant, and the `network` setting that records it."""
    spec = parse(given, CODE)
    network = network_class(code_of(spec))
    arguments = arguments_text({**spec.settings, **spec.arguments})
    name = network_name(network)
    return network, f"{name}@{arguments}" if arguments else name


def build(
    spec: Spec,
    class_for: ClassFor = lambda checkpoint: None,
    probe: Callable[[], Probe] | None = None,
    seed: int = 0,
) -> Contender:
    """Load, import or construct the precoder.

    A checkpoint never imports code, so `class_for` gives it its class, or an instance. A network
    that does not keep its `bits` shows them on the setup from `probe`. An untrained one draws its
    weights from the `seed`.
    """
    match spec.source:
        case Origin.METHOD:
            contender = _method(spec)
        case Origin.CHECKPOINT:
            contender = _checkpoint(spec, class_for)
        case Origin.CODE:
            contender = _code(spec, probe, seed)
    return contender.called(spec.label)


def _class_of(checkpoint: Checkpoint, classes: Sequence[Spec]) -> Spec | None:
    """The one that it was trained with. Among several of one name, the code or the file tells."""
    found = [spec for spec in classes if network_name(spec.code) == checkpoint.name]
    if trained := checkpoint.source:
        sources = [(spec, origins_of(spec.code)) for spec in found]
        same_code = [spec for spec, own in sources if own and own.reach == trained.reach]
        same_code = same_code or [spec for spec, own in sources if own and own.own == trained.own]
        same_file = [spec for spec, own in sources if own and own.file == trained.file]
        same_both = [spec for spec in same_code if spec in same_file]
        found = same_both or same_code or same_file or found
    if len(found) > 1:
        raise InputError(
            f"{checkpoint.path} could run on {len(found)} of the classes given to --network "
            f"({', '.join(spec.name for spec in found)}): give only one, and any other arguments "
            "after the checkpoint, as in best.ckpt@layers=4"
        )
    return found[0] if found else None


def build_with_classes(
    specs: Sequence[Spec], classes: Sequence[str]
) -> tuple[list[Contender], list[Contender]]:
    """The `specs`, and then those of the `classes` that no checkpoint needs, untrained."""
    named = [parse(text, CODE) for text in dict.fromkeys(classes)]
    own = [replace(spec, code=network_class(code_of(spec))) for spec in named]
    needed = []

    def class_for(checkpoint: Checkpoint) -> Spec | None:
        needed.append(_class_of(checkpoint, own))
        return needed[-1]

    contenders = [build(spec, class_for) for spec in specs]
    return contenders, [build(spec) for spec in own if spec not in needed]


def warn_of_own_link(spec: Spec) -> None:
    """For a caller that simulates no transmitter."""
    for name in spec.link:
        message = f"the {name} of {spec.name} has no effect here: only a study has a transmitter"
        warnings.warn(message, stacklevel=1)


def resolve(
    given: Any, sources: Sequence[Origin] = ANYTHING, probe: Callable[[], Probe] | None = None
) -> Contender:
    """Parse and build a precoder that is to be used directly, and not in a study.

    There no label would say that a class runs untrained. So one is refused, or gets a warning if
    it is named as the commands name it.
    """
    if isinstance(given, type):
        raise InputError(
            f"the precoder must be a built network, a function or a name, not {given!r:.60}"
        )
    spec = parse(given, sources)
    warn_of_own_link(spec)
    contender = build(spec, probe=probe).alone()
    if contender.entry is NETWORK and "bits" in contender.takes:
        warnings.warn(f"{spec.name} is a class, so it runs untrained", stacklevel=1)
    return contender

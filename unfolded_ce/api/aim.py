"""What a precoder is told when it sends a user's own symbols, by command and in Python alike."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from unfolded_ce.channel.operators import Channel
from unfolded_ce.contenders.contender import Contender
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.defaults import differences, with_defaults
from unfolded_ce.link.settings import FILTER_SETTINGS, Link
from unfolded_ce.precoding.abilities import receiver_for
from unfolded_ce.settings import Settings


def with_trained(
    contender: Contender, given: Mapping[str, Any], announce: Callable[[str], None]
) -> dict[str, Any]:
    """What was `given`, over the filter and the estimate's error that it was trained for."""
    names = [*FILTER_SETTINGS, *["estimate_error"] * contender.abilities.heeds_estimate_error]
    system = {k: v for k, v in contender.experience.system.items() if k in names}
    values = with_defaults(given, {contender.spec.name: system}, announce)
    link = values.get("link") or {}
    here = vars(link if isinstance(link, Settings) else Link.from_mapping(link))
    if "estimate_error" in values:
        here = here | {"estimate_error": float(values["estimate_error"])}
    for sentence in differences({contender.spec.name: system}, here):
        announce(sentence)
    return values


def aimed(contender: Contender, channel: Channel, receiver: str | None, least_mse: bool) -> Channel:
    """The `channel`, which states any modulation, with the receiver that its users need.

    A precoder that does not know the modulation can aim only at the MSE.
    """
    name, abilities, trained = contender.spec.name, contender.abilities, contender.experience.system
    if abilities.needs_own_gains and least_mse:
        raise InputError(f"{name} aims at the BER: for the least MSE, take one such as 2bit-v3")
    if least_mse or channel.modulation is None:
        return replace(channel, modulation=None)
    receiver = receiver or channel.receiver
    if channel.modulation == trained.get("modulation"):
        receiver = receiver or trained.get("receiver")
    channel = channel.carrying(channel.modulation, receiver)
    receiver = receiver_for(channel.receiver, [(name, abilities)], channel.modulation)
    return replace(channel, receiver=receiver)

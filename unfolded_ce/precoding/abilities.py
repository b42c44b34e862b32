"""What a precoder can do beside precoding. Each of ours declares it, as `abilities`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from unfolded_ce.channel.scenario import usual_receiver
from unfolded_ce.errors import InputError


@dataclass(frozen=True)
class Abilities:
    """What a precoder declares of itself, as its `abilities`.

    The defaults describe one that only maps a channel and symbols to a waveform.
    """

    # Its method `hold` keeps the APs' powers for later OFDM symbols.
    holds_power: bool = False
    # The iterations that such a later symbol takes, if they are fewer than the first one's.
    held_iterations: int | None = None
    # It allows for a channel's `estimate_error` and `error_variance`.
    heeds_estimate_error: bool = False
    # It has a `leakage_weight`, and `with_leakage_weight` gives it another.
    takes_leakage_weight: bool = False
    # Each user must know its own gain, and the precoder the modulation. It aims at the BER.
    needs_own_gains: bool = False
    # Each AP makes its own signal from its own channels, so it is sent the data and no samples.
    is_local: bool = False
    # It leaves every AP at its power limit.
    full_power: bool = False
    # It inverts weak directions of the channel, which its own distortion may then drown.
    ignores_distortion: bool = False
    # Its weights may have a copy for each setup, so that training clips each one's gradient alone.
    takes_weights_per_setup: bool = False
    # Some of the code that runs is a user's.
    runs_users_code: bool = False


def goes_with_forward(network: object, name: str) -> bool:
    """Whether it has this member, and no subclass has since replaced the `forward` that it fits."""
    kinds = type(network).__mro__
    first: Any = next((vars(kind) for kind in kinds if vars(kind).keys() & {name, "forward"}), {})
    return hasattr(network, name) and (name in first or name in vars(network))


def declared(precoder: object) -> Abilities:
    """The abilities that anything declares. A user's class inherits those of ours.

    It needs each user's own gain if it says so in `needs_own_gains`, or if a module in it does.
    """
    abilities = getattr(precoder, "abilities", None)
    abilities = abilities if isinstance(abilities, Abilities) else Abilities()
    parts = precoder.modules() if hasattr(precoder, "modules") else [precoder]
    if any(getattr(part, "needs_own_gains", False) for part in parts):
        return replace(abilities, needs_own_gains=True)
    return abilities


def receiver_for(
    asked: str | None, precoders: Iterable[tuple[str, Abilities]], modulation: str | None
) -> str:
    """The one receiver that serves all these precoders. It must be any that was `asked` for.

    Each comes with a name for the message.
    """
    needy = [name for name, abilities in precoders if abilities.needs_own_gains]
    if needy and asked not in (None, "per-user"):
        raise InputError(
            f"{needy[0]} gives each user a level of its own, so it needs the receiver per-user, "
            f"not {asked}"
        )
    return asked or ("per-user" if needy else usual_receiver(modulation))

"""What a precoder can do beside precoding. Each of ours declares it, as `abilities`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Abilities:
    """The defaults describe a precoder that only maps a channel and symbols to a waveform."""

    # Its method `hold` keeps the APs' powers for later OFDM symbols.
    holds_power: bool = False
    # The iterations that such a later symbol takes, if they are fewer than the first one's.
    held_iterations: int | None = None
    # It allows for a channel's `estimate_error` and `error_variance`.
    heeds_estimate_error: bool = False
    # It has a `leakage_weight`, and `with_leakage_weight` gives it another.
    takes_leakage_weight: bool = False
    # It leaves every AP at its power limit.
    full_power: bool = False
    # It inverts weak directions of the channel, which its own distortion may then drown.
    ignores_distortion: bool = False
    # Some of the code that runs is a user's.
    runs_users_code: bool = False
    # The arguments of its constructor that hold code which the caller chose, such as a denoiser.
    parts: tuple[str, ...] = ()


def declared(precoder: object) -> Abilities:
    """The abilities that anything declares. A user's class inherits those of ours."""
    abilities = getattr(precoder, "abilities", None)
    return abilities if isinstance(abilities, Abilities) else Abilities()

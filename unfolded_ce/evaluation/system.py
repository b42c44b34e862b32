"""A run's system in words."""

from unfolded_ce.channel.operators import Channel
from unfolded_ce.link.settings import Link


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def link_in_words(link: Link, estimate_error: float) -> str:
    """As in '25 pilots of 100 mW, 3 km/h, a filter of order 8 after the amplifier'."""
    words = (
        [f"{_count(link.pilots, 'pilot')} of {1e3 * link.pilot_power:.3g} mW"]
        if link.pilots
        else []
    )
    if link.speed:
        words.append(
            f"{link.speed:g} km/h for {1e3 * link.delay:g} ms at {link.carrier / 1e9:g} GHz"
        )
    if link.phase_error:
        words.append(f"a phase error of {link.phase_error:g}\N{DEGREE SIGN}")
    if estimate_error:
        words.append(f"an estimate with {100 * estimate_error:g}% error")
    words = words or ["a perfectly known channel"]
    if link.filter_order:
        cutoff = f" at {link.filter_cutoff / 1e6:g} MHz" if link.filter_cutoff else ""
        words.append(
            f"a filter of order {link.filter_order}{cutoff} {link.filter_position} the amplifier"
        )
    elif link.transmits:
        words.append("a hold without a filter")
    if link.back_off is not None:
        words.append(f"{link.back_off:g} dB of back-off")
    return ", ".join(words if link.transmits else [*words, "an ideal transmitter"])


def system_in_words(channel: Channel, modulation: str, link: Link, estimate_error: float) -> str:
    """The sizes, the grid, the modulation, the power and the link."""
    array = f"{_count(channel.aps, 'AP')} \N{MULTIPLICATION SIGN} "
    return (
        f"{array}{_count(channel.antennas_per_ap, 'antenna')}, {_count(channel.users, 'user')}, "
        f"{len(channel.occupied)} of {channel.subcarriers} subcarriers, {modulation.upper()}, "
        f"{1e3 * channel.antenna_power:.3g} mW per antenna. "
        f"Link: {link_in_words(link, estimate_error)}."
    )

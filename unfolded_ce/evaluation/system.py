"""A run's system in words."""

from unfolded_ce.channel.operators import Channel
from unfolded_ce.link.settings import Link
from unfolded_ce.link.standards import STANDARDS
from unfolded_ce.words import counted, counted_aps, counted_users


def _knowledge(link: Link, estimate_error: float) -> list[str]:
    words = []
    if link.known_aps:
        words.append(f"each user's channel known to {counted(link.known_aps, 'AP')}")
    if link.pilots:
        words.append(f"{counted(link.pilots, 'pilot')} of {1e3 * link.pilot_power:.3g} mW")
    if link.speed:
        carrier = f"{link.carrier / 1e9:g} GHz"
        words.append(f"{link.speed:g} km/h for {1e3 * link.delay:g} ms at {carrier}")
    if link.phase_error:
        words.append(f"a phase error of {link.phase_error:g}\N{DEGREE SIGN}")
    if estimate_error:
        words.append(f"an estimate with {100 * estimate_error:g}% error")
    return words or ["a perfectly known channel"]


def _transmitter(link: Link) -> list[str]:
    if not link.transmits:
        return ["an ideal transmitter"]
    words = ["a hold without a filter"]
    if link.filter_order:
        cutoff = f" at {link.filter_cutoff / 1e6:g} MHz" if link.filter_cutoff else ""
        position = f"{link.filter_position} the amplifier"
        words = [f"a filter of order {link.filter_order}{cutoff} {position}"]
    if link.back_off is not None:
        words.append(f"{link.back_off:g} dB of back-off")
    if link.predistortion:
        words.append("predistortion")
    if link.converter_bits:
        words.append(f"{link.converter_bits}-bit converters")
    if link.prefix is not None:
        words.append(f"a prefix of {counted(link.prefix, 'sample')}")
    return [*words, f"the ACLR in {STANDARDS[link.standard].title}'s windows"]


def grid_in_words(channel: Channel) -> str:
    """Its occupied subcarriers, and those of the system if this is a short grid."""
    words = f"{len(channel.occupied)} of {channel.subcarriers} subcarriers"
    if full := channel.full_grid:
        words += f" in place of {len(full.occupied)} of {full.subcarriers}"
    return words


def system_in_words(
    channel: Channel,
    antennas_per_user: int,
    modulation: str,
    link: Link,
    estimate_error: float,
    powers: str,
) -> str:
    """The sizes, the grid, the modulation, the `powers` and the link."""
    aps = counted_aps(channel.live[0].view(channel.aps, -1).sum(1).tolist())
    users = counted_users(channel.users // channel.streams, antennas_per_user, channel.streams)
    return (
        f"{aps}, {users}, "
        f"{grid_in_words(channel)}, {modulation.upper()}, {powers}. "
        f"Link: {', '.join(_knowledge(link, estimate_error) + _transmitter(link))}."
    )

"""Small pieces of the sentences that we print."""

from collections.abc import Iterable


def counted(number: float, noun: str) -> str:
    """As in '1 bit' and '2 bits'."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def counted_users(users: int, antennas_per_user: int, streams: int) -> str:
    """As in '3 users', or '3 users with 2 antennas and 1 stream each'."""
    words = counted(users, "user")
    if antennas_per_user > 1:
        words += f" with {antennas_per_user} antennas and {counted(streams, 'stream')} each"
    return words


def counted_aps(antennas: Iterable[int], times: str = "\N{MULTIPLICATION SIGN}") -> str:
    """As in '4 APs x 2 antennas', for each AP's live `antennas`. Those without any are left out."""
    sizes = sorted(filter(None, antennas)) or [0]
    fewest = f"{sizes[0]} to " if sizes[0] < sizes[-1] else ""
    return f"{counted(len(sizes), 'AP')} {times} {fewest}{counted(sizes[-1], 'antenna')}"

"""What the package raises and warns with."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A setting, shape or file is wrong. The command line prints the message and exits with 2."""


class ChannelWarning(UserWarning):
    """A channel can be precoded, but probably is not what its owner meant."""


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest known one, or else all of them."""
    names = list(known)
    close = difflib.get_close_matches(str(word).lower(), names, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(names)}"

"""Small pieces of the sentences that we print."""


def counted(number: float, noun: str) -> str:
    """As in '1 bit' and '2 bits'."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"

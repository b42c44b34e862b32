"""How 3GPP measures the leakage into the neighbouring channels, and what it allows.

The windows are those of a 20 MHz channel whose data fill 18 MHz, and scale with our band.
docs/link.md says which figures we have checked against a specification.
"""

from typing import NamedTuple


class Standard(NamedTuple):
    """A transmitter complies if it meets either limit."""

    title: str
    window: float  # over the data band's width; the same in our channel and in its neighbours
    least_aclr_db: float = 45.0
    most_dbm_per_mhz: float = -32.0  # in a neighbour, for a local-area base station


STANDARDS = {
    "lte": Standard("LTE", 18 / 18),  # TS 36.104, 6.6.2.1
    "nr": Standard("NR", 19.08 / 18),  # TS 38.104, 6.6.3.2
}

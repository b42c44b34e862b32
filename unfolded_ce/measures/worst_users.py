"""How the worst users fare. It takes nothing itself, and shows what two other measures found."""

from unfolded_ce.measures.base import Cells, Kind, Measure, ReceivedSetup, Record, Row
from unfolded_ce.measures.errors import rate_text


class WorstUsers(Measure):
    """The worst user is each setup's own. The 5% rate is the one that 95% of all users exceed."""

    topic = "worst_users"
    keys = {"errors": Kind.COUNT}

    def take(self, setup: ReceivedSetup) -> Record:
        return {}

    def cells(self, row: Row) -> Cells:
        worst = f"{rate_text(row['worst_user_ber'])} ({row['worst_user_errors']})"
        cells = {"Worst user's BER (errors)": worst}
        if "rate" in row:
            cells |= {
                "Mean rate bits": f"{row['rate']:.2f}",
                "5% rate bits": f"{row['rate_5_percent']:.2f}",
            }
        return cells

"""What the largest AP must be sent for the downlink."""

from unfolded_ce.link.converters import Converters
from unfolded_ce.measures.base import Cells, Kind, Measure, Method, ReceivedSetup, Record, Row


class Fronthaul(Measure):
    """A central precoder sends an AP its antennas' samples, and a local one all users' data."""

    topic = "cost"
    keys = {"fronthaul": Kind.FACT}

    def take(self, setup: ReceivedSetup) -> Record:
        channel = setup.received.examples.channel
        if setup.is_local:
            data_bits = channel.users * setup.arrival.payload.bits_per_user
            bits_per_sample = data_bits / channel.subcarriers
        else:
            antennas = int(channel.live_per_ap.max())
            bits_per_sample = antennas * Converters.of(setup.bits, setup.link).sample_bits
        return {"fronthaul": bits_per_sample * setup.sample_rate}

    def columns(self, method: Method) -> Row:
        return {"fronthaul_bit_s": method["fronthaul"]}

    def cells(self, row: Row) -> Cells:
        return {"Fronthaul per AP Gb/s": f"{row['fronthaul_bit_s'] / 1e9:.3g}"}

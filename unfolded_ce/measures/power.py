"""The power that the antennas send."""

import numpy as np

from unfolded_ce.measures.base import Cells, Kind, Measure, Method, ReceivedSetup, Record, Row


class TransmitPower(Measure):
    topic = "cost"
    keys = {"power": Kind.LEVEL, "relative_ap_power": Kind.FACT}

    def take(self, setup: ReceivedSetup) -> Record:
        channel = setup.received.examples.channel
        relative = setup.received.sent.amplitude[0].double().square()
        mean = (relative * channel.live_per_ap).sum() / channel.count(channel.live)
        record: Record = {"power": float(mean) * channel.antenna_power}
        if setup.first:
            record["relative_ap_power"] = relative.tolist()
        return record

    def columns(self, method: Method) -> Row:
        return {"power_w": float(np.mean(method["power"]))}

    def cells(self, row: Row) -> Cells:
        return {"Mean sent mW": f"{1e3 * row['power_w']:.3g}"}

"""Whether every AP may send what it does, by the standard's limits on leakage."""

from collections.abc import Sequence

import numpy as np

from unfolded_ce.measures.base import Cells, Kind, Measure, Method, Record, Row, Trial, decibels

EDGES_WITHIN_DB = 3  # of the ACLR: the edges then make half the leakage or more
SILENT = 1e-12  # of an antenna's full power; what such an AP leaks is rounding


class Compliance(Measure):
    """An AP's margin is the dB by which it meets the easier of the two limits."""

    keys = {
        "aclr_margin": Kind.LEVEL,
        "worst_neighbour_share": Kind.LEVEL,
        "edge_neighbour_share": Kind.FACT,
    }

    def take(self, trial: Trial) -> Record:
        emission, examples = trial.received.emission, trial.received.examples
        transmitter, channel = examples.transmitter, examples.channel
        if emission is None or transmitter is None:
            return {}
        by_ap = emission.bands[0].unflatten(0, (channel.aps, -1)).sum(1)
        bands = by_ap.double().numpy(force=True) + SILENT**2
        own, leaked = bands[:, 0], bands[:, 1:].max(1)
        share = leaked / own
        sending = own > SILENT

        standard = transmitter.standard
        window_mhz = transmitter.band.width * transmitter.bandwidth / 1e6
        dbm_per_mhz = 10 * np.log10(1e3 * leaked * channel.antenna_power / window_mhz)
        by_ratio = -10 * np.log10(share) - standard.least_aclr_db
        by_level = standard.most_dbm_per_mhz - dbm_per_mhz
        return {
            "aclr_margin": float(np.maximum(by_ratio, by_level).min()),
            "worst_neighbour_share": float(share[sending].max() if sending.any() else 1),
            "edge_neighbour_share": 1 / transmitter.edge_aclr(),
        }

    def columns(self, method: Method) -> Row:
        margins = np.array(method["aclr_margin"])
        return {
            "worst_aclr_db": decibels(1 / float(np.mean(method["worst_neighbour_share"]))),
            "aclr_margin_db": float(margins.min()),
            "compliant_setups": int(np.count_nonzero(margins >= 0)),
            "edge_aclr_db": decibels(1 / method["edge_neighbour_share"]),
        }

    def cells(self, row: Row) -> Cells:
        return {
            "Worst AP's ACLR dB": f"{row['worst_aclr_db']:.1f}",
            "Setups that comply": f"{row['compliant_setups']} of {row['setups']}",
            "Least margin dB": f"{row['aclr_margin_db']:.1f}",
        }

    def brief(self, row: Row) -> Cells:
        verdict = "yes" if row["aclr_margin_db"] >= 0 else "no"
        return {"Worst AP": f"{row['worst_aclr_db']:.1f}", "Complies": verdict}

    def remarks(self, rows: Sequence[Row]) -> list[str]:
        limited = [row for row in rows if abs(_over_edges(row)) < EDGES_WITHIN_DB]
        flattered = [row for row in rows if _over_edges(row) >= EDGES_WITHIN_DB]
        remarks = []
        if limited:
            remarks.append(
                f"The edges between OFDM symbols set the ACLR of {_listed(limited)}: on this grid "
                f"they alone allow {limited[0]['edge_aclr_db']:.1f} dB. More subcarriers would "
                "raise it."
            )
        if flattered:
            remarks.append(
                f"The ACLR of {_listed(flattered)} is too high to trust: the edges between "
                f"different OFDM symbols allow {flattered[0]['edge_aclr_db']:.1f} dB. We repeat "
                "one symbol, which hides them if the prefix is about as long. Use more subcarriers."
            )
        return remarks


def _over_edges(row: Row) -> float:
    """The dB by which the ACLR exceeds what the edges between different symbols allow."""
    return row["aclr_db"] - row["edge_aclr_db"]


def _listed(rows: Sequence[Row]) -> str:
    names = list(dict.fromkeys(row["method"] for row in rows))
    return names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more"

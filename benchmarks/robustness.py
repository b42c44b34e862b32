"""The shipped checkpoints on other networks: each one's MSE, and its gain over a baseline.

    python -m benchmarks.robustness [CKPT ...] --out FILE.csv

The baseline of a -v2 or -v3 checkpoint is its predecessor, and on arrays with weak antennas IDE2
too. That of other checkpoints is the paper's algorithm at their iterations, tuned anew for every
scenario on validation setups: the split into rounds, the ridge and the update order. Its power
update never raises the MSE, so maximum power is covered.
"""

import argparse
import math
from pathlib import Path

import torch

import unfolded_ce as uce
from benchmarks.conditioning import KINDS
from benchmarks.predecessors import PREDECESSORS
from unfolded_ce.channel.scenario import Scenario
from unfolded_ce.precoding.baselines.ide2 import Ide2
from unfolded_ce.precoding.power import mean_squared_error
from unfolded_ce.reporting.tables import as_csv, as_text
from unfolded_ce.runtime.disk import write_atomically

COLUMNS = ("aps", "antennas_per_ap", "users", "taps", "antenna_power")
PAPER = (49, 4, 25, 5, 0.05)
ONE_AT_A_TIME = ((1, 4, 16, 100), (1, 8), (2, 45), (1, 16), (2e-5, 1e-3, 1.0))
SCENARIOS = [
    PAPER,
    *((*PAPER[:at], v, *PAPER[at + 1 :]) for at, vs in enumerate(ONE_AT_A_TIME) for v in vs),
    # The corners of the range, with the taps at either end in turn.
    *(
        (aps, antennas, users, (1, 16)[(aps + antennas + users + (power < 1)) % 2], power)
        for aps in (1, 100)
        for antennas in (1, 8)
        for users in (2, 45)
        for power in (2e-5, 1.0)
    ),
    (4, 8, 4, 3, 1.0),
    (9, 2, 6, 8, 0.01),
    (16, 1, 8, 2, 0.2),
    (25, 2, 40, 12, 1.0),
]
ROWS = [dict(zip(COLUMNS, values, strict=True)) for values in SCENARIOS]
ROWS += [{**kind, "snr": snr} for kind in KINDS.values() for snr in (10, 50)]
ROWS += [{"subcarriers": count, "taps": 1} for count in (1, 2, 3, 4)]
ROWS += [{"layout": "uneven", "snr": snr} for snr in (10, 30, 50)]
ROWS += [{"layout": "line-of-sight", "snr": snr} for snr in (10, 30, 50)]
SAMPLES = 256  # subcarriers of all setups together, at least; a single one gives a noisy MSE
RIDGES = {"douglas-rachford": (0.1, 0.3, 0.7, 1.4, 3, 7, 20), "published": (0.05, 0.2)}


def mse_db(precoder, channel, symbols):
    sent = precoder(channel, symbols)
    mse = float(mean_squared_error(channel.apply(sent.waveform), symbols, sent.beta).mean())
    return 10 * math.log10(mse) if math.isfinite(mse) else math.inf


def tuned(network, channel, symbols):
    """The best exact algorithm: the ridge and order at one split, then the split, then again."""
    budget = network.iterations
    splits = [rounds for rounds in (1, 2, 4, 5) if budget % rounds == 0]
    ridges = [(order, factor) for order, factors in RIDGES.items() for factor in factors]
    scores = {}

    def build(rounds, ridge):
        options = {"ridge": ridge[1] * channel.load, "update_order": ridge[0]}
        return uce.power_control(
            network.bits, rounds=rounds, iterations=budget // rounds, **options
        )

    def best(choices):
        for choice in choices:
            if choice not in scores:
                scores[choice] = mse_db(build(*choice), channel, symbols)
        return min(scores, key=scores.get)

    first = 2 if 2 in splits else 1
    _, ridge = best((first, ridge) for ridge in ridges)
    place = ridges.index(ridge)
    near = ridges[max(0, place - 1) : place + 2]
    return build(*best((rounds, ridge) for rounds in splits for ridge in near))


@torch.no_grad()
def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ckpt", nargs="*", default=[*PREDECESSORS])
    parser.add_argument("--setups", type=int, default=16)
    parser.add_argument("--validation-setups", type=int, default=4)
    parser.add_argument("--subcarriers", type=int, default=64)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--first-row", type=int, default=0, help="skip so many scenarios")
    parser.add_argument("--out", type=Path, help="CSV file for all rows")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    rows = []
    for settings in ROWS[arguments.first_row :]:
        scenario = Scenario(**{"subcarriers": arguments.subcarriers, **settings})
        setups = max(arguments.setups, SAMPLES // scenario.subcarriers)
        validation = uce.draw(
            scenario, arguments.validation_setups, arguments.seed, stream="validation"
        )
        test = uce.draw(scenario, setups, arguments.seed)
        row = {name: getattr(scenario, name) for name in ("layout", *COLUMNS, "subcarriers")}
        row["snr"] = settings.get("snr")
        for name in arguments.ckpt:
            network, predecessor = uce.load(name), PREDECESSORS.get(name)
            baseline = uce.load(predecessor) if predecessor else tuned(network, *validation)
            own = mse_db(network, *test)
            row[f"{name} mse_db"] = round(own, 2)
            row[f"{name} gain_db"] = round(mse_db(baseline, *test) - own, 2)
            row[f"{name} over_ide2_db"] = ""
            if scenario.layout == "uneven":
                row[f"{name} over_ide2_db"] = round(mse_db(Ide2(network.bits), *test) - own, 2)
        rows.append(row)
    print(as_text([list(rows[0]), *([str(cell) for cell in row.values()] for row in rows)]))
    print("Worst gain:", {n: min(row[f"{n} gain_db"] for row in rows) for n in arguments.ckpt})
    if arguments.out:
        write_atomically(arguments.out, as_csv(rows))


if __name__ == "__main__":
    main()

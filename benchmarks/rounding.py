"""How near the networks of `python train.py` come to 2bit-ber, and what their parts give.

    python -m benchmarks.rounding seeds --out docs/data/rounding_seeds.csv
    python -m benchmarks.rounding parts --out docs/data/rounding_parts.csv
    python -m benchmarks.rounding systems --out docs/data/rounding_systems.csv

Every network is trained as `train` does it, into a folder under --runs. One that is there already
is used again. All then meet the same test setups, on 64 subcarriers.
"""

import argparse
import multiprocessing
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

import unfolded_ce as uce
from unfolded_ce.measures.curves import curves, gap
from unfolded_ce.reporting.tables import as_csv, as_text

QAM = {"modulation": "16qam"}
PER_USER = {"receiver": "per-user"}
SMALL = {"aps": 16, "users": 8, "side": 200}
SHORT = 250  # steps for each variant, of which there are many


class System(NamedTuple):
    scenario: dict
    powers: tuple  # dBm per antenna, or the SNR in dB; the MSE is read at the last
    settings: dict = {}
    bits: int = 2


SYSTEMS = {
    "qpsk": System({}, (-18, -16, -14, -11, 17)),
    "16qam": System(QAM, (-11, -9, -7, -4, 17), PER_USER),
    "small": System(QAM | SMALL, (-10, -8, -6, -4, -1, 6, 17), PER_USER),
    "60 users": System({"users": 60}, (-14, -12, -10, -6, 17)),
    "16 aps": System({"aps": 16}, (-4, -1, 3, 8, 17)),
    "estimate": System({}, (-17, -14, -11, -6, 17), {"estimate_error": 0.1}),
    "array": System({"layout": "co-located"}, (0, 2, 4, 7, 20)),
    "1bit": System({}, (-15, -13, -11, -8, -4, 17), bits=1),
    "3bit": System({}, (-19, -17, -15, -12, 17), bits=3),
}
# What each variant of the network lacks.
PARTS = {
    "Learned steps alone": "amplitudes rounding scales ridges overshoot",
    "With the first amplitudes": "rounding scales ridges overshoot",
    "With rounding in turn": "scales ridges overshoot",
    "With the users' scales and ridges": "overshoot",
    "The whole network": "nothing",
}


class Variant(uce.RoundingSquid):
    """The network with some `changes`, as in PARTS."""

    def __init__(self, bits=2, changes=""):
        super().__init__(bits, **({"share": 0} if "rounding" in changes else {}))
        self.changes = changes
        if "amplitudes" in changes:
            self.first_amplitudes.register_forward_hook(lambda _, given, rho: rho * 0 + 1)
        self.user_scales.register_forward_hook(self._of_users)
        for stage in self.stages:
            for overshoot in stage.overshoots if "overshoot" in changes else ():
                overshoot.register_forward_hook(lambda _, given, target: given[1])

    def _of_users(self, _, given, factors):
        pairs = zip(("scales", "ridges"), factors, strict=True)
        return tuple(
            torch.ones_like(each) if name in self.changes else each for name, each in pairs
        )


class Run(NamedTuple):
    """A training."""

    system: str
    label: str
    network: str = "rounding"  # as --network takes it, or the changes of a `Variant`
    seed: int = 0
    steps: int | None = None

    def checkpoint(self, runs):
        name = re.sub(r"\W", "-", f"{self.system}-{self.network}-{self.seed}")
        return runs / f"{name}{'' if self.steps is None else f'-{self.steps}'}" / "best.ckpt"

    @property
    def is_variant(self):
        return self.network in PARTS.values()


def train(run, runs):
    folder, system = run.checkpoint(runs).parent, SYSTEMS[run.system]
    if (folder / "learning_curve.png").exists():  # which a run writes last
        return
    network = Variant(system.bits, run.network) if run.is_variant else run.network
    settings = {"bits": system.bits, "seed": run.seed, **system.settings}
    settings |= {} if run.steps is None else {"steps": run.steps}
    settings |= {"validate_every": SHORT // 2} if run.is_variant else {}
    if run.is_variant:  # so that all learn on their own system alone
        settings["variety"], settings["power_range"] = 0, "waterfall"
    uce.train(network, system.scenario, out=folder, overwrite=True, progress=False, **settings)


def compared(name, runs, arguments, others):
    """The crossings of one system, with each one's gap to the first of the `others`."""
    system = SYSTEMS[name]
    best = f"{min(system.bits, 2)}bit-ber"  # there is none for 3 bits
    precoders = {best: best, **others}
    for run in runs:
        own = {"network": Variant} if run.is_variant else {}
        precoders[run.label] = uce.load(run.checkpoint(arguments.runs), **own)
    settings = {"setups": arguments.setups, "batch": 10, "workers": None, **system.settings}
    settings |= {"baselines": False, "bound": False, "tuned": False, "progress": False}
    scenario = uce.Scenario(**system.scenario, subcarriers=64, occupied=38)
    results = uce.ber_study(precoders, scenario, powers=system.powers, **settings)
    by_label = {curve.method["label"]: curve for curve in curves(results.data["points"])}
    highest = {row["method"]: row for row in results.rows}
    for row in (row for row in results.crossings if row["method"] in precoders):
        label, target = row["method"], row["target_ber"]
        behind = gap(by_label[label], by_label[next(iter(precoders))], target)
        yield {
            "system": name,
            **{key: row[key] for key in ("method", "target_ber", "verdict", "power_db", "setups")},
            **dict(zip(("behind_db", "behind_db_low", "behind_db_high"), behind, strict=True)),
            "lowest_ber": row["lowest_ber"],
            **{f"top_{key}": highest[label][key] for key in ("mse_db", "errors", "bits")},
        }


def bare(system="qpsk"):
    """The two-minute trainings of both networks, for the bits of this `system`."""
    bits = SYSTEMS[system].bits
    command = "python train.py" if bits == 2 else f"python train.py --bits {bits}"
    return [Run(system, command), Run(system, f"{command} --network messages", "messages")]


SHIPPED = {name: name for name in ("2bit-rounding", "2bit-messages")}
# Whether it is the training or the network that limits a run for one system.
LIMITS = [
    Run("small", "Untrained", steps=0),
    Run("small", "Four times the steps", steps=2240),
    Run("small", "Twice the stages", "rounding@stages=14,share=0.13"),
]
# For each study and system: the trainings, and the other precoders.
STUDIES = {
    "seeds": {
        "small": ([*LIMITS, bare()[0], *(Run("small", f"Seed {n}", seed=n) for n in range(8))], {})
    },
    "parts": {
        system: (
            [
                *(Run(system, label, changes, steps=SHORT) for label, changes in PARTS.items()),
                Run(system, "The whole network, untrained", steps=0),
            ],
            {},
        )
        for system in ("qpsk", "small")
    },
    "systems": {
        name: (bare(), SHIPPED) if system.bits == 2 else (bare(name), {})
        for name, system in SYSTEMS.items()
    },
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--setups", type=int, default=100)
    parser.add_argument("--runs", type=Path, default=Path("runs/rounding"))
    parser.add_argument("--out", type=Path, help="CSV file")
    arguments = parser.parse_args()
    study = STUDIES[arguments.study]
    every = dict.fromkeys(run for runs, _ in study.values() for run in runs)
    with multiprocessing.get_context("spawn").Pool() as pool:
        pool.starmap(train, [(run, arguments.runs) for run in every], chunksize=1)

    rows = []
    for name, (runs, others) in study.items():
        rows += compared(name, runs, arguments, others)
    shown = [
        [f"{v:.3g}" if isinstance(v, float | np.floating) else str(v) for v in row.values()]
        for row in rows
    ]
    print(as_text([[*rows[0]], *shown]))
    if arguments.out:
        arguments.out.write_text(as_csv(rows), "utf-8")


if __name__ == "__main__":
    main()

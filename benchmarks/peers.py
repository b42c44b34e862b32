"""Tunes the peers on validation setups, one number at a time from their defaults.

    python -m benchmarks.peers [--passes 2]

The score is the mean MSE in dB of the paper's scenario and of two flat arrays. With no passes it
prints only how the defaults do.
"""

import argparse
import itertools
from dataclasses import fields, replace

import torch

import unfolded_ce as uce
from benchmarks.robustness import mse_db
from unfolded_ce.precoding.baselines.peer import Peer
from unfolded_ce.precoding.catalogue import METHODS

FLAT = {"layout": "co-located", "taps": 1, "subcarriers": 1, "occupied": 1}
PROBLEMS = [
    (uce.Scenario(subcarriers=40), 40),
    (uce.Scenario(**FLAT, antennas_per_ap=64, snr=12), 200),
    (uce.Scenario(**FLAT, antennas_per_ap=128, snr=20, modulation="16qam"), 200),
]


def tuned(values, score, passes):
    """Moves each of the `values` up or down for as long as that gains 0.02 dB."""
    best = score(values)
    for turn, name in itertools.product(range(passes), values):
        factor = (1.2 if name in ("step", "loudness") else 1.6) ** 0.6**turn
        for change in (factor, 1 / factor):
            while True:
                trial = {**values, name: float(f"{values[name] * change:.3g}")}
                if not (found := score(trial)) < best - 0.02:
                    break
                values, best = trial, found
    return values


@torch.no_grad()
def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("peers", nargs="*", default=["ide2", "c2po", "qcm"])
    parser.add_argument("--passes", type=int, default=2)
    parser.add_argument("--bits", type=int, default=2)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    paper, *flat = (uce.draw(*problem, stream="validation") for problem in PROBLEMS)

    def with_ours(peer):
        return mse_db(replace(peer, amplitudes="ours"), *paper)

    def scores(peer):
        return [mse_db(peer, *paper), with_ours(peer), *(mse_db(peer, *each) for each in flat)]

    def with_own_numbers(peer):
        own = dict([*vars(peer).items()][len(fields(Peer)) :])
        own = tuned(own, lambda trial: sum(scores(replace(peer, **trial))) / 4, arguments.passes)
        return replace(peer, **own)

    def with_rule(peer):
        def ruled(values):
            return replace(peer, rule=tuple(values.values()))

        rule = dict(zip(("distortion", "demand", "loudness", "level"), peer.rule, strict=True))
        return ruled(tuned(rule, lambda trial: with_ours(ruled(trial)), arguments.passes))

    for name in arguments.peers:
        peer = with_rule(with_own_numbers(METHODS[name].build({"bits": arguments.bits})))
        shown = ", ".join(f"{score:.2f}" for score in scores(peer))
        print(f"{peer}\n  full power, our amplitudes, 64 and 128 antennas: {shown}", flush=True)


if __name__ == "__main__":
    main()

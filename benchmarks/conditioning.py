"""The MSE against the SNR on ill-conditioned channels of one array.

    python -m benchmarks.conditioning [--channels FILE.npz]

The SNR is an antenna's power over the noise, with each user's gain about 1 in all. "Best" is the
least MSE at the highest SNR of the predecessor's waveforms, whatever noise they were made for.
"""

import argparse

import numpy as np
import torch

import unfolded_ce as uce
from benchmarks.predecessors import PREDECESSORS
from unfolded_ce.precoding.loss import expected_mse
from unfolded_ce.reporting.tables import as_text

SNRS = range(0, 71, 10)
KINDS = {
    "square": {"layout": "co-located", "users": 12, "antennas_per_ap": 12, "taps": 1},
    "near-far": {"layout": "near-far", "taps": 2},
    "clustered": {"layout": "clustered", "taps": 1},
}


def generated(kind, setups):
    """Taps [setups, taps, users, antennas]."""
    scenario = uce.Scenario(**KINDS[kind], subcarriers=64, snr=0)
    return uce.draw(scenario, setups, dtype=torch.float64)[0].coefficients.numpy()


def worst_rise(curve):
    """The most by which the MSE exceeds what it was at any lower SNR."""
    return float(np.max(curve - np.minimum.accumulate(curve)))


@torch.no_grad()
def curves(name, taps):
    """The MSE in dB at each SNR of a checkpoint and of its predecessor, and the latter's best."""
    setups, _, users, antennas = taps.shape
    like, symbols = uce.draw(uce.Scenario(aps=1, users=users, subcarriers=64), setups)
    grid = {"occupied": like.occupied, "subcarriers": 64, "antennas_per_ap": antennas}
    channels = [
        uce.channel_from_taps(taps, **grid, noise_power=10 ** (-snr / 10), antenna_power=1)
        for snr in SNRS
    ]

    def decibels(channel, waveform):
        sent = uce.Precoded.of(channel, symbols, waveform)
        return float(10 * expected_mse(channel, symbols, sent).mean().log10())

    networks = uce.load(name), uce.load(PREDECESSORS[name])
    new, old = (
        [network(channel, symbols).waveform for channel in channels] for network in networks
    )
    best = min(decibels(channels[-1], waveform) for waveform in old)
    return *(np.array([*map(decibels, channels, sent)]) for sent in (new, old)), best


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ckpt", nargs="*", default=[*PREDECESSORS])
    parser.add_argument("--channels", help="taps of one array under each name, in place of ours")
    parser.add_argument("--setups", type=int, default=32)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    kinds = {kind: generated(kind, arguments.setups) for kind in KINDS}
    header = ["Channel", "Checkpoint", *(f"{snr} dB" for snr in SNRS), "Worst rise"]
    table = [[*header, "Most behind predecessor", "Predecessor's rise", "Predecessor's best"]]
    for kind, taps in (np.load(arguments.channels) if arguments.channels else kinds).items():
        for name in arguments.ckpt:
            new, old, best = curves(name, taps)
            figures = *new, worst_rise(new), max(new - old), worst_rise(old), best
            table.append([kind, name, *(f"{value:.2f}" for value in figures)])
    print(as_text(table))


if __name__ == "__main__":
    main()

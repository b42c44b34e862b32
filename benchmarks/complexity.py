"""Complex multiplications by formula and as counted, for the table in benchmarks/README.md.

    python -m benchmarks.complexity

It counts matrix products, factorisations and FFTs, and leaves out the work on single samples.
Four real multiplications count as one complex one.
"""

import math

import torch

import unfolded_ce as uce
from unfolded_ce.channel.blocks import best_hop
from unfolded_ce.measures.operations import MultiplicationCounter
from unfolded_ce.reporting.tables import as_text


def fft(size):
    return size / 2 * math.log2(size)


def linear(channel, symbols):
    """The Wiener filter, as `hold` would give it: a function for later symbols."""
    inverse = uce.RidgeInverse(channel, channel.load)
    channel.adjoint(inverse(symbols))
    return lambda later: channel.adjoint(inverse(later))


def holders():
    return {
        "Linear precoding": linear,
        "The paper's algorithm": uce.power_control().hold,
        "Unfolded SQUID": uce.load("2bit").hold,
        "Expectation propagation": uce.load("2bit-ber@tiers=1,search=false").hold,
    }


@torch.no_grad()
def counted(hold, scenario):
    """For a channel with its first OFDM symbol, and for each later symbol."""
    channel, symbols = uce.draw(scenario, 1)
    with MultiplicationCounter() as first:
        held = hold(channel, symbols)
    with MultiplicationCounter() as later:
        held(symbols)
    return first.total, later.total


def formulas(scenario):
    """The same two numbers for each method, in the symbols of the docs."""
    K, M, L, T = scenario.users, scenario.antennas, scenario.aps, scenario.taps
    S, I = scenario.subcarriers, scenario.occupied_count  # noqa: E741
    G = 10 * (T - 1) * I / S  # groups of bins
    F = fft(S)
    P = T * K * M * S + K * F  # a product with the channel
    if H := best_hop(S, T, K):  # the same in blocks of H samples
        N = H + T - 1
        P = N / H * S * (K * M + H * M + N * K) + K * F
    D = (T * K) ** 2 * M + (2 * T - 1) * I * K**2 + 7 / 6 * I * K**3  # a factorisation
    U = M * F + T * K * M * I + L**2 * K * I / 2  # a power update
    Q = 2 * P + I * K**2  # an iteration of SQUID
    E = 3 * K * M * I + 2 * M * F + 2 * I * K**2  # one of expectation propagation
    Z = (G + 6) * K**2 * M + 5 / 3 * G * K**3  # and its factorisation
    return {
        "Linear precoding": (D + P + I * K**2, P + I * K**2),
        "The paper's algorithm": (10 * (D + U + 20 * Q), 20 * Q),
        "Unfolded SQUID": (4 * (D + U + 5 * Q), 20 * Q),
        "Expectation propagation": (20 * (E + Z) + U + 2 * P + 2 * Z, 20 * E + P),
    }


def main():
    scenario = uce.Scenario()
    table = [["Millions", "First symbol", "Counted", "Later symbol", "Counted"]]
    for name, hold in holders().items():
        pairs = zip(formulas(scenario)[name], counted(hold, scenario), strict=True)
        table.append([name, *(f"{value / 1e6:,.0f}" for pair in pairs for value in pair)])
    for name in ("2bit-rounding", "2bit-ber", "2bit-v3"):
        first, later = counted(uce.load(name).hold, scenario)
        table.append([f"{name}, as shipped", "", f"{first / 1e6:,.0f}", "", f"{later / 1e6:,.0f}"])
    print(as_text(table))


if __name__ == "__main__":
    main()

"""The power at which a channel comes near the error rates that people ask for."""

import math

import numpy as np

from unfolded_ce.channel.operators import Channel
from unfolded_ce.signal.modulation import NEEDED_SNR_DB

WIDEST_DB = 150  # no drawn channel is that far from the SNR that it needs


def factor_to_crossing(channel: Channel, modulation: str) -> float:
    """On the power of one setup, so that a Wiener filter has about a BER of 1e-3.

    That filter is unquantised, and may share out the total power freely. A real precoder needs
    a few dB more, and more still in a cell-free network.
    """
    response = channel.response(slice(1))[0, 0].numpy()
    power_per_user = 1 / float(channel.live_load)
    snrs = np.linalg.svd(response, compute_uv=False) ** 2 * power_per_user
    wanted = 1 / (1 + 10 ** (NEEDED_SNR_DB[modulation] / 10))

    decibels = np.arange(WIDEST_DB, -WIDEST_DB, -0.5)
    mse = np.mean(1 / (1 + np.outer(10 ** (decibels / 10), snrs)), -1)
    if mse[0] > wanted:  # some users cannot be told apart
        return 1.0
    return math.pow(10, np.interp(math.log(wanted), np.log(mse), decibels) / 10)

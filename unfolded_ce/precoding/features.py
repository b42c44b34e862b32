"""What the learned steps may know of a channel.

Nothing here depends on the order of APs or users, and no shape depends on their number. The
constants are part of checkpoint format 1: trained weights mean nothing under others.
"""

import math

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel

CONDITIONS = ("load", "snr", "imbalance", "reach", "load^2", "snr^2", "load*snr")
AP_FEATURES = 5


def centred_log(values: Tensor) -> Tensor:
    """Logarithms less their mean along the last axis. Zeros count as 1e-6 of the largest."""
    largest = values.detach().amax(-1, keepdim=True)
    logs = (values / torch.where(largest > 1e-30, largest, 1) + 1e-6).log()
    return logs - logs.mean(-1, keepdim=True)


def conditions(channel: Channel) -> Tensor:
    """[B, 7] the link budget, in [-1, 1] and near 0 in the paper's scenario."""
    gains = channel.ap_gains  # [B, K, L]
    total = 1 + gains.sum(-1)
    snr = torch.tanh((-(1 / total).mean(-1).log() - 8) / 6)  # led by the weakest users
    load = torch.full_like(snr, math.tanh(math.log(channel.load / 0.0765) / 3))
    imbalance = torch.tanh(centred_log(gains.sum(1)).abs().mean(-1) - 1.3)
    concentration = (gains / total[..., None]).square().sum(-1).mean(-1) + 1e-3
    reach = torch.tanh((channel.antennas_per_ap / concentration / 8).log() / 2)  # antennas a user
    return torch.stack([load, snr, imbalance, reach, load**2, snr**2, load * snr], -1)


def ap_features(channel: Channel, log_amplitude: Tensor) -> Tensor:
    """[B, L, 5] each AP's part in serving the users at these amplitudes, against other APs'."""
    power = torch.exp(2 * log_amplitude)
    heard = channel.ap_gains * power[:, None]
    total = 1 + heard.sum(-1, keepdim=True)
    share = heard / total
    demand = (channel.ap_gains / total / total).sum(1)  # its power under channel inversion
    features = torch.stack([power, heard.sum(1), share.sum(1), share.amax(1), demand], 1)
    return centred_log(features).mT / 2

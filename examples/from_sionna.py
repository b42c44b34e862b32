"""3GPP urban micro channels from Sionna, saved for unfolded-ce. Needs `pip install sionna-no-rt`.

python examples/from_sionna.py umi.npz 60
unfolded-ce evaluate --ckpt 2bit --channels umi.npz
"""

import sys

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel.tr38901 import PanelArray, UMi

import unfolded_ce as uce

CARRIER, BANDWIDTH, SIDE, USERS = 3.5e9, 7.68e6, 200.0, 8
path, setups = sys.argv[1], int(sys.argv[2])
config.seed = seed = int(sys.argv[3]) if len(sys.argv) > 3 else 0
rng = np.random.default_rng(seed)

user_array, ap_array = (PanelArray(1, n, "single", "V", "omni", CARRIER) for n in (1, 4))
model = UMi(CARRIER, "low", user_array, ap_array, "downlink")
grid = (np.arange(3) + 0.5) * SIDE / 3
aps = np.tile([[x, y, 10.0] for x in grid for y in grid], (setups, 1, 1))
users = rng.uniform([0, 0, 1.5], [SIDE, SIDE, 1.5], (setups, USERS, 3))
aps, users = (torch.tensor(positions, dtype=torch.float32) for positions in (aps, users))
still, outdoors = torch.zeros_like(users), torch.zeros(setups, USERS, dtype=torch.bool)
model.set_topology(users, aps, still, torch.zeros_like(aps), still, outdoors)
a, tau = model(1, BANDWIDTH)

np.savez(
    path,
    taps=uce.taps_from_sionna(a, tau, BANDWIDTH, last_lag=17),  # 24 taps; drops echoes after 2 us
    occupied=np.r_[1:151, 362:512],
    subcarriers=512,
    antennas_per_ap=4,
    noise_power=BANDWIDTH * 10 ** ((-204 + 5) / 10),
    antenna_power=0.05,
)

"""Give 2bit-v2 a learned denoiser, train it, and compare it with the shipped one.

python examples/learned_denoiser.py
"""

import torch
from torch import nn

import unfolded_ce as uce


class Denoiser(nn.Module):
    """The posterior mean, with a sharpness and a size for each antenna. It starts as just that."""

    def __init__(self, hidden=4):
        super().__init__()
        self.hidden, self.output = nn.Linear(1, hidden), nn.Linear(hidden, 2)
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def forward(self, field, bits):
        """Both the field and its mean are complex [setups, antennas, subcarriers]."""
        strength = torch.view_as_real(field).abs().mean((-2, -1))[..., None]
        logs = self.output(torch.tanh(self.hidden(strength.log1p())))
        sharpness, size = (0.3 * logs).exp().split(1, -1)
        return size * uce.posterior_mean(sharpness * field, bits)


def trained(scenario, iterations=6, steps=50, **settings):
    """At fewer iterations than it was trained for, 2bit-v2 leaves a denoiser more to do."""
    torch.manual_seed(0)
    network = uce.load("2bit-v2", iterations=iterations, denoiser=Denoiser())
    network.controller.requires_grad_(False)  # so that any gain is the denoiser's
    return uce.train(network, scenario, steps=steps, learning_rate=0.03, **settings).network


if __name__ == "__main__":
    scenario = uce.Scenario(aps=16, users=8, side=200, taps=1, subcarriers=64)
    trained(scenario, out="runs/denoiser", overwrite=True)
    again = uce.load("runs/denoiser/best.ckpt", denoiser=Denoiser())  # a file holds no code
    networks = {"Posterior mean": "2bit-v2@iterations=6", "Learned denoiser": again}
    print(uce.evaluate(networks, scenario, setups=100, baselines=False))

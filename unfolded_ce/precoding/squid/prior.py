"""The learned starting amplitudes."""

import torch
from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.precoding.amplitudes import median_of_live, strongest_at_one
from unfolded_ce.precoding.squid.conditions import AP_FEATURES, CONDITIONS, ap_features

HIDDEN = 12
PASSES = 2


class PowerPrior(nn.Module):
    """Turns strong APs down: rho = (1 + c f)^(-e/2), with f an AP's gain over the median.

    One small network, shared by all APs, then corrects log rho from each AP's features. Its
    output starts at zero. The largest amplitude is 1.
    """

    takes_weights_per_setup = True

    def __init__(self) -> None:
        super().__init__()
        # A fixed start, so that building a network leaves torch's random state alone.
        start = torch.Generator().manual_seed(0)
        inputs = AP_FEATURES + len(CONDITIONS)
        weight = torch.randn(inputs, HIDDEN, generator=start, dtype=torch.float32) / 3
        self.hidden_weight = nn.Parameter(weight)
        self.hidden_bias = nn.Parameter(weight.new_zeros(HIDDEN))
        self.output_weight = nn.Parameter(weight.new_zeros(HIDDEN))

    def forward(self, channel: Channel, budget: Tensor, knee: Tensor, exponent: Tensor) -> Tensor:
        """[B, L] amplitudes, for the `conditions` [B, C], c and e [B, 1]."""
        gain = channel.ap_gains.sum(1)
        typical = median_of_live(channel, gain, lower=True)
        logs = -exponent / 2 * torch.log1p(knee * gain / typical.clamp_min(1e-30))
        logs = strongest_at_one(channel, logs)
        shared = budget[:, None].expand(-1, channel.aps, -1)
        # In training the weights have a first axis more, with a copy for each setup.
        weight, bias = self.hidden_weight.to(gain), self.hidden_bias.to(gain)[..., None, :]
        output = self.output_weight.to(gain)[..., None]
        for _ in range(PASSES):
            hidden = torch.tanh(torch.cat([ap_features(channel, logs), shared], -1) @ weight + bias)
            logs = logs + (0.1 * hidden @ output)[..., 0]
            logs = strongest_at_one(channel, logs)
        return logs.exp()

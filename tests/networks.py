"""Networks and a loss as users might write them."""

import torch
from torch import nn

import unfolded_ce as uce


class Bare(nn.Module):
    """Keeps no bits, returns a waveform, and has random and unused weights."""

    def __init__(self, bits):
        super().__init__()
        self.round = lambda signal: uce.quantise(signal, bits)
        self.ridge = nn.Linear(1, 1)
        self.unused = nn.Parameter(torch.zeros(2))

    def forward(self, channel, symbols):
        ridge = self.ridge(channel.ap_gains.mean((1, 2))[:, None].log()).exp()[:, 0]
        return self.round(channel.adjoint(uce.RidgeInverse(channel, ridge)(symbols)))


class Noisy(Bare):
    def forward(self, channel, symbols):
        return super().forward(channel, symbols + 0.1 * torch.randn_like(symbols))


class Layered(nn.Module):
    """The paper's algorithm, from the public layers."""

    def __init__(self, bits):
        super().__init__()
        self.bits = bits
        self.layers = nn.ModuleList(uce.SquidLayer() for _ in range(3))
        self.power = uce.PowerUpdate(bits)

    def forward(self, channel, symbols, dither=0.0):
        amplitude = torch.ones_like(channel.ap_gains[:, 0])
        for _ in range(2):
            problem, state = uce.Squid(channel.scaled(amplitude), 0.3, self.bits), None
            for layer in self.layers:
                state = layer(problem, symbols, state)
            amplitude = self.power(channel, symbols, state.relaxed, amplitude, dither)
        return uce.send(channel, symbols, state.relaxed, amplitude, self.bits, dither)


class Cheating(Layered):
    def forward(self, channel, symbols, dither=0.0):
        return super().forward(channel, symbols, dither).waveform


class Loud(Bare):
    def forward(self, channel, symbols):
        return 2 * super().forward(channel, symbols)


class Broken(Bare):
    def forward(self, channel, symbols):
        return 1 / 0


class Detached(Bare):
    def forward(self, channel, symbols):
        return super().forward(channel, symbols).detach()


class Fixed(nn.Module):
    def __init__(self, bits):
        super().__init__()


def thrifty(channel, symbols, sent):
    return sent.amplitude.square().mean(-1)


class Rounded(nn.Module):
    """Passes a gradient of zero, draws random numbers, and starts with a wrong phase."""

    def __init__(self, bits):
        super().__init__()
        self.bits, self.phase = bits, nn.Parameter(torch.tensor(0.8))
        self.unused = nn.Parameter(torch.zeros(2, dtype=torch.complex64))

    def forward(self, channel, symbols):
        turned = symbols * (1j * self.phase).exp() + 0.01 * torch.randn_like(symbols)
        parts = torch.view_as_real(channel.adjoint(uce.RidgeInverse(channel, 1.0)(turned)))
        return torch.view_as_complex(parts.sign() * 0.5**0.5)


class Deep(nn.Module):
    """Its layers share their weights, so these do not show the depth."""

    def __init__(self, bits=2, layers=2, ridge=0.3):
        super().__init__()
        self.bits, self.layers, self.layer = bits, layers, uce.SquidLayer()
        self.problem = lambda channel: uce.Squid(channel, ridge, bits)

    def forward(self, channel, symbols):
        problem, state = self.problem(channel), None
        for _ in range(self.layers):
            state = self.layer(problem, symbols, state)
        return uce.quantise(state.relaxed, self.bits)


class Same(uce.Propagation):
    pass


class Sharper(nn.Module):
    """A denoiser."""

    def __init__(self):
        super().__init__()
        self.log_gain = nn.Parameter(torch.zeros(()))

    def forward(self, field, bits):
        return uce.posterior_mean(self.log_gain.exp() * field, bits)


class Damped(nn.Module):
    """A controller, whose memory starts too short."""

    def __init__(self):
        super().__init__()
        self.memory = nn.Parameter(torch.zeros(()))

    def forward(self, progress, estimate, state):
        return uce.PropagationSteps(memory=self.memory, onsager=0.7)

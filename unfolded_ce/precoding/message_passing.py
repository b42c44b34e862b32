"""A precoder for large networks: users and antennas pass messages, and nothing is factorised.

It is generalised approximate message passing (Rangan, 2011), which Mezghani and Heath brought to
phase-only converters (arXiv 2012.00259), with momentum, the APs' amplitudes and learned steps.

This file uses only public names. Copy it, change it, and train it with --network FILE.py:Class.
"""

import math
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

import unfolded_ce as uce

CONDITIONS = ("surplus", "load", "order", "error")
# These four scale the inputs to about 1 in the paper's system, near a BER of 1e-3.
PAPERS_LOAD, QPSK_SNR = 0.0765, 9.5
AMPLE_GAIN = 5.3  # of a user, over the SNR that it needs; the APs turn down beyond it
USUAL_LOUDNESS = 60
LEAST_VARIANCE = 0.02  # an antenna whose samples have all settled may still flip some
ENOUGH_SAMPLES = 128  # for a mean that only chooses steps. All of them cost a tenth of the time
RESTING = 4  # iterations at the end, in which the samples settle at fixed amplitudes
# The share of the gradient that passes back through each iteration's samples. The whole
# gradient is chaotic: with it, 16QAM lost 2 dB and a heavy load had a floor.
PASSED_BACK = 0.4


def log(values: Tensor) -> Tensor:
    """An input of the small networks, which stays moderate whatever the system."""
    return torch.log(values + 1e-4).clamp_max(10) / 3


def mean_product(first: Tensor, second: Tensor) -> Tensor:
    """[setups, n] about the mean of Re(conj(first) second) for parts [setups, samples, n, 2]."""
    stride = max(1, first.shape[1] // ENOUGH_SAMPLES)
    return (first[:, ::stride] * second[:, ::stride]).mean(1).sum(-1)


def power(values: Tensor) -> Tensor:
    """[setups, users] the mean square of `values` [setups, users, occupied]."""
    parts = torch.view_as_real(values.mT)
    return mean_product(parts, parts)


def on_parts(values: Tensor) -> Tensor:
    """A value for each antenna, as a factor on parts [setups, samples, antennas, 2]."""
    return torch.stack([values, values], -1)[:, None]


def weighted(values: Tensor, weights: Tensor) -> Tensor:
    """`values @ weights`, but in the values' precision even under autocast."""
    return (values[..., None] * weights.to(values).unsqueeze(-3)).sum(-2)


class Shared(nn.Module):
    """A small network that all users, or all antennas, share. It shifts their steps."""

    takes_weights_per_setup = True

    def __init__(self, inputs: int, steps: int, hidden: int = 16) -> None:
        super().__init__()
        # The same draw every time, so that a run's seed reproduces it from a built network too.
        normal = np.random.default_rng(steps).normal(size=(inputs + len(CONDITIONS) + 2, hidden))
        drawn = torch.tensor(normal, dtype=torch.float32)
        self.first = nn.Parameter(drawn[:inputs] / inputs**0.5)
        self.of_context = nn.Parameter(drawn[inputs:] / 3)
        self.second = nn.Parameter(torch.zeros(hidden, steps))

    def forward(self, inputs: list[Tensor], conditions: Tensor, progress: float) -> Tensor:
        """[setups, n, steps] for `inputs` that are each [setups, n]."""
        ones = torch.ones_like(conditions[:, :1])
        context = torch.cat([conditions, progress * ones, ones], -1)[:, None]
        own = weighted(torch.stack(inputs, -1).detach(), self.first)
        return weighted(torch.tanh(own + weighted(context, self.of_context)), self.second)


class Layer(nn.Module):
    """The steps of the iteration at this `progress` from 0 to 1. Beyond the bounds it swings."""

    def __init__(self, progress: float) -> None:
        super().__init__()
        self.of_antennas = uce.BoundedSteps(
            CONDITIONS,
            keep=(0.5, 0.9 + 0.35 * progress, 1.8),  # above 1 it hardens the samples
            gain=(0.2, 1, 4),
            own=(0, 0.5, 1.5),
            louder=(-0.15, 0, 0.15),
        )
        self.of_users = uce.BoundedSteps(
            CONDITIONS,
            slack=(0, 0.24, 3),
            rate=(0, 0.78, 1.4),
            memory=(0, 0.66, 0.9),
            softness=(0.02, 0.3, 1.5),
            higher=(-0.08, 0, 0.08),
        )


class MessagePassing(nn.Module):
    """`iterations` in which the users price what they miss, and the antennas follow the prices.

    Each takes one product with the channel and one with its adjoint, so the time goes as users
    times antennas. Two small networks adapt the steps to each user and each antenna.

    A call maps a channel and symbols [setups, users, occupied] to a noise-normalised `Precoded`.
    """

    abilities = uce.Abilities(
        holds_power=True, heeds_estimate_error=True, takes_weights_per_setup=True
    )
    # Chosen on validation setups. The damped gradient is biased, so twice the steps or twice the
    # batch overshoot, and 16QAM then loses 1 dB or more. To train longer, go on by evolution.
    recipe = uce.Recipe("messages", power_range={"variety": 0.6, "mix": "loads"}).changed(
        "messages",
        loss="ber",
        steps=900,
        learning_rate=0.005,
        gradient_clip=0.1,
        dither=1.5,
        short_grid=20,
    )

    def __init__(self, bits: float = 2, iterations: int = 14) -> None:
        super().__init__()
        if not 2 <= iterations <= 200:
            raise uce.InputError("iterations must be 2 to 200")
        self.bits, self.iterations = bits, iterations
        self.first = uce.BoundedSteps(
            CONDITIONS,
            knee=(0, 1, 8),
            level=(0, 1.2, 4),
            of_gain=(0, 0.3, 0.9),
            of_power=(0.1, 0.55, 1),
        )
        self.layers = nn.ModuleList(Layer(n / (iterations - 1)) for n in range(iterations))
        self.for_antennas, self.for_users = Shared(5, 4), Shared(5, 5)

    def start(self, channel: uce.Channel, leeway: uce.Leeway) -> tuple[Tensor, ...]:
        """The conditions, the noise to allow for, the APs' amplitudes and the users' levels.

        That noise grows with the power once the power is ample, so the loop then stays as it is.
        """
        load, needed = channel.live_load[:, None] / PAPERS_LOAD, leeway.needed_snr
        ample, gains = AMPLE_GAIN * needed * load, channel.ap_gains.sum(-1)
        typical = (gains + 1e-6 * gains.mean(-1, True) + 1e-20).log().mean(-1, True).exp()
        typical = typical / 4  # which is about what the APs' amplitudes leave of it
        unknown = leeway.error[:, None] * typical
        noise = 1 + typical / ample + unknown
        order = torch.full_like(load, math.log(needed / QPSK_SNR) / 2)
        conditions = torch.cat([1 - 1 / noise, 2 * log(load), order, unknown / noise], -1)
        steps = {name: step[:, None] for name, step in self.first(conditions).items()}

        as_all_antennas = channel.count(channel.live)[:, None] / channel.live_per_ap
        loudness = channel.ap_gains.mean(1) * as_all_antennas / (noise * ample * steps["knee"])
        amplitude = 1 / (1 + (loudness + 1e-12).sqrt())

        gains = (channel.ap_gains * amplitude[:, None] ** 2).sum(-1)
        logs = (gains / (noise * needed * load) + 1e-6).log()
        mean = logs.mean(-1, keepdim=True)
        logs = steps["of_power"] * mean + steps["of_gain"] * (logs - mean)
        # With inner points the samples saturate later, so they must be asked for more.
        level = steps["level"] * needed**0.5 * (logs / 2 + 0.3 * torch.tanh(2 * order)).exp()
        return conditions, noise, amplitude, leeway.levels(level)

    def forward(
        self, channel: uce.Channel, symbols: Tensor, dither: float = 0.0, held: Tensor | None = None
    ) -> uce.Precoded:
        """With a `dither`, as in training, the last rounding counts as noise.

        The APs' amplitudes stay at those that are `held`.
        """
        leeway = uce.Leeway.of(channel, symbols)
        unit = leeway.at_unit_power(symbols).mT.contiguous().mT  # stored as the products are
        conditions, noise, amplitude, level = self.start(channel, leeway)
        amplitude = amplitude if held is None else held
        gains, needed = channel.gains() / noise[..., None], leeway.needed_snr
        antennas_per_user = channel.count(channel.live)[:, None] / channel.users
        loudness = gains.sum(1) * antennas_per_user**2 / (needed * USUAL_LOUDNESS)
        occupied = len(channel.occupied) / channel.subcarriers

        price, rho = torch.zeros_like(unit), channel.per_antenna(amplitude)
        field = x = gains.new_zeros(channel.setups, channel.subcarriers, channel.antennas, 2)
        variance, precision, pull = (torch.full_like(rho, first) for first in (1, 0, 0))
        for number, layer in enumerate(cast(list[Layer], self.layers)):
            context = conditions, number / (self.iterations - 1)

            # The antennas choose their steps, and each AP moves its amplitude.
            inputs = [*map(log, (variance, rho, precision)), pull.asinh(), log(loudness * rho**2)]
            steps = layer.of_antennas(conditions, self.for_antennas(inputs, *context))
            if held is None and number < self.iterations - RESTING:
                amplitude = (amplitude * channel.mean_per_ap(steps["louder"]).exp()).clamp_max(1)
            rho = channel.per_antenna(amplitude)
            scaled, heard = rho * noise.rsqrt(), gains * rho[:, None] ** 2

            # Each user prices what it misses, by how far its signal can still be moved.
            missed = level[..., None] * unit
            if number:
                missed = missed - channel.apply(torch.view_as_complex(x * on_parts(scaled)).mT)
            wrong, energy = power(leeway.harmful(missed)), level**2
            spread = (heard * (steps["gain"] * (variance + LEAST_VARIANCE))[:, None]).sum(-1)
            ratios = [spread / energy, wrong / energy, energy / needed, power(price) * energy]
            inputs = [*map(log, ratios), log(spread / (heard.sum(-1) + 1e-12))]
            user = layer.of_users(conditions, self.for_users(inputs, *context))
            slack = user["slack"] * (1 + 0.01 * energy)
            weight = 1 / (spread + slack + 0.1 * wrong)  # a user who is far off moves gently
            memory = user["memory"] * spread / (spread + slack)
            price = missed * (user["rate"] * weight)[..., None] + price * memory[..., None]
            price = leeway.harmful(price, user["softness"] * weight.sqrt())
            level = leeway.levels(level * user["higher"].exp())

            # Each antenna adds the prices to its field, and takes the alphabet's mean under that.
            move = torch.view_as_real(channel.adjoint(price).mT)
            precision = occupied * (weight[..., None] * heard).sum(1)
            pull = mean_product(x, move) * scaled / (precision + 1e-6)  # towards more power
            field = field * on_parts(steps["keep"])
            field.addcmul_(move, on_parts(2 * steps["gain"] * scaled))
            field.addcmul_(x, on_parts(2 * steps["gain"] * steps["own"] * precision))
            x = torch.view_as_real(uce.posterior_mean(torch.view_as_complex(field), self.bits))
            if x.requires_grad and number < self.iterations - 1:
                x = torch.lerp(x.detach(), x, PASSED_BACK)
            variance = (1 - mean_product(x, x)).clamp_min(0)

        points = uce.quantise(torch.view_as_complex(field.detach()).mT, self.bits)
        if not dither:
            return uce.Precoded.of(channel, symbols, points * rho[..., None], amplitude)
        error = x - torch.view_as_real(points.mT)
        rounding = (dither * mean_product(error, error)).clamp_max(0.9)
        size = rho * ((1 - rounding) / (1 - variance + 1e-6)).sqrt()  # the rest of the power
        mean = torch.view_as_complex(x * on_parts(size)).mT
        return uce.Dithered.of(channel, symbols, mean, amplitude)

    def hold(self, channel: uce.Channel, symbols: Tensor) -> uce.HeldPower:
        """Compute the amplitudes on `symbols`, and hold them for later symbols."""
        return uce.HeldPower.of(self, channel, symbols)

"""SQUID that rounds its antennas in turn: the network that `python train.py` trains.

This file uses only public names. Copy it, change it, and train it with --network FILE.py:Class.
"""

from typing import cast

from torch import Tensor, nn

import unfolded_ce as uce


class RoundingStage(nn.Module):
    """Some SQUID iterations on one factorisation. They move only the antennas that are free."""

    def __init__(self, bits: float, layers: int, push: float | None) -> None:
        super().__init__()
        self.bits = bits
        self.steps = uce.BoundedSteps(ridge=(0, 2.2, 20), distortion=(0, 0.005, 0.1))
        # The last layer pushes less, which leaves the next stage room to move.
        pushes = [push] * (layers - 1) + [push and (1 + push) / 2 - 0.1]
        self.squid_layers = nn.ModuleList(uce.SquidLayer(bounded=True, push=p) for p in pushes)
        self.overshoots = nn.ModuleList(uce.Overshoot() for _ in range(layers))

    def problem(
        self,
        channel: uce.Channel,
        outlook: uce.Outlook,
        weights: Tensor,
        rounded: uce.Rounded | None,
    ) -> uce.Squid:
        """The problem of a `channel` with the amplitudes in it, for the users' `weights`."""
        steps = self.steps(outlook.conditions)
        # Rounding will leave some distortion, so there is no use in solving beyond it.
        distortion = steps["distortion"] * outlook.excess * channel.ap_gains.sum(-1).mean(-1)
        noise = weights * (1 + distortion[:, None])
        ridge = steps["ridge"] * channel.live_load
        return uce.Squid(channel, ridge, self.bits, noise=noise, rounded=rounded)


class RoundingSquid(nn.Module):
    """`stages` of `layers` SQUID iterations. The strongest antennas are rounded first.

    The paper's power update follows the first stage. Each later one rounds that `share` of the
    antennas which are still free, and the rest go on to cancel their error. The last rounds all.

    A call maps a channel and symbols [setups, users, occupied] to a noise-normalised `Precoded`.
    """

    abilities = uce.Abilities(
        holds_power=True, heeds_estimate_error=True, takes_weights_per_setup=True
    )
    # Chosen on validation setups. A learning rate of 0.05 lost 0.2 dB with 16QAM.
    recipe = uce.Recipe("rounding", power_range={"variety": 0.6, "mix": "loads"}).changed(
        "rounding", steps=560, learning_rate=0.015, gradient_clip=1.0, short_grid=20
    )

    def __init__(
        self, bits: float = 2, stages: int = 7, layers: int = 3, share: float = 0.2
    ) -> None:
        super().__init__()
        if not (1 <= stages <= 100 and 1 <= layers <= 200 and 0 <= share <= 1):
            raise uce.InputError("stages must be 1 to 100, layers 1 to 200, and share 0 to 1")
        self.power_update = uce.PowerUpdate(bits, floor=0.003, damping=0.5)
        self.bits, self.layers, self.share = self.power_update.bits, layers, share
        self.iterations = stages * layers
        self.foresight = uce.Foresight(bits)
        self.user_scales = uce.UserScales()
        self.first_amplitudes = uce.FirstAmplitudes()
        # The first two stages have the paper's prox. The later ones push the free antennas to the
        # alphabet, with a push that starts between 1.05 and 1.6 and rises from stage to stage.
        later = range(stages - 2)
        pushes = [None, None][:stages] + [1.05 + 0.55 * (n + 0.5) / len(later) for n in later]
        self.stages = nn.ModuleList(RoundingStage(self.bits, layers, push) for push in pushes)

    def forward(
        self, channel: uce.Channel, symbols: Tensor, held: Tensor | None = None
    ) -> uce.Precoded:
        """Precode `symbols`. Amplitudes that are `held` take the place of the power update."""
        outlook = self.foresight(channel, symbols)
        scales, weights = self.user_scales(outlook)
        target = wanted = symbols * scales[..., None]
        amplitude = self.first_amplitudes(channel, outlook)
        state, rounded = uce.SquidState.zero(channel), None

        for number, stage in enumerate(cast(list[RoundingStage], self.stages), 1):
            effective = channel.scaled(amplitude)
            problem = stage.problem(effective, outlook, weights, rounded)
            for squid_layer, overshoot in zip(stage.squid_layers, stage.overshoots, strict=True):
                state = squid_layer(problem, target, state, outlook.conditions)
                target = overshoot(outlook, wanted, target, state.residual)

            if number == 1 and held is None:
                amplitude = self.power_update(channel, target, state.relaxed, amplitude)
            elif number == 1:
                amplitude = held
            elif number < len(self.stages):
                rounded = problem.round_strongest(state, self.share, self.priority(problem.channel))

        points = problem.round_strongest(state, share=1).points
        waveform = points * channel.per_antenna(amplitude)[..., None]
        return uce.Precoded.of(channel, symbols, waveform, amplitude)

    def priority(self, free: uce.Channel) -> Tensor:
        """[setups, antennas] the highest is rounded first: a `free` antenna's gain to all users."""
        return free.gains().sum(1)

    def hold(self, channel: uce.Channel, symbols: Tensor) -> uce.HeldPower:
        """Compute the amplitudes on `symbols`, and hold them for later symbols."""
        return uce.HeldPower.of(self, channel, symbols)

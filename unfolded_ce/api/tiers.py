"""Any two precoders in two tiers of APs."""

from typing import Any

from torch import Tensor, nn

from unfolded_ce.channel.operators import Channel
from unfolded_ce.contenders.build import resolve
from unfolded_ce.contenders.contender import Contender
from unfolded_ce.contenders.custom import completed, unwrapped
from unfolded_ce.contenders.spec import METHOD_FIRST
from unfolded_ce.errors import InputError
from unfolded_ce.precoding.abilities import Abilities
from unfolded_ce.precoding.base import HeldPower, Precoded, check_symbols, envelopes
from unfolded_ce.precoding.options import DEFAULT_BITS
from unfolded_ce.precoding.tiers import in_tiers
from unfolded_ce.runtime.imports import name_of
from unfolded_ce.runtime.precision import in_own_precision
from unfolded_ce.settings import parse_bits


def _joint_abilities(coarse: Contender, fine: Contender) -> Abilities:
    first, second = coarse.abilities, fine.abilities
    return Abilities(
        holds_power=first.holds_power and second.holds_power,
        heeds_estimate_error=True,  # at least in the beta that it solves for both tiers
    )


class Tiers(nn.Module):
    """`coarse` precodes the symbols on 60% of the APs, and `fine` its error on the others.

    Each is a torch module, a function (channel, symbols, bits), or the name of a checkpoint or a
    method. One without bits of its own takes `bits`, or the other's, or 2.
    With one AP, `coarse` runs alone.
    """

    default_optimiser = "evolution"  # a gradient through the fine tier into the coarse is noise

    def __init__(self, coarse: Any, fine: Any, bits: float | None = None) -> None:
        super().__init__()
        # A checkpoint records the tiers' names, so these must not import code.
        given = {"coarse": coarse, "fine": fine}
        tiers = [resolve(each, METHOD_FIRST) for each in given.values()]

        for tier in (tier for tier in tiers if tier.abilities.needs_own_gains):
            raise InputError(
                f"{tier.spec.name} aims at the BER, so it cannot be a tier: the fine tier works on "
                "the coarse one's error. It chooses tiers of its own"
            )

        stated = [tier.bits for tier in tiers if tier.bits and not tier.leaves_open("bits")]
        bits = parse_bits(bits or next(iter(stated), DEFAULT_BITS))
        tiers = [tier.following(bits=bits) for tier in tiers]
        self.coarse, self.fine = (unwrapped(tier.precoder) for tier in tiers)

        self._arguments = {
            key: name if isinstance(name, str) else getattr(self, key)
            for key, name in given.items()
        }
        # Only a method without an alphabet has no bits. A network may just not have kept them.
        self.bits, other = (
            (tier.bits or bits) if tier.entry.family == "unfolded" else tier.bits for tier in tiers
        )
        if self.bits != other:
            raise InputError(f"both tiers need the same bits, not {self.bits} and {other}")
        self.iterations = max(tier.precoder.iterations for tier in tiers)
        self.abilities = _joint_abilities(*tiers)

    @in_own_precision
    def forward(self, channel: Channel, symbols: Tensor) -> Precoded:
        """Precode `symbols` [setups, users, occupied]."""

        def run(tier: Any) -> Any:
            return lambda part, target: completed(name_of(tier), tier(part, target), part, target)

        check_symbols(channel, symbols)
        if channel.aps == 1:
            return run(self.coarse)(channel, symbols)
        sent = in_tiers(channel, symbols, [run(self.coarse), run(self.fine)]).first
        if self.bits is None:
            return sent
        # The strongest AP is now at full power on average, which is too much if some of it is off.
        peak = envelopes(channel, sent.waveform, sent.amplitude).amax(-1).clamp_min(1)
        waveform = sent.waveform / peak[:, None, None]
        return Precoded(waveform, sent.amplitude / peak[:, None], sent.beta * peak)

    @property
    def hold(self) -> Any:
        """Holds the power, as `Propagation.hold` does. It exists if both tiers can hold theirs."""
        holds = [self.coarse.hold, self.fine.hold]

        def hold(channel: Channel, symbols: Tensor) -> HeldPower:
            if channel.aps == 1:
                return holds[0](channel, symbols)
            return in_tiers(channel, symbols, holds)

        return hold

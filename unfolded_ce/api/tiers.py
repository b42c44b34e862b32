"""Any two precoders in two tiers of APs."""

from typing import Any

from torch import Tensor, nn

from unfolded_ce.api.precoders import looked_up, precoder_of
from unfolded_ce.channel.operators import Channel
from unfolded_ce.errors import InputError
from unfolded_ce.precoding.base import HeldPower, Precoded, check_symbols
from unfolded_ce.precoding.custom import completed
from unfolded_ce.precoding.tiers import in_tiers
from unfolded_ce.runtime.imports import name_of
from unfolded_ce.settings import parse_bits


class Tiers(nn.Module):
    """`coarse` precodes the symbols on 60% of the APs, and `fine` its error on the others.

    Each is a torch module, a function (channel, symbols, bits), or the name of a checkpoint or a
    method. One without bits of its own takes `bits`, or the other's, or 2.
    With one AP, `coarse` runs alone.
    """

    default_optimiser = "evolution"  # a gradient through the fine tier into the coarse is noise

    def __init__(self, coarse: Any, fine: Any, bits: float | None = None) -> None:
        super().__init__()
        pair = [looked_up(given) for given in (coarse, fine)]
        stated = [own for own in (getattr(tier, "bits", None) for tier in pair) if own]
        bits = parse_bits(bits or next(iter(stated), 2))
        self.coarse, self.fine = (precoder_of(tier, bits) for tier in pair)
        names = {"coarse": coarse, "fine": fine}  # which a checkpoint can record
        self._built_with = {key: name for key, name in names.items() if isinstance(name, str)}
        self.bits, other = (getattr(tier, "bits", bits) for tier in (self.coarse, self.fine))
        if self.bits != other:
            raise InputError(f"both tiers need the same bits, not {self.bits} and {other}")
        self.iterations = max(getattr(tier, "iterations", 0) for tier in (self.coarse, self.fine))

    def forward(self, channel: Channel, symbols: Tensor) -> Precoded:
        """Precode `symbols` [setups, users, occupied]."""

        def run(tier: Any) -> Any:
            return lambda part, target: completed(name_of(tier), tier(part, target), part, target)

        check_symbols(channel, symbols)
        if channel.aps == 1:
            return run(self.coarse)(channel, symbols)
        return in_tiers(channel, symbols, [run(self.coarse), run(self.fine)]).first

    @property
    def hold(self) -> Any:
        """Holds the power, as `Propagation.hold` does. It exists if both tiers can hold theirs."""
        holds = [self.coarse.hold, self.fine.hold]

        def hold(channel: Channel, symbols: Tensor) -> HeldPower:
            return (
                in_tiers(channel, symbols, holds) if channel.aps > 1 else holds[0](channel, symbols)
            )

        return hold

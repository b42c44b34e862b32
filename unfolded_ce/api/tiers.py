"""Any two precoders in two tiers of APs."""

from typing import Any

from torch import Tensor, nn

from unfolded_ce.api.precode import load
from unfolded_ce.channel.operators import Channel
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.methods import contender, of_code
from unfolded_ce.evaluation.options import Method
from unfolded_ce.precoding.base import HeldPower, Precoded
from unfolded_ce.precoding.catalogue import METHODS
from unfolded_ce.precoding.custom import completed
from unfolded_ce.precoding.tiers import in_tiers
from unfolded_ce.runtime.imports import name_of
from unfolded_ce.settings import parse_bits


def _built(given: Any) -> Any:
    """A name as a network, or as a method that may still lack its bits."""
    if isinstance(given, str):
        return Method.parse(given) if given.partition("@")[0] in METHODS else load(given)
    if not callable(given) or isinstance(given, type):
        raise InputError(
            f"a tier must be a built precoder, a function or a name, not {given!r:.60}"
        )
    return given


def _precoder(tier: Any, bits: float) -> Any:
    if isinstance(tier, Method):
        return contender(tier.with_bits(bits)).precoder
    if isinstance(tier, nn.Module) or hasattr(tier, "bits"):
        return tier
    return of_code(Method(name_of(tier), "import").with_bits(bits), tier).precoder


class Tiers(nn.Module):
    """`coarse` precodes the symbols on 60% of the APs, and `fine` its error on the others.

    Each is a torch module, a function (channel, symbols, bits), or the name of a checkpoint or a
    method. One without bits of its own takes `bits`, or the other's, or 2.
    With one AP, `coarse` runs alone.
    """

    default_optimiser = "evolution"  # a gradient through the fine tier into the coarse is noise

    def __init__(self, coarse: Any, fine: Any, bits: float | None = None) -> None:
        super().__init__()
        pair = [_built(given) for given in (coarse, fine)]
        stated = [own for own in (getattr(tier, "bits", None) for tier in pair) if own]
        bits = parse_bits(bits or next(iter(stated), 2))
        self.coarse, self.fine = (_precoder(tier, bits) for tier in pair)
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

"""A built precoder, with what it can do and how it is run."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from torch import Tensor

from unfolded_ce.channel.operators import Channel
from unfolded_ce.channel.uncertainty import expected_channel, taken_as_true
from unfolded_ce.contenders.custom import unwrapped
from unfolded_ce.contenders.experience import Experience, experience_of
from unfolded_ce.contenders.identity import digest_of
from unfolded_ce.contenders.networks import NO_LEAKAGE_WEIGHT, design_of
from unfolded_ce.contenders.spec import Origin, Spec
from unfolded_ce.errors import InputError
from unfolded_ce.link.settings import OWN_SETTINGS, Link
from unfolded_ce.precoding.abilities import Abilities
from unfolded_ce.precoding.base import HeldPower, Precoded
from unfolded_ce.precoding.catalogue import Entry
from unfolded_ce.precoding.objectives import objective_of
from unfolded_ce.settings import plain_value
from unfolded_ce.words import counted


class Names(NamedTuple):
    """What a contender is called."""

    label: str  # in result files, where programs look for it
    title: str  # in tables and figures

    def extended(self, words: str) -> "Names":
        return Names(self.label + words, self.title + words)


@dataclass(frozen=True)
class Contender:
    """Its refined and held variants share the precoder, and so its result."""

    spec: Spec
    entry: Entry  # its line in the catalogue, or that of its kind
    precoder: Any  # a `Precoder`, with the further methods that its abilities promise
    make: Callable[[Mapping[str, Any]], Any]  # the precoder for other settings
    takes: tuple[str, ...]  # the names of those settings
    names: Names
    labelled_by_user: bool = False
    others: tuple["Contender", ...] = ()  # the same network from further training seeds

    @property
    def seeds(self) -> list[Self]:
        """One for each training seed, all run as this one is."""
        precoders = [self.precoder, *(other.precoder for other in self.others)]
        return [replace(self, precoder=precoder, others=()) for precoder in precoders]

    def alone(self) -> Self:
        """For a use that has no room for several seeds."""
        if self.others:
            raise InputError(
                f"{self.spec.name} holds {1 + len(self.others)} seeds, and this needs one network: "
                "name the best.ckpt of one of them"
            )
        return self

    @property
    def label(self) -> str:
        return self.names.label

    @property
    def bits(self) -> float | None:
        return self.precoder.bits

    @property
    def abilities(self) -> Abilities:
        return self.precoder.abilities

    @property
    def experience(self) -> Experience:
        return experience_of(unwrapped(self.precoder))

    @property
    def is_local(self) -> bool:
        """Whether each AP makes its own signal. Refinement needs the channels of all."""
        return self.abilities.is_local and not (self.spec.refine and self.bits)

    def leaves_open(self, setting: str) -> bool:
        """Whether it takes this setting, and was given none of its own."""
        return setting in self.takes and setting not in self.spec.settings

    def with_settings(self, **settings: Any) -> Self:
        """Built again, with these settings in place of its own. The label stays."""
        if not settings:
            return self
        spec = self.spec.with_settings(**settings)
        others = tuple(other.with_settings(**settings) for other in self.others)
        return replace(self, spec=spec, precoder=self.make(spec.settings), others=others)

    def following(self, **shared: Any) -> Self:
        """With a run's settings where it leaves them open. None stands for no setting."""
        taken = {
            name: value
            for name, value in shared.items()
            if value is not None and self.leaves_open(name)
        }
        return self.with_settings(**taken)

    def at_leakage_weight(self, weight: object) -> Self:
        """At this weight, which it must be able to take, or as it is for None."""
        if weight is None:
            return self
        if not self.abilities.takes_leakage_weight:
            raise InputError(NO_LEAKAGE_WEIGHT)
        return self.with_settings(leakage_weight=weight)

    def called(self, label: str | None) -> Self:
        """Under a label that the user chose, if there is one."""
        return replace(self, names=Names(label, label), labelled_by_user=True) if label else self

    def variant(self, words: str, **running: Any) -> Self:
        """The same precoder, run in another way. The `words` go after its label."""
        return replace(self, spec=replace(self.spec, **running), names=self.names.extended(words))

    def idle_settings(self, estimate_error: object) -> list[str]:
        """A message for each setting of a call that means nothing to it."""
        abilities, name = self.abilities, self.spec.name
        messages = []
        if estimate_error and not (abilities.heeds_estimate_error or abilities.runs_users_code):
            messages.append(f"estimate_error has no effect on {name}")
        if self.spec.refine and self.bits is None:
            messages.append(f"refine has no effect on {name}, which has no alphabet")
        return messages

    def send(self, channel: Channel, symbols: Tensor) -> Precoded:
        """Precode `symbols` [B, K, I] on what is known of the channel, and refine."""
        return self.refine(channel, symbols, self.precoder(channel, symbols))

    def refine(self, channel: Channel, symbols: Tensor, sent: Precoded) -> Precoded:
        """What its precoder `sent`, after its sweeps of refinement."""
        if not (self.spec.refine and self.bits):
            return sent
        abilities = self.abilities  # it still aims at what it did, and heeds what it heeded
        known = (expected_channel if abilities.heeds_estimate_error else taken_as_true)(channel)
        price = self.precoder.leakage_weight if abilities.takes_leakage_weight else 0.0
        objective = objective_of(abilities)
        return objective.refined(known, symbols, sent, self.bits, self.spec.refine, price)

    def hold(self, channel: Channel, symbols: Tensor) -> HeldPower:
        """Precode, and keep the APs' powers for later symbols."""
        if not self.abilities.holds_power:
            raise InputError(
                f"{self.spec.name} cannot hold its power: that needs the paper's algorithm, or a "
                "network with a method hold that goes with its forward, as RoundingSquid has"
            )
        return self.precoder.hold(channel, symbols)

    def describe(self) -> dict[str, Any]:
        """Its identity: what the results record of it, and what a folder knows it by."""
        iterations = self.precoder.iterations
        if self.spec.held:
            iterations = self.abilities.held_iterations or iterations
        is_method = self.spec.source is Origin.METHOD  # which its name and settings describe
        digests = (digest_of(unwrapped(each.precoder)) for each in self.seeds)
        return {
            "label": self.label,
            "title": self.names.title,
            "family": self.entry.family,
            "phase_bits": plain_value(self.bits),
            "iterations": iterations,
            "method": self.spec.to_mapping(),
            "digest": None if is_method else "+".join(digests),
            "design": None if is_method else design_of(unwrapped(self.precoder)),
        }


def side_by_side(
    contenders: Sequence[Contender], link: Link, by_bits: bool = True, has_limit: bool = True
) -> list[Contender]:
    """With the labels that they have in one table, behind this `link`. No two are the same."""
    bits_differ = len({each.bits for each in contenders} - {None}) > 1
    seen: Counter[str] = Counter()
    labelled = []
    for each in contenders:
        words = ""
        own_link = replace(link, **each.spec.link)
        if has_limit and each.entry.is_limit and not (own_link.distorts or each.labelled_by_user):
            words += " limit"
        is_network = each.entry.family == "unfolded"  # whose name tells its bits
        if by_bits and bits_differ and each.bits is not None and not is_network:
            words += f", {counted(each.bits, 'bit')}"
        if not each.spec.label:
            for name, value in each.spec.link.items():
                words += f", {OWN_SETTINGS[name](value)}"
        names = each.names.extended(words)
        seen.update({*names})  # a user's label may be another's label, or its title
        if (count := max(seen[name] for name in names)) > 1:
            names = names.extended(f" ({count})")
        labelled.append(replace(each, names=names))
    return labelled

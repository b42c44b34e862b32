"""An argument parser whose help starts with what matters, and whose errors point the way."""

import argparse
import difflib
import re
import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

from unfolded_ce.cli.guide import GUIDES, SYNONYMS
from unfolded_ce.contenders.spec import OWN_TO_A_PRECODER
from unfolded_ce.errors import InputError

WIDTH = 100


class _Help(argparse.Action):
    """That of `train` waits until all flags are read, since it follows the --network."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, *_: Any) -> None:
        if parser.network_help:
            parser.wanted_help = self.dest
        else:
            parser.show_help(namespace, self.dest)


class Parser(argparse.ArgumentParser):
    """Reports a wrong flag in one line. Abbreviations would break when a flag is added.

    A command with `network_help` keeps the flags that it does not know, as `network_flags`.
    """

    network_help: Callable[[argparse.Namespace], str] | None = None

    def __init__(self, **options: Any) -> None:
        formatter = partial(argparse.RawDescriptionHelpFormatter, max_help_position=30, width=WIDTH)
        self._guide = GUIDES.get(options.get("prog", "").partition(" ")[2])
        self.wanted_help = ""
        super().__init__(
            allow_abbrev=False, formatter_class=formatter, add_help=not self._guide, **options
        )
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -1e3 and -5,0,5 are values too
        if self._guide:
            self.add_argument("-h", "--help", action=_Help, nargs=0, help="the most used flags")
            self.add_argument("--help-all", action=_Help, nargs=0, help="all flags")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def _meant(self, word: str) -> str | None:
        """What an unknown flag probably stands for."""
        flags, name = self._option_string_actions, word.lstrip("-").replace("_", "-")
        for synonym in SYNONYMS.get(f"--{name}", ()):
            if synonym in flags:
                return synonym
        if name.replace("-", "_") in OWN_TO_A_PRECODER and "--ckpt" in flags:
            return f"a setting after the method's or checkpoint's name: NAME@{name}=..."
        return next(iter(difflib.get_close_matches(f"--{name.lower()}", flags, 1, 0.6)), None)

    def _is_a_networks(self, word: str) -> bool:
        spelling = word.lower().replace("_", "-")
        is_ours = spelling in (*SYNONYMS, *self._option_string_actions)
        return bool(self.network_help) and word.startswith("--") and not is_ours

    def parse_known_args(self, *arguments: Any, **options: Any) -> Any:
        """The command that meets an unknown flag refuses it, since it knows its own."""
        parsed, unknown = super().parse_known_args(*arguments, **options)
        if self.wanted_help:
            wanted, self.wanted_help = self.wanted_help, ""
            self.show_help(parsed, wanted)

        network_flags: dict[str, Any] = {}
        while unknown:
            word, has_value, value = unknown.pop(0).partition("=")
            if not word.startswith("-"):
                self.error(f"'{word}' follows no flag that takes it")
            if not self._is_a_networks(word):
                meant = self._meant(word)
                self.error(f"unknown flag {word}" + (f": did you mean {meant}?" if meant else ""))
            name = word.removeprefix("--").replace("-", "_")
            if has_value or (unknown and not unknown[0].startswith("--")):
                network_flags[name] = value if has_value else unknown.pop(0)
            else:
                network_flags[name.removeprefix("no_")] = not name.startswith("no_")
        if self.network_help:
            parsed.network_flags = network_flags
        return parsed, unknown

    def show_help(self, parsed: argparse.Namespace, flag: str) -> NoReturn:
        """Examples and the most used flags, and then the others by name, or in full."""
        assert self._guide is not None
        is_brief = flag == "help"
        names = "".join(f" {a.metavar or a.dest.upper()}" for a in self._get_positional_actions())
        examples = "".join(f"\n  {self.prog} {example}" for example in self._guide.examples)
        formatter = self._get_formatter()
        formatter.add_text(
            f"usage: {self.prog}{names} [flags]\n\n{self.description}\n\nexamples:{examples}"
        )
        by_name = {action.dest: action for action in self._actions}
        first = [
            *self._get_positional_actions(),
            *map(by_name.__getitem__, self._guide.flags.split()),
        ]
        formatter.start_section("most used")
        formatter.add_arguments(first)
        formatter.end_section()
        if self.network_help:
            formatter.add_text(self.network_help(parsed))
        for group in self._action_groups:
            actions = [action for action in group._group_actions if action not in first]
            formatter.start_section(group.title)
            if not is_brief:
                formatter.add_text(group.description)
                formatter.add_arguments(actions)
            elif actions:
                flags = " ".join(action.option_strings[0] for action in actions)
                formatter.add_text(textwrap.fill(flags, WIDTH - 2, break_on_hyphens=False))
            formatter.end_section()
        formatter.add_text(
            "--help-all explains every flag, with its default." if is_brief else None
        )
        print(formatter.format_help(), end="")
        self.exit()

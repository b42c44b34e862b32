"""An argument parser whose help starts with what matters, and whose errors point the way."""

import argparse
import difflib
import re
from typing import Any, NoReturn

from unfolded_ce.cli.guide import GROUPS, GUIDES, SYNONYMS
from unfolded_ce.contenders.spec import OWN_TO_A_PRECODER
from unfolded_ce.errors import InputError


class _Formatter(argparse.RawDescriptionHelpFormatter):
    def __init__(self, prog: str) -> None:
        super().__init__(prog, max_help_position=30, width=100)


class Parser(argparse.ArgumentParser):
    """Reports a wrong flag in one line. Abbreviations would break when a flag is added."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=_Formatter, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -1e3 and -5,0,5 are values too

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

    def parse_known_args(self, *arguments: Any, **options: Any) -> Any:
        """The command that meets an unknown flag refuses it, since it knows its own."""
        parsed, unknown = super().parse_known_args(*arguments, **options)
        if word := next((word.partition("=")[0] for word in unknown if word.startswith("-")), None):
            meant = self._meant(word)
            self.error(f"unknown flag {word}" + (f": did you mean {meant}?" if meant else ""))
        if unknown:
            self.error(f"'{unknown[0]}' follows no flag that takes it")
        return parsed, unknown

    def format_help(self) -> str:
        """Examples, the most used flags, and then the rest by topic."""
        if (guide := GUIDES.get(self.prog.partition(" ")[2])) is None:
            return super().format_help()
        positional = [action for action in self._actions if not action.option_strings]
        left = {a.dest: a for a in self._actions if a.option_strings}
        topics = [
            ("most used", None, guide.flags.split()),
            *((title, None, n.split()) for title, n in GROUPS.items()),
        ]
        own = [
            (g.title, g.description, [a.dest for a in g._group_actions])
            for g in self._action_groups
        ]
        formatter = self._get_formatter()
        names = "".join(f" {action.metavar or action.dest.upper()}" for action in positional)
        examples = "".join(f"\n  {self.prog} {example}".rstrip() for example in guide.examples)
        formatter.add_text(
            f"usage: {self.prog}{names} [flags]\n\n{self.description}\n\nexamples:{examples}"
        )
        for number, (title, text, dests) in enumerate(
            [*topics, *own[2:], ("other", None, [*left])]
        ):
            actions = positional * (number == 0) + [
                left.pop(dest) for dest in dests if dest in left
            ]
            if actions:
                formatter.start_section(title)
                formatter.add_text(text)
                formatter.add_arguments(actions)
                formatter.end_section()
        return formatter.format_help()

"""Finding a run's precoder by what a user calls it, and making it the baseline."""

import os
import warnings
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.results import methods_in, parts_of, with_methods
from unfolded_ce.measures.base import Method
from unfolded_ce.settings import split_settings

title_of = itemgetter("title")


def identity(method: Method) -> str:
    """An evaluation and its waterfall may label one precoder differently."""
    return repr((method["method"], method.get("digest")))


def _plain(words: object) -> str:
    return " ".join(str(words).lower().split())


def _was_given_as(text: str, method: Method) -> bool:
    """Whether the `text` is its name, with any of its own settings after an @."""
    saved, (name, rest) = method["method"], split_settings(text)
    own = {_plain(f"{key}={value}") for key, value in saved.items()}
    own |= {_plain(f"{key}={value:g}") for key, value in saved.items() if type(value) is float}
    own |= {_plain(argument) for argument in saved.get("arguments", "").split(",")}
    wanted = (item.partition("=") for item in rest.split(",") if item)
    settings = {_plain(f"{key.strip().replace('-', '_')}={value}") for key, _, value in wanted}
    return (
        _plain(os.path.normpath(name)) == _plain(os.path.normpath(saved["name"]))
        and settings <= own
    )


def matching(text: str, methods: Sequence[Method]) -> list[Method]:
    """Those that the `text` may mean: by a label, by a title, or as it was given to the run."""
    for plain in (str, _plain):
        for spelling in (itemgetter("label"), title_of):
            if found := [each for each in methods if plain(spelling(each)) == plain(text)]:
                return found
    found = [each for each in methods if _was_given_as(text, each)]
    # A variant, such as a shorter or a refined run, has the plain one's title and more.
    shortest = min(map(title_of, found), key=len, default="")
    if all(title_of(each).startswith(shortest) for each in found):
        return [each for each in found if title_of(each) == shortest]
    return found


def labels_of(text: str, methods: Sequence[Method]) -> set[str]:
    """Of the one precoder that the `text` means."""
    found = matching(text, methods)
    titles = "; ".join(dict.fromkeys(map(title_of, found or methods)))
    if not found:
        raise InputError(f"no precoder of this run is called '{text}'. They are: {titles}")
    same = {*map(identity, found)}
    if len(same) > 1 and len({each["label"] for each in found}) > 1:
        raise InputError(f"'{text}' could mean several precoders of this run: {titles}")
    return {each["label"] for each in methods if identity(each) in same}


def with_baseline(results: dict[str, Any], text: str | None) -> dict[str, Any]:
    """With that precoder marked as the baseline. For None no mark is left, and ours is used."""
    labels = set() if text is None else labels_of(text, methods_in(results))

    has_it = [
        any(method["label"] in labels for point in part["points"] for method in point["methods"])
        for part in parts_of(results)
    ]
    if labels and not all(has_it):
        where, others = ("table", "savings") if has_it[0] else ("waterfall", "gains in MSE")
        message = f"'{text}' ran only in the {where}, so the {others} keep our own baseline"
        warnings.warn(message, stacklevel=1)

    def marked(method: Method) -> Method:
        plain = {key: value for key, value in method.items() if key != "baseline"}
        return plain | {"baseline": True} if method["label"] in labels else plain

    return with_methods(results, lambda methods: [*map(marked, methods)])

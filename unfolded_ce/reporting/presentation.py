"""Which of a run's precoders a report shows, in what order, and under what titles.

Those that are left out stay in the results, since gains, gaps and bounds still rest on them.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.labels import identity, labels_of, matching, title_of, with_baseline
from unfolded_ce.evaluation.results import methods_in, with_methods
from unfolded_ce.measures.base import Method
from unfolded_ce.measures.bound import BerBound, has_bound

# Keys of the presented results, for the choices that belong to no precoder.
POINT, BOUND_TITLE = "chosen point", "title of the bound"
BOUND_NAME = re.compile(r"(the )?bound( for \d phase bits?(, ideal link)?)?", re.IGNORECASE)


def shown(methods: Iterable[Method]) -> list[Method]:
    """Those that the user chose, in their order. Without a choice, all."""
    kept = [method for method in methods if method.get("rank", 0) is not None]
    return sorted(kept, key=lambda method: method.get("rank", 0))


def _chosen(results: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    ranks: dict[str, int] = {}
    for rank, name in enumerate(names):
        ranks = dict.fromkeys(labels_of(name, methods_in(results)), rank) | ranks
    if not any(m["label"] in ranks for point in results["points"] for m in point["methods"]):
        raise InputError("choose at least one precoder of the run's main table to show")
    return with_methods(results, lambda all: [m | {"rank": ranks.get(m["label"])} for m in all])


def _beginning(words: str) -> re.Pattern[str]:
    """A title's first words: all of it, or those before a setting or a checkpoint's name."""
    return re.compile(rf"^{re.escape(words)}(?=$|, | \(| \+)", re.IGNORECASE)


def old_titles(text: str, methods: Sequence[Method]) -> list[re.Pattern[str]]:
    """What a new name replaces: the title of one precoder, or else the beginning of several."""
    is_one = len({each["label"] for each in matching(text, methods)}) == 1
    if not is_one and any(_beginning(text).match(title_of(each)) for each in methods):
        return [_beginning(text)]
    labels = labels_of(text, methods)
    titles = {title_of(each) for each in methods if each["label"] in labels}
    return [*map(_beginning, sorted(titles, key=len, reverse=True))]


def _means_the_bound(text: str, methods: Sequence[Method]) -> bool:
    is_drawn = any(map(has_bound, methods))
    return is_drawn and bool(BOUND_NAME.fullmatch(text)) and not matching(text, methods)


def _renamed(results: dict[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    """A precoder's variants, such as a shorter run, take its new name too."""
    methods, changes = methods_in(results), []
    for text, new in names.items():
        if not new.strip():
            raise InputError("a precoder's new name cannot be empty")
        if _means_the_bound(text, methods):
            results = results | {BOUND_TITLE: new}
        else:
            changes += [(old, new) for old in old_titles(text, methods)]

    def renamed(method: Method) -> Method:
        title = title_of(method)
        found = [(match.end(), new) for old, new in changes if (match := old.match(title))]
        end, new = max(found, default=(0, ""))
        return method | {"title": new + title[end:]}

    def all_renamed(methods: list[Method]) -> list[Method]:
        methods = [*map(renamed, methods)]
        titles = [each["title"] for each in shown(methods)]
        if twice := [title for title in titles if titles.count(title) > 1]:
            raise InputError(f"two precoders would both be called '{twice[0]}'")
        return methods

    return with_methods(results, all_renamed)


def new_names(pairs: Iterable[str], results: dict[str, Any]) -> dict[str, str]:
    """Read texts such as 'OLD=NEW'. Either name may hold an equals sign too."""
    methods, names = methods_in(results), {}
    for pair in pairs:
        splits = [(pair[: at.start()].strip(), pair[at.end() :]) for at in re.finditer("=", pair)]
        if not splits:
            raise InputError(f"write a new name as in 'power-control=Theirs', not as '{pair}'")
        known = [(old, new) for old, new in splits if matching(old, methods)]
        old, new = known[-1] if known else splits[0]
        names[old] = new.strip()
    return names


def _without_bound(method: Method) -> Method:
    return {key: value for key, value in method.items() if key not in BerBound.keys}


def presented(
    results: dict[str, Any],
    show: Sequence[str] | None = None,
    rename: Mapping[str, str] | None = None,
    baseline: str | None = None,
    point: int | None = None,
    bound: bool = True,
) -> dict[str, Any]:
    """With those choices marked. They name precoders as before, and count points from 1."""
    if point is not None:
        if not 1 <= point <= len(results["points"]):
            raise InputError(f"--point must be from 1 to {len(results['points'])}, not {point}")
        results = results | {POINT: point - 1}
    if not bound:
        results = with_methods(results, lambda methods: [*map(_without_bound, methods)])
    if baseline is not None:
        results = with_baseline(results, baseline)
    if show is not None:
        results = _chosen(results, show)
    return _renamed(results, rename) if rename else results


def titled(results: dict[str, Any]) -> dict[str, Any]:
    """For tables and figures: with each method's title as its label, and with its `look`.

    That is the number of its colour and marker, and is the same in all figures.
    """
    own = shown(method for point in results["points"] for method in point["methods"])
    looks = {label: look for look, label in enumerate(dict.fromkeys(m["label"] for m in own))}
    by_identity = {identity(method): looks[method["label"]] for method in own}
    for method in shown(methods_in(results)):  # a waterfall may add some
        looks.setdefault(method["label"], by_identity.get(identity(method), len(looks)))

    def with_title(method: Method) -> Method:
        is_shown = method["label"] in looks  # one that is not may have lost its title to another
        label = title_of(method) if is_shown else f"{title_of(method)} (not shown)"
        return method | {"label": label, "look": looks.get(method["label"], 0)}

    return with_methods(results, lambda methods: [*map(with_title, methods)])

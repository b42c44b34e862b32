"""All the code that a function or a class can reach, outside installed libraries.

It is found by reading the source, and nothing is run. Comments, layout, and whatever else the same
files define do not count.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import inspect
import symtable
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from unfolded_ce.runtime.imports import is_ours, is_users

Name = tuple[str, str]  # a module, and a name at its top level; * stands for all


class Origins(NamedTuple):
    """Tells a user's class from another of the same name, and from its former self."""

    file: str  # without its folder
    own: str  # a digest of its statements, and those of the user's base classes
    reach: str = ""  # and one of all that it can reach, if that is known


def _file_of(module: str) -> str:
    if module in sys.modules:
        return getattr(sys.modules[module], "__file__", None) or ""
    with contextlib.suppress(ImportError, ValueError):  # one that a function imports later
        return getattr(importlib.util.find_spec(module), "origin", None) or ""
    return ""


def _globals(table: symtable.SymbolTable) -> Iterator[str]:
    yield from (each.get_name() for each in table.get_symbols() if each.is_global())
    for inner in table.get_children():
        yield from _globals(inner)


def _sets(node: ast.AST) -> Iterator[str]:
    """The names that a statement defines or changes, as in `a = 1`, `a[0] = 1` or `a.add(1)`."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield node.name
    elif isinstance(node, ast.alias):
        yield node.asname or node.name.partition(".")[0]
    elif isinstance(node, ast.Expr) and isinstance(getattr(node.value, "func", 0), ast.Attribute):
        yield from ast.unparse(node).split(".")[:1]
    elif isinstance(getattr(node, "ctx", None), ast.Store):
        yield from (each.id for each in ast.walk(node) if isinstance(each, ast.Name))
    else:
        for inner in ast.iter_child_nodes(node):
            yield from _sets(inner)


def _imported(statement: ast.AST, module: str, name: str) -> Iterator[Name]:
    """What the imports in a statement bring in under this `name`."""
    package = getattr(sys.modules.get(module), "__package__", module.rpartition(".")[0])
    for node in ast.walk(statement):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            if name != "*" and not {name, "*"} & {*_sets(alias)}:
                continue
            if isinstance(node, ast.ImportFrom):
                source = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                yield source, name if alias.name == "*" else alias.name
                yield from [(f"{source}.{alias.name}", "*")] * is_users(_file_of(source))
            else:
                yield alias.name, "*"


def _reached(start: Name) -> Iterator[str]:
    queue = [start]
    for module, name in queue:  # which grows
        file = _file_of(module)
        if (module, name) != start and not (file.endswith(".py") and is_users(file)):
            continue
        for statement in ast.parse(Path(file).read_bytes()).body:
            if isinstance(statement, ast.Import | ast.ImportFrom):
                found = [*_imported(statement, module, name)]
            elif name == "*" or name in _sets(statement):
                yield (text := ast.unparse(statement))
                found = [(module, each) for each in _globals(symtable.symtable(text, "", "exec"))]
                found += _imported(statement, module, "*")
            else:
                continue
            queue += [each for each in dict.fromkeys(found) if each not in queue]


def _digest(texts: list[str]) -> str:
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:16]


def is_foreign(code: Any) -> bool:
    """Whether a function, a class or an object's class is neither ours nor torch's."""
    return not (is_ours(code) or str(code.__module__).partition(".")[0] in ("torch", "builtins"))


@functools.cache  # the code that was loaded stays as it is, whatever becomes of its files
def origins_of(code: Any) -> Origins | None:
    """Of a function or a class. None if its source cannot be read, as in a notebook."""
    own = [each for each in getattr(code, "__mro__", [code]) if is_foreign(each)]
    name = code.__qualname__.partition(".")[0]
    try:
        texts = [inspect.getsource(each) for each in own if isinstance(each, type)]
        statements = [ast.unparse(ast.parse(textwrap.dedent(text))) for text in texts]
        reached = sorted({*_reached((str(code.__module__), name if name.isidentifier() else "*"))})
    except (OSError, TypeError, SyntaxError, ImportError):
        return None
    return Origins(Path(_file_of(str(code.__module__))).name, _digest(statements), _digest(reached))

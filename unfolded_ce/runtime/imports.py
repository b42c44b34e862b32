"""Code by name: ours from a table, and a user's from a flag. No saved file ever names code."""

import ast
import contextlib
import functools
import hashlib
import importlib
import importlib.util
import re
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from unfolded_ce.errors import InputError, out_of_memory

PACKAGE = Path(__file__).resolve().parents[1]
FROM_A_FILE = "_own_"  # begins the name of a module that we loaded by its path


def built_in(target: str) -> Any:
    """What a table names as 'module:attribute' within this package."""
    module, _, attribute = target.partition(":")
    return getattr(importlib.import_module(f"unfolded_ce.{module}"), attribute)


@functools.cache
def executed(path: Path, content: bytes) -> ModuleType:
    """A file runs once, however many names are taken from it, unless its `content` changes."""
    # Files of one name in two folders must stay two modules, by which their code is found again.
    name = f"{FROM_A_FILE}{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(content, path, "exec", dont_inherit=True), vars(module))
    return module


def _module(location: str) -> ModuleType:
    is_file, path = location.endswith(".py"), Path(location).resolve()
    folder = str(path.parent if is_file else Path.cwd())
    if folder not in sys.path:  # as for a script, so that it finds its helpers
        sys.path.append(folder)
    return executed(path, path.read_bytes()) if is_file else importlib.import_module(location)


def _contents(path: str) -> str:
    """The classes that a file defines, or else its functions. Nothing in it is run."""
    try:
        body = ast.parse(Path(path).read_bytes()).body
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    classes = [node.name for node in body if isinstance(node, ast.ClassDef)]
    names = classes or [node.name for node in body if isinstance(node, ast.FunctionDef)]
    return f"it has {', '.join(f'{path}:{name}' for name in names) or 'no class or function'}"


def import_own(name: str) -> Any:
    """The function or class 'package.module:name' or 'path/file.py:name'."""
    location, _, attribute = name.rpartition(":")
    if name.endswith(".py"):
        raise InputError(f"name what to take from {name}: {_contents(name)}")
    if not location:
        raise InputError(f"your own code is named as file.py:name or module:name, not {name}")
    try:
        found = getattr(_module(location), attribute)
    except Exception as error:
        absent = isinstance(error, AttributeError) and error.name == attribute
        listed = f"; {_contents(location)}" if absent and location.endswith(".py") else ""
        raise InputError(
            f"cannot import {name}: {type(error).__name__}: {error}{listed}"
        ) from error
    if not callable(found):
        raise InputError(f"{name} is neither a function nor a class")
    return found


def name_of(code: Any) -> str:
    """The name of a function or class, or of an object's class."""
    return getattr(code, "__name__", type(code).__name__)


def is_users(file: str) -> bool:
    """Whether a source file is neither ours nor that of an installed library."""
    others = [PACKAGE, *(Path(sysconfig.get_path(key)).resolve() for key in ("stdlib", "scripts"))]
    is_installed = "-packages" in file or file.startswith("<frozen")
    return not (is_installed or any(map(Path(file).resolve().is_relative_to, others)))


def is_ours(code: Any) -> bool:
    """Whether this package defines a function, a class, or an object's class."""
    return str(getattr(code, "__module__", "")).startswith("unfolded_ce.")


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Report a failure in a user's code as bad input, with the frames of their own files."""
    try:
        yield
    except Exception as error:
        every = traceback.extract_tb(error.__traceback__)
        frames = [f for f in every if is_users(f.filename)]
        if out_of_memory(error) or (isinstance(error, InputError) and not frames):
            raise
        if not frames:  # what their code returned has failed in ours, so those lines show which
            frames = [f for f in every[2:] if Path(f.filename).is_relative_to(PACKAGE)]
            frames = [f for f in frames if f.name != "wrapped"][-3:]
        where = f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
        lines = [f"{name} failed{where}: {type(error).__name__}: {error}\n"]
        raise InputError("".join(lines + traceback.format_list(frames)).rstrip()) from error


def names_code(text: str) -> bool:
    """Whether this is written as 'file.py:name' or 'module:name', or is a Python file."""
    return text.endswith(".py") or re.fullmatch(r"(.+\.py|[\w.]{2,}):\w+", text) is not None

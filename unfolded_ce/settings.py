"""Typed, bounded settings: one declaration serves Python, YAML, flags and saved files."""

import ast
import dataclasses
import math
import numbers
import os
import re
import types
import typing
from collections.abc import Collection, Mapping
from typing import Any, NewType, Self

from unfolded_ce.errors import InputError, suggestion
from unfolded_ce.units import in_base_unit, warn_if_suspect

# Phase bits per sample: a whole number, or infinity for unquantised phases.
Bits = NewType("Bits", float)
MAX_BITS = 16
PRECISIONS = ("float32", "float64")
TRUTH = {"true": True, "false": False, "on": True, "off": False}
MAX_SEED = 2**32 - 1


def setting(
    default: Any,
    help: str,
    low: float | None = None,
    high: float | None = None,
    choices: Collection[str] = (),
    unit: str = "",
) -> Any:
    """A field of a `Settings` dataclass. The bounds are inclusive, and in its `unit`."""
    rules = {"help": help, "low": low, "high": high, "choices": choices, "unit": unit}
    return dataclasses.field(default=default, metadata=rules)


def held_in_memory() -> Any:
    """A field for a user's object. It is neither read from text nor saved, and has no flag."""
    return dataclasses.field(default=None, metadata={"held": True}, repr=False, compare=False)


def declared_settings(kind: Any) -> list[dataclasses.Field[Any]]:
    """The fields that `setting` made."""
    return [field for field in dataclasses.fields(kind) if "held" not in field.metadata]


def parse_bits(value: object) -> float:
    """Read phase bits: 1 to 16, or 'inf'."""
    try:
        bits = float(str(value))
    except ValueError:
        bits = math.nan
    if bits == math.inf:
        return bits
    if not (bits.is_integer() and 1 <= bits <= MAX_BITS):
        raise InputError(f"bits must be a whole number from 1 to {MAX_BITS} or inf, not {value!r}")
    return int(bits)


def parse_number(
    name: str,
    value: object,
    kind: type,
    low: float | None = None,
    high: float | None = None,
    unit: str = "",
) -> Any:
    """Read a finite `int` or `float` within bounds from a number, or its text with any `unit`."""
    if getattr(value, "shape", None) in ((), (1,), (1, 1)):  # as NumPy and MATLAB files hold them
        value = typing.cast(Any, value).item()
    value = in_base_unit(name, value, unit) if unit else value
    try:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
            raise ValueError
        number = float(value)
        if not math.isfinite(number) or (kind is int and not number.is_integer()):
            raise ValueError
    except (ValueError, OverflowError):
        wanted = "a whole number" if kind is int else "a finite number"
        raise InputError(f"{name} must be {wanted}, not {value!r}") from None
    if low is not None and number < low:
        raise InputError(f"{name} must be at least {low:.10g}, not {value}")
    if high is not None and number > high:
        raise InputError(f"{name} must be at most {high:.10g}, not {value}")
    warn_if_suspect(name, number, unit)
    return kind(number)


def field_types(cls: type) -> dict[str, Any]:
    """The annotation of each field of a settings class."""
    return {field.name: field.type for field in declared_settings(cls)}


def _parse(name: str, value: Any, kind: Any, rules: Mapping[str, Any]) -> Any:
    if typing.get_origin(kind) in (types.UnionType, typing.Union):  # X | None
        kind = typing.get_args(kind)[0]
        is_none = kind is not str and isinstance(value, str) and value.lower() == "none"
        return None if value is None or is_none else _parse(name, value, kind, rules)
    if typing.get_origin(kind) is tuple:
        value = value.tolist() if hasattr(value, "tolist") else value  # an array or a tensor
        items = value if isinstance(value, list | tuple | range) else [value]
        return tuple(_parse(name, item, typing.get_args(kind)[0], rules) for item in items)
    if value is None and not dataclasses.is_dataclass(kind):
        raise InputError(f"{name} needs a value")
    if kind is Bits:
        return parse_bits(value)
    if kind in (int, float):
        return parse_number(name, value, kind, rules["low"], rules["high"], rules["unit"])
    if kind is bool:
        value = TRUTH.get(value.strip().lower(), value) if isinstance(value, str) else value
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r}")
        return value
    if kind is str:
        if isinstance(value, bool) or not isinstance(value, str | int | float | os.PathLike):
            raise InputError(f"{name} must be text, not {value!r}")
        if not rules["choices"]:
            return str(value)
        choice = str(value).strip().lower().replace("_", "-")
        if choice not in rules["choices"]:
            raise InputError(f"unknown {name} {value!r}: {suggestion(choice, rules['choices'])}")
        return choice
    if isinstance(value, Settings) and not isinstance(value, kind):
        value = value.to_mapping()
    return value if isinstance(value, kind) else kind.from_mapping({} if value is None else value)


def parse_setting(field: dataclasses.Field[Any], value: object) -> Any:
    """Read `value` by the type and the rules of a `setting`."""
    return _parse(field.name, value, field.type, field.metadata)


@dataclasses.dataclass(frozen=True)
class Settings:
    """Base of the settings dataclasses. An instance that exists is valid."""

    def __post_init__(self) -> None:
        for field in declared_settings(self):
            object.__setattr__(self, field.name, parse_setting(field, getattr(self, field.name)))
        self._check()

    def _check(self) -> None:
        """Refuse values that are wrong only together."""

    @classmethod
    def from_mapping(cls, values: object) -> Self:
        """Build from plain values, refusing unknown keys."""
        return cls(**cls._known(values))

    @classmethod
    def _known(cls, values: object) -> Mapping[str, Any]:
        if not isinstance(values, Mapping):
            raise InputError(f"expected settings as 'name: value' pairs, not {values!r:.60}")
        kinds = field_types(cls)
        for key in values:
            if key in {field.name for field in dataclasses.fields(cls)}:
                continue
            inner = {
                name: section
                for section, kind in kinds.items()
                if dataclasses.is_dataclass(kind)
                for name in field_types(typing.cast(type, kind))
            }
            if key in inner:
                raise InputError(f"setting '{key}' belongs under '{inner[key]}:'")
            raise InputError(f"unknown setting '{key}': {suggestion(key, [*kinds, *inner])}")
        return values

    def to_mapping(self) -> dict[str, Any]:
        """Plain values that JSON, YAML and a weights-only checkpoint all hold."""
        return {name: plain_value(getattr(self, name)) for name in field_types(type(self))}


def plain_value(value: Any) -> Any:
    """A setting as it is saved."""
    if isinstance(value, Settings):
        return value.to_mapping()
    if isinstance(value, tuple):
        return [plain_value(item) for item in value]
    return "inf" if value == math.inf else value


def first_difference(saved: Mapping[str, Any], wanted: Mapping[str, Any]) -> str | None:
    """Describe the first setting that differs between two mappings of plain values."""
    for name in {**saved, **wanted}:
        old, new = saved.get(name), wanted.get(name)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            if difference := first_difference(old, new):
                return f"{name}: {difference}"
        elif old != new:
            was, now = (side.get(name, "the default") for side in (saved, wanted))
            return f"{name} was {was}, and now is {now}"
    return None


def split_settings(text: str) -> tuple[str, str]:
    """'name@setting=value,...' as the name and the rest. A folder's name may hold an @ too."""
    match = re.fullmatch(r"(.+?)@(\s*[\w-]+\s*=.*)", text)
    return (match[1], match[2]) if match else (text, "")


def parse_arguments(text: str | None) -> dict[str, Any]:
    """Read "layers=4,sizes=[8,8],kind=soft" as Python's literals. A bare word is text."""
    words = {"true": True, "false": False, "none": None, "inf": math.inf}

    def value(node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return words.get(node.id.lower(), node.id)
        return ast.literal_eval(node)

    try:
        named = re.sub(r"(^|,)\s*[\w-]+\s*=", lambda key: key[0].replace("-", "_"), text or "")
        call: Any = ast.parse(f"f({named})", mode="eval").body
        if call.args or len({keyword.arg for keyword in call.keywords} - {None}) < len(
            call.keywords
        ):
            raise ValueError
        return {keyword.arg: value(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError, AttributeError, TypeError):
        raise InputError(f"cannot read '{text}': write it as in layers=4,kind='a b'") from None


def arguments_text(arguments: Mapping[str, Any]) -> str | None:
    """The inverse of `parse_arguments`, in one order."""
    return ",".join(f"{name}={arguments[name]!r}" for name in sorted(arguments)) or None

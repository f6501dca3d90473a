"""Frozen records that take plain numbers, strings, lists and tables, and check them against their annotations."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from functools import cache
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from feheat.errors import InputError, suggest


@dataclass(frozen=True)
class Limit:
    wording: str
    holds: Callable[[float], bool]


Positive: TypeAlias = Annotated[float, Limit("positive", lambda value: value > 0)]
NonNegative: TypeAlias = Annotated[float, Limit("zero or more", lambda value: value >= 0)]
Fraction: TypeAlias = Annotated[float, Limit("above 0 and at most 1", lambda value: 0 < value <= 1)]
PoissonRatio: TypeAlias = Annotated[float, Limit("between -1 and 0.5", lambda value: -1 < value < 0.5)]
Count: TypeAlias = Annotated[int, Limit("from 1 to 1000", lambda value: 1 <= value <= 1000)]

AnyRecord = TypeVar("AnyRecord", bound="Record")


@dataclass(frozen=True, kw_only=True)
class Record:
    def __post_init__(self) -> None:
        kind: type = type(self)
        hints = _hints(kind)
        for field in fields(self):
            object.__setattr__(self, field.name, converted(getattr(self, field.name), hints[field.name], field.name))
        self._check()

    def _check(self) -> None:
        """Refuse arguments that are each valid but do not go together."""


def from_table(kind: type[AnyRecord], table: Mapping[str, Any], also_known: Sequence[str] = ()) -> AnyRecord:
    known = [field.name for field in fields(kind)]
    for key in table:
        if key not in known:
            raise InputError(f"{kind.__name__} has no key '{key}'. {suggest(str(key), [*known, *also_known], 'keys')}")
    missing = [field.name for field in fields(kind) if field.default is MISSING and field.name not in table]
    if missing:
        raise InputError(f"{kind.__name__} needs {', '.join(missing)}.")
    return kind(**table)


def converted(value: Any, hint: Any, name: str) -> Any:
    """`value` as the type `hint`: lists become tuples and tables become records."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        if value is None and NoneType in arguments:
            return None
        return converted(value, next((hint for hint in arguments if _fits(value, hint)), arguments[0]), name)
    if origin is Annotated:
        number, limit = converted(value, arguments[0], name), arguments[1]
        if not limit.holds(number):
            raise InputError(f"{name} must be {limit.wording}, not {number:g}.")
        return number
    if origin is Literal:
        if not isinstance(value, str) or value not in arguments:
            raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), arguments, 'choices')}")
        return value
    if not _fits(value, hint):
        wanted = {float: "a finite number in SI units", int: "a whole number", str: "a string"}
        raise InputError(f"{name} must be {'a list' if origin else wanted.get(hint, 'a table')}, not {value!r}.")
    if origin is not None:
        hints = arguments if origin is tuple else arguments * len(value)
        if len(hints) != len(value):
            raise InputError(f"{name} must have {len(hints)} entries, not {len(value)}.")
        return tuple(converted(value[index], own, f"{name}[{index}]") for index, own in enumerate(hints))
    if isinstance(value, Mapping):
        try:
            return from_table(hint, value)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return value if isinstance(value, Record) else hint(value)


def _fits(value: Any, hint: Any) -> bool:
    origin = get_origin(hint)
    if origin is Annotated:
        return _fits(value, get_args(hint)[0])
    if origin is Literal:
        return isinstance(value, str)
    if origin is not None:
        return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    if hint in (float, int):
        kind = Real if hint is float else Integral
        return isinstance(value, kind) and not isinstance(value, bool) and math.isfinite(value)
    return isinstance(value, hint) or (issubclass(hint, Record) and isinstance(value, Mapping))


@cache
def _hints(kind: type) -> dict[str, Any]:
    return get_type_hints(kind, include_extras=True)

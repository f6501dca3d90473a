"""The base of every table in a case, and the types of its keys.

A case exists in two forms, of the same classes. As the user builds it, it keeps what was given: "12 mm", "2*h", a
function. *Resolved* in a `Scope`, it holds numbers and `Value`s. The annotations describe the resolved form.
"""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from feheat.errors import InputError, suggest
from feheat.model import units
from feheat.model.result_expressions import ResultExpression
from feheat.model.scope import Scope
from feheat.model.units import Kind
from feheat.model.values import ANY, NOT_NEGATIVE, POSITIVE, Bounds, Selector, Value


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        populate_by_name=True,
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise explained(error) from None

    # Otherwise pydantic builds nested sections through __init__, and the scope does not reach them.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        known = [field.alias or name for name, field in cls.model_fields.items() if not field.exclude]
        for key in given:
            if key not in known and key not in cls.model_fields:
                raise InputError(f"unknown key '{key}'. {suggest(str(key), known, 'keys')}")
        return given

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        return ((name, value) for name, value in self if name in self.model_fields_set)

    def given(self, *names: str) -> list[str]:
        """Those of these keys that have a value."""
        return [name for name in names if getattr(self, name) is not None]

    def need_one(self, *names: str, optional: bool = False) -> None:
        given = self.given(*names)
        if len(given) > 1:
            raise InputError(f"give only one of {' and '.join(given)}.")
        if not given and not optional:
            raise InputError(f"give {' or '.join(names)}.")

    def to_dict(self) -> dict[str, Any]:
        """The keys that were given, as a case file would hold them."""
        fields = type(self).model_fields
        return {
            fields[name].alias or name: _plain(value)
            for name, value in self
            if (name in self.model_fields_set or name == "shape") and value is not None and not fields[name].exclude
        }

    def replace(self, **changes: Any) -> Self:
        """A copy with these keys changed."""
        return type(self)(**{**{name: getattr(self, name) for name in self.model_fields_set}, **changes})


def _plain(value: Any) -> Any:
    if isinstance(value, Section):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def explained(error: ValidationError) -> InputError:
    lines = []
    for problem in error.errors()[:5]:
        steps = (f"[{s}]" if isinstance(s, int) else f".{s}" for s in problem["loc"] if not str(s).startswith("<"))
        key = "".join(steps).lstrip(".")
        if problem["type"] == "value_error":
            text = str(problem["ctx"]["error"])
        elif problem["type"] == "missing":
            text = "this key is needed. Add it."
        elif problem["type"] in ("model_type", "dict_type"):
            text = f"give a table of keys, as in {{ key = value }}, not {problem['input']!r:.60}."
        else:
            text = (
                f"{problem['msg'].replace('Input', 'it').replace('Tuple', 'the list')}, not {problem['input']!r:.60}."
            )
        lines.append(f"{key}: {text.replace('a valid tuple', 'a list')}" if key else text)
    return InputError("\n".join(lines))


def resolving(resolve: Callable[[Scope, Any], Any]) -> PlainValidator:
    def validate(raw: Any, info: ValidationInfo) -> Any:
        return raw if info.context is None else resolve(info.context, raw)

    return PlainValidator(validate)


def schema(kind: Kind, variables: str = "", types: tuple[str, ...] = ()) -> WithJsonSchema:
    accepted = ["number", "string", *(["object"] if variables else []), *types]
    unit = "the case's temperature unit" if kind is units.TEMPERATURE else kind.unit
    return WithJsonSchema({"type": accepted, "x-unit": unit, "x-variables": variables})


class _Meaning:
    """Annotates a key with its kind of quantity."""

    def __init__(self, kind: Kind, *parts: Any) -> None:
        self.kind = kind
        self.parts = parts

    __is_annotated_types_grouped_metadata__ = True

    def __iter__(self) -> Iterator[Any]:
        return iter(self.parts)


def fixed(kind: Kind, bounds: Bounds = ANY) -> _Meaning:
    return _Meaning(kind, resolving(lambda scope, raw: scope.number(raw, kind, bounds)), schema(kind))


def varying(kind: Kind, variables: str, bounds: Bounds = ANY) -> _Meaning:
    return _Meaning(
        kind, resolving(lambda scope, raw: scope.value(raw, kind, variables, bounds)), schema(kind, variables)
    )


def _text(raw: Any) -> str:
    if not isinstance(raw, str):
        raise InputError(f"give an expression in quotes, not {raw!r:.60}.")
    return raw


def _selector(scope: Scope, raw: Any) -> Selector:
    if callable(raw):
        return Selector("a function", scope.value(raw, None, "xyz").formula)
    return Selector(_text(raw), scope.expression(raw, "xyz"))


def _condition(scope: Scope, raw: Any) -> ResultExpression:
    quantity = ResultExpression.parse_in(_text(raw), scope.table)
    if not quantity.is_condition:
        raise InputError(f"'{raw}' is not a condition. Compare with >= or <=, as in 'probes.centre >= 80'.")
    if not quantity.paths:
        raise InputError(f"'{raw}' names no result, so it never changes. Write one such as 'probes.centre >= 80'.")
    return quantity


def _count(scope: Scope, raw: Any) -> int:
    number = scope.number(raw, units.NUMBER, POSITIVE)
    if number != round(number):
        raise InputError(f"give a whole number, not {number:.9g}. A study chooses a count by a sweep with `minimize`.")
    return round(number)


def _names(raw: Any) -> Any:
    names = raw if isinstance(raw, list | tuple) else [raw]
    if not names or not all(isinstance(name, str | int) for name in names):
        raise InputError("give a name in quotes, or a list of names.")
    return [str(name) for name in names]


def as_list(raw: Any) -> Any:
    """A lone value stands for a list of one."""
    return raw.tolist() if isinstance(raw, np.ndarray) else raw if isinstance(raw, list | tuple) else [raw]


def _coordinates(raw: Any) -> Any:
    if not 1 <= len(as_list(raw)) <= 3:
        raise InputError("give one, two or three numbers, for x, y and z.")
    return as_list(raw)


def file_path(scope: Scope, raw: Any) -> Path:
    if not isinstance(raw, str | Path):
        raise InputError("give a file's path, in quotes.")
    return scope.path(raw)


_STRING = WithJsonSchema({"type": "string"})
PER_AXIS = BeforeValidator(_coordinates)

Number = Annotated[float, fixed(units.NUMBER)]
Count = Annotated[int, resolving(_count), WithJsonSchema({"type": ["integer", "string"]})]
Coordinate = Annotated[float, fixed(units.LENGTH)]
Length = Annotated[float, fixed(units.LENGTH, POSITIVE)]
Angle = Annotated[float, fixed(units.ANGLE)]
Duration = Annotated[float, fixed(units.TIME, POSITIVE)]
Time = Annotated[float, fixed(units.TIME, NOT_NEGATIVE)]
Temperature = Annotated[float, fixed(units.TEMPERATURE)]
TemperatureTolerance = Annotated[float, fixed(units.TEMPERATURE_DIFFERENCE, POSITIVE)]
LatentHeat = Annotated[float, fixed(units.LATENT_HEAT, POSITIVE)]
Point = Annotated[tuple[Coordinate, ...], PER_AXIS]
Lengths = Annotated[tuple[Length, ...], PER_AXIS]
Names = Annotated[tuple[str, ...], BeforeValidator(_names), WithJsonSchema({"type": ["string", "integer", "array"]})]
File = Annotated[Path, resolving(file_path), _STRING]
Where = Annotated[Selector, resolving(_selector), _STRING]
Outcome = Annotated[
    ResultExpression, resolving(lambda scope, raw: ResultExpression.parse_in(_text(raw), scope.table)), _STRING
]
Condition = Annotated[ResultExpression, resolving(_condition), _STRING]
TemperatureField = Annotated[Value, varying(units.TEMPERATURE, "xyzt")]

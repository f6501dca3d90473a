"""What gives a case's text its meaning: the parameters, the temperature unit and the folder."""

import inspect
import keyword
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from feheat.errors import InputError, suggest
from feheat.model import units
from feheat.model.degrees import Reading
from feheat.model.formula import FUNCTIONS, Constant, Formula, Function, Lookup, Variable
from feheat.model.parsing import MAX_DEPTH, MAX_LENGTH, VARIABLES, NotAnExpression, parse
from feheat.model.units import Kind, TemperatureUnit
from feheat.model.values import ANY, Bounds, Value

TABLE_KEYS = ("of", "table", "file", "column", "argument", "sheet", "unit", "argument_unit", "decimal", "date_format")
_RECIPROCALS = ("/K", "/degC", "/degF", "/°C", "/°F", "/s")
_ARGUMENT_KINDS = {"t": units.TIME, "T": units.TEMPERATURE, **dict.fromkeys("xyz", units.LENGTH)}
_UNIT_KEYS = ("argument_unit", "unit")
_NONE: frozenset[str] = frozenset()
_Kinds = tuple[Kind, Kind | None]


class _Derived(NamedTuple):
    """A parameter that is an expression of others."""

    text: str
    uses: frozenset[str]


@dataclass
class Scope:
    degrees: TemperatureUnit
    folder: Path
    max_length: int = MAX_LENGTH
    max_depth: int = MAX_DEPTH
    parameters: dict[str, float] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    """Every file that the case has named."""
    _with_units: dict[str, tuple[float, str]] = field(default_factory=dict)
    _derived: dict[str, _Derived] = field(default_factory=dict)
    """Each after those that it uses."""
    _names: tuple[str, ...] = ()
    """Of all parameters, including those that have no value yet."""

    def define(self, given: Mapping[str, Any]) -> None:
        """Parameters may use one another, in any order."""
        waiting, self._names = dict(given), (*self._names, *given)
        for name in waiting:
            if not name.isidentifier() or keyword.iskeyword(name) or name in (*VARIABLES, *FUNCTIONS, "pi"):
                raise InputError(f"parameters.{name}: expressions cannot use this name. Choose another.")
        while waiting:
            errors = {}
            for name, raw in waiting.items():
                try:
                    self.parameters[name] = self.number(raw, None)
                except InputError as error:
                    errors[name] = error
                    continue
                if isinstance(raw, str) and (quantity := self._quantity(raw)):
                    self._with_units[name] = quantity
                elif uses := self._used_by(raw):
                    self._derived[name] = _Derived(raw, uses)
            if len(errors) == len(waiting):
                for name, problem in errors.items():
                    if self._used_by(waiting[name]).isdisjoint(waiting):
                        raise InputError(f"parameters.{name}: {problem}")
                raise InputError(f"parameters: {', '.join(waiting)} depend on each other in a circle. Fix one value.")
            waiting = {name: waiting[name] for name in errors}

    def _used_by(self, raw: Any) -> frozenset[str]:
        """The names in an expression."""
        if not isinstance(raw, str):
            return _NONE
        names = [*self._names, *VARIABLES]
        try:
            return parse(raw, {}, names, max_length=self.max_length, max_depth=self.max_depth).variables
        except InputError:
            return _NONE

    def number(self, raw: Any, kind: Kind | None, bounds: Bounds = ANY) -> float:
        if callable(raw) or isinstance(raw, Mapping):
            raise InputError("this value cannot vary. Give a number, a number with a unit, or an expression.")
        constant = self.value(raw, kind, "", bounds).constant
        assert constant is not None
        return constant

    def value(self, raw: Any, kind: Kind | None, variables: str, bounds: Bounds = ANY) -> Value:
        if kind is units.TEMPERATURE:
            zero = self.degrees.absolute_zero
            bounds = Bounds(zero - 1e-9, wording=f"at or above absolute zero, {zero:g} {self.degrees.symbol}")
        formula = self._formula(raw, kind, variables)
        if not formula.variables:
            formula = Constant(float(formula.evaluate({})))
        listed = (
            [formula.number]
            if isinstance(formula, Constant)
            else formula.entries
            if isinstance(formula, Lookup)
            else []
        )
        for number in np.asarray(listed)[~bounds.admit(np.asarray(listed))][:1]:
            found = "not a number (NaN)" if math.isnan(number) else f"{number:g}"
            raise InputError(f"the value is {found}, and must be {bounds.wording}.")
        return Value(formula * self.degrees.kelvins ** -(kind.kelvin_power if kind else 0), bounds=bounds)

    def expression(self, text: str, variables: str) -> Formula:
        return parse(text, self.parameters, tuple(variables), max_length=self.max_length, max_depth=self.max_depth)

    def path(self, raw: str | Path) -> Path:
        if not str(raw).isprintable():
            raise InputError(f"{str(raw)!r} is not a path. Write it with / in place of \\, or in single quotes.")
        try:
            path = self.folder / Path(raw).expanduser()
            if not path.is_file() and "\\" in str(raw):
                path = self.folder / str(raw).replace("\\", "/")
            found = path.is_file()
        except (OSError, RuntimeError):  # too long a name, or the home of an unknown user
            path, found = Path(raw), False
        if not found:
            raise InputError(f"there is no file {path}. Paths are relative to the case file.")
        self.files.append(path)
        return path

    def _formula(self, raw: Any, kind: Kind | None, variables: str) -> Formula:
        if isinstance(raw, Real) and not isinstance(raw, bool):
            return Constant(float(raw) if abs(raw) < 1e308 or raw != raw else math.inf)  # type: ignore[operator]
        if isinstance(raw, str):
            return self._from_text(raw, kind, variables)
        if isinstance(raw, Mapping):
            return self._table(raw, kind, variables)
        if callable(raw):
            return _function(raw, variables)
        raise InputError(f"give a number, a number with a unit, or an expression, not {raw!r:.60}.")

    def _quantity(self, text: str) -> tuple[float, str] | None:
        if text.strip() in self._with_units:
            return self._with_units[text.strip()]
        try:
            self.expression(text, "".join(VARIABLES))
        except NotAnExpression:
            # "1/k" divides by a parameter, defined later or misspelt, though k is a unit to pint.
            quantity = units.split_quantity(text)
            divides = quantity and quantity[1][:1] == "/" and quantity[1].replace(" ", "") not in _RECIPROCALS
            return None if divides or self._used_by(text) & {*self._names} else quantity
        return None

    def _from_text(self, text: str, kind: Kind | None, variables: str) -> Formula:
        quantity = self._quantity(text)
        if quantity is None or ("*" in text and not units.is_unit(quantity[1])):
            formula, reading = self.expression(text, variables), self._reading(text, variables)
            if kind is units.TEMPERATURE_DIFFERENCE:
                return reading.as_difference()
            reading.warn_of_doubts(kind)
            return formula
        factor, offset = units.conversion(quantity[1], kind, self.degrees)
        return Constant(quantity[0] * factor + offset)

    def _reading(self, text: str, variables: str) -> Reading:
        used = self._used_by(text)
        for name in reversed(self._derived):
            used |= self._derived[name].uses if name in used else set()

        def formula(changes: Mapping[str, float]) -> Formula:
            other = replace(self, parameters={**self.parameters, **changes})
            for name, derived in self._derived.items():
                if name in used:
                    other.parameters[name] = other.expression(derived.text, "").evaluate({})
            return other.expression(text, variables)

        return Reading(text, self.degrees, {n: q for n, q in self._with_units.items() if n in used}, formula)

    def _table(self, raw: Mapping[str, Any], kind: Kind | None, variables: str) -> Formula:
        for key in raw.keys() - set(TABLE_KEYS):
            raise InputError(f"unknown key '{key}' in a table of values. {suggest(str(key), TABLE_KEYS, 'keys')}")
        name = raw.get("of")
        if name not in list(variables):
            raise InputError(f"a table needs `of`, which here can be: {', '.join(variables)}.")
        if ("table" in raw) == ("file" in raw):
            raise InputError("give either `table = [[argument, value], ...]` or `file` and `column`.")
        if not all(isinstance(raw[key], str | Path if key == "file" else str) for key in raw if key != "table"):
            raise InputError("every key of a table but `table` takes text, in quotes.")
        for key in sorted(raw.keys() - {"of", "table", "unit", "argument_unit"}) if "table" in raw else ():
            raise InputError(f"`{key}` goes with `file`, not with `table`. Remove it.")
        kinds = (_ARGUMENT_KINDS[name], kind)
        columns, column_units = (self._file_columns if "file" in raw else self._listed_columns)(raw, kinds)
        for index, key in enumerate(_UNIT_KEYS):
            if unit := raw.get(key, column_units[index]):
                if any(isinstance(row[index], str) and self._quantity(row[index]) for row in raw.get("table", ())):
                    raise InputError(f"the table has units both in its rows and in `{key}`. Remove one of the two.")
                try:
                    factor, offset = units.conversion(str(unit), kinds[index], self.degrees)
                except InputError as error:
                    advice = "" if key in raw else f" It is in the header of {raw['file']}; `{key}` overrides it."
                    raise InputError(f"{error}{advice}") from None
                columns[index] = columns[index] * factor + offset
        knots, entries = columns
        if knots[0] > knots[-1]:
            knots, entries = knots[::-1].copy(), entries[::-1].copy()
        for row in np.flatnonzero(np.diff(knots) < 0)[:1]:
            raise InputError(f"the table's {name} must be in order, but {knots[row + 1]:g} follows {knots[row]:g}.")
        for row in np.flatnonzero(knots[2:] == knots[:-2])[:1]:
            raise InputError(f"the table has three rows at {name} = {knots[row]:g}. Give one, or two for a jump.")
        return Lookup((Variable(name),), knots, entries)

    def _listed_columns(self, raw: Mapping[str, Any], kinds: _Kinds) -> tuple[list[Any], list[str | None]]:
        rows = raw["table"].tolist() if isinstance(raw["table"], np.ndarray) else raw["table"]
        if not (
            isinstance(rows, list | tuple) and rows and all(isinstance(r, list | tuple) and len(r) == 2 for r in rows)
        ):
            raise InputError("`table` is a list of rows, each [argument, value].")
        columns = [np.array([self._formula(row[i], kinds[i], "").evaluate({}) for row in rows]) for i in (0, 1)]
        if not np.isfinite(columns).all():
            raise InputError("the table holds something that is not a finite number.")
        return columns, [None, None]

    def _file_columns(self, raw: Mapping[str, Any], kinds: _Kinds) -> tuple[list[Any], list[str | None]]:
        from feheat.model.spreadsheets import hinted_unit, read_spreadsheet

        options = {key: raw[key] for key in ("sheet", "decimal", "date_format") if key in raw}
        sheet = read_spreadsheet(self.path(raw["file"]), **options)
        if len(sheet.names) < 2:
            raise InputError(f"{raw['file']} has one column, and a table needs two: the argument and the value.")
        if "column" not in raw and len(sheet.names) != 2:
            raise InputError(f"say which `column` of {raw['file']} to use: {', '.join(sheet.names)}.")
        columns = sheet.columns(raw.get("argument", sheet.names[0]), raw.get("column", sheet.names[-1]))
        if columns[0].name == columns[1].name:
            raise InputError(f"'{columns[0].name}' is both the argument and the value. Give `argument` and `column`.")
        for column, kind, key in zip(columns, kinds, _UNIT_KEYS, strict=True):
            if key not in raw and not column.unit and (hint := hinted_unit(column.name, kind, self.degrees)):
                raise InputError(
                    f"the name of column '{column.name}' in {raw['file']} suggests the unit {hint}. "
                    f'Add {key} = "{hint}" if that is meant, or {key} = "" for bare numbers.'
                )
        return [column.numbers for column in columns], [column.unit for column in columns]


def _function(function: Callable[..., Any], variables: str) -> Formula:
    try:
        signature = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        signature = None  # type: ignore[assignment]
    wanted = [p.name for p in signature or () if p.name in VARIABLES or p.default is p.empty]
    if signature is None or not set(wanted) <= set(variables):
        raise InputError(f"name the function's arguments after what it depends on, from: {', '.join(variables)}.")
    return Function(partial(_call_by_name, function, wanted), tuple(Variable(name) for name in wanted))


def _call_by_name(function: Callable[..., Any], names: list[str], *arguments: Any) -> Any:
    try:
        return function(**dict(zip(names, arguments, strict=True)))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A function of ({', '.join(names)}) failed on arrays: {error}. Write it with numpy, as in np.where."
        ) from error


def named(value: Value, key: str) -> Value:
    """The value, and any table in it, known by its key in the case."""
    for part in value.formula.walk():
        if isinstance(part, Lookup):
            object.__setattr__(part, "key", key)
    return replace(value, key=key)

"""What gives a case's text its meaning: the parameters, the temperature unit and the folder."""

import inspect
import keyword
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from feheat.errors import InputError, suggest, warn
from feheat.model import units
from feheat.model.formula import FUNCTIONS, Constant, Formula, Function, Lookup, Variable
from feheat.model.parsing import MAX_DEPTH, MAX_LENGTH, VARIABLES, NotAnExpression, parse
from feheat.model.units import Kind, TemperatureUnit
from feheat.model.values import ANY, Bounds, Value

TABLE_KEYS = ("of", "table", "file", "column", "argument", "sheet", "unit", "argument_unit", "decimal", "date_format")
_RECIPROCALS = ("/K", "/degC", "/degF", "/°C", "/°F", "/s")
_ARGUMENT_KINDS = {"t": units.TIME, "T": units.TEMPERATURE, **dict.fromkeys("xyz", units.LENGTH)}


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
            if len(errors) == len(waiting):
                for name, problem in errors.items():
                    if not self._uses(waiting[name], waiting):
                        raise InputError(f"parameters.{name}: {problem}")
                raise InputError(f"parameters: {', '.join(waiting)} depend on each other in a circle. Fix one value.")
            waiting = {name: waiting[name] for name in errors}

    def _uses(self, raw: Any, names: Collection[str]) -> bool:
        try:
            known = [*self._names, *VARIABLES]
            limits = {"max_length": self.max_length, "max_depth": self.max_depth}
            return isinstance(raw, str) and not parse(raw, {}, known, **limits).variables.isdisjoint(names)
        except InputError:
            return False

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
            return None if divides or self._uses(text, self._names) else quantity
        return None

    def _from_text(self, text: str, kind: Kind | None, variables: str) -> Formula:
        quantity = self._quantity(text)
        if quantity is None or ("*" in text and not units.is_unit(quantity[1])):
            if kind is units.TEMPERATURE_DIFFERENCE:
                return replace(self, parameters=self._as_differences()).expression(text, variables)
            formula = self.expression(text, variables)
            self._warn_of_kelvins(text)
            return formula
        factor, offset = units.conversion(quantity[1], kind, self.degrees)
        return Constant(quantity[0] * factor + offset)

    def _as_differences(self) -> dict[str, float]:
        """The parameters, with those that have a unit of temperature in kelvins and without an offset."""
        return self.parameters | {
            name: number * units.conversion(unit, units.TEMPERATURE_DIFFERENCE, self.degrees)[0]
            for name, (number, unit) in self._with_units.items()
            if units.is_temperature(unit)
        }

    def _warn_of_kelvins(self, text: str) -> None:
        for name, (_, unit) in self._with_units.items():
            if unit == "K" != self.degrees.name and self._uses(text, [name]):
                warn(
                    f"In '{text}', the parameter {name} is taken as a temperature, {self.parameters[name]:g} "
                    f"{self.degrees.symbol}. If it is a difference, give it in delta_degC."
                )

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
        columns, column_units = self._file_columns(raw) if "file" in raw else self._listed_columns(raw["table"], kinds)
        for index, key in enumerate(("argument_unit", "unit")):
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

    def _listed_columns(self, rows: Any, kinds: tuple[Kind, Kind | None]) -> tuple[list[Any], list[str | None]]:
        rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
        if not (
            isinstance(rows, list | tuple) and rows and all(isinstance(r, list | tuple) and len(r) == 2 for r in rows)
        ):
            raise InputError("`table` is a list of rows, each [argument, value].")
        columns = [np.array([self._formula(row[i], kinds[i], "").evaluate({}) for row in rows]) for i in (0, 1)]
        if not np.isfinite(columns).all():
            raise InputError("the table holds something that is not a finite number.")
        return columns, [None, None]

    def _file_columns(self, raw: Mapping[str, Any]) -> tuple[list[Any], list[str | None]]:
        from feheat.model.spreadsheets import read_spreadsheet

        options = {key: raw[key] for key in ("sheet", "decimal", "date_format") if key in raw}
        sheet = read_spreadsheet(self.path(raw["file"]), **options)
        if len(sheet.names) < 2:
            raise InputError(f"{raw['file']} has one column, and a table needs two: the argument and the value.")
        if "column" not in raw and len(sheet.names) != 2:
            raise InputError(f"say which `column` of {raw['file']} to use: {', '.join(sheet.names)}.")
        columns = sheet.columns(raw.get("argument", sheet.names[0]), raw.get("column", sheet.names[-1]))
        if columns[0].name == columns[1].name:
            raise InputError(f"'{columns[0].name}' is both the argument and the value. Give `argument` and `column`.")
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

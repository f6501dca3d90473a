"""What gives a case's text its meaning: the parameters, the temperature unit and the folder."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from feheat.errors import InputError, suggest
from feheat.model import units
from feheat.model.angles import check_angular_rates
from feheat.model.degrees import TemperatureParameters
from feheat.model.files_read import note_read
from feheat.model.formula import Constant, Formula, Function, Lookup, Variable
from feheat.model.parameter_table import ParameterTable
from feheat.model.parsing import MAX_DEPTH, MAX_LENGTH, VARIABLES, NotAnExpression
from feheat.model.units import Kind, TemperatureUnit
from feheat.model.values import ANY, Bounds, Value

TABLE_KEYS = ("of", "table", "file", "column", "argument", "sheet", "unit", "argument_unit", "decimal", "date_format")
_RECIPROCALS = ("/K", "/degC", "/degF", "/°C", "/°F", "/s")
_ARGUMENT_KINDS = {"t": units.TIME, "T": units.TEMPERATURE, **dict.fromkeys("xyz", units.LENGTH)}
_UNIT_KEYS = ("argument_unit", "unit")
_Kinds = tuple[Kind | None, Kind | None]


class ComparedNumber(float):
    """A number such as "10 degC" in a kelvin case, which is compared with a result. It is converted as a temperature.

    The kind of that result decides whether `as_difference` is meant instead.
    """

    text: str
    as_difference: float


@dataclass
class Scope:
    degrees: TemperatureUnit
    folder: Path
    max_length: int = MAX_LENGTH
    max_depth: int = MAX_DEPTH
    files: list[Path] = field(default_factory=list)
    """Every file that the case has named."""
    fluid_names: tuple[str, ...] = ()
    """The names of the nodes and the streams."""

    def __post_init__(self) -> None:
        self.table = ParameterTable(self.degrees, self.max_length, self.max_depth)

    @property
    def parameters(self) -> dict[str, float]:
        return self.table.values

    def define(self, given: Mapping[str, Any]) -> None:
        """Parameters may use one another, in any order."""
        for name in self.table.in_order_of_use(given):
            raw = given[name]
            try:
                value = self.number(raw, None)
            except InputError as error:
                raise InputError(f"parameters.{name}: {error}") from None
            if isinstance(raw, str):
                self.table.add(name, value, self._quantity(raw) or raw)
            else:
                self.table.add(name, value)

    def define_table(self, name: str, keys: Mapping[str, Any]) -> None:
        """Let expressions call a table by its name. Its units are converted as those of a parameter are."""
        self.table.require_free("tables", name)
        try:
            lookup = self._lookup(keys, "argument", (None, None))
        except InputError as error:
            raise InputError(f"tables.{name}: {error}") from None
        self.table.functions[name] = lambda argument: replace(lookup, arguments=(argument,))

    def number(self, raw: Any, kind: Kind | None, bounds: Bounds = ANY) -> float:
        if callable(raw) or isinstance(raw, Mapping):
            raise InputError("this value cannot vary. Give a number, a number with a unit, or an expression.")
        constant = self.value(raw, kind, "", bounds).constant
        assert constant is not None
        return constant

    def compared_number(self, raw: Any) -> float:
        """Return a number of any dimension. It is a ComparedNumber if it would be another as a difference."""
        if not isinstance(raw, str):
            return self.number(raw, None)
        number, temperatures = self.number(raw, None), TemperatureParameters(self.table, raw, "")
        if quantity := self._quantity(raw):
            is_open = bool(units.conversion(quantity[1], None, self.degrees)[1])
        elif is_open := bool(temperatures.shifted) and not temperatures.subtracts_them:
            temperatures.check_sums(is_temperature=False)
        if not is_open:
            return number
        compared = ComparedNumber(number)
        compared.text, compared.as_difference = raw, self.number(raw, units.TEMPERATURE_DIFFERENCE)
        return compared

    def difference(self, raw: Any) -> float:
        """Return a number of any dimension, in which a unit of temperature means a difference."""
        number = self.compared_number(raw)
        return number.as_difference if isinstance(number, ComparedNumber) else number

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
        return self.table.formula(text, variables)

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
        self.files.append(note_read(path))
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
        """Return the number and the unit, unless the text is an expression."""
        if text.strip() in self.table.with_units:
            return self.table.with_units[text.strip()]
        if (quantity := units.split_quantity(text)) is None:
            return None
        try:
            self.expression(text, "".join(VARIABLES))
        except NotAnExpression:
            # "1/k" divides by a misspelt parameter, though k may be a unit.
            divides = quantity[1][:1] == "/" and quantity[1].replace(" ", "") not in _RECIPROCALS
            return None if divides or ("*" in text and not units.is_unit(quantity[1])) else quantity
        return None

    def _from_text(self, text: str, kind: Kind | None, variables: str) -> Formula:
        if quantity := self._quantity(text):
            factor, offset = units.conversion(quantity[1], kind, self.degrees)
            return Constant(quantity[0] * factor + offset)
        formula = self.expression(text, variables)
        if not self.table.units_in(text):
            return formula
        check_angular_rates(self.table, text, kind)
        if kind is units.ANGLE:
            return self.table.formula(text, variables, self.table.in_degrees())
        temperatures = TemperatureParameters(self.table, text, variables)
        if kind is units.TEMPERATURE_DIFFERENCE:
            return temperatures.as_difference()
        temperatures.check(kind)
        return formula

    def _table(self, raw: Mapping[str, Any], kind: Kind | None, variables: str) -> Formula:
        for key in raw.keys() - set(TABLE_KEYS):
            raise InputError(f"unknown key '{key}' in a table of values. {suggest(str(key), TABLE_KEYS, 'keys')}")
        name = raw.get("of")
        if name not in list(variables):
            raise InputError(f"a table needs `of`, which here can be: {', '.join(variables)}.")
        return self._lookup(raw, name, (_ARGUMENT_KINDS[name], kind))

    def _lookup(self, raw: Mapping[str, Any], name: str, kinds: _Kinds) -> Lookup:
        if ("table" in raw) == ("file" in raw):
            raise InputError("give either `table = [[argument, value], ...]` or `file` and `column`.")
        if str(raw.get("file")).lower().endswith(".epw"):
            raise InputError("an EPW file is not a table. Give it as weather.file, and write weather.air here.")
        if not all(isinstance(raw[key], str | Path if key == "file" else str) for key in raw if key != "table"):
            raise InputError("every key of a table but `table` takes text, in quotes.")
        for key in sorted(raw.keys() - {"of", "table", "unit", "argument_unit"}) if "table" in raw else ():
            raise InputError(f"`{key}` goes with `file`, not with `table`. Remove it.")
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

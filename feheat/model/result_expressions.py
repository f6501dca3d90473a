"""Expressions of a run's results, such as "probes.surface - probes.centre >= 50"."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError, suggest
from feheat.histories import TimeSeries, peak
from feheat.model.degrees import TemperatureParameters, temperature_values
from feheat.model.formula import FUNCTIONS, Formula, Operation, Variable, apply
from feheat.model.parameter_table import ParameterTable
from feheat.model.parsing import Extras, parse

Path = tuple[str | int, ...]

_STEP = r"""\.(\w+)|\."([^"]*)"|\.'([^']*)'|\[(-?\d+)\]"""
_PATH = re.compile(rf"(?<![\w.])([^\W\d]\w*)(?:{_STEP})*")


@dataclass(frozen=True)
class _Extreme(Formula):
    """The highest value over all time, or with a sign of -1 the lowest. It is its own key among the values."""

    sign: int
    arguments: tuple[Formula]

    def evaluate(self, values: Mapping[Any, Any]) -> Any:
        return values[self]


_EXTREMES = {"highest": lambda of: _Extreme(1, (of,)), "lowest": lambda of: _Extreme(-1, (of,))}
_WORDS = {"and", "or", "not", "pi", *FUNCTIONS, *_EXTREMES}


@dataclass(frozen=True)
class ResultExpression:
    text: str
    formula: Formula
    paths: Mapping[str, Path]
    """The place in the summary of each of the formula's variables."""
    raised: Formula | None = None
    """The formula with each parameter that has a unit of temperature one degree higher, if it uses any."""
    shifted: tuple[str, ...] = ()
    """Those of these parameters whose unit has another zero than the case's."""

    @classmethod
    def parse(cls, text: str, parameters: Mapping[str, float], tables: Extras | None = None) -> "ResultExpression":
        functions = {**(tables or {}), **_EXTREMES}
        paths: dict[str, Path] = {}

        def placeholder(match: re.Match[str]) -> str:
            if match[0] in _WORDS or match[0] in parameters or match[0] in functions:
                return match[0]
            steps = (step.group(step.lastindex or 0) for step in re.finditer(_STEP, match[0]))
            indexed = (step.lastindex == 4 for step in re.finditer(_STEP, match[0]))
            name = f"result_{len(paths)}"
            paths[name] = (match[1], *(int(s) if is_index else s for s, is_index in zip(steps, indexed, strict=True)))
            return name

        replaced = _PATH.sub(placeholder, text)
        try:
            formula = parse(replaced, parameters, list(paths), extra_functions=functions, keep_comparisons=True)
        except InputError as error:
            message = re.sub(r"result_\d+", lambda name: ".".join(map(str, paths.get(name[0], [name[0]]))), str(error))
            raise InputError(message) from None
        return cls(text, formula, paths)

    @classmethod
    def parse_in(cls, text: str, table: ParameterTable) -> "ResultExpression":
        """Parse the text with a case's parameters, and note those of them that are temperatures."""
        usual = cls.parse(text, table.values, table.callables)
        used = " + ".join(match[0] for match in _PATH.finditer(text) if match[0] in table.values)
        temperatures = TemperatureParameters(table, used, "")
        if not temperatures.levels:
            return usual
        raised = cls.parse(text, temperature_values(table, table.degrees, rise=1), table.callables).formula
        return replace(usual, raised=raised, shifted=tuple(temperatures.shifted))

    @staticmethod
    def at_one_time(formula: Formula, values: Mapping[Any, Any]) -> float:
        """Evaluate a part of an expression with one number for each variable, which is then also its extreme."""
        known = dict(values)
        for part in formula.walk():
            if isinstance(part, _Extreme):
                known[part] = _evaluated(part.arguments[0], known)
        return float(_evaluated(formula, known))

    @property
    def is_condition(self) -> bool:
        return isinstance(self.formula, Operation) and self.formula.name in ("<", "<=", ">", ">=", "and", "or", "not")

    @property
    def path(self) -> Path | None:
        """The place in the summary, if the expression is nothing more than that."""
        return self.paths[self.formula.name] if isinstance(self.formula, Variable) else None

    @property
    def spans_times(self) -> bool:
        return self.uses("peaks") or any(isinstance(part, _Extreme) for part in self.formula.walk())

    def uses(self, section: str) -> bool:
        return any(path[0] == section for path in self.paths.values())

    def history(self, summary: Mapping[str, Any], fine: TimeSeries | None = None) -> Any:
        """Return the value, as an array where the summary has a list. highest() and lowest() also read `fine`."""
        return _evaluated(self.formula, self._values(summary, fine))

    def value(self, summary: Mapping[str, Any], fine: TimeSeries | None = None) -> float:
        """Return the value, with each list standing for its last entry."""
        return float(_evaluated(self.formula, _last(self._values(summary, fine))))

    def margin(self, summary: Mapping[str, Any], fine: TimeSeries | None = None) -> float:
        """For a condition, return a continuous number that is zero or more where it holds."""
        return float(_evaluated(_margin(self.formula), _last(self._values(summary, fine))))

    def margins(self, summary: Mapping[str, Any]) -> Any:
        """Return the margin at each time of the summary's lists. highest() and lowest() look back from that time."""
        values: dict[Any, Any] = {name: look_up(summary, path, self.text) for name, path in self.paths.items()}
        for part in self._extremes():
            signed = part.sign * np.atleast_1d(_evaluated(part.arguments[0], values))
            values[part] = part.sign * np.fmax.accumulate(signed)
        return _evaluated(_margin(self.formula), values)

    def fine_history(self, summary: Mapping[str, Any], fine: TimeSeries) -> FloatArray | None:
        """Return the value at each time of the fine history, or None if it reads a list that is not in there."""
        return self._sampled(self.formula, self._values(summary, fine), fine)

    def error(
        self, summary: Mapping[str, Any], fine: TimeSeries | None, error_of: Callable[[Path], Any], *, last: bool = True
    ) -> Any:
        """Return the error bar of the value or of a condition's margin. It is NaN if a path's error is NaN.

        Each path is moved by its own error, and the changes are added, since errors need not be independent.
        """
        values = self._values(summary, fine)
        errors: dict[Any, Any] = {name: np.asarray(error_of(path), dtype=float) for name, path in self.paths.items()}
        for part in self._extremes():
            (of,) = part.arguments
            at_peaks = {
                name: np.array([error_of(("peaks", *self.paths[name], key)) for key in ("min", "max")], dtype=float)
                for name in of.variables
            }
            widest = {name: np.fmax.reduce(np.append(errors[name], both)) for name, both in at_peaks.items()}
            errors[part] = np.fmax.reduce(np.ravel(_spread(of, values, errors | widest)))
            if isinstance(of, Variable) and np.isfinite(exact := at_peaks[of.name][int(part.sign > 0)]):
                errors[part] = exact
            elif part.sign * values[part] > np.fmax.reduce(np.ravel(part.sign * _evaluated(of, values))):
                # The errors at the reported times say nothing of a peak between them.
                is_known = all(np.isfinite(at_peaks[n]).any() or not errors[n].any() for n in of.variables)
                errors[part] = errors[part] if is_known else np.nan
        formula = _margin(self.formula) if self.is_condition else self.formula
        return _spread(formula, _last(values), _last(errors)) if last else _spread(formula, values, errors)

    def unit(self, unit_of: Callable[[Path], str], differences: Mapping[str, str]) -> str:
        """Return the unit of a path, of its extreme or of a difference of two. It is empty where it is not certain."""

        def of(part: Formula) -> str:
            if isinstance(part, Variable):
                return unit_of(self.paths[part.name])
            name, units = getattr(part, "name", "max"), {of(argument) for argument in part.arguments}
            unit = units.pop() if len(units) == 1 and name in ("-", "min", "max", "abs") else ""
            return differences.get(unit, unit) if name == "-" else unit

        return of(self.formula)

    def _extremes(self) -> list[_Extreme]:
        return [part for part in self.formula.walk() if isinstance(part, _Extreme)]

    def _values(self, summary: Mapping[str, Any], fine: TimeSeries | None) -> dict[Any, Any]:
        values: dict[Any, Any] = {name: look_up(summary, path, self.text) for name, path in self.paths.items()}
        for part in self._extremes():
            (of,) = part.arguments
            found = [*np.ravel(_evaluated(of, values))]
            if fine is not None and (samples := self._sampled(of, values, fine)) is not None:
                found.append(peak(fine.times, samples, part.sign)[0])
            elif isinstance(of, Variable):
                with suppress(InputError):
                    found.append(
                        look_up(summary, ("peaks", *self.paths[of.name], "max" if part.sign > 0 else "min"), "")
                    )
            values[part] = part.sign * np.fmax.reduce(part.sign * np.array(found))
        return values

    def _sampled(self, formula: Formula, values: Mapping[Any, Any], fine: TimeSeries) -> FloatArray | None:
        rows: dict[Any, Any] = {("times",): fine.times, **fine.values}
        if any(self.paths[name] not in rows and values[name].ndim for name in formula.variables):
            return None
        samples = {name: rows[path] for name, path in self.paths.items() if path in rows}
        return _evaluated(formula, {**values, **samples}) + 0 * fine.times


def _evaluated(formula: Formula, values: Mapping[Any, Any]) -> Any:
    with np.errstate(all="ignore"):
        return formula.evaluate(values)


def _last(values: Mapping[Any, Any]) -> dict[Any, Any]:
    return {key: value[-1] if np.ndim(value) else value for key, value in values.items()}


def _spread(formula: Formula, values: Mapping[Any, Any], errors: Mapping[Any, Any]) -> Any:
    centre, total = _evaluated(formula, values), 0.0
    for key, error in errors.items():
        above, below = (_evaluated(formula, {**values, key: values[key] + sign * error}) for sign in (1, -1))
        total = total + np.fmax(np.abs(above - centre), np.abs(below - centre))
    return total


def look_up(summary: Mapping[str, Any], path: Path, text: str) -> Any:
    found: Any = summary
    for step in path:
        if isinstance(found, Mapping) and str(step) in found:
            found = found[str(step)]
        elif isinstance(found, list | np.ndarray) and isinstance(step, int) and -len(found) <= step < len(found):
            found = found[step]
        else:
            choices = suggest(str(step), found) if isinstance(found, Mapping) else "It has no such entry."
            raise InputError(
                f"'{text}' asks for '{step}', which is not among the results or the parameters. {choices} "
                'Put a name with spaces or dashes in quotes: probes."hot spot".'
            )
    if isinstance(found, Mapping):
        raise InputError(f"'{text}' names a group of results. Add one of: {', '.join(found)}.")
    try:
        numbers = np.asarray(found, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if not numbers.size:
        raise InputError(f"'{text}' is not a number in the results.")
    return numbers


def _margin(formula: Formula) -> Formula:
    if isinstance(formula, Operation):
        first, last = formula.arguments[0], formula.arguments[-1]
        match formula.name:
            case ">" | ">=":
                return first - last
            case "<" | "<=":
                return last - first
            case "and" | "or":
                return apply("min" if formula.name == "and" else "max", _margin(first), _margin(last))
            case "not":
                return -_margin(first)
    return formula - 0.5

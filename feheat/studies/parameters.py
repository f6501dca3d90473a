"""The parameters that a study varies: their amounts, their units and their bounds."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from feheat.api.solving import solve
from feheat.arrays import FloatArray
from feheat.errors import InputError, quiet_warnings, suggest, warn
from feheat.model import units
from feheat.model.case import Case
from feheat.model.result_expressions import ResultExpression
from feheat.model.scope import ComparedNumber, Scope
from feheat.results.catalogue import quantity_at
from feheat.results.differences import number_for


class Parameters:
    """Those of a case as it was given. Numbers are in SI, and temperatures in the case's unit."""

    def __init__(self, case: Case) -> None:
        self.scope = Scope(case.degrees, case.folder, case.limits.expression_length, case.limits.expression_depth)
        self._case = case
        self.scope.define(case.parameters)
        self.values = self.scope.parameters
        self._units = {name: unit for name, (_, unit) in self.scope.table.with_units.items()}

    def check(self, names: Iterable[str], key: str) -> None:
        for name in names:
            if name not in self.values:
                hint = suggest(name, self.values, "parameters")
                raise InputError(f"study.{key}: '{name}' is not in [parameters]. {hint}")

    def number(self, raw: Any, key: str, *, difference: bool = False) -> float:
        """With `difference`, a unit of temperature has no offset."""
        try:
            return self.scope.difference(raw) if difference else self.scope.number(raw, None)
        except InputError as error:
            raise InputError(f"study.{key}: {error}") from None

    def expression(self, text: str) -> ResultExpression:
        return ResultExpression.parse_in(text, self.scope.table)

    def compared_with(self, text: str, raw: Any, key: str) -> float:
        """Return a target or a reading of this expression of results, whose kind decides what "10 degC" means."""
        try:
            expression, number = self.expression(text), self.scope.compared_number(raw)
            is_standard = all(quantity_at({}, path) for path in expression.paths.values())
            needs_kinds = isinstance(number, ComparedNumber) and not is_standard
            return number_for(expression, number, self._summary if needs_kinds else {})
        except InputError as error:
            raise InputError(f"study.{key}: {error}") from None

    @cached_property
    def _summary(self) -> Mapping[str, Any]:
        """The summary of the case as given. Only a run describes results such as those of nodes."""
        with quiet_warnings():
            return solve(self._case.replace(accuracy={"estimate": False}, checks=[])).summary

    def given(self, numbers: Mapping[str, float]) -> dict[str, Any]:
        """As the case would state them. A parameter keeps its unit, which may decide how a key reads it."""
        stated: dict[str, Any] = {name: float(number) for name, number in numbers.items()}
        for name in stated.keys() & self._units.keys():
            factor, offset = units.conversion(self._units[name], None, self.scope.degrees)
            stated[name] = f"{float((stated[name] - offset) / factor)!r} {self._units[name]}"
        return stated


class ParameterBox:
    """The bounds of a search, scaled to run from 1 to 2: by the logarithm where they span a decade or more."""

    def __init__(self, parameters: Parameters, vary: Mapping[str, tuple[Any, Any]]) -> None:
        parameters.check(vary, "vary")
        self.names = list(vary)
        self.low, self.high = np.array([[parameters.number(end, f"vary.{n}") for end in vary[n]] for n in vary]).T
        start = np.array([parameters.values[name] for name in vary])
        for name, low, high, value in zip(vary, self.low, self.high, start, strict=True):
            if not low < high:
                raise InputError(
                    f"study.vary.{name}: give the lowest value and then the highest, not {low:g}, {high:g}."
                )
            if not low - 1e-9 * (high - low) <= value <= high + 1e-9 * (high - low):
                warn(f"parameters.{name} is {value:g}, outside study.vary.{name}. The search starts at the bound.")
        self._is_log = (self.low > 0) & (self.high >= 10 * self.low)
        self._origin = self._stretched(self.low)
        self._width = self._stretched(self.high) - self._origin
        self.start = np.clip(1 + (self._stretched(start.clip(self.low, self.high)) - self._origin) / self._width, 1, 2)

    def _stretched(self, values: FloatArray) -> FloatArray:
        return np.where(self._is_log, np.log(np.where(self._is_log, values, 1)), values)

    def values(self, scaled: FloatArray) -> FloatArray:
        stretched = self._origin + (scaled - 1) * self._width
        values = np.where(self._is_log, np.exp(stretched * self._is_log), stretched)
        return np.where(scaled < 1 + 1e-9, self.low, np.where(scaled > 2 - 1e-9, self.high, values))

    def point(self, scaled: FloatArray) -> dict[str, float]:
        return dict(zip(self.names, self.values(scaled).tolist(), strict=True))

    def slopes(self, scaled: FloatArray) -> FloatArray:
        """Of the values with respect to the scaled ones."""
        return self._width * np.where(self._is_log, self.values(scaled), 1)

    def sizes(self, scaled: FloatArray) -> dict[str, float]:
        """The magnitude of each parameter, to which the steps of a derivative are in proportion."""
        slopes = self.slopes(scaled)
        return dict(
            zip(self.names, np.clip(np.abs(self.values(scaled)), 0.02 * slopes, 10 * slopes).tolist(), strict=True)
        )

    def at_bounds(self, scaled: FloatArray) -> dict[str, str]:
        ends = zip(self.names, scaled, strict=True)
        return {
            name: "lower" if position < 1.5 else "upper" for name, position in ends if abs(position - 1.5) > 0.5 - 1e-5
        }

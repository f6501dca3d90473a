"""Parameters with degrees in their unit. In an expression, "5 °F" may be a temperature or a difference of 5 °F."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError, warn
from feheat.model import units
from feheat.model.formula import Constant, Formula, Operation, Variable
from feheat.model.parameter_table import ParameterTable
from feheat.model.units import Kind, TemperatureUnit

_SAMPLES = np.geomspace(1e-6, 1e4, 40)
_KELVIN = units.TEMPERATURE_UNITS["K"]
_COLDEST_BASE = 200
"""In kelvins. A bare number above this that is added to a temperature looks like a temperature itself."""
_MOST_PARTS = 500
"""A sum is followed through this many parts of derived parameters."""
_REMEDY = "Give a difference in delta_degC or delta_degF."


def temperature_values(table: ParameterTable, degrees: TemperatureUnit | None, rise: float = 0) -> dict[str, float]:
    """Return the parameters with every temperature in these degrees and raised by `rise`.

    With no degrees, each is converted as a difference, to kelvins.
    """

    def conversion(number: float, unit: str) -> float | None:
        if degrees and units.is_temperature(unit, level=True):
            factor, offset = units.conversion(unit, units.TEMPERATURE, degrees)
            return number * factor + offset + rise
        if units.is_temperature(unit):
            kelvins = number * units.conversion(unit, units.TEMPERATURE_DIFFERENCE, _KELVIN)[0]
            return kelvins / (degrees or _KELVIN).kelvins
        return None

    return table.converted(f"{degrees and degrees.name} + {rise}", conversion)


class TemperatureParameters:
    """The parameters that one expression uses, directly or through others, and that may be temperatures."""

    def __init__(self, table: ParameterTable, text: str, variables: str) -> None:
        self._table, self._text, self._variables, self._degrees = table, text, variables, table.degrees
        self._units = {name: table.with_units[name][1] for name in sorted(table.units_in(text))}
        self.levels = [name for name, unit in self._units.items() if units.is_temperature(unit, level=True)]
        # Only where the unit's zero is not the case's does it matter whether a difference is meant.
        self.shifted = [name for name in self.levels if units.conversion(self._units[name], None, self._degrees)[1]]

    def as_difference(self) -> Formula:
        """Return the formula in kelvins. Its temperatures are subtracted from one another, or else are differences."""
        return self._formula(_KELVIN if self.subtracts_them else None)

    @property
    def subtracts_them(self) -> bool:
        return bool(self.levels) and not self._gain(_KELVIN).any()

    def check(self, kind: Kind | None) -> None:
        """Refuse the expression if a temperature in it may be meant as a difference, or warn where that is unlikely."""
        if self.shifted:
            if kind is not None:
                self.check_sums(is_temperature=kind is units.TEMPERATURE)
            if self._seems_to_add(kind):
                warn(f"{self._taken_as_temperatures}. {_REMEDY}")
        if self._degrees.kelvins != 1:
            self._warn_of_kelvin_coefficients(kind)

    def check_sums(self, *, is_temperature: bool) -> None:
        formula = self._table.symbolic(self._text)
        sums = list(self._branches(formula)) if is_temperature else []
        for terms in sums:
            self._check_weights(terms)
        if self._degrees is _KELVIN:
            sums += map(self._terms, _outermost_sums(formula))
        for terms in sums:
            self._check_bare_term(terms, is_temperature=is_temperature)

    @cached_property
    def _taken_as_temperatures(self) -> str:
        taken = " and ".join(f"{name} = {self._table.values[name]:g} {self._degrees.symbol}" for name in self.shifted)
        return f"'{self._text}' takes {taken} as {'temperatures' if self.shifted[1:] else 'a temperature'}"

    def _check_weights(self, terms: list[Formula]) -> None:
        """Beside a base temperature, as in "293 + amp*sin(t)", the weights of the others must cancel."""
        direct = [term for term in terms if self._temperature_in(term)]
        if not any(self._temperature_in(term) in self.shifted for term in direct):
            return
        before, after = (self._sum(direct, rise) for rise in (0, 1))
        weight = np.round(after - before, 6)
        is_alone = len(direct) == len(terms)
        has_base = any(isinstance(term, Constant | Variable) for term in terms) and len(terms) > 1
        if has_base and not ((weight == 1).all() or ((weight == 0).all() and not is_alone)):
            raise InputError(f"{self._taken_as_temperatures}, so the sum is not a temperature. {_REMEDY}")

    def _check_bare_term(self, terms: list[Formula], *, is_temperature: bool) -> None:
        """In "293 + amp" and "hot + 20", either the number or the parameter is the difference."""
        places = [i for i, term in enumerate(terms) if isinstance(term, Variable) and term.name in self.shifted]
        bare = [(i, term.number) for i, term in enumerate(terms) if isinstance(term, Constant)]
        others = [term for term in terms if self._temperature_in(term) in self.levels]
        if not (places and bare and np.round(self._sum(others, 1) - self._sum(others, 0), 6).any()):
            return
        name, (place, number) = self._temperature_in(terms[places[0]]) or "", bare[0]
        is_larger = number > abs(self._table.with_units[name][0])
        is_warm = self._degrees.to_kelvin(number) > _COLDEST_BASE
        leads = is_temperature and place < places[0] and (is_warm or is_larger)
        if leads or (is_larger and is_warm and self._degrees is _KELVIN):
            raise InputError(
                f"{self._taken_as_temperatures}, and adds {name} to {number:g}, which may be a temperature too. "
                f"Give the one that is a difference as a parameter in delta_degC or delta_degF."
            )
        if is_larger and is_warm:
            warn(f"{self._taken_as_temperatures}. {_REMEDY}")

    def _branches(self, formula: Formula) -> Iterator[list[Formula]]:
        """Yield the terms of each sum that may be the expression's value."""
        parts = [formula]
        for _ in range(_MOST_PARTS):
            if not parts:
                return
            terms = self._terms(parts.pop())
            if len(terms) == 1 and _is_operation(terms[0], "where", "min", "max"):
                parts += terms[0].arguments[-2:]
            else:
                yield terms

    def _terms(self, formula: Formula) -> list[Formula]:
        """Return the terms of a sum from left to right, with those of its derived parameters."""
        terms: list[Formula] = []
        parts = [(formula, 1.0)]
        for _ in range(_MOST_PARTS):
            if not parts:
                return terms
            part, sign = parts.pop()
            if isinstance(part, Variable) and part.name in self._table.derived:
                parts.append((self._table.symbolic(self._table.derived[part.name]), sign))
            elif _is_operation(part, "+", "-"):
                parts += [(part.arguments[1], -sign if _is_operation(part, "-") else sign), (part.arguments[0], sign)]
            else:
                terms.append(part * sign)
        return []

    def _temperature_in(self, term: Formula) -> str | None:
        """Return the temperature that is a factor of the term, if there is one."""
        parts = [term]
        for _ in range(_MOST_PARTS):
            if not parts:
                break
            part = parts.pop()
            if isinstance(part, Variable) and part.name in (*self.levels, "T"):
                return part.name
            if isinstance(part, Variable) and part.name in self._table.derived:
                parts.append(self._table.symbolic(self._table.derived[part.name]))
            elif _is_operation(part, "*", "/"):
                parts += part.arguments[: 1 if _is_operation(part, "/") else 2]
        return None

    def _sum(self, terms: list[Formula], rise: float) -> FloatArray:
        values = {**temperature_values(self._table, self._degrees, rise), **_sample_place(rise), "pi": np.pi}
        with np.errstate(all="ignore"):
            return np.nan_to_num(sum((term.evaluate(values) for term in terms), np.zeros_like(_SAMPLES)))

    def _seems_to_add(self, kind: Kind | None) -> bool:
        gain = self._gain(self._degrees)
        if kind not in (None, units.TEMPERATURE):
            return bool(gain.any())
        # "rise + 20" cannot be told from "hot + 20", but in kelvins it is the likelier of the two.
        is_lone_kelvin = len(self.levels) == 1 and self._units[self.shifted[0]] == "K"
        return is_lone_kelvin or (kind is not None and bool((gain > 1 + 1e-6).any()))

    def _warn_of_kelvin_coefficients(self, kind: Kind | None) -> None:
        has_degrees = any(map(units.is_temperature, self._units.values()))
        uses_temperature = "T" in self._table.symbolic(self._text).variables
        if kind is None or not (has_degrees or kind is units.TEMPERATURE or uses_temperature):
            return
        for name, unit in self._units.items():
            if units.is_coefficient(unit, kind):
                warn(
                    f"In '{self._text}', temperatures are in {self._degrees.symbol}, but {name} is converted from "
                    f"{unit} to SI, with kelvins. Check the factor of 1.8, or give {name} as a bare number in "
                    f"{self._degrees.symbol}."
                )

    def _formula(self, degrees: TemperatureUnit | None, rise: float = 0) -> Formula:
        return self._table.formula(self._text, self._variables, temperature_values(self._table, degrees, rise))

    def _gain(self, degrees: TemperatureUnit) -> FloatArray:
        """Return how much the expression rises when T and all these temperatures rise by one degree."""
        with np.errstate(all="ignore"):
            first, second = (self._formula(degrees, rise).evaluate(_sample_place(rise)) for rise in (0, 1))
            return np.where(np.abs(second - first) > 1e-8 * np.abs(first), second - first, 0.0)


def _sample_place(rise: float) -> Mapping[str, Any]:
    return dict.fromkeys("xyzt", _SAMPLES) | {"T": _SAMPLES + rise}


def _is_operation(formula: Formula, *names: str) -> bool:
    return isinstance(formula, Operation) and formula.name in names


def _outermost_sums(formula: Formula, *, in_sum: bool = False) -> Iterator[Formula]:
    """Yield each sum that is not a term of another, and each lone variable, which may stand for a sum."""
    is_sum = _is_operation(formula, "+", "-")
    if not in_sum and (is_sum or isinstance(formula, Variable)):
        yield formula
    for argument in formula.arguments:
        yield from _outermost_sums(argument, in_sum=is_sum)

"""The values of a case's parameters, with the units and the expressions that they came from."""

import keyword
import math
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from typing import Any

import numpy as np

from feheat.errors import InputError
from feheat.model import units
from feheat.model.fire_curves import fire_functions
from feheat.model.formula import FUNCTIONS, Formula
from feheat.model.parsing import VARIABLES, names_in, parse
from feheat.model.units import TemperatureUnit

Conversion = Callable[[float, str], float | None]
"""From a parameter's number and unit to its value, or to None if it keeps its usual value."""


@dataclass
class ParameterTable:
    """An expression holds bare numbers, but the number that "9 degF" or "30 deg/s" stands for depends on its use.

    So the table can give all its values again under another conversion of the parameters that have a unit.
    """

    degrees: TemperatureUnit
    max_length: int
    max_depth: int
    values: dict[str, float] = field(default_factory=dict)
    """Each parameter comes after those that it uses."""
    with_units: dict[str, tuple[float, str]] = field(default_factory=dict)
    derived: dict[str, str] = field(default_factory=dict)
    """The expressions of the parameters that depend on one with a unit."""
    functions: dict[str, Callable[[Formula], Formula]] = field(default_factory=dict)
    """The case's named tables."""
    of_time: dict[str, Formula] = field(default_factory=dict)
    """Names that stand for formulas of time, such as the outputs of controllers."""
    weather: Mapping[str, Formula] = field(default_factory=dict)
    _sources: dict[str, frozenset[str]] = field(default_factory=dict)
    _converted: dict[str, dict[str, float]] = field(default_factory=dict)
    _has_angular_rates: bool = False

    @property
    def callables(self) -> dict[str, Callable[[Formula], Formula]]:
        """The fire curves and the case's own functions, which may take their names."""
        return fire_functions(self.degrees) | self.functions

    def require_free(self, section: str, name: str) -> None:
        taken = (*VARIABLES, *FUNCTIONS, "pi", *self.values, *self.functions, *self.of_time)
        if not name.isidentifier() or keyword.iskeyword(name) or name in taken:
            raise InputError(f"{section}.{name}: expressions cannot use this name. Choose another.")

    def in_order_of_use(self, given: Mapping[str, Any]) -> list[str]:
        """Return the names in the given order, but with each after those that its expression uses."""
        for name in given:
            self.require_free("parameters", name)
        uses = {n: names_in(raw, given, self.max_length) if isinstance(raw, str) else [] for n, raw in given.items()}
        passes: dict[str, int] = {}
        place = {name: index for index, name in enumerate(given)}
        try:
            for name in TopologicalSorter(uses).static_order():
                passes[name] = max((passes[used] + (place[used] > place[name]) for used in uses[name]), default=0)
        except CycleError as error:
            circle = ", ".join(error.args[1][1:])
            raise InputError(f"parameters: {circle} depend on each other in a circle. Fix one value.") from None
        return sorted(given, key=passes.__getitem__)

    def add(self, name: str, value: float, origin: tuple[float, str] | str = "") -> None:
        """`origin` is the parameter's number and unit, or its expression."""
        if isinstance(origin, tuple):
            self.with_units[name], self._sources[name] = origin, frozenset([name])
            self._has_angular_rates |= bool(units.angular_rate(origin[1]))
        elif sources := self.units_in(origin):
            self.derived[name], self._sources[name] = origin, sources
        self.values[name] = value

    def units_in(self, text: str) -> frozenset[str]:
        """Return the parameters with a unit that the expression uses, directly or through others."""
        return frozenset().union(*(self._sources[name] for name in names_in(text, self._sources, self.max_length)))

    def formula(self, text: str, variables: str, values: Mapping[str, float] | None = None) -> Formula:
        return self._parsed(text, variables, values or self.values, self.in_degrees())

    def symbolic(self, text: str) -> Formula:
        """Return the formula with pi, and each parameter that has or depends on a unit, left as a variable."""
        names = [*names_in(text, self._sources, self.max_length), *VARIABLES, "pi"]
        return self._parser(text, self.values, names)

    def converted(self, label: str, conversion: Conversion) -> dict[str, float]:
        """Return the values under another conversion. They are kept under the label, so each is computed once."""
        values = self._converted.setdefault(label, {})
        for name in list(islice(self.values, len(values), None)):
            value = conversion(*self.with_units[name]) if name in self.with_units else None
            if name in self.derived and not self._converts_its_angle(label, self.derived[name]):
                in_degrees = values if label == "degrees" else self.in_degrees()
                with np.errstate(all="ignore"):
                    value = float(self._parsed(self.derived[name], "", values, in_degrees).evaluate({}))
            values[name] = self.values[name] if value is None else value
        return values

    def in_degrees(self) -> dict[str, float]:
        """Return the values with each angular rate in degrees per second or per metre."""

        def conversion(number: float, unit: str) -> float | None:
            factor = units.conversion(unit, None, self.degrees)[0]
            return math.degrees(number * factor) if units.angular_rate(unit) else None

        return self.converted("degrees", conversion) if self._has_angular_rates else self.values

    def _converts_its_angle(self, label: str, text: str) -> bool:
        """An expression such as "omega*180/pi" is in degrees already."""
        return label == "degrees" and bool(names_in(text, ["pi"], self.max_length))

    def _parsed(
        self, text: str, variables: str, values: Mapping[str, float], in_degrees: Mapping[str, float]
    ) -> Formula:
        in_angles = (self.values, in_degrees) if self._has_angular_rates else None
        return self._parser(text, values, tuple(variables), in_angles=in_angles)

    @property
    def _parser(self) -> Callable[..., Formula]:
        limits = {"max_length": self.max_length, "max_depth": self.max_depth}
        of_time = ChainMap(self.of_time, self.weather)  # type: ignore[arg-type]
        return partial(parse, extra_functions=self.callables, of_time=of_time, **limits)  # type: ignore[arg-type]

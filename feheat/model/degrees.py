"""Parameters with degrees in their unit. An expression holds bare numbers, so it cannot tell "5 °F" from 5 °F more."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import warn
from feheat.model import units
from feheat.model.formula import Formula
from feheat.model.units import Kind, TemperatureUnit

_SAMPLES = np.geomspace(1e-6, 1e4, 40)


@dataclass(frozen=True)
class Reading:
    """An expression, and the parameters with a unit that it uses, directly or through others."""

    text: str
    degrees: TemperatureUnit
    quantities: Mapping[str, tuple[float, str]]
    formula: Callable[[Mapping[str, float]], Formula]
    """With other numbers for some of those parameters."""

    def as_difference(self) -> Formula:
        """In kelvins. Temperatures are subtracted from one another, or else stand for differences themselves."""
        steps = {
            name: number * units.conversion(unit, units.TEMPERATURE_DIFFERENCE, self.degrees)[0]
            for name, (number, unit) in self.quantities.items()
            if units.is_temperature(unit)
        }
        levels = self._levels(units.TEMPERATURE_UNITS["K"])
        subtracts = levels and not self._gain(steps, levels).any()
        return self.formula(steps | levels if subtracts else steps)

    def warn_of_doubts(self, kind: Kind | None) -> None:
        levels = self._levels(self.degrees)
        shifted = [name for name in levels if units.conversion(self.quantities[name][1], None, self.degrees)[1]]
        if shifted and self._seems_to_add(kind, levels, shifted):
            taken = " and ".join(f"{name} = {levels[name]:g} {self.degrees.symbol}" for name in shifted)
            warn(
                f"'{self.text}' takes {taken} as {'temperatures' if shifted[1:] else 'a temperature'}. "
                "Give a difference in delta_degC or delta_degF."
            )
        if self.degrees.kelvins != 1:
            self._warn_of_kelvin_coefficients(kind)

    def _seems_to_add(self, kind: Kind | None, levels: Mapping[str, float], shifted: list[str]) -> bool:
        """Whether one of these temperatures seems to be meant as a difference."""
        gain = self._gain({}, levels)
        if kind not in (None, units.TEMPERATURE):
            return bool(gain.any())
        # "20 + rise" cannot be told from "hot - 20", but in kelvins it is the likelier of the two.
        is_lone_kelvin = len(levels) == 1 and self.quantities[shifted[0]][1] == "K"
        return is_lone_kelvin or (kind is not None and bool((gain > 1 + 1e-6).any()))

    def _warn_of_kelvin_coefficients(self, kind: Kind | None) -> None:
        has_degrees = any(units.is_temperature(unit) for _, unit in self.quantities.values())
        if kind is None or not (has_degrees or kind is units.TEMPERATURE or "T" in self.formula({}).variables):
            return
        for name, (_, unit) in self.quantities.items():
            if units.is_coefficient(unit, kind):
                warn(
                    f"In '{self.text}', temperatures are in {self.degrees.symbol}, but {name} is converted from {unit} "
                    f"to SI, with kelvins. Check the factor of 1.8, or give {name} as a bare number in "
                    f"{self.degrees.symbol}."
                )

    def _levels(self, degrees: TemperatureUnit) -> dict[str, float]:
        """The parameters that may be temperatures, in these degrees."""
        levels = {}
        for name, (number, unit) in self.quantities.items():
            if units.is_temperature(unit, level=True):
                factor, offset = units.conversion(unit, units.TEMPERATURE, degrees)
                levels[name] = number * factor + offset
        return levels

    def _gain(self, others: Mapping[str, float], levels: Mapping[str, float]) -> FloatArray:
        """How much the expression rises when T and all these temperatures rise by one degree."""
        before, after = (self.formula({**others, **{n: T + rise for n, T in levels.items()}}) for rise in (0, 1))
        place = dict.fromkeys("xyzt", _SAMPLES)
        with np.errstate(all="ignore"):
            first, second = before.evaluate(place | {"T": _SAMPLES}), after.evaluate(place | {"T": _SAMPLES + 1})
            return np.where(np.abs(second - first) > 1e-8 * np.abs(first), second - first, 0.0)

"""Convection and radiation between a face and its surroundings."""

import numpy as np

from feheat.arrays import FloatArray
from feheat.model.units import STEFAN_BOLTZMANN, TemperatureUnit
from feheat.model.values import Value
from feheat.physics.flux_law import FluxLaw


class ConvectionLaw(FluxLaw):
    def __init__(self, h: Value, ambient: Value) -> None:
        self.values = self.h, self.ambient = h, ambient

    def inflow(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return self.h(x, t, T) * (self.ambient(x, t) - T)

    def slope(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return self.h.slope(x, t, T) * (self.ambient(x, t) - T) - self.h(x, t, T)

    def linear_parts(self) -> tuple[Value, Value] | None:
        return None if "T" in self.h.variables else (self.h * self.ambient, -self.h)


def emission(T: FloatArray, degrees: TemperatureUnit) -> FloatArray:
    """Of a black body. It keeps rising through absolute zero, so that an iteration which strays there comes back."""
    kelvin = degrees.to_kelvin(T)
    return STEFAN_BOLTZMANN * kelvin * kelvin * kelvin * np.abs(kelvin)


def emission_slope(T: FloatArray, degrees: TemperatureUnit) -> FloatArray:
    kelvin = degrees.to_kelvin(T)
    return 4 * STEFAN_BOLTZMANN * degrees.kelvins * kelvin * kelvin * np.abs(kelvin)


class RadiationLaw(FluxLaw):
    def __init__(self, emissivity: Value, ambient: Value, degrees: TemperatureUnit) -> None:
        self.values = self.emissivity, self.ambient = emissivity, ambient
        self.degrees = degrees

    def _black(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return emission(self.ambient(x, t), self.degrees) - emission(T, self.degrees)

    def inflow(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        return self.emissivity(x, t, T) * self._black(x, t, T)

    def slope(self, x: FloatArray | None, t: float, T: FloatArray) -> FloatArray:
        slope = -self.emissivity(x, t, T) * emission_slope(T, self.degrees)
        return (
            slope + self.emissivity.slope(x, t, T) * self._black(x, t, T) if "T" in self.emissivity.variables else slope
        )

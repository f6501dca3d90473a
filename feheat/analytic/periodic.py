"""Periodic steady states: a layer of soil, and a layered wall."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from feheat.analytic.conditions import Contact, History
from feheat.analytic.laplace import ComplexArray
from feheat.analytic.records import NonNegative, Positive, converted
from feheat.analytic.solution import Solution, depths, over_time, position_of
from feheat.analytic.stack import Layer
from feheat.analytic.walls import contacts_between
from feheat.arrays import FloatArray
from feheat.errors import InputError

_SOIL_NOTE = "a conference note on harmonic soil temperatures, author unknown"


def _log_gain(damping: float, share: FloatArray | float | None) -> ComplexArray:
    """ln(cosh g(1 - share) / cosh g), with g = (1 + i) damping. Without a share, ln(tanh g / g), for the mean."""
    g = (1 + 1j) * damping
    if share is None:
        return np.log(np.tanh(g) / g)
    return -g * share + np.log(1 + np.exp(-2 * g * (1 - share))) - np.log(1 + np.exp(-2 * g))


@dataclass(frozen=True, kw_only=True)
class SoilLayer(Solution):
    """A layer insulated below, in the periodic state under a surface temperature of several harmonics.

    x is the depth. The surface is at mean + Σ amplitudes[j-1] cos(2π j t / period + phases[j-1]).
    """

    citation = _SOIL_NOTE

    thickness: Positive
    diffusivity: Positive
    period: Positive
    mean: float = 0.0
    amplitudes: Sequence[float]
    phases: Sequence[float] = ()

    @over_time
    def temperature(self, points: ArrayLike, t: float) -> FloatArray:
        share = self._shares(points)
        return self._swing(share, t) + np.full(len(share), self.mean)

    @over_time
    def mean_temperature(self, t: float) -> float:
        return float(self.mean + self._swing(None, t))

    def amplitude(self, points: ArrayLike, *, index: int = 0) -> FloatArray:
        """Of one harmonic; the first has index 0."""
        gain = _log_gain(self._damping(index), self._shares(points))
        return abs(self.amplitudes[index]) * np.exp(gain.real)

    def lag(self, points: ArrayLike, *, index: int = 0) -> FloatArray:
        """Seconds by which a harmonic trails the same harmonic at the surface."""
        return -_log_gain(self._damping(index), self._shares(points)).imag * self.period / (2 * np.pi * (index + 1))

    def _shares(self, points: ArrayLike) -> FloatArray:
        return depths(points, self.thickness) / self.thickness

    def _damping(self, index: int) -> float:
        if not 0 <= converted(index, int, "index") < len(self.amplitudes):
            raise InputError(f"There is no harmonic {index}: there are {len(self.amplitudes)}, counted from 0.")
        return self.thickness * math.sqrt(math.pi * (index + 1) / (self.period * self.diffusivity))

    def _swing(self, share: FloatArray | None, t: float) -> FloatArray | float:
        harmonics = History(period=self.period, amplitudes=self.amplitudes, phases=self.phases).harmonics()
        return sum(
            (amplitude * np.exp(_log_gain(self._damping(index), share) + 1j * frequency * t)).real
            for index, (frequency, amplitude) in enumerate(harmonics)
        )


@dataclass(frozen=True, kw_only=True)
class SoilReadings(Solution):
    """The diffusivity of a layer insulated below, from eight equally spaced readings over one period.

    The readings are at `depth`, or of the layer's mean without it. `surface_amplitude` is that of the first harmonic at
    the surface. Even harmonics cancel; a third or a fifth biases the result.
    """

    citation = _SOIL_NOTE

    readings: Sequence[float]
    depth: Positive | None = None
    thickness: Positive
    period: Positive
    surface_amplitude: Positive

    def _check(self) -> None:
        if len(self.readings) != 8:
            raise InputError(f"Give eight readings, an eighth of the period apart, not {len(self.readings)}.")
        if self.depth and self.depth > self.thickness:
            raise InputError("depth cannot exceed the layer's thickness.")

    @property
    def amplitude(self) -> float:
        """Of the readings' first harmonic."""
        return math.dist(self.readings[:4], self.readings[4:]) / math.sqrt(8)

    @property
    def diffusivity(self) -> float:
        ratio, share = self.amplitude / self.surface_amplitude, self.depth and self.depth / self.thickness
        if not 1e-12 < ratio < 1 - 1e-12:
            raise InputError(f"The readings' amplitude, {self.amplitude:g}, must be between 0 and surface_amplitude.")
        log_damping = brentq(lambda own: _log_gain(math.exp(own), share).real - math.log(ratio), -12, 40, xtol=1e-14)
        return math.pi * self.thickness**2 / (self.period * math.exp(2 * log_damping))


@dataclass(frozen=True, kw_only=True)
class PeriodicWall(Solution):
    """A layered plane wall between two rooms whose temperatures swing harmonically.

    The layers run from the inner face to the outer. The resistances are those of the surface films, in m² K/W.
    """

    citation = "the heat transfer matrices of ISO 13786"

    layers: Sequence[Layer]
    contacts: Sequence[Contact] = ()
    inner_resistance: NonNegative = 0.0
    outer_resistance: NonNegative = 0.0
    period: Positive = 86400.0

    @cached_property
    def _resistances(self) -> list[float]:
        contacts = contacts_between(self.layers, self.contacts)
        return [self.inner_resistance, *(contact.resistance for contact in contacts), self.outer_resistance]

    @cached_property
    def matrix(self) -> ComplexArray:
        """Takes the complex amplitudes of (temperature, flux along x) from the inner room to the outer."""
        matrix = np.array([[1, -self.inner_resistance], [0, 1]], dtype=complex)
        root = np.sqrt(2j * np.pi / self.period)
        if sum(layer.slowness * layer.thickness for layer in self.layers) * root.real > 500:
            raise InputError(
                "No measurable swing crosses this wall. Check that thicknesses are in m and the period in s."
            )
        for layer, resistance in zip(self.layers, self._resistances[1:], strict=True):
            depth, admittance = layer.slowness * layer.thickness * root, layer.effusivity * root
            own = [[np.cosh(depth), -np.sinh(depth) / admittance], [-admittance * np.sinh(depth), np.cosh(depth)]]
            matrix = np.array([[1, -resistance], [0, 1]]) @ own @ matrix
        return matrix

    @property
    def u_value(self) -> float:
        """W/(m² K), steady."""
        return 1 / (sum(self._resistances) + sum(layer.thickness / layer.conductivity for layer in self.layers))

    @property
    def periodic_transmittance(self) -> float:
        """W/(m² K): the swing of the flux into one room for a unit swing of the other's temperature."""
        return float(1 / abs(self.matrix[0, 1]))

    @property
    def decrement_factor(self) -> float:
        return self.periodic_transmittance / self.u_value

    @property
    def time_shift(self) -> float:
        """Seconds, from 0 to the period, by which that flux trails that temperature."""
        return float(np.angle(-self.matrix[0, 1]) / (2 * np.pi) % 1 * self.period)

    def admittance(self, *, on: str = "inner") -> float:
        """W/(m² K): the swing of the flux into a face for a unit swing of its own room's temperature."""
        side = position_of(on, ("inner", "outer"), "faces")
        return float(abs(self.matrix[side, side] / self.matrix[0, 1]))

    def areal_heat_capacity(self, *, on: str = "inner") -> float:
        """J/(m² K)."""
        side = position_of(on, ("inner", "outer"), "faces")
        return float(abs((self.matrix[side, side] - 1) / self.matrix[0, 1]) * self.period / (2 * np.pi))

"""Conductivity and heat release that depend on temperature."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import poch

from feheat.analytic.conditions import Material
from feheat.analytic.quadrature import graded_gauss
from feheat.analytic.radial import area, harmonic
from feheat.analytic.records import Positive, Record
from feheat.analytic.solution import BELYAEV_RYADNO, Solution, coordinates, depths, over_time, position_of
from feheat.analytic.walls import DIMENSIONS, Symmetry, wall_positions
from feheat.arrays import FloatArray
from feheat.errors import InputError


@dataclass(frozen=True, kw_only=True)
class ConductivityTable(Record):
    of: Literal["T"] = "T"
    table: Sequence[tuple[float, Positive]]

    def _check(self) -> None:
        if not self.table or np.any(np.diff([row[0] for row in self.table]) <= 0):
            raise InputError("A table needs rows [temperature, conductivity] whose temperatures increase.")


@dataclass(frozen=True, kw_only=True)
class KirchhoffWall(Solution):
    """A steady plane, cylindrical or spherical wall between two temperatures, whose conductivity varies with them.

    The conductivity is `conductivity` × (1 + `temperature_coefficient` T), or a table of T.
    """

    citation = f"{BELYAEV_RYADNO}, §2.1"

    thickness: Positive
    start: float = 0.0
    symmetry: Symmetry | None = None
    conductivity: Positive | ConductivityTable
    temperature_coefficient: float = 0.0
    inner_temperature: float
    outer_temperature: float

    def _check(self) -> None:
        if self.symmetry and self.start <= 0:
            raise InputError("With symmetry, start is the inner radius and must be positive.")
        if self.temperature_coefficient and isinstance(self.conductivity, ConductivityTable):
            raise InputError("Give a table of conductivity or a temperature_coefficient, not both.")
        if self._knots[1].min() <= 0:
            raise InputError("The conductivity is not positive throughout the wall. Check temperature_coefficient.")

    @cached_property
    def _knots(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Temperatures from the inner face to the outer between which k is linear; k; and ∫ k dT."""
        temperatures = np.array([self.inner_temperature, self.outer_temperature])
        if isinstance(self.conductivity, ConductivityTable):
            listed, values = np.transpose(self.conductivity.table)
            between = listed[(listed > temperatures.min()) & (listed < temperatures.max())]
            temperatures = np.insert(temperatures, 1, between if temperatures[0] < temperatures[1] else between[::-1])
            k = np.interp(temperatures, listed, values)
        else:
            k = self.conductivity * (1 + self.temperature_coefficient * temperatures)
        return temperatures, k, np.cumsum([0, *(np.diff(temperatures) * (k[1:] + k[:-1]) / 2)])

    def _distance(self, r: FloatArray | float) -> FloatArray:
        return harmonic(DIMENSIONS[self.symmetry], r) - harmonic(DIMENSIONS[self.symmetry], self.start)

    def temperature(self, points: ArrayLike) -> FloatArray:
        end = self.start + self.thickness
        share = self._distance(wall_positions(points, DIMENSIONS[self.symmetry], self.start, end)) / self._distance(end)
        temperatures, k, potentials = self._knots
        if potentials[-1] == 0:
            return np.full(len(share), self.inner_temperature)
        piece = np.searchsorted(potentials[1:-1] / potentials[-1], share)
        rest, slope = share * potentials[-1] - potentials[piece], (np.diff(k) / np.diff(temperatures))[piece]
        return temperatures[piece] + 2 * rest / (k[piece] + np.sqrt(k[piece] ** 2 + 2 * slope * rest))

    def heat_flow(self, *, on: str = "inner") -> float:
        """Into the body: W/m² of a wall, W/m of a pipe, W of a ball."""
        sign = 2 * position_of(on, ("inner", "outer"), "faces") - 1
        shape_factor = area(DIMENSIONS[self.symmetry], 1.0) / self._distance(self.start + self.thickness)
        return float(sign * self._knots[2][-1] * shape_factor)


_CRITICAL_STEEPNESS = 1.1996786402577338  # the root of c tanh c = 1


@dataclass(frozen=True, kw_only=True)
class FrankKamenetskiiSlab(Solution):
    """The stable steady state of a self-heating slab whose faces are held at one temperature.

    The source is power_density × exp((T - surface_temperature) / temperature_scale).
    """

    citation = "Frank-Kamenetskii's theory of thermal explosion"

    thickness: Positive
    origin: float = 0.0
    conductivity: Positive
    power_density: Positive
    temperature_scale: Positive = 1.0
    surface_temperature: float = 0.0

    @property
    def critical_power_density(self) -> float:
        """Above this there is no steady state."""
        critical = 2 * (_CRITICAL_STEEPNESS / math.cosh(_CRITICAL_STEEPNESS)) ** 2
        return critical * self.conductivity * self.temperature_scale / (self.thickness / 2) ** 2

    @cached_property
    def _steepness(self) -> float:
        load = self.power_density / self.critical_power_density
        if load > 1:
            raise InputError(f"The slab runs away: no steady state exists above {self.critical_power_density:g} W/m³.")
        wanted = math.sqrt(load) * (_CRITICAL_STEEPNESS / math.cosh(_CRITICAL_STEEPNESS))
        return brentq(lambda c: c / math.cosh(c) - wanted, 0, _CRITICAL_STEEPNESS, xtol=1e-15 * wanted)

    def temperature(self, points: ArrayLike) -> FloatArray:
        across = 2 * depths(coordinates(points, 1) - self.origin, self.thickness) / self.thickness - 1
        rise = 2 * np.log(math.cosh(self._steepness) / np.cosh(self._steepness * across))
        return self.surface_temperature + self.temperature_scale * rise

    @property
    def heat_flow(self) -> float:
        """W/m² into the slab through each face."""
        slope = 4 * self._steepness * math.tanh(self._steepness) / self.thickness
        return -self.conductivity * self.temperature_scale * slope


_IGNITION_TERMS = 4096
_IGNITION_UNIT = 0.526  # near the radius of convergence, so that no coefficient overflows


@cache
def _ignition_series() -> tuple[FloatArray, float]:
    """The coefficients of e^θ in powers of √τ / unit, where θ = ∫ e^θ / √(π(τ - s)) ds; and the √τ of blow-up."""
    n = np.arange(_IGNITION_TERMS)
    half_integrals = _IGNITION_UNIT * (n + 1) / poch(n / 2 + 1, 0.5)
    release = np.ones(_IGNITION_TERMS)
    for power in n[1:]:
        release[power] = (half_integrals[:power] * release[:power]) @ release[power - 1 :: -1] / power
    # e^θ grows as (τ* - τ)^(-1/2), which fixes how the ratios of its coefficients approach their limit.
    samples = np.array([_IGNITION_TERMS // 4, _IGNITION_TERMS // 2, _IGNITION_TERMS]) - 1
    first, second, third = release[samples - 1] / release[samples] * (samples - 0.5) / samples
    return release, _IGNITION_UNIT * (third - (third - second) ** 2 / (third - 2 * second + first))


@dataclass(frozen=True, kw_only=True)
class SurfaceIgnition(Solution):
    """Two half-spaces whose interface, x = 0, releases flux × exp((T - initial) / temperature_scale) until it ignites.

    `first` fills x < 0 and `second` x > 0. Without `first`, the second's surface loses no heat.
    """

    citation = f"{BELYAEV_RYADNO}, §7.2"

    first: Material | None = None
    second: Material
    flux: Positive
    temperature_scale: Positive = 1.0
    initial: float = 0.0

    @property
    def _time_scale(self) -> float:
        effusivity = self.second.effusivity + (self.first.effusivity if self.first else 0)
        return (effusivity * self.temperature_scale / self.flux) ** 2

    @property
    def ignition_time(self) -> float:
        """When the temperature becomes unbounded."""
        return float(_ignition_series()[1] ** 2 * self._time_scale)

    @over_time
    def temperature(self, points: ArrayLike, t: float) -> FloatArray:
        x = coordinates(points, 1)[:, 0] if self.first else depths(points)
        if t > 0.99 * self.ignition_time:
            raise InputError(f"The surface ignites at {self.ignition_time:g} s. Ask for at most 99% of that time.")
        if t == 0:
            return np.full(len(x), self.initial)
        root_time = math.sqrt(t / self._time_scale)
        angles, weights = graded_gauss(0, np.pi / 2)  # heat released at t cos²(angle) has had t sin²(angle) to spread
        release = np.polynomial.polynomial.polyval(root_time * np.cos(angles) / _IGNITION_UNIT, _ignition_series()[0])
        reach = x * np.where(x < 0, (self.first or self.second).slowness, self.second.slowness)
        spread = np.exp(-(reach[:, None] ** 2) / (4 * t * np.sin(angles) ** 2))
        rise = 2 * root_time / math.sqrt(math.pi) * spread @ (weights * release * np.cos(angles))
        return self.initial + self.temperature_scale * rise

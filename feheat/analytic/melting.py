"""Neumann's solution for a front of freezing or melting."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import erf, erfcx

from feheat.analytic.conditions import Material
from feheat.analytic.records import NonNegative, Positive, Record, converted
from feheat.analytic.solution import Solution, after_start, depths, over_time
from feheat.arrays import FloatArray
from feheat.errors import InputError


@dataclass(frozen=True, kw_only=True)
class PhaseChange(Record):
    temperature: float
    latent_heat: NonNegative  # J/kg


@dataclass(frozen=True, kw_only=True)
class Liquid(Record):
    conductivity: Positive | None = None
    specific_heat: Positive | None = None


@dataclass(frozen=True, kw_only=True)
class NeumannProblem(Solution):
    """The half-space x ≥ 0 freezing or melting from a surface at a fixed temperature, with conduction in both phases.

    The plain properties are the solid's, and `liquid` overrides them. Both phases have one density.
    """

    citation = "F. Neumann's similarity solution of the two-phase Stefan problem"

    conductivity: Positive
    density: Positive
    specific_heat: Positive
    melting: PhaseChange
    liquid: Liquid | None = None
    initial: float
    surface_temperature: float

    def _check(self) -> None:
        if self._drive == 0 or self._drive * self._reserve < 0:
            raise InputError("No front forms unless the melting temperature lies between initial and the surface's.")
        if self._reserve == 0 and self.melting.latent_heat == 0:
            raise InputError("A body that starts at its melting temperature needs a positive latent_heat.")

    @property
    def _drive(self) -> float:
        return self.surface_temperature - self.melting.temperature

    @property
    def _reserve(self) -> float:
        return self.melting.temperature - self.initial

    @cached_property
    def _phases(self) -> tuple[Material, Material]:
        """The one by the surface, and the one beyond the front."""
        given = self.liquid or Liquid()
        solid = Material(conductivity=self.conductivity, heat_capacity=self.density * self.specific_heat)
        liquid = Material(
            conductivity=given.conductivity or self.conductivity,
            heat_capacity=self.density * (given.specific_heat or self.specific_heat),
        )
        return (liquid, solid) if self._drive > 0 else (solid, liquid)

    @cached_property
    def _pace(self) -> float:
        """The front is at 2 pace √t."""
        near, far = self._phases

        def surplus(u: float) -> float:
            pace = u / near.slowness
            arriving = near.effusivity * abs(self._drive) * math.exp(-(u**2)) / erf(u)
            leaving = far.effusivity * abs(self._reserve) / erfcx(pace * far.slowness)
            return arriving - leaving - math.sqrt(math.pi) * self.density * self.melting.latent_heat * pace

        return math.exp(brentq(lambda log: surplus(math.exp(log)), -200, 4, xtol=1e-15)) / near.slowness

    @over_time
    def front(self, t: float) -> float:
        return 2 * self._pace * math.sqrt(t)

    @over_time
    def liquid_fraction(self, t: float, *, thickness: float) -> float:
        """Of the part from x = 0 to `thickness`."""
        changed = min(self.front(t) / converted(thickness, Positive, "thickness"), 1.0)
        return changed if self._drive > 0 else 1 - changed

    @over_time
    def temperature(self, points: ArrayLike, t: float) -> FloatArray:
        x, (near, far) = depths(points), self._phases
        if t == 0:
            return np.full(len(x), self.initial)
        pace = x / (2 * math.sqrt(t))
        behind = self.surface_temperature - self._drive * erf(pace * near.slowness) / erf(self._pace * near.slowness)
        u, at_front = np.maximum(pace, self._pace) * far.slowness, self._pace * far.slowness
        ahead = self.initial + self._reserve * erfcx(u) / erfcx(at_front) * np.exp(at_front**2 - u**2)
        return np.where(pace < self._pace, behind, ahead)

    @over_time
    def heat_flow(self, t: float) -> float:
        """W/m² into the surface."""
        after_start(t)
        near = self._phases[0]
        return float(near.effusivity * self._drive / (erf(self._pace * near.slowness) * math.sqrt(math.pi * t)))

"""Long prisms of triangular and elliptic section, their sides at one temperature."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh
from scipy.special import eval_jacobi

from feheat.analytic.conditions import Material, require_initial
from feheat.analytic.laplace import SETTLING_TIME_CONSTANTS
from feheat.analytic.quadrature import gauss_panels
from feheat.analytic.records import Count, Positive, converted
from feheat.analytic.solution import BELYAEV_RYADNO, Solution, after_start, coordinates, over_time, within
from feheat.arrays import FloatArray
from feheat.errors import InputError


@dataclass(frozen=True, kw_only=True)
class TriangularPrism(Solution, Material):
    """A long equilateral prism with a uniform source, its sides held at one temperature. `points` are its corners."""

    citation = f"{BELYAEV_RYADNO}, §6.9"

    points: tuple[tuple[float, float], tuple[float, float], tuple[float, float]]
    surface_temperature: float = 0.0
    power_density: float = 0.0
    initial: float | None = None

    def _check(self) -> None:
        if np.ptp(self._sides) >= 1e-6 * self._sides.max():
            raise InputError(f"The triangle must be equilateral to six digits; its sides are {self._sides.tolist()}.")

    @cached_property
    def _sides(self) -> FloatArray:
        return np.linalg.norm(self.points - np.roll(self.points, 1, axis=0), axis=1)

    @property
    def _altitude(self) -> float:
        return float(self._sides.mean()) * math.sqrt(3) / 2

    @property
    def _source_rise(self) -> float:
        return self.power_density * self._altitude**2 / self.conductivity

    def _series(self, t: float | None) -> tuple[FloatArray, FloatArray]:
        """The wavenumbers 2πn, and the amplitudes of their sines at time t."""
        if t is None:
            return np.empty(0), np.empty(0)
        fourier = t / (self.slowness * self._altitude) ** 2
        if fourier < 1e-10:
            raise InputError(f"The prism's series needs a Fourier number of at least 1e-10, not {fourier:g}.")
        waves = 2 * np.pi * np.arange(1, math.sqrt(SETTLING_TIME_CONSTANTS / fourier) / (2 * np.pi) + 2)
        excess = require_initial(self.initial) - self.surface_temperature - self._source_rise / waves**2
        return waves, 4 / waves * excess * np.exp(-(waves**2) * fourier)

    @over_time
    def temperature(self, points: ArrayLike, t: float | None = None) -> FloatArray:
        xy = coordinates(points, 2)
        shares = np.linalg.solve(
            np.vstack([np.transpose(self.points), np.ones(3)]), np.vstack([xy.T, np.ones(len(xy))])
        )
        shares = within(shares, 0, 1, "distance from a side / altitude")
        if t == 0:
            return np.full(len(xy), require_initial(self.initial))
        waves, amplitudes = self._series(t)
        batches = np.array_split(shares, shares.size * len(waves) // 10**6 + 1, axis=1)
        transient = np.concatenate([np.sin(batch[..., None] * waves).sum(axis=0) @ amplitudes for batch in batches])
        return self.surface_temperature + self._source_rise * shares.prod(axis=0) + transient

    @over_time
    def mean_temperature(self, t: float | None = None) -> float:
        if t == 0:
            return require_initial(self.initial)
        waves, amplitudes = self._series(t)
        return float(self.surface_temperature + self._source_rise / 60 + np.sum(6 * amplitudes / waves))

    @over_time
    def heat_flow(self, t: float | None = None) -> float:
        """W/m into the prism through its three sides."""
        after_start(t)
        waves, amplitudes = self._series(t)
        return float(-self.conductivity * (self._source_rise + 6 * amplitudes @ waves) / math.sqrt(3))

    def decay_rates(self, count: int = 6) -> FloatArray:
        """In 1/s, ascending, of the section (Lamé)."""
        m, n = np.mgrid[1 : converted(count, Count, "count") + 1, 1 : count + 1]
        lowest = np.sort(m**2 + m * n + n**2, axis=None)[:count]
        return 4 * np.pi**2 / 3 * lowest / (self.slowness * self._altitude) ** 2


@dataclass(frozen=True, kw_only=True)
class EllipticPrism(Solution, Material):
    """A long elliptic rod with a uniform source, its surface held at one temperature: steady state and decay rates."""

    citation = f"{BELYAEV_RYADNO}, §6.7"

    radii: tuple[Positive, Positive]
    surface_temperature: float = 0.0
    power_density: float = 0.0

    @property
    def _peak_rise(self) -> float:
        return self.power_density / (2 * self.conductivity * sum(radius**-2 for radius in self.radii))

    def temperature(self, points: ArrayLike) -> FloatArray:
        """Steady."""
        share = within(np.linalg.norm(coordinates(points, 2) / self.radii, axis=1), 0, 1, "|(x, y) / radii|")
        return self.surface_temperature + self._peak_rise * (1 - share**2)

    @property
    def mean_temperature(self) -> float:
        return self.surface_temperature + self._peak_rise / 2

    @property
    def heat_flow(self) -> float:
        """W/m into the rod, in the steady state."""
        return -self.power_density * math.pi * math.prod(self.radii)

    def decay_rates(self, count: int = 6) -> FloatArray:
        """In 1/s, ascending. They are roots of Mathieu functions, found by Ritz's method so that none is missed."""
        count = converted(count, Count, "count")
        previous: FloatArray = np.empty(0)
        for degree in (16, 24, 32, 44):
            rates = self._ritz_values(degree)[:count]
            if len(previous) == count and np.allclose(rates, previous, rtol=1e-8, atol=0):
                return rates / self.slowness**2
            previous = rates
        raise InputError(f"{count} decay rates of this ellipse cannot be had to 1e-8. Ask for fewer.")

    def _ritz_values(self, degree: int) -> FloatArray:
        """On the ellipse mapped to a disc, with (1 - r²) times the polynomials up to `degree`."""
        terms = [(m, k) for m in range(-degree, degree + 1) for k in range((degree - abs(m)) // 2 + 1)]
        signed, k = np.transpose(terms)[..., None, None]
        m = np.abs(signed)
        r, weights = (own[:, None] for own in gauss_panels([0, 1], degree + 4))
        angle = np.linspace(0, 2 * np.pi, 2 * degree + 4, endpoint=False)
        envelope = np.sqrt(weights * r) * r**m
        jacobi = eval_jacobi(k, 2, m, 2 * r**2 - 1)
        jacobi_slope = 2 * r * (k + m + 3) * eval_jacobi(np.maximum(k - 1, 0), 3, m + 1, 2 * r**2 - 1) * (k > 0)
        radial = envelope * (1 - r**2) * jacobi
        slope = m / r * radial + envelope * ((1 - r**2) * jacobi_slope - 2 * r * jacobi)
        phase = m * angle - (signed < 0) * np.pi / 2
        gradient = (slope * np.cos(phase) - 1j * m * radial / r * np.sin(phase)) * np.exp(1j * angle)
        tables = (radial * np.cos(phase), gradient.real / self.radii[0], gradient.imag / self.radii[1])
        mass, along_x, along_y = (rows @ rows.T for rows in (table.reshape(len(terms), -1) for table in tables))
        return eigh(along_x + along_y, mass, eigvals_only=True)

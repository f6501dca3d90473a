"""Round bodies whose temperature also varies with the angle."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import jv

from feheat.analytic.bodies import Cylinder, Sphere
from feheat.analytic.conditions import INSULATED, Face, Material
from feheat.analytic.laplace import ComplexArray, invert
from feheat.analytic.radial import falling, growing
from feheat.analytic.records import Count, Positive, converted
from feheat.analytic.solution import BELYAEV_RYADNO, Solution, coordinates, over_time, within
from feheat.analytic.stack import AXIS_OFFSET
from feheat.arrays import FloatArray
from feheat.errors import InputError

_LEAST_SECTOR_FOURIER = 1e-4  # the number of modes grows as its inverse
_DROPPED_DECAY = 25.0  # modes that have decayed by more than e^-25 are left out


@dataclass(frozen=True, kw_only=True)
class Sector(Solution, Material):
    """A sector of a long cylinder: the flank on the x axis at ambient, the other insulated, a film on the arc.

    `angle` is in degrees. Without `h`, the arc is held at `ambient` too.
    """

    citation = f"{BELYAEV_RYADNO}, §4.3"

    radius: Positive
    angle: Positive
    h: Positive | None = None
    ambient: float = 0.0
    initial: float

    def _check(self) -> None:
        if self.angle > 360:
            raise InputError(f"angle is in degrees and at most 360, not {self.angle:g}.")

    @over_time
    def temperature(self, points: ArrayLike, t: float) -> FloatArray:
        x, y = coordinates(points, 2).T
        opening = math.radians(self.angle)
        r = within(np.hypot(x, y), 0, self.radius, "r") / self.radius
        from_middle = np.angle((x + 1j * y) * np.exp(-0.5j * opening)) * (r > 0)
        angle = np.radians(within(np.degrees(from_middle + opening / 2), 0, self.angle, "angle"))
        if t == 0:
            return np.full(len(r), self.initial)
        fourier = t / (self.slowness * self.radius) ** 2
        if fourier < _LEAST_SECTOR_FOURIER:
            raise InputError(f"The sector's series needs a Fourier number of at least 1e-4, not {fourier:g}.")
        total = np.zeros(len(r))
        for order, roots in self._modes(math.sqrt(_DROPPED_DECAY / fourier)):
            value, following = jv(order, roots), jv(order + 1, roots)
            higher = order + 2 * np.arange(1, (roots[-1] - order) / 2 + 30)[:, None]
            content = following / roots + 2 * order * jv(higher, roots).sum(axis=0) / roots**2  # ∫ r J dr
            norm = (value**2 + following**2) / 2 - order * value * following / roots  # ∫ r J² dr
            amplitudes = 2 / (order * opening) * content / norm * np.exp(-(roots**2) * fourier)
            total += np.sin(order * angle) * (jv(order, np.outer(r, roots)) @ amplitudes)
        return self.ambient + (self.initial - self.ambient) * total

    def decay_rates(self, count: int = 6) -> FloatArray:
        """In 1/s, ascending."""
        count, limit = converted(count, Count, "count"), 8.0
        while len(roots := sorted(root for _, own in self._modes(limit) for root in own)) < count:
            limit *= 1.5
        return (np.array(roots[:count]) / (self.slowness * self.radius)) ** 2

    def _modes(self, limit: float) -> Iterator[tuple[float, FloatArray]]:
        """Each order ν, with the wavenumbers e below `limit` of its modes J_ν(er) sin νθ."""
        inverse_biot = self.conductivity / (self.h * self.radius) if self.h else 0.0
        for order in np.arange(90 / self.angle, limit, 180 / self.angle):

            def misfit(e: FloatArray, order: float = order) -> FloatArray:
                return (1 + inverse_biot * order) * jv(order, e) - inverse_biot * e * jv(order + 1, e)

            roots = _roots(misfit, np.linspace(order, limit, int(limit - order) + 2))
            if len(roots):
                yield order, roots


def _roots(function: Callable[[FloatArray], FloatArray], grid: FloatArray) -> FloatArray:
    """Bisect every change of sign on the grid at once, and finish with a secant step."""
    negative = function(grid) < 0
    changes = np.flatnonzero(np.diff(negative))
    low, high = grid[changes], grid[changes + 1]
    for _ in range(22):
        middle = (low + high) / 2
        is_below = (function(middle) < 0) == negative[changes]
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    at_low, at_high = function(low), function(high)
    return low - at_low * (high - low) / (at_high - at_low)


@dataclass(frozen=True, kw_only=True)
class Tube(Solution, Material):
    """A long tube that starts from a temperature that is not axisymmetric: initial + initial_gradient · (x, y)."""

    citation = f"{BELYAEV_RYADNO}, §4.1"

    radius: Positive
    inner_radius: Positive
    inner: Face = INSULATED
    outer: Face = INSULATED
    initial: float
    initial_gradient: tuple[float, float] = (0.0, 0.0)

    @over_time
    def temperature(self, points: ArrayLike, t: float) -> FloatArray:
        xy = coordinates(points, 2)
        shared: dict[str, Any] = {**self._properties(), "inner": self.inner, "outer": self.outer}
        even = Cylinder(radius=self.radius, inner_radius=self.inner_radius, initial=self.initial, **shared)
        r = np.linalg.norm(xy, axis=1)
        values = even.temperature(r, t)
        change = invert(lambda p: self._tilt_change(r, p) / p, t)[0] if t else 0.0
        return values + xy @ self.initial_gradient * (1 + change / r)

    def _tilt_change(self, r: FloatArray, p: ComplexArray) -> ComplexArray:
        """The start r cos φ is harmonic, so it changes only by what it takes to meet the conditions on the faces."""
        q = self.slowness * np.sqrt(p)

        def functions(r: FloatArray | float) -> ComplexArray:
            return np.array([growing(2, q, r, self.radius, 1), falling(2, q, r, self.inner_radius, 1)])

        rows, loads = [], []
        for face, radius, sign in ((self.inner, self.inner_radius, -1), (self.outer, self.radius, 1)):
            weights = np.multiply(face.weights, (1, sign * self.conductivity))
            rows.append(np.einsum("fdp,d->pf", functions(radius)[..., 0], weights))
            loads.append([-weights @ (radius, 1)])
        factors = np.linalg.solve(np.stack(rows, axis=1), np.array(loads))
        return np.einsum("pf,fpr->pr", factors[..., 0], functions(r)[:, 0])


@dataclass(frozen=True, kw_only=True)
class SphereUnderUnevenFlux(Solution, Material):
    """A sphere under the flux `flux + flux_amplitude cos θ`, with θ from the z axis (y, with `symmetry = "axial"`)."""

    citation = f"{BELYAEV_RYADNO}, §4.2"

    radius: Positive
    flux: float
    flux_amplitude: float
    initial: float
    symmetry: Literal["axial"] | None = None

    @over_time
    def temperature(self, points: ArrayLike, t: float) -> FloatArray:
        xyz = coordinates(points, 2 if self.symmetry else 3)
        properties: dict[str, Any] = self._properties()
        even = Sphere(radius=self.radius, outer=Face(flux=self.flux), initial=self.initial, **properties)
        values = even.temperature(xyz, t)
        r = np.clip(np.linalg.norm(xyz, axis=1), AXIS_OFFSET * self.radius, self.radius)

        def uneven(p: ComplexArray) -> ComplexArray:
            q = self.slowness * np.sqrt(p)
            surface_slope = growing(3, q, self.radius, self.radius, 1)[1]
            return growing(3, q, r, self.radius, 1)[0] / (self.conductivity * surface_slope * p)

        return values + self.flux_amplitude * xyz[:, -1] / r * invert(uneven, t)[0] if t else values

    @over_time
    def mean_temperature(self, t: float) -> float:
        return self.initial + 3 * self.flux * t / (self.capacity * self.radius)

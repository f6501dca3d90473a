"""Bodies so deep that their far side does not matter."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from feheat.analytic.conditions import Face, History, Material, require_constant
from feheat.analytic.laplace import NODES, WEIGHTS, ComplexArray, TransferFunction, Transform, invert
from feheat.analytic.records import NonNegative, Positive
from feheat.analytic.solution import BELYAEV_RYADNO, Solution, after_start, coordinates, depths, over_time
from feheat.analytic.walls import layer_indices
from feheat.arrays import FloatArray
from feheat.errors import InputError


@dataclass(frozen=True, kw_only=True)
class HalfSpace(Solution, Material):
    """The half-space x ≥ 0 under a temperature, a flux or convection, constant or varying in time."""

    citation = f"{BELYAEV_RYADNO}, ch. 3-5"

    surface: Face
    initial: float

    @over_time
    def temperature(self, points: ArrayLike, t: float) -> FloatArray:
        x = depths(points)
        rise = self._driven(lambda p: np.exp(-self.slowness * np.sqrt(p) * x), t) if t else np.zeros(len(x))
        return self.initial + rise

    @over_time
    def heat_flow(self, t: float) -> float:
        """W/m² into the surface."""
        after_start(t)
        return float(self._driven(lambda p: self.effusivity * np.sqrt(p), t)[0])

    def _driven(self, per_surface_rise: Transform, t: float) -> FloatArray:
        of_temperature, of_flux = self.surface.weights
        system = TransferFunction(
            lambda p: per_surface_rise(p) / (of_temperature + of_flux * self.effusivity * np.sqrt(p))
        )
        step = History(mean=self.surface.constant_load - of_temperature * self.initial)
        return np.sum([factor * own.through(system, t) for factor, own in [(1, step), *self.surface.varying_loads]], 0)


@dataclass(frozen=True, kw_only=True)
class Side(Material):
    initial: float


@dataclass(frozen=True, kw_only=True)
class HalfSpacesInContact(Solution):
    """Two half-spaces that touch at x = 0, with a contact resistance and a flux released between them.

    `first` fills x < 0 and `second` x > 0; each is a material with its own `initial`.
    """

    citation = f"{BELYAEV_RYADNO}, ch. 3-5"

    first: Side
    second: Side
    resistance: NonNegative = 0.0
    flux: float = 0.0

    @property
    def contact_temperature(self) -> float:
        """What a perfect contact without a flux takes at once and keeps, and one with a resistance tends to."""
        sides = (self.first, self.second)
        return float(np.average([side.initial for side in sides], weights=[side.effusivity for side in sides]))

    @over_time
    def temperature(self, points: ArrayLike, t: float, *, layer: str | int | None = None) -> FloatArray:
        """`layer`, "first" or "second", picks the side of a contact with a resistance."""
        x = coordinates(points, 1)[:, 0]
        reach = np.abs(x).max(initial=1e-12)
        indices = layer_indices(x, np.array([-reach, 0, reach]), ("first", "second"), layer, [self.resistance])
        sides = [(own.initial, own.slowness, own.effusivity) for own in (self.first, self.second)]
        initial, slowness, effusivity = np.array(sides)[indices].T

        def rise(p: ComplexArray) -> ComplexArray:
            inflow = self.flux / 2 + (2 * indices - 1) * self._crossing(p)
            return inflow * np.exp(-slowness * np.sqrt(p) * np.abs(x)) / (effusivity * np.sqrt(p) * p)

        return initial + invert(rise, t)[0] if t else initial

    @over_time
    def heat_flow(self, t: float) -> float:
        """W/m² from the first to the second; with a flux, the mean of the flows on the two sides."""
        after_start(t)
        return float(invert(lambda p: self._crossing(p) / p, t)[0, 0])

    def _crossing(self, p: ComplexArray) -> ComplexArray:
        first, second = (1 / (side.effusivity * np.sqrt(p)) for side in (self.first, self.second))
        drive = self.first.initial - self.second.initial + self.flux / 2 * (first - second)
        return drive / (first + second + self.resistance)


@dataclass(frozen=True, kw_only=True)
class HeatWave(Solution, Material):
    """The half-space x ≥ 0 with a finite speed of heat, after a step in temperature, flux or convection.

    The surface condition and every flux refer to the relaxed (Cattaneo-Vernotte) flux.
    """

    citation = "Kartashov, Fine Chemical Technologies 13(2), 2018"

    relaxation_time: Positive
    surface: Face
    initial: float

    def _check(self) -> None:
        require_constant(self.surface)

    @property
    def speed(self) -> float:
        return 1 / (self.slowness * math.sqrt(self.relaxation_time))

    @over_time
    def front(self, t: float) -> float:
        return self.speed * t

    @over_time
    def jump(self, t: float) -> float:
        """The temperature just behind the front, less the initial one."""
        return float(self._surface_rise(self.capacity * self.speed) * math.exp(-t / (2 * self.relaxation_time)))

    @over_time
    def temperature(self, points: ArrayLike, t: float) -> FloatArray:
        """On the front itself, the initial temperature."""
        return self.initial + self._behind_front(depths(points), t, admittance_power=0)

    @over_time
    def heat_flux(self, points: ArrayLike, t: float) -> FloatArray:
        """W/m² along x."""
        return self._behind_front(depths(points), t, admittance_power=1)

    @over_time
    def heat_flow(self, t: float) -> float:
        """W/m² into the surface."""
        return float(self.heat_flux([0.0], t)[0]) if t else self.capacity * self.speed * self.jump(0)

    @over_time
    def mean_temperature(self, t: float, *, thickness: float) -> float:
        """Of a slab from x = 0 whose back the front has not yet reached."""
        if not isinstance(thickness, int | float) or thickness <= 0 or thickness < self.front(t):
            raise InputError(f"thickness must be a positive number no less than the front's depth, {self.front(t):g}.")
        if t == 0:
            return self.initial
        heat = invert(lambda p: self._admittance(p) * self._surface_rise(self._admittance(p)) / p**2, t)[0, 0]
        return float(self.initial + heat / (self.capacity * thickness))

    def _admittance(self, p: ComplexArray) -> ComplexArray:
        return self.effusivity * np.sqrt(p) / np.sqrt(1 + self.relaxation_time * p)

    def _surface_rise(self, admittance: ComplexArray | float) -> ComplexArray | float:
        of_temperature, of_flux = self.surface.weights
        return (self.surface.constant_load - of_temperature * self.initial) / (of_temperature + of_flux * admittance)

    def _behind_front(self, x: FloatArray, t: float, admittance_power: int) -> FloatArray:
        """With the delay x/speed taken out, the transform is bounded, so each point is inverted in its own time."""
        elapsed = t - x / self.speed
        reached = elapsed > 1e-14 * t
        p = NODES[:, None] / elapsed[reached]
        damping = np.sqrt(p) / (np.sqrt(1 + self.relaxation_time * p) + np.sqrt(self.relaxation_time * p))
        admittance = self._admittance(p)
        transform = self._surface_rise(admittance) * admittance**admittance_power / p
        values = np.zeros(len(x))
        values[reached] = (WEIGHTS @ (transform * np.exp(-self.slowness * damping * x[reached]))).real / elapsed[
            reached
        ]
        return values

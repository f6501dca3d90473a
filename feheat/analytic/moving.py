"""A moving source, and a moving fluid."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chndtr, i0e, ive, kve

from feheat.analytic.conditions import Capacity
from feheat.analytic.laplace import ComplexArray
from feheat.analytic.records import Positive
from feheat.analytic.solution import BELYAEV_RYADNO, Solution, coordinates, depths, over_time
from feheat.arrays import FloatArray
from feheat.errors import InputError

_MOST_HARMONICS = 200_000


@dataclass(frozen=True, kw_only=True)
class OrbitingSource(Solution, Capacity):
    """A point source circling on an endless, cylindrically orthotropic plate with face losses, after the start-up.

    The source is at radius × (cos ωt, sin ωt). `conductivity` may be [radial, circumferential]. `power` is per unit
    thickness, W/m, and the plate loses `loss` × (T - ambient) W/m³.
    """

    citation = f"{BELYAEV_RYADNO}, §5.1"

    conductivity: Positive | tuple[Positive, Positive]
    power: float
    radius: Positive
    angular_velocity: float
    loss: Positive
    ambient: float = 0.0

    @over_time
    def temperature(self, points: ArrayLike, t: float) -> FloatArray:
        x, y = coordinates(points, 2).T
        radial, circumferential = np.broadcast_to(self.conductivity, 2)
        spacing = math.sqrt(circumferential / radial)
        r, angle = np.maximum(np.hypot(x, y), 1e-100 * self.radius), np.arctan2(y, x) - self.angular_velocity * t
        # Terms fall at least as fast as (r< / r>)^order. Points that need about as many are summed together.
        needed = 25 / (spacing * np.maximum(np.abs(np.log(r / self.radius)), 1e-12)) + 2
        if np.any(needed > _MOST_HARMONICS):
            raise InputError("The series does not converge on the source's orbit. Move the point off it.")
        counts, total = 2 ** np.ceil(np.log2(needed)).astype(int), np.zeros(len(r))
        for count in np.unique(counts):
            m, chosen = np.arange(count)[:, None], np.flatnonzero(counts == count)
            c = np.sqrt((self.loss + 1j * m * self.angular_velocity * self.capacity) / radial)
            for batch in np.array_split(chosen, len(chosen) * count // 10**6 + 1):
                inner, outer = np.minimum(r[batch], self.radius), np.maximum(r[batch], self.radius)
                terms = (_bessel_product(m * spacing, c * inner, c * outer) * np.exp(-1j * m * angle[batch])).real
                total[batch] = terms.sum(axis=0) - terms[0] / 2
        return self.ambient + self.power / (np.pi * radial) * total


def _bessel_product(order: FloatArray, inner: ComplexArray, outer: ComplexArray) -> ComplexArray:
    """I(inner) K(outer), by Debye's expansion at orders so high that one underflows and the other overflows."""

    def expansion(z: ComplexArray, sign: int) -> ComplexArray:
        """The logarithm of I (sign 1) or K (sign -1), without the constants that make 1/2 in their product."""
        root = np.sqrt(order**2 + z**2)
        square = (order / root) ** 2
        series = 1 + sign * (3 - 5 * square) / (24 * root) + (81 - 462 * square + 385 * square**2) / (1152 * root**2)
        return sign * (root + order * np.log(z / (order + root))) + np.log(series / np.sqrt(root))

    with np.errstate(all="ignore"):
        first, second = ive(order, inner), kve(order, outer)
        direct = first * second * np.exp(inner.real - outer)
        asymptotic = np.exp(expansion(inner, 1) + expansion(outer, -1)) / 2
    return np.where(np.isfinite(direct) & (np.abs(first) > 1e-280) & (second != 0), direct, asymptotic)


@dataclass(frozen=True, kw_only=True)
class Regenerator(Solution):
    """Fluid that enters a storage matrix at x = 0 at a new temperature, with no conduction along the flow.

    `exchange` is the conductance between fluid and wall, W/K, in the same volume that the two heat capacities refer to.
    """

    citation = f"{BELYAEV_RYADNO}, §5.4"

    velocity: Positive
    exchange: Positive
    fluid_heat_capacity: Positive
    wall_heat_capacity: Positive
    inlet: float
    initial: float

    @over_time
    def temperature(self, points: ArrayLike, t: float) -> FloatArray:
        """Of the wall."""
        length, duration = self._transfer_units(points, t)
        return self.initial + (self.inlet - self.initial) * chndtr(2 * duration, 2, 2 * length)

    @over_time
    def fluid_temperature(self, points: ArrayLike, t: float) -> FloatArray:
        length, duration = self._transfer_units(points, t)
        lead = i0e(2 * np.sqrt(length * duration)) * np.exp(-((np.sqrt(length) - np.sqrt(duration)) ** 2))
        return self.temperature(points, t) + (self.inlet - self.initial) * lead * (duration > 0)

    def _transfer_units(self, points: ArrayLike, t: float) -> tuple[FloatArray, FloatArray]:
        delay = depths(points) / self.velocity
        heated_for = np.maximum(t - delay, 0)
        return self.exchange * delay / self.fluid_heat_capacity, self.exchange * heated_for / self.wall_heat_capacity

"""Radiation between grey diffuse surfaces. Each `view_factor` is from the first surface to the second."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.constants import Stefan_Boltzmann, convert_temperature

from feheat.analytic.quadrature import gauss_panels
from feheat.analytic.radial import area
from feheat.analytic.records import Fraction, NonNegative, Positive
from feheat.analytic.solution import Solution
from feheat.arrays import FloatArray
from feheat.errors import InputError

_STRINGS = "Hottel's crossed strings"
_INTEGRAL = "the view-factor integral"


@dataclass(frozen=True, kw_only=True)
class ConcentricEnclosure(Solution):
    """Radiation across the gap between two concentric spheres or long cylinders.

    The pairs are [inner, outer]. Give the inner surface's temperature, or the `power` that it radiates.
    """

    citation = "Christiansen's two-surface formula"

    shape: Literal["cylinder", "sphere"]
    radii: tuple[Positive, Positive]
    emissivities: tuple[Fraction, Fraction]
    outer_temperature: float
    inner_temperature: float | None = None
    power: float | None = None
    temperature_unit: Literal["degC", "K", "degF"] = "degC"

    def _check(self) -> None:
        if self.radii[0] > self.radii[1]:
            raise InputError("radii must be [inner, outer], the smaller first.")
        if (self.inner_temperature is None) == (self.power is None):
            raise InputError("Give inner_temperature or power, but not both.")

    @property
    def view_factor(self) -> float:
        """From the outer surface to the inner, which sees nothing else."""
        return self._area(0) / self._area(1)

    @property
    def heat_flow(self) -> float:
        """From the inner surface to the outer: W, or W/m between cylinders."""
        if self.inner_temperature is None:
            return self.power or 0.0
        return self._coupling * (self._kelvin(self.inner_temperature) ** 4 - self._kelvin(self.outer_temperature) ** 4)

    @property
    def temperature(self) -> float:
        """Of the inner surface."""
        fourth_power = self._kelvin(self.outer_temperature) ** 4 + self.heat_flow / self._coupling
        if fourth_power < 0:
            raise InputError("The inner surface cannot absorb that much power, even at absolute zero.")
        return float(convert_temperature(fourth_power**0.25, "K", self.temperature_unit[-1]))

    @property
    def _coupling(self) -> float:
        inner, outer = self.emissivities
        return Stefan_Boltzmann * self._area(0) / (1 / inner + self.view_factor * (1 / outer - 1))

    def _area(self, side: int) -> float:
        return area(2 if self.shape == "cylinder" else 3, self.radii[side])

    def _kelvin(self, temperature: float) -> float:
        kelvin = float(convert_temperature(temperature, self.temperature_unit[-1], "K"))
        if kelvin < 0:
            raise InputError(f"{temperature:g} {self.temperature_unit} is below absolute zero. Check temperature_unit.")
        return kelvin


@dataclass(frozen=True, kw_only=True)
class ParallelStrips(Solution):
    """Two equal long strips facing each other, shaded by a thin strip of width `shade` midway between them."""

    citation = _STRINGS

    width: Positive
    gap: Positive
    shade: NonNegative = 0.0

    @property
    def view_factor(self) -> float:
        clear = max(self.width - self.shade, 0)
        return clear**2 / (math.hypot(clear, self.gap) + self.gap) / self.width


@dataclass(frozen=True, kw_only=True)
class AngledStrips(Solution):
    """Two long strips with a common edge, `angle` degrees apart."""

    citation = _STRINGS

    widths: tuple[Positive, Positive]
    angle: Positive = 90.0

    def _check(self) -> None:
        if self.angle > 180:
            raise InputError(f"angle is in degrees and at most 180, not {self.angle:g}.")

    @property
    def view_factor(self) -> float:
        first, second = self.widths
        opening = abs(first - second * np.exp(1j * math.radians(self.angle)))
        return float((first + second - opening) / (2 * first))


@dataclass(frozen=True, kw_only=True)
class CoaxialDiscs(Solution):
    """Two parallel discs on one axis."""

    citation = _INTEGRAL

    radii: tuple[Positive, Positive]
    gap: Positive

    @property
    def view_factor(self) -> float:
        first, second = self.radii
        return (2 * second / (math.hypot(self.gap, first + second) + math.hypot(self.gap, first - second))) ** 2


@dataclass(frozen=True, kw_only=True)
class ParallelRectangles(Solution):
    """Two equal rectangles facing each other, shaded by a thin rectangle of size `shade` centred between them.

    The shade is `shade_position` of the way across the gap.
    """

    citation = _INTEGRAL

    size: tuple[Positive, Positive]
    gap: Positive
    shade: tuple[NonNegative, NonNegative] = (0.0, 0.0)
    shade_position: Fraction = 0.5

    @property
    def view_factor(self) -> float:
        """The kernel depends only on the offset between two points, so the fourfold integral is a double one."""
        (u, all_u, shaded_u), (v, all_v, shaded_v) = map(self._offsets, self.size, self.shade)
        kernel = self.gap**2 / (np.pi * (u[:, None] ** 2 + v**2 + self.gap**2) ** 2)
        return float(4 * (all_u @ kernel @ all_v - shaded_u @ kernel @ shaded_v) / math.prod(self.size))

    def _offsets(self, length: float, shade: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Offsets along one side, and their weights: for all rays, and for those that cross within the shade."""
        near, far = self.shade_position, 1 - self.shade_position
        kinks = [(length + sign * shade) / (2 * share) for sign in (-1, 1) for share in (near, far) if share]
        edges = np.concatenate([[0, length], np.abs(kinks), self.gap * 2.0 ** np.arange(-1, 40)])
        offsets, weights = gauss_panels(np.unique(np.minimum(edges, length)))
        shaded = np.minimum(length / 2 - far * offsets, shade / 2) - np.maximum(near * offsets - length / 2, -shade / 2)
        return offsets, weights * (length - offsets), weights * np.maximum(shaded, 0)


@dataclass(frozen=True, kw_only=True)
class PerpendicularRectangles(Solution):
    """Two rectangles at a right angle, with a common edge of the given `length`."""

    citation = _INTEGRAL

    length: Positive
    widths: tuple[Positive, Positive]

    @property
    def view_factor(self) -> float:
        def edge_term(width: float) -> float:
            logarithms = math.log1p(width**2) - width**2 * math.log1p(width**-2)
            return width * math.atan(1 / width) + logarithms / 4

        first, second = (width / self.length for width in self.widths)
        return (edge_term(first) + edge_term(second) - edge_term(math.hypot(first, second))) / (math.pi * first)

"""Steady textbook problems on a rectangle, with the hand methods that go with them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from feheat.analytic.conditions import Face
from feheat.analytic.products import Box
from feheat.analytic.quadrature import gauss_panels
from feheat.analytic.records import Positive
from feheat.analytic.solution import BELYAEV_RYADNO, Solution, coordinates, within
from feheat.arrays import FloatArray
from feheat.errors import InputError

_COLD = Face(temperature=0.0)


@dataclass(frozen=True, kw_only=True)
class RectangleWithSource(Solution):
    """A long rectangular bar with a uniform source, its sides at one temperature or cooled by convection."""

    citation = f"{BELYAEV_RYADNO}, §6.3 and §6.4"

    size: tuple[Positive, Positive]
    origin: tuple[float, float] = (0.0, 0.0)
    conductivity: Positive
    power_density: float
    surface: Face = _COLD
    approximation: Literal["ritz", "kantorovich", "trefftz"] | None = None

    def _check(self) -> None:
        if self.approximation and not isinstance(self.surface.temperature, float):
            raise InputError("The one-term approximations need a constant surface temperature.")

    def temperature(self, points: ArrayLike) -> FloatArray:
        if self.approximation is None:
            return Box(
                size=self.size,
                origin=self.origin,
                conductivity=self.conductivity,
                power_density=self.power_density,
                surface=self.surface,
            ).temperature(points)
        columns = zip(coordinates(points, 2).T, self.origin, self.size, "xy", strict=True)
        x, y = (within(own, start, start + length, name) - start - length / 2 for own, start, length, name in columns)
        method = {"ritz": _ritz, "kantorovich": _kantorovich, "trefftz": _trefftz}[self.approximation]
        shape = method(x, y, self.size[0] / 2, self.size[1] / 2)
        return self.surface.constant_load + self.power_density / self.conductivity * shape

    @property
    def heat_flow(self) -> float:
        """W/m into the bar through all its sides."""
        return -self.power_density * math.prod(self.size)


def _ritz(x: FloatArray, y: FloatArray, d: float, b: float) -> FloatArray:
    return 5 / 8 * (d**2 - x**2) * (b**2 - y**2) / (d**2 + b**2)


def _kantorovich(x: FloatArray, y: FloatArray, d: float, b: float) -> FloatArray:
    rate = math.sqrt(2.5) / b
    cosh_ratio = (np.exp(rate * (x - d)) + np.exp(-rate * (x + d))) / (1 + math.exp(-2 * rate * d))
    return (b**2 - y**2) / 2 * (1 - cosh_ratio)


def _trefftz(x: FloatArray, y: FloatArray, d: float, b: float) -> FloatArray:
    """-r²/4 plus Re z² and Re z⁴, from ∮ T ∂φ/∂n = 0 for each of them as φ. A square needs only the second."""
    along, weights = gauss_panels([0, 1])
    edge = np.concatenate([d + 1j * b * along, d * along + 1j * b])[:, None]
    normals = np.concatenate([b * weights, 1j * d * weights])[:, None]
    powers = np.array([2, 4])
    outflows = (powers * edge ** (powers - 1) * normals).real.T
    factors = np.linalg.solve(outflows @ (edge**powers).real, outflows @ np.abs(edge[:, 0]) ** 2 / 4)

    def shape(z: np.ndarray) -> FloatArray:
        return (z[:, None] ** powers).real @ factors - np.abs(z) ** 2 / 4

    # Those conditions leave the constant free. A zero mean on the sides gives the least squared error there.
    return shape(x + 1j * y) - np.average(shape(edge[:, 0]), weights=np.abs(normals[:, 0]))


@dataclass(frozen=True, kw_only=True)
class ThickFin(Solution):
    """A straight fin too thick for one-dimensional theory, with convection on its sides and its tip.

    x runs from the root to `length`, and y from -thickness/2 to thickness/2.
    """

    citation = f"{BELYAEV_RYADNO}, §7.2"

    length: Positive
    thickness: Positive
    conductivity: Positive
    h: Positive
    ambient: float
    root_temperature: float

    @cached_property
    def _box(self) -> Box:
        return Box(
            size=(self.length, self.thickness),
            origin=(0, -self.thickness / 2),
            conductivity=self.conductivity,
            xmin=Face(temperature=self.root_temperature),
            surface=Face(h=self.h, ambient=self.ambient),
        )

    def temperature(self, points: ArrayLike) -> FloatArray:
        return self._box.temperature(points)

    @property
    def heat_flow(self) -> float:
        """W/m into the root."""
        return self._box.heat_flow(on="xmin")

    @property
    def thin_fin_heat_flow(self) -> float:
        """What one-dimensional fin theory makes of `heat_flow`."""
        rate = math.sqrt(2 * self.h / (self.conductivity * self.thickness))
        tip, tanh = self.h / (rate * self.conductivity), math.tanh(rate * self.length)
        endless = self.conductivity * self.thickness * rate * (self.root_temperature - self.ambient)
        return endless * (tanh + tip) / (1 + tip * tanh)


@dataclass(frozen=True, kw_only=True)
class Iso10211Case1(Solution):
    """Half a square column with one side at another temperature than the other three.

    x runs from 0 to side/2, the plane of symmetry (or on to `side`), and y from 0 to `side`, the hot face.
    """

    citation = "ISO 10211, validation case 1; recomputed from its sine series"

    side: Positive = 1.0
    hot: float = 20.0
    cold: float = 0.0

    def temperature(self, points: ArrayLike) -> FloatArray:
        """Σ (4/nπ) sin nπx sinh nπy / sinh nπ over odd n; with 1/sinh expanded, each sum over n is an arctangent."""
        x, y = (
            within(own, 0, self.side, name) / self.side
            for own, name in zip(coordinates(points, 2).T, "xy", strict=True)
        )
        images, sine = np.arange(1, 15, 2)[:, None], np.sin(np.pi * np.minimum(x, 1 - x))
        angles = np.arctan2(sine, np.sinh(np.pi * (images - y))) - np.arctan2(sine, np.sinh(np.pi * (images + y)))
        return self.cold + (self.hot - self.cold) * 2 / np.pi * angles.sum(axis=0)

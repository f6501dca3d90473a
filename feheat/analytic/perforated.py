"""The square with a hole in its middle."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from feheat.analytic.laplace import ComplexArray
from feheat.analytic.records import Positive
from feheat.analytic.solution import BELYAEV_RYADNO, SURFACE_TOLERANCE, Solution, coordinates, within
from feheat.arrays import FloatArray
from feheat.errors import InputError

_MULTIPOLES = np.arange(0, 160, 2)
_POWERS = np.arange(0, 50, 2)


@dataclass(frozen=True, kw_only=True)
class PerforatedSquare(Solution):
    """A square with a central round, elliptic or four-cusped hole, whose rim and edges have fixed temperatures.

    The rim is (a cos s, b sin s), or an astroid, radius × (cos³s, sin³s). `hole_temperature` is a number, or [T₁, T₂]
    for T₁ cos²s + T₂ sin²s. The field is a sum of multipoles in the variable that maps the rim to a circle, fitted on
    the boundary; by the maximum principle its error is no more than the misfit, which is checked.
    """

    citation = f"{BELYAEV_RYADNO}, §3.3"

    size: tuple[Positive, Positive]
    origin: tuple[float, float] = (0.0, 0.0)
    radius: Positive | None = None
    radii: tuple[Positive, Positive] | None = None
    hole: Literal["ellipse", "astroid"] = "ellipse"
    conductivity: Positive
    hole_temperature: float | tuple[float, float]
    edge_temperature: float = 0.0

    def _check(self) -> None:
        if self.size[0] != self.size[1]:
            raise InputError("size must be two equal lengths.")
        if (self.radius is None) == (self.radii is None) or (self.radii and self.hole == "astroid"):
            raise InputError("Give the hole's radius, or an ellipse's radii, but not both.")
        if self._radii.max() >= 1:
            raise InputError("The hole must lie inside the square. Make it smaller.")

    @property
    def _radii(self) -> FloatArray:
        """In units of half the side."""
        return np.array(self.radii or (self.radius, self.radius)) / (self.size[0] / 2)

    def temperature(self, points: ArrayLike) -> FloatArray:
        columns = zip(coordinates(points, 2).T, self.origin, "xy", strict=True)
        x, y = (
            2 * (within(own, start, start + self.size[0], name) - start) / self.size[0] - 1
            for own, start, name in columns
        )
        exponent = 2 / 3 if self.hole == "astroid" else 2
        if np.any(
            np.abs(x / self._radii[0]) ** exponent + np.abs(y / self._radii[1]) ** exponent < 1 - SURFACE_TOLERANCE
        ):
            raise InputError("A point lies in the hole. Check the square's size and origin.")
        batches = np.array_split(x + 1j * y, len(x) // 4096 + 1)
        return self.edge_temperature + np.concatenate(
            [self._basis(z, self._mapped(z)) @ self._factors for z in batches]
        )

    @property
    def heat_flow(self) -> float:
        """W/m into the body through the rim."""
        return float(-2 * np.pi * self.conductivity * self._factors[0])

    def _unmapped(self, w: ComplexArray) -> ComplexArray:
        a, b = self._radii
        return a * (3 * w + w**-3) / 4 if self.hole == "astroid" else ((a + b) * w + (a - b) / w) / 2

    def _mapped(self, z: ComplexArray) -> ComplexArray:
        """The one solution of `_unmapped(w) = z` outside the unit circle: the largest root of a polynomial."""
        a, b = self._radii
        if self.hole == "astroid":
            companions = np.tile(np.eye(4, k=-1, dtype=complex), (len(z), 1, 1))
            companions[:, 0, 0], companions[:, 0, 3] = 4 * z / (3 * a), -1 / 3
            roots = np.linalg.eigvals(companions)
        else:
            roots = (z[:, None] + np.sqrt(z**2 - a**2 + b**2)[:, None] * [1, -1]) / (a + b)
        return roots[np.arange(len(z)), np.abs(roots).argmax(axis=1)]

    def _basis(self, z: ComplexArray, w: ComplexArray) -> FloatArray:
        """Each multipole comes with its eight mirror images in the edges, which leaves little for the polynomial."""
        multipoles = np.zeros((len(z), len(_MULTIPOLES)))
        for i, j in product((-1, 0, 1), repeat=2):
            logarithm = np.log(self._mapped(z - 2 * (i + 1j * j)) if i or j else w)[:, None]
            multipoles += (-1) ** (i + j) * np.where(_MULTIPOLES == 0, logarithm, np.exp(-_MULTIPOLES * logarithm)).real
        return np.hstack([multipoles, ((z[:, None] / np.sqrt(2)) ** _POWERS).real])

    @cached_property
    def _factors(self) -> FloatArray:
        angle = np.linspace(0, np.pi / 2, 300)  # a quarter is enough, by symmetry
        circle = np.exp(1j * angle)
        edges = np.concatenate([1 + 1j * np.sin(angle), np.sin(angle) + 1j])
        matrix = np.vstack([self._basis(self._unmapped(circle), circle), self._basis(edges, self._mapped(edges))])
        first, second = np.broadcast_to(self.hole_temperature, 2) - self.edge_temperature
        wanted = np.concatenate([first * circle.real**2 + second * circle.imag**2, np.zeros(len(edges))])
        factors = np.linalg.lstsq(matrix, wanted, rcond=1e-13)[0]
        if np.abs(matrix @ factors - wanted).max() > 1e-8 * np.abs(wanted).max():
            raise InputError("The hole is too near the edges for the series to reach 1e-8. Make it smaller.")
        return factors

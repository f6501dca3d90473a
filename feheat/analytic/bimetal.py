"""Bonded layers that bend when they are heated."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from feheat.analytic.bodies import Plane
from feheat.analytic.records import PoissonRatio, Positive, Record, converted
from feheat.analytic.solution import Solution, depths
from feheat.analytic.walls import layer_indices
from feheat.arrays import FloatArray
from feheat.errors import InputError


@dataclass(frozen=True, kw_only=True)
class ElasticLayer(Record):
    name: str = ""
    thickness: Positive
    youngs_modulus: Positive
    poisson_ratio: PoissonRatio
    expansion: float


@dataclass(frozen=True, kw_only=True)
class BimetalStrip(Solution):
    """A free strip of bonded layers at a uniform temperature, away from its ends.

    The layers are stacked along x from 0, and the strip runs along y. Across its width it is narrow
    (`plane = "stress"`), held ("strain"), or a plate that bends both ways ("generalized").
    """

    citation = "Timoshenko, Analysis of bi-metal thermostats, 1925"

    layers: Sequence[ElasticLayer]
    temperature: float
    reference: float
    plane: Plane = "generalized"

    def _check(self) -> None:
        if not self.layers:
            raise InputError("A strip needs at least one layer.")

    @cached_property
    def _edges(self) -> FloatArray:
        return np.cumsum([0, *(layer.thickness for layer in self.layers)])

    @cached_property
    def _moduli_and_free_strains(self) -> tuple[FloatArray, FloatArray]:
        rows = [(layer.youngs_modulus, layer.poisson_ratio, layer.expansion) for layer in self.layers]
        modulus, poisson_ratio, expansion = np.transpose(rows)
        strain = expansion * (self.temperature - self.reference)
        if self.plane == "strain":
            return modulus / (1 - poisson_ratio**2), strain * (1 + poisson_ratio)
        return (modulus if self.plane == "stress" else modulus / (1 - poisson_ratio)), strain

    @cached_property
    def _strain_line(self) -> FloatArray:
        """The strain at x = 0 and its slope, which leave no force and no moment."""
        moduli, free = self._moduli_and_free_strains
        moments = np.array([moduli * np.diff(self._edges**power) / power for power in (1, 2, 3)])
        totals = moments.sum(axis=1)
        return np.linalg.solve([totals[:2], totals[1:]], moments[:2] @ free)

    @property
    def curvature(self) -> float:
        """1/m; positive when the side of higher x grows longer."""
        return float(self._strain_line[1])

    def deflection(self, *, length: float) -> float:
        """The small displacement along x of the tip of a cantilever."""
        return -self.curvature * converted(length, Positive, "length") ** 2 / 2

    def stress(self, points: ArrayLike, *, layer: str | int | None = None) -> FloatArray:
        """Pa, along the strip. `layer`, a name or an index, picks the side of a bond."""
        x, names = depths(points, self._edges[-1]), [own.name for own in self.layers]
        indices = layer_indices(x, self._edges, names, layer, [True] * (len(names) - 1))
        moduli, free = self._moduli_and_free_strains
        return moduli[indices] * (self._strain_line[0] + self.curvature * x - free[indices])

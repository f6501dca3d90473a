"""Boxes that need small cells, and the fineness that scales their sizes."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from feheat.arrays import BoolArray, FloatArray
from feheat.mesh.mesh import Mesh

_CELLS_PER_BOX = {2: 2.3, 3: 6.0}
_STEPS = {1: 0.65, 2: 0.68, 3: 0.76}
"""The factor on sizes from one level to the next. The error of quadratic cells falls as its third or fourth power."""
_SINGULAR_STEP = 0.3
"""The same at a singularity, where the error falls about in proportion to the size."""
_GROWTH, _SINGULAR_GROWTH = 0.85, 1.6
"""The gain in size for each length travelled. Neighbouring cells differ by the factors 2.3 and 5."""
_LINEAR_SIZE = 0.4


class Spots(NamedTuple):
    """Each array has the shape (boxes, dim)."""

    lower: FloatArray
    upper: FloatArray
    sizes: FloatArray
    """Along each axis, and infinite where any size will do."""

    def chosen(self, rows: BoolArray | Sequence[int]) -> "Spots":
        return Spots(*(array[rows] for array in self))

    def along(self, axes: Sequence[int]) -> "Spots":
        return Spots(*(array[:, list(axes)] for array in self))

    def scaled(self, factor: float) -> "Spots":
        return self._replace(sizes=self.sizes * factor)


def joined(parts: Iterable[Spots], dim: int) -> Spots:
    return Spots(*map(np.concatenate, zip(Spots(*np.empty((3, 0, dim))), *parts, strict=True)))


class Fineness(NamedTuple):
    """The factors on the sizes of features, and how quickly cells grow away from them."""

    scale: float
    singular_scale: float

    @classmethod
    def of(cls, level: float, dim: int, order: int = 2, factor: float = 1.0) -> "Fineness":
        factor *= _LINEAR_SIZE if order == 1 else 1
        return cls(_STEPS[dim] ** level * factor, _SINGULAR_STEP**level * factor)

    @property
    def of_layers(self) -> "Fineness":
        """A coarse mesh keeps its layers under loaded faces, which cost little and matter most."""
        return self._replace(scale=min(self.scale, 1))

    def first_cells(self, sizes: FloatArray) -> FloatArray:
        """The thickness of the first cell, where the size grows steadily from each of these."""
        return sizes * self.scale * np.expm1(self.growth) / self.growth

    @property
    def growth(self) -> float:
        return _GROWTH * self.scale**0.85

    @property
    def singular_growth(self) -> float:
        return _SINGULAR_GROWTH * self.scale**0.6


def within_budget(spots: Spots, mesh: Mesh, cells: float) -> Spots:
    """The spots that ask for smaller cells than the mesh has, relaxed until they need at most so many simplices."""
    rows = np.unique(np.column_stack([spots.lower, spots.upper, spots.sizes.min(axis=1)]), axis=0)
    lower, upper, sizes = rows[:, : mesh.dim], rows[:, mesh.dim : -1], rows[:, -1]
    cell, nodes = mesh.blocks[0]
    corners = mesh.points[nodes[:, : cell.corner_count]]
    present = (
        np.ptp(corners, axis=1)
        .max(axis=1)[cKDTree(corners.mean(axis=1)).query((lower + upper) / 2, k=[1, 2])[1].clip(max=len(nodes) - 1)]
        .max(axis=1)
    )

    def count(sizes: FloatArray) -> float:
        spans = (upper - lower) / sizes[:, None]
        return float(
            _CELLS_PER_BOX[mesh.dim] * np.prod(spans + (spans < 1e-6) * 1.5, axis=1)[sizes < 0.7 * present].sum()
        )

    floor = sizes.min(initial=np.inf)
    while count(np.maximum(sizes, floor)) > cells:
        floor *= 1.2
    sizes = np.maximum(sizes, floor)
    return Spots(lower, upper, sizes[:, None].repeat(mesh.dim, axis=1)).chosen(sizes < 0.7 * present)

"""Boxes that need small cells, and the fineness that scales their sizes."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from feheat.arrays import BoolArray, FloatArray
from feheat.mesh.mesh import Mesh

_CELLS_PER_BOX = {2: 2.3, 3: 6.0}
_WORTHWHILE = 0.7
"""A spot counts if it asks for less than this share of the present size."""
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
    centres, extents = (lower + upper) / 2, upper - lower
    present = _present_sizes(mesh, centres)
    # Boxes along the path of a source overlap, and so share their cells.
    gaps = cKDTree(centres).query(centres, k=[2])[0][:, 0]
    shares = np.where(gaps < extents.min(axis=1) / 2, np.maximum(gaps / (extents.min(axis=1) + 1e-300), 0.1), 1)

    def count(sizes: FloatArray) -> float:
        spans = extents / sizes[:, None]
        boxes = shares * np.prod(np.where(spans < 1e-6, 1.5, spans), axis=1)
        return float(_CELLS_PER_BOX[mesh.dim] * boxes[sizes < _WORTHWHILE * present].sum())

    floor = sizes.min(initial=np.inf)
    while count(np.maximum(sizes, floor)) > cells:
        floor *= 1.2
    sizes = np.maximum(sizes, floor)
    return Spots(lower, upper, sizes[:, None].repeat(mesh.dim, axis=1)).chosen(sizes < _WORTHWHILE * present)


def _present_sizes(mesh: Mesh, points: FloatArray) -> FloatArray:
    """The extent of the larger of the two cells nearest to each point."""
    corners = mesh.points[mesh.blocks[0].nodes[:, : mesh.blocks[0].type.corner_count]]
    nearest = cKDTree(corners.mean(axis=1)).query(points, k=[1, 2])[1].clip(max=len(corners) - 1)
    return np.ptp(corners, axis=1).max(axis=1)[nearest].max(axis=1)

"""Boxes that need small cells, and the fineness that scales their sizes."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from feheat.arrays import BoolArray, FloatArray

_STEPS = {1: 0.65, 2: 0.68, 3: 0.76}
"""The factor on sizes from one level to the next. The error of quadratic cells falls as its third or fourth power."""
_SINGULAR_STEP = 0.3
"""The same at a singularity, where the error falls about in proportion to the size."""
_GROWTH, _SINGULAR_GROWTH = 0.85, 1.5
"""The gain in size for each length travelled. Neighbouring cells differ by the factors 2.3 and 4.5."""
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

    def size_at(self, point: FloatArray, growth: float) -> float:
        """The least size that any box allows at this point, in any direction."""
        gaps = np.maximum(self.lower - point, point - self.upper).clip(0)
        return float((self.sizes.min(axis=1) + growth * np.sqrt((gaps * gaps).sum(axis=1))).min(initial=np.inf))


def joined(parts: Iterable[Spots], dim: int) -> Spots:
    return Spots(*map(np.concatenate, zip(Spots(*np.empty((3, 0, dim))), *parts, strict=True)))


class Fineness(NamedTuple):
    """The factors on the sizes of features, and how quickly cells grow away from them."""

    scale: float
    singular_scale: float

    @classmethod
    def of(cls, level: float, dim: int, order: int, factor: float) -> "Fineness":
        factor *= _LINEAR_SIZE if order == 1 else 1
        return cls(_STEPS[dim] ** level * factor, _SINGULAR_STEP**level * factor)

    @property
    def growth(self) -> float:
        return _GROWTH * self.scale**0.85

    @property
    def singular_growth(self) -> float:
        return _SINGULAR_GROWTH * self.scale**0.6

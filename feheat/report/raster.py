"""Triangles to pixels, with a depth buffer. matplotlib has none, and draws large meshes slowly."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from feheat.arrays import BoolArray, FloatArray, IntArray


def _counted(counts: IntArray) -> tuple[IntArray, IntArray]:
    """Each position, repeated by its count, and the number of each repeat."""
    owners = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    return owners, np.arange(len(owners), dtype=np.int32) - np.repeat(np.cumsum(counts) - counts, counts)


class Raster:
    """Which triangle each pixel shows. Pixel (row, column) has its centre at x = column, y = row."""

    def __init__(
        self, xy: FloatArray, triangles: IntArray, shape: tuple[int, int], nearness: FloatArray | None = None
    ) -> None:
        """Clockwise triangles face away, and are left out."""
        self.shape = shape
        x, y = xy[:, 0][triangles.T], xy[:, 1][triangles.T]
        areas = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
        lowest = np.ceil(y.min(axis=0)).clip(0).astype(int)
        heights = np.ceil(y.max(axis=0)).clip(max=shape[0]).astype(int) - lowest
        self._kept = kept = np.flatnonzero((areas > 1e-12) & (heights > 0))
        self._corners, self._x, self._y, self._areas = triangles[kept].T, x[:, kept], y[:, kept], areas[kept]

        owners, steps = _counted(heights[kept])
        rows = lowest[kept][owners] + steps
        left, right = self._spans(owners, rows)
        spans, steps = _counted((right - left).clip(0))
        self._owners, self._rows, self._columns = owners[spans], rows[spans], left[spans] + steps
        self._pixels = self._rows * shape[1] + self._columns
        if nearness is not None:
            depths = self._interpolated(nearness)
            nearest = np.full(shape[0] * shape[1], -np.inf)
            np.maximum.at(nearest, self._pixels, depths)
            seen = np.flatnonzero(depths >= nearest[self._pixels])
            self._owners, self._rows, self._columns = self._owners[seen], self._rows[seen], self._columns[seen]
            self._pixels = self._pixels[seen]
        self.triangles: IntArray = self._image(kept[self._owners], -1)
        """-1 where there is none."""
        self.covered: BoolArray = self.triangles >= 0

    def _spans(self, owners: IntArray, rows: IntArray) -> tuple[IntArray, IntArray]:
        """The first column of each row of a triangle, and the one after its last."""
        left, right = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
        for start, end in ((0, 1), (1, 2), (2, 0)):
            x0, y0, x1, y1 = (array[corner][owners] for corner in (start, end) for array in (self._x, self._y))
            crosses = (y0 <= rows) != (y1 <= rows)
            at = np.where(crosses, x0 + (rows - y0) * (x1 - x0) / np.where(crosses, y1 - y0, 1), np.nan)
            left, right = np.fmin(left, at), np.fmax(right, at)
        first, after = np.ceil(left - 1e-6), np.floor(right + 1e-6) + 1
        return first.clip(0, self.shape[1]).astype(int), after.clip(0, self.shape[1]).astype(int)

    def _interpolated(self, values: FloatArray) -> FloatArray:
        x, y, v = self._x, self._y, values[self._corners]
        along_x = ((v[1] - v[0]) * (y[2] - y[0]) - (v[2] - v[0]) * (y[1] - y[0])) / self._areas
        along_y = ((v[2] - v[0]) * (x[1] - x[0]) - (v[1] - v[0]) * (x[2] - x[0])) / self._areas
        at_origin = v[0] - along_x * x[0] - along_y * y[0]
        return at_origin[self._owners] + along_x[self._owners] * self._columns + along_y[self._owners] * self._rows

    def _image(self, values: NDArray[Any], elsewhere: float) -> NDArray[Any]:
        image = np.full(self.shape[0] * self.shape[1], elsewhere, dtype=values.dtype)
        image[self._pixels] = values
        return image.reshape(self.shape)

    def interpolate(self, values: FloatArray) -> FloatArray:
        """An image of values given at the points. It is NaN where there is no triangle."""
        return self._image(self._interpolated(values), np.nan)

    def spread(self, values: NDArray[Any], elsewhere: float = -1) -> NDArray[Any]:
        """An image of values given for the triangles."""
        return np.append(values, np.array(elsewhere, dtype=values.dtype))[self.triangles]


def changes(image: FloatArray | IntArray, beyond: float = 0) -> BoolArray:
    """The pixels that differ from the next one in their row or column by more than this."""
    marked = np.zeros(image.shape, dtype=bool)
    marked[:, :-1] = np.abs(np.diff(image, axis=1)) > beyond
    marked[:-1] |= np.abs(np.diff(image, axis=0)) > beyond
    return marked

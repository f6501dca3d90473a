"""Finding which of many axis-aligned boxes lie near points or other boxes. Coordinates are (dim, count)."""

from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.mesh.mesh import CellBlock

_BRANCHES = 4
_TOP_BOXES = 64
_QUERIES_PER_PASS = 4096
_QUERIES_WORTH_A_TREE = 24
_CELLS_PER_PASS = 16384
_LARGEST_SUM_OF_SHAPE_FUNCTIONS = 3.0  # of the extra nodes; the centre of a 20-node hexahedron reaches it


def bounding_boxes(points: FloatArray, block: CellBlock) -> tuple[FloatArray, FloatArray]:
    """The lowest and highest corner of a box around each cell, with room for its curves."""
    cell = block.type
    corners = cell.corner_count
    straight = cell.linear.values(cell.reference_nodes[:, corners:]).T
    lower, upper = np.empty((2, points.shape[1], len(block.nodes)))
    axes = np.ascontiguousarray(points.T) if block.nodes.size > len(points) else points.T
    for start in range(0, len(block.nodes), _CELLS_PER_PASS):
        rows = slice(start, start + _CELLS_PER_PASS)
        nodes = np.ascontiguousarray(block.nodes[rows].T, dtype=np.intp)
        for axis, coordinates in enumerate(axes):
            x = coordinates[nodes]
            bulge = np.abs(x[corners:] - straight @ x[:corners]).max(axis=0, initial=0)
            lower[axis, rows] = x[:corners].min(axis=0) - _LARGEST_SUM_OF_SHAPE_FUNCTIONS * bulge
            upper[axis, rows] = x[:corners].max(axis=0) + _LARGEST_SUM_OF_SHAPE_FUNCTIONS * bulge
    return lower, upper


class BoxTree:
    """A hierarchy of boxes, which mixed sizes do not slow down. It is built only once enough has been asked of it."""

    def __init__(self, lower: FloatArray, upper: FloatArray) -> None:
        self.lower, self.upper = lower, upper
        self._queries = 0

    def nearest_centres(self, points: FloatArray, count: int = 1) -> IntArray:
        """The boxes with the nearest centres, nearest first, as (points, at most count)."""
        count = min(count, self.lower.shape[1])
        if count == 1 and self._scanning_is_quicker(points):
            doubled = self.lower + self.upper
            return np.array([[np.argmin(((doubled - 2 * point[:, None]) ** 2).sum(axis=0))] for point in points.T])
        return self._centres.query(points.T, count)[1].reshape(-1, count)

    def near(self, lower: FloatArray, upper: FloatArray, reach: FloatArray) -> tuple[IntArray, IntArray]:
        """Every pair (query box, own box) that is no further apart than the query's reach, in order of query."""
        scanning = self._scanning_is_quicker(lower)
        found = [(np.empty(0, dtype=int), np.empty(0, dtype=int))]
        step = 1 if scanning else _QUERIES_PER_PASS
        for start in range(0, len(reach), step):
            rows = slice(start, start + step)
            queries, boxes = (self._scan if scanning else self._descend)(lower[:, rows], upper[:, rows], reach[rows])
            found.append((queries + start, boxes))
        queries, boxes = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
        return queries, boxes

    def _scanning_is_quicker(self, queries: FloatArray) -> bool:
        self._queries += queries.shape[1]
        return self._queries < _QUERIES_WORTH_A_TREE

    def _scan(self, lower: FloatArray, upper: FloatArray, reach: FloatArray) -> tuple[IntArray, IntArray]:
        boxes = np.flatnonzero(((self.lower <= upper + reach) & (self.upper >= lower - reach)).all(axis=0))
        boxes = boxes[_within(lower, upper, self.lower[:, boxes], self.upper[:, boxes], reach)]
        return np.zeros_like(boxes), boxes

    def _descend(self, lower: FloatArray, upper: FloatArray, reach: FloatArray) -> tuple[IntArray, IntArray]:
        queries, boxes = np.arange(len(reach)), np.zeros(len(reach), dtype=int)
        for own_lower, own_upper in self._levels:
            low, high = (corner.take(queries, axis=1)[..., None] for corner in (lower, upper))
            close = _within(
                low, high, own_lower.take(boxes, axis=1), own_upper.take(boxes, axis=1), reach[queries, None]
            )
            rows, children = np.nonzero(close)
            queries, boxes = queries[rows], boxes[rows] * close.shape[1] + children
        return queries, self._centres.indices[boxes]

    @cached_property
    def _centres(self) -> cKDTree:
        return cKDTree(((self.lower + self.upper) / 2).T, leafsize=8)

    @cached_property
    def _levels(self) -> list[tuple[FloatArray, FloatArray]]:
        """From the top down, the corners of the boxes as (dim, parents, children)."""
        lower, upper = (corner.take(self._centres.indices, axis=1) for corner in (self.lower, self.upper))
        levels = []
        while lower.shape[1] > _TOP_BOXES:
            padding = ((0, 0), (0, -lower.shape[1] % _BRANCHES))
            lower = np.pad(lower, padding, constant_values=np.inf).reshape(len(lower), -1, _BRANCHES)
            upper = np.pad(upper, padding, constant_values=-np.inf).reshape(len(upper), -1, _BRANCHES)
            levels.append((lower, upper))
            lower, upper = lower.min(axis=2), upper.max(axis=2)
        return [(lower[:, None], upper[:, None]), *reversed(levels)]


def _within(
    lower: FloatArray, upper: FloatArray, other_lower: FloatArray, other_upper: FloatArray, reach: FloatArray
) -> BoolArray:
    apart = np.maximum(np.maximum(other_lower - upper, lower - other_upper), 0)
    return (apart * apart).sum(axis=0) <= reach * reach

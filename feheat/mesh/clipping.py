"""The common part of many pairs of points, intervals or convex polygons. Corners are (dim, corners, pairs)."""

import numpy as np

from feheat.arrays import FloatArray, IntArray


def common_simplices(first: FloatArray, second: FloatArray) -> tuple[FloatArray, FloatArray, IntArray]:
    """Simplices (dim, dim + 1, simplices) that tile each common part, their measures, and the pair of each, in order.

    The first polygon of a pair runs anticlockwise. Simplices as thin as round-off are left out.
    """
    dim, _, count = first.shape
    if dim == 0:
        return first, np.ones(count), np.arange(count)
    if dim == 1:
        lower = np.maximum(first.min(axis=1), second.min(axis=1))
        upper = np.minimum(first.max(axis=1), second.max(axis=1))
        simplices, measures = np.stack([lower, upper], axis=1)[..., None], (upper - lower).T
    else:
        polygons = second
        for start, end in zip(first.swapaxes(0, 1), np.roll(first, -1, axis=1).swapaxes(0, 1), strict=True):
            polygons = _left_of(polygons, start, end)
        fan = np.arange(1, max(polygons.shape[1] - 1, 1))
        simplices = polygons[:, np.array([0 * fan, fan, fan + 1])].swapaxes(2, 3)
        measures = np.abs(cross(simplices[:, 1] - simplices[:, 0], simplices[:, 2] - simplices[:, 0])) / 2
    extents = np.minimum(np.ptp(first, axis=1).prod(axis=0), np.ptp(second, axis=1).prod(axis=0))
    pairs, own = np.nonzero(measures > 1e-13 * extents[:, None])
    return simplices[:, :, pairs, own], measures[pairs, own], pairs


def cross(first: FloatArray, second: FloatArray) -> FloatArray:
    return first[0] * second[1] - first[1] * second[0]


def _left_of(polygons: FloatArray, start: FloatArray, end: FloatArray) -> FloatArray:
    """A step of Sutherland and Hodgman's method. Polygons with fewer corners than others repeat their last one."""
    count = polygons.shape[2]
    following = np.roll(polygons, -1, axis=1)
    heights = cross((end - start)[:, None], polygons - start[:, None])
    next_heights = np.roll(heights, -1, axis=0)
    crosses = np.sign(heights) * np.sign(next_heights) < 0
    crossings = polygons + (following - polygons) * heights / np.where(crosses, heights - next_heights, np.inf)
    stays = (heights >= 0) & (polygons != following).any(axis=0)
    candidates = np.stack([polygons, crossings], axis=2).reshape(2, 2 * len(heights), count)
    kept = np.stack([stays, crosses], axis=1).reshape(2 * len(heights), count)
    sizes = kept.sum(axis=0)
    slots = np.minimum(np.arange(sizes.max(initial=1))[:, None], np.maximum(sizes - 1, 0))
    order = np.take_along_axis(np.argsort(~kept, axis=0, kind="stable"), slots, axis=0)
    return np.take_along_axis(candidates, order[None], axis=1)

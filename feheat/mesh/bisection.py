"""Rivara's longest-edge bisection of lines, triangles and tetrahedra, many cells at a time."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from feheat.arrays import BoolArray, FloatArray, IntArray


class Bisected(NamedTuple):
    """The new simplices, in the order of their parents, with the same orientation."""

    points: FloatArray
    corners: IntArray
    parents: IntArray
    barycentric: FloatArray
    """Where each corner lies in the parent: (cells, own corners, parent's corners)."""


def bisect(points: FloatArray, corners: IntArray, marked: BoolArray) -> Bisected:
    """Halves every edge of the marked cells, and as many others as leave no hanging node.

    A cell is only ever cut across its longest edge. All cells rank edges alike, so neighbours cut a shared face alike.
    """
    count, size = corners.shape
    edges = np.array(list(combinations(range(size), 2)))
    corners, parents = corners.astype(np.int64), np.arange(count)
    barycentric = np.tile(np.eye(size, dtype=np.float32), (count, 1, 1))  # halves of halves are exact
    cut, middles = np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)

    def add_middles(keys: IntArray) -> IntArray:
        """Gives these edges a middle node if they have none, and returns their ends."""
        nonlocal points, cut, middles
        new = np.sort(keys[~_among(keys, cut)])
        new = new[np.diff(new, prepend=-1) > 0]
        places = np.searchsorted(cut, new)
        cut, middles = np.insert(cut, places, new), np.insert(middles, places, len(points) + np.arange(len(new)))
        points = np.concatenate([points, (points[new >> 32] + points[new & 0xFFFFFFFF]) / 2])
        return np.concatenate([new >> 32, new & 0xFFFFFFFF])

    newly_cut_ends = add_middles(_edge_keys(corners[marked], edges).ravel())
    just_made = np.empty(0, dtype=np.int64)
    while True:
        is_end = np.zeros(len(points), dtype=np.int8)
        is_end[newly_cut_ends] = 1
        suspect = np.asarray(sum(is_end[column] for column in corners.T)) >= 2
        suspect[just_made] = True
        rows = np.flatnonzero(suspect)
        keys = _edge_keys(corners[rows], edges)
        hanging = _among(keys, cut).any(axis=1)
        rows, keys = rows[hanging], keys[hanging]
        if not len(rows):
            break
        lengths = sum((axis[keys >> 32] - axis[keys & 0xFFFFFFFF]) ** 2 for axis in points.T)
        longest = np.where(lengths == np.max(lengths, axis=1, keepdims=True), keys, -1).argmax(axis=1)
        keys = keys[np.arange(len(rows)), longest]
        newly_cut_ends = add_middles(keys)

        first, second = edges[longest].T
        added = len(corners) + np.arange(len(rows))
        corners, parents = np.concatenate([corners, corners[rows]]), np.concatenate([parents, parents[rows]])
        barycentric = np.concatenate([barycentric, barycentric[rows]])
        corners[rows, first] = corners[added, second] = middles[np.searchsorted(cut, keys)]
        halfway = (barycentric[rows, first] + barycentric[rows, second]) / 2
        barycentric[rows, first] = barycentric[added, second] = halfway
        just_made = np.concatenate([rows, added])
    order = np.argsort(parents, kind="stable")
    return Bisected(points, corners[order], parents[order], barycentric[order])


def _edge_keys(corners: IntArray, edges: IntArray) -> IntArray:
    first, second = corners[:, edges[:, 0]], corners[:, edges[:, 1]]
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def _among(keys: IntArray, ordered: IntArray) -> BoolArray:
    return np.append(ordered, -1)[np.searchsorted(ordered, keys)] == keys

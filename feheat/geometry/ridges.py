"""The ridges where the sides of a mesh meet: edges in 3D, and points in 2D."""

from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.mesh.mapping import jacobians, normals
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh


class Wedges(NamedTuple):
    """Each is the part of one zone that lies between two of its sides, round a ridge."""

    ends: IntArray
    """The ridge's two nodes, which in 2D are the same, with shape (wedges, 2)."""
    rows: IntArray
    """The positions of the two sides among those given, with shape (wedges, 2)."""
    angles: FloatArray
    """Through the zone, in degrees."""


def outward_normals(mesh: Mesh, sides: IntArray) -> FloatArray:
    """Unit vectors at the centres, with shape (sides, dim)."""
    if mesh.dim == 1:
        return 2.0 * (sides % SIDES_PER_CELL)[:, None] - 1
    found = np.empty((len(sides), mesh.dim))
    for block, rows in mesh.side_blocks(sides):
        found[rows] = normals(jacobians(mesh.points, block, block.type.centre))[..., 0].T
    return found / np.linalg.norm(found, axis=1, keepdims=True)


def wedges_of(mesh: Mesh, sides: IntArray, zones: IntArray) -> Wedges:
    """`sides` enclose the zones, and `zones` gives the zone behind each."""
    parts = []
    for block, rows in mesh.side_blocks(sides):
        cell = block.type
        for corners in cell.shape.faces:
            middle = cell.reference_nodes[:, list(corners)].mean(axis=1, keepdims=True)
            jacobian = jacobians(mesh.points, block, middle)
            normal = normals(jacobian)[..., 0].T
            inward = np.einsum("iac,a->ci", jacobian[..., 0], (cell.centre - middle)[:, 0])
            ends = np.sort(block.nodes[:, [corners[0], corners[-1]]], axis=1)
            parts.append((ends, rows, normal / np.linalg.norm(normal, axis=1, keepdims=True), inward))
    ends, rows, normal, inward = map(np.concatenate, zip(*parts, strict=True))
    # A zone has an even number of sides at each ridge. Where it has four, any pairing shows a sharp angle.
    first, second = np.lexsort((zones[rows], *ends.T)).reshape(-1, 2).T
    turn = np.degrees(np.arccos((normal[first] * normal[second]).sum(axis=1).clip(-1, 1)))
    is_convex = (normal[first] * inward[second]).sum(axis=1) < 0
    return Wedges(ends[first], np.column_stack([rows[first], rows[second]]), 180 + np.where(is_convex, -turn, turn))

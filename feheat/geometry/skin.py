"""The faces that give a mesh its shape: its exterior, the borders of its regions, and named faces inside it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from feheat.arrays import FloatArray, IntArray
from feheat.mesh.cells import CellType
from feheat.mesh.mapping import inverses, jacobians, normals, positions
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.topology import components, exterior_sides, side_pairs

_PAIRS_AT_ONCE = 1_000_000


class Skin(NamedTuple):
    sides: IntArray
    """Sorted. A face inside the body is listed by both its sides."""
    partners: IntArray
    """The other side of each, or -1."""
    labels: IntArray
    """The same for faces that are in the same groups and between the same parts."""
    parts: IntArray
    """For each cell, the piece of the body that the skin encloses it in."""


def skin_of(mesh: Mesh, regions: Iterable[IntArray], faces: Iterable[IntArray]) -> Skin:
    faces, pairs = list(faces), side_pairs(mesh)
    cells = pairs // SIDES_PER_CELL
    divides = np.isin(pairs, np.concatenate([np.empty(0, dtype=int), *faces])).any(axis=1)
    for region in regions:
        divides |= np.isin(cells, region).sum(axis=1) == 1
    parts = components(mesh.cell_count, *cells[~divides].T)
    exterior = exterior_sides(mesh)
    both = np.concatenate([np.column_stack([exterior, 0 * exterior - 1]), pairs[divides], pairs[divides, ::-1]])
    both = both[np.argsort(both[:, 0])]
    between = np.sort(np.where(both < 0, -1, parts[both // SIDES_PER_CELL]), axis=1)
    marks = np.column_stack([between, *(np.isin(both, group).any(axis=1) for group in faces)])
    return Skin(both[:, 0], both[:, 1], np.unique(marks, axis=0, return_inverse=True)[1].ravel(), parts)


def unit_normals(points: FloatArray, block: CellBlock, reference: FloatArray) -> FloatArray:
    """Of faces in 2D or 3D: (dim, faces, points)."""
    scaled = normals(jacobians(points, block, reference))
    return scaled / np.maximum(np.linalg.norm(scaled, axis=0), 1e-300)


def simplices(mesh: Mesh, sides: IntArray) -> tuple[IntArray, IntArray]:
    """The corners of these sides as lines or triangles, and the position in `sides` of each."""
    corners, owners = [], []
    for block, rows in mesh.side_blocks(sides):
        for piece in ([0, 1, 2], [0, 2, 3]) if block.type.corner_count == 4 else (range(mesh.dim),):
            corners.append(block.nodes[:, list(piece)])
            owners.append(rows)
    return np.concatenate(corners), np.concatenate(owners)


def ridges(corners: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Where lines or triangles meet: the nodes of each meeting, and the two that meet there."""
    count, width = corners.shape
    ends = np.sort(np.concatenate([np.delete(corners, corner, axis=1) for corner in range(width)]), axis=1)
    order = np.lexsort(ends.T)
    same = np.flatnonzero((ends[order[1:]] == ends[order[:-1]]).all(axis=1))
    return ends[order[same]], order[same] % count, order[same + 1] % count


def flat_normals(points: FloatArray, corners: IntArray) -> FloatArray:
    """Of lines or triangles, as long as a line or twice a triangle's area: (faces, dim)."""
    spans = points[corners[:, 1:]] - points[corners[:, :1]]
    return normals(spans.transpose(2, 1, 0)).T


def _on_faces(cell: CellType, nodes: FloatArray, reference: FloatArray) -> tuple[FloatArray, FloatArray]:
    """One point on each face, whose nodes are (faces, nodes, dim), and the Jacobian there."""
    position = np.einsum("fni,nf->if", nodes, cell.values(reference))
    return position, np.einsum("fni,naf->iaf", nodes, cell.gradients(reference))


def nearest_points(mesh: Mesh, sides: IntArray, points: FloatArray) -> FloatArray:
    """On these sides, for points (points, dim) that lie close to them."""
    best, distance = points.copy(), np.full(len(points), np.inf)
    for block, _ in mesh.side_blocks(sides):
        cell, count = block.type, min(12, len(block.nodes))
        centres = positions(mesh.points, block, cell.centre)[..., 0].T
        candidates = cKDTree(centres).query(points, [*range(1, count + 1)])[1].ravel()
        nodes, wanted = mesh.points[block.nodes[candidates]], np.repeat(points, count, axis=0).T
        reference = np.repeat(cell.centre, len(candidates), axis=1)
        for _ in range(4):
            position, jacobian = _on_faces(cell, nodes, reference)
            reference = (reference + np.einsum("aif,if->af", inverses(jacobian), wanted - position)).clip(0, 1)
            if cell.is_simplex:
                reference /= np.maximum(reference.sum(axis=0), 1)
        position = _on_faces(cell, nodes, reference)[0]
        away = np.linalg.norm(position - wanted, axis=0).reshape(-1, count)
        chosen = away.argmin(axis=1) + count * np.arange(len(points))
        is_better = away.min(axis=1) < distance
        best[is_better], distance[is_better] = position.T[chosen[is_better]], away.min(axis=1)[is_better]
    return best


def distances_ahead(mesh: Mesh, sides: IntArray, nodes: IntArray, headings: FloatArray) -> tuple[FloatArray, IntArray]:
    """How far rays from these nodes run before they leave through a side that faces away from them, and that side."""
    origins = mesh.points[nodes]
    if mesh.dim == 1:
        ends = mesh.points[simplices(mesh, sides)[0][:, 0], 0]
        lengths = (ends - origins) * headings
        lengths[(lengths <= 0) | ((2 * (sides % SIDES_PER_CELL) - 1) * headings < 0)] = np.inf
        return lengths.min(axis=1), sides[lengths.argmin(axis=1)]
    corners, owners = simplices(mesh, sides)
    outward = flat_normals(mesh.points, corners)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    first = mesh.points[corners[:, 0]]
    spans = mesh.points[corners[:, 1:]] - first[:, None]
    duals = inverses(spans.transpose(2, 1, 0))
    bulge = 0.15 * np.linalg.norm(spans, axis=2).max(axis=1) * (mesh.order - 1)
    found, hit = np.empty(len(nodes)), np.empty(len(nodes), dtype=int)
    for rows in np.array_split(np.arange(len(nodes)), len(nodes) * len(corners) // _PAIRS_AT_ONCE + 1):
        facing = headings[rows] @ outward.T
        lengths = ((first * outward).sum(axis=1) - origins[rows] @ outward.T) / np.maximum(facing, 0.5)
        shares = origins[rows] @ duals - np.einsum("aif,fi->af", duals, first)[:, None]
        shares += lengths * (headings[rows] @ duals)
        misses = (facing < 0.5) | (shares.min(axis=0) < -0.02) | (shares.sum(axis=0) > 1.02) | (lengths < -bulge)
        lengths[misses | (corners == nodes[rows, None, None]).any(axis=2)] = np.inf
        found[rows], hit[rows] = lengths.min(axis=1), sides[owners[lengths.argmin(axis=1)]]
    reached = np.flatnonzero(np.isfinite(found))
    for block, own in mesh.side_blocks(hit[reached]):  # from the flat stand-in to the curved face
        rays, reference = reached[own], np.repeat(block.type.centre, len(own), axis=1)
        for _ in range(3):
            position, jacobian = _on_faces(block.type, mesh.points[block.nodes], reference)
            system = np.concatenate([jacobian, -headings[rays].T[:, None]], axis=1)
            step = np.einsum("aif,if->af", inverses(system), origins[rays].T - position)
            reference, found[rays] = reference + step[:-1], step[-1]
    return np.where(found > 0, found, np.inf), hit

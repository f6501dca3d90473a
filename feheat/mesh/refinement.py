"""Finer meshes of the same body. New cells follow their parents' curves and inherit their regions and faces."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.errors import InputError
from feheat.mesh.bisection import bisect
from feheat.mesh.cells import CellType, cell_type
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.order import with_order
from feheat.mesh.topology import node_keys

_CHUNK = 20_000
# The edges of a tetrahedron, as nodes of the quadratic cell: each diagonal of the inner octahedron and its equator.
_OCTAHEDRON_CUTS = (((4, 9), (5, 6, 7, 8)), ((5, 7), (4, 6, 9, 8)), ((6, 8), (4, 5, 9, 7)))


def refine(mesh: Mesh, marked: BoolArray) -> Mesh:
    """Halves the edges of the marked cells, and of enough others to leave no hanging node.

    Only meshes of lines, triangles or tetrahedra are refined locally; any other is refined everywhere.
    """
    if marked.dtype != bool or marked.shape != (mesh.cell_count,):
        raise InputError(f"Mark the cells to refine with one true or false for each of the {mesh.cell_count} cells.")
    if not marked.any():
        return mesh
    if len(mesh.blocks) > 1 or not mesh.blocks[0].type.is_simplex:
        return refine_all(mesh)
    cell, old_nodes = mesh.blocks[0]
    linear = with_order(mesh, 1)
    points, corners, parents, barycentric = bisect(linear.points, linear.blocks[0].nodes, marked)
    finer = with_order(Mesh(points, (CellBlock(cell.linear, corners.astype(np.int32)),)), mesh.order)
    if mesh.order == 2:
        nodes_from_corners = cell.linear.values(cell.reference_nodes).T
        for rows in np.array_split(np.arange(len(parents)), len(parents) // _CHUNK + 1):
            reference = (nodes_from_corners @ barycentric[rows])[..., 1:].reshape(-1, mesh.dim).T
            values = cell.values(reference).T.reshape(len(rows), cell.size, cell.size)
            finer.points[finer.blocks[0].nodes[rows]] = values @ mesh.points[old_nodes[parents[rows]]]
    return _with_groups(mesh, finer, parents, _parent_faces(cell, cell, barycentric))


def refine_all(mesh: Mesh) -> Mesh:
    """Halves every edge. The old nodes keep their numbers. A pyramid becomes six pyramids and four tetrahedra."""
    corner_keys = node_keys(mesh.node_count)
    old_keys = np.empty(mesh.node_count, dtype=np.uint64)
    for cell, nodes in mesh.blocks:
        old_keys[nodes] = corner_keys[nodes[:, : cell.corner_count]] @ _signatures(cell, cell.reference_nodes)
    groups = list(by_pattern(mesh))
    keys = [corner_keys[nodes[:, : len(pattern.signatures)]] @ pattern.signatures for pattern, nodes, _ in groups]
    _, first_seen, ranks = np.unique(
        np.concatenate([old_keys, *(own.ravel() for own in keys)]), return_index=True, return_inverse=True
    )
    numbers = np.argsort(np.argsort(first_seen)).astype(np.int32)[ranks]

    points = np.empty((len(first_seen), mesh.dim))
    found: dict[CellType, list[tuple[IntArray, IntArray, IntArray]]] = {}
    start = mesh.node_count
    for (pattern, nodes, cells), own in zip(groups, keys, strict=True):
        new_nodes = numbers[start : start + own.size].reshape(own.shape)
        start += own.size
        for axis in range(mesh.dim):
            points[new_nodes, axis] = mesh.points[nodes, axis] @ pattern.values
        for child, child_nodes, faces in pattern.children:
            part = new_nodes[:, child_nodes], cells, np.broadcast_to(faces, (len(cells), SIDES_PER_CELL))
            found.setdefault(child, []).append(part)
    points[: mesh.node_count] = mesh.points

    blocks, parents, parent_faces = [], [], []
    for child, parts in found.items():
        nodes, cells, faces = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        order = np.argsort(cells, kind="stable")
        blocks.append(CellBlock(child, nodes[order]))
        parents.append(cells[order])
        parent_faces.append(faces[order])
    return _with_groups(mesh, Mesh(points, tuple(blocks)), np.concatenate(parents), np.concatenate(parent_faces))


def _with_groups(mesh: Mesh, finer: Mesh, parents: IntArray, parent_faces: IntArray) -> Mesh:
    sides = np.flatnonzero(parent_faces >= 0)
    parent_sides = parents[sides // SIDES_PER_CELL] * SIDES_PER_CELL + parent_faces.ravel()[sides]
    return replace(
        finer,
        regions={name: np.flatnonzero(np.isin(parents, own, kind="table")) for name, own in mesh.regions.items()},
        faces={name: sides[np.isin(parent_sides, own, kind="table")] for name, own in mesh.faces.items()},
        marks=mesh.marks,
        deviation=mesh.deviation,
    )


def _parent_faces(parent: CellType, child: CellType, weights: FloatArray) -> IntArray:
    """The parent's face that each side lies in, or -1, from the weights (children, own corners, parent's corners)."""
    supports = (np.abs(weights) > 1e-10) @ (1 << np.arange(parent.corner_count))
    face_with_corners = np.full(1 << parent.corner_count, -1, dtype=np.int8)
    for face, corners in enumerate(parent.shape.faces):
        face_with_corners[sum(1 << corner for corner in corners)] = face
    faces = np.full((len(weights), SIDES_PER_CELL), -1, dtype=np.int8)
    for face, corners in enumerate(child.shape.faces):
        faces[:, face] = face_with_corners[np.bitwise_or.reduce(supports[:, list(corners)], axis=1)]
    return faces


def _signatures(cell: CellType, reference: FloatArray) -> IntArray:
    """Multipliers (corners, points) of the corners' keys, whose sum is the same in every cell that has the point."""
    weights = np.rint(4096 * cell.linear.values(reference))
    return np.where(weights > 0, 2 * weights + 1, 0).astype(np.uint64)  # an even multiplier would lose a key's bits


class _Subdivision(NamedTuple):
    """One way to divide a cell."""

    values: FloatArray
    """The parent's shape functions at the children's nodes."""
    signatures: IntArray
    children: list[tuple[CellType, IntArray, IntArray]]
    """Each one's type, its nodes, and the parent's face under each of its sides."""


def by_pattern(mesh: Mesh) -> Iterator[tuple[_Subdivision, IntArray, IntArray]]:
    """Patterns with the nodes and numbers of their cells. A tetrahedron keeps its shape best by its shortest cut."""
    for (cell, nodes), cells in mesh.cell_blocks():
        if cell.shape.name != "tetra":
            yield _pattern(cell, 0), nodes, cells
            continue
        middles = cell.linear.values(cell.quadratic.reference_nodes)
        diagonals = np.array([middles[:, start] - middles[:, end] for (start, end), _ in _OCTAHEDRON_CUTS]).T
        shortest = np.argmin(sum((axis[nodes[:, :4]] @ diagonals) ** 2 for axis in mesh.points.T), axis=1)
        for cut in np.flatnonzero(np.bincount(shortest)):
            yield _pattern(cell, int(cut)), nodes[shortest == cut], cells[shortest == cut]


@cache
def _pattern(cell: CellType, cut: int) -> _Subdivision:
    children = [(child, _upright(child, corners)) for child, corners in _children(cell, cut)]
    places = np.hstack([corners @ child.linear.values(child.reference_nodes) for child, corners in children])
    reference, nodes = np.unique(np.round(places, 9), axis=1, return_inverse=True)
    nodes_of_children = np.split(nodes.ravel(), np.cumsum([child.size for child, _ in children])[:-1])
    return _Subdivision(
        cell.values(reference),
        _signatures(cell, reference),
        [
            (child, own, _parent_faces(cell, child, cell.linear.values(corners).T[None])[0])
            for (child, corners), own in zip(children, nodes_of_children, strict=True)
        ],
    )


def _children(cell: CellType, cut: int) -> Iterator[tuple[CellType, FloatArray]]:
    """Each child's type and corners (dim, corners): a half-size copy at every corner, then what fills the middle."""
    nodes = cell.quadratic.reference_nodes
    corners = nodes[:, : cell.corner_count]
    for corner in corners.T:
        yield cell, (corners + corner[:, None]) / 2
    if cell.shape.name == "triangle":
        yield cell, nodes[:, [3, 4, 5]]
    elif cell.shape.name == "wedge":
        yield cell, nodes[:, [6, 7, 8, 15, 16, 17]]
        yield cell, nodes[:, [15, 16, 17, 9, 10, 11]]
    elif cell.shape.name == "tetra":
        diagonal, equator = _OCTAHEDRON_CUTS[cut]
        for i in range(4):
            yield cell, nodes[:, [*diagonal, equator[i - 1], equator[i]]]
    elif cell.shape.name == "pyramid":
        yield cell, nodes[:, [12, 11, 10, 9, 13]]
        for i in range(4):
            yield cell_type("tetra" if cell.order == 1 else "tetra10"), nodes[:, [5 + i, 9 + i, 9 + (i + 1) % 4, 13]]


def _upright(cell: CellType, corners: FloatArray) -> FloatArray:
    if cell.shape.name == "tetra" and np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0:
        return corners[:, [1, 0, 2, 3]]
    return corners

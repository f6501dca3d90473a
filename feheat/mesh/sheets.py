"""Refinement in one direction: whole sheets of lines, quadrilaterals, bricks and wedges are halved across themselves.

A sheet is the set of cells that share one family of parallel edges, so halving it leaves no hanging node.
"""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.mesh.cells import CellType
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.topology import components, node_keys

_SPLITTABLE_AXES = {"line": (0,), "quad": (0, 1), "hexahedron": (0, 1, 2), "wedge": (2,)}


def splittable_axes(cell: CellType) -> tuple[int, ...]:
    return _SPLITTABLE_AXES.get(cell.shape.name, ())


def sheets_of(mesh: Mesh) -> IntArray:
    """For each cell and reference axis, the number of its sheet; -1 where that sheet runs into a triangle."""
    keys = node_keys(mesh.node_count)
    edge_keys, slots = [], []
    locked = mesh.cell_count * mesh.dim
    for (cell, nodes), cells in mesh.cell_blocks():
        corners = np.array(cell.shape.corners)
        for first, second in (ends for ends in cell.shape.extra_nodes if len(ends) == 2):
            axes = np.flatnonzero(corners[first] != corners[second])
            edge_keys.append(keys[nodes[:, first]] + keys[nodes[:, second]])
            is_free = len(axes) == 1 and axes[0] in splittable_axes(cell)
            slots.append(cells * mesh.dim + axes[0] if is_free else np.full(len(cells), locked))
    edges = np.unique(np.concatenate(edge_keys), return_inverse=True)[1]
    label = components(locked + 2 + edges.max(), np.concatenate(slots), locked + 1 + edges)
    has_edges = np.bincount(np.concatenate(slots), minlength=locked + 1)[:locked] > 0
    return np.where(has_edges & (label[:locked] != label[locked]), label[:locked], -1).reshape(-1, mesh.dim)


def halve_sheets(mesh: Mesh, is_halved: BoolArray) -> Mesh:
    """Halve each cell along the marked axes, (cells, dim). The marks cover whole sheets."""
    corner_keys = node_keys(mesh.node_count)
    keys, points, parents, kept_faces, blocks = [], [], [], [], []
    for (cell, nodes), cells in mesh.cell_blocks():
        patterns, pattern_of = np.unique(is_halved[cells], axis=0, return_inverse=True)
        count = 0
        for number, pattern in enumerate(patterns):
            rows = np.flatnonzero(pattern_of.ravel() == number)
            for reference, faces in _children(cell, tuple(pattern.tolist())):
                weights = np.rint(cell.linear.values(reference) * 64).astype(np.uint64)
                keys.append((corner_keys[nodes[rows, : cell.corner_count]] @ weights).ravel())
                points.append((cell.values(reference).T @ mesh.points[nodes[rows]]).reshape(-1, mesh.dim))
                parents.append(cells[rows])
                kept_faces.append(np.broadcast_to(faces, (len(rows), SIDES_PER_CELL)))
                count += len(rows)
        blocks.append((cell, count))
    _, first, numbers = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
    parts = np.split(numbers.astype(np.int32), np.cumsum([cell.size * count for cell, count in blocks])[:-1])
    parent = np.concatenate(parents)
    parent_sides = np.where(np.concatenate(kept_faces), parent[:, None] * SIDES_PER_CELL + range(SIDES_PER_CELL), -1)
    return replace(
        mesh,
        points=np.concatenate(points)[first],
        blocks=tuple(CellBlock(c, part.reshape(-1, c.size)) for (c, _), part in zip(blocks, parts, strict=True)),
        regions={name: np.flatnonzero(np.isin(parent, cells)) for name, cells in mesh.regions.items()},
        faces={name: np.flatnonzero(np.isin(parent_sides, sides)) for name, sides in mesh.faces.items()},
    )


@cache
def _children(cell: CellType, pattern: tuple[bool, ...]) -> list[tuple[FloatArray, BoolArray]]:
    """Each child's nodes in its parent's reference cell, and which of its faces lie on the parent's."""
    children = []
    for halves in product(*((0, 1) if is_halved else (None,) for is_halved in pattern)):
        reference, faces = cell.reference_nodes.copy(), np.arange(SIDES_PER_CELL) < len(cell.faces)
        for axis, half in ((axis, half) for axis, half in enumerate(halves) if half is not None):
            reference[axis] = (reference[axis] + half) / 2
            for face, (_, nodes) in enumerate(cell.faces):
                faces[face] &= not (reference[axis, nodes] == 0.5).all()
        children.append((reference, faces))
    return children

"""Extruding a mesh along an axis: lines into quadrilaterals, triangles into wedges and quadrilaterals into bricks."""

from functools import cache
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.mesh.cells import CELL_TYPES, CellType
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh

_EXTRUDED = {"line": "quad", "triangle": "wedge", "quad": "hexahedron"}


class Extrusion(NamedTuple):
    mesh: Mesh
    layers: IntArray
    """The layer of each cell."""


def extruded(section: Mesh, levels: FloatArray, axis: int) -> Extrusion:
    """`axis` is the position of the new coordinate. The section's regions and faces run through all layers."""
    order, count = section.order, len(levels) - 1
    heights = np.interp(np.arange(count * order + 1) / order, np.arange(len(levels)), levels)
    points = np.insert(np.tile(section.points, (len(heights), 1)), axis, np.repeat(heights, section.node_count), axis=1)
    is_mirrored = (section.dim - axis) % 2 == 1
    blocks, faces_over = [], np.zeros((section.cell_count, SIDES_PER_CELL), dtype=int)
    for (base, nodes), cells in section.cell_blocks():
        cell, below, steps, over = _pattern(base)
        planes = np.arange(count)[:, None] * order + (order - steps if is_mirrored else steps)
        stacked = nodes[:, None, below] + planes * section.node_count
        blocks.append(CellBlock(cell, stacked.reshape(-1, cell.size).astype(np.int32)))
        faces_over[cells, : len(over)] = over

    def column(cells: IntArray) -> IntArray:
        return cells.astype(np.int64)[:, None] * count + np.arange(count)

    regions = {name: column(cells).ravel() for name, cells in section.regions.items()}
    faces = {
        name: np.sort(column(sides // SIDES_PER_CELL) * SIDES_PER_CELL + faces_over.ravel()[sides, None], axis=None)
        for name, sides in section.faces.items()
    }
    return Extrusion(Mesh(points, tuple(blocks), regions, faces), np.tile(np.arange(count), section.cell_count))


@cache
def _pattern(base: CellType) -> tuple[CellType, IntArray, IntArray, list[int]]:
    """The new type; for each of its nodes the base's node and the plane; and its face over each face of the base."""
    cell = CELL_TYPES[_EXTRUDED[base.shape.name]]
    cell = cell.quadratic if base.order == 2 else cell
    reference = cell.reference_nodes
    below = np.abs(reference[:-1, :, None] - base.reference_nodes[:, None]).sum(axis=0).argmin(axis=1)
    footprints = [set(below[list(corners)]) for corners in cell.shape.faces]
    over = [footprints.index(set(corners)) for corners in base.shape.faces]
    return cell, below, np.rint(reference[-1] * base.order).astype(int), over

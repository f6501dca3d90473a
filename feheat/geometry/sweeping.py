"""Sweeping a mesh of lines or triangles along an axis into triangles or tetrahedra."""

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.mesh.cells import CELL_TYPES, CellType
from feheat.mesh.mapping import measures
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.topology import find_sides

_SWEPT = {"vertex": "line", "line": "triangle", "triangle": "tetra"}


def swept(section: Mesh, levels: FloatArray, axis: int) -> Mesh:
    """`axis` is the position of the new coordinate. Cells are numbered by layer, then by part, then as in the section.

    The cells of a layer lie exactly over each other, so no angle nears 180 degrees however thin the layer is.
    """
    order, layers = section.order, np.arange(len(levels) - 1)
    heights = np.interp(np.arange(len(layers) * order + 1) / order, np.arange(len(levels)), levels)
    points = np.insert(np.tile(section.points, (len(heights), 1)), axis, np.repeat(heights, section.node_count), axis=1)

    def stacked(rows: IntArray) -> IntArray:
        return (rows + (layers * order * section.node_count)[:, None, None]).reshape(-1, rows.shape[1])

    cell, nodes = _first_layer(section.blocks[0], section.node_count)
    inverted = measures(points, CellBlock(cell.linear, nodes[:, : cell.corner_count])) < 0
    nodes[inverted] = nodes[inverted][:, _mirror(cell)]
    blocks = (CellBlock(cell, stacked(nodes).astype(np.int32)),)
    starts = np.arange(len(layers) * cell.dim)[:, None] * section.cell_count
    mesh = Mesh(points, blocks, {name: (starts + cells).ravel() for name, cells in section.regions.items()})
    if not section.faces:
        return mesh
    corners = [
        stacked(_first_layer(block, section.node_count, order)[1][:, : cell.dim])
        for sides in section.faces.values()
        for block, _ in section.side_blocks(sides)
    ]
    found = np.split(find_sides(mesh, np.concatenate(corners)), np.cumsum([len(rows) for rows in corners])[:-1])
    return Mesh(points, blocks, mesh.regions, dict(zip(section.faces, map(np.sort, found), strict=True)))


def _first_layer(block: CellBlock, node_count: int, order: int | None = None) -> tuple[CellType, IntArray]:
    """Prisms are cut by the order of their nodes' numbers, which makes neighbours agree."""
    base, order = block.type, order or block.type.order
    cell = CELL_TYPES[_SWEPT[base.shape.name]]
    cell = cell.quadratic if order == 2 else cell
    count = base.corner_count
    between = np.zeros((count, count), dtype=int)
    for node, parents in enumerate(base.parents):
        between[parents[0], parents[-1]] = between[parents[-1], parents[0]] = node
    ranked, rows = np.argsort(block.nodes[:, :count], axis=1), np.arange(len(block.nodes))
    parts = []
    for part in range(count):
        corners = [*((rank, 0) for rank in range(part, count)), *((rank, 1) for rank in range(part + 1))]
        columns = []
        for parents in cell.parents:
            (first, first_level), (second, second_level) = corners[parents[0]], corners[parents[-1]]
            below = block.nodes[rows, between[ranked[:, first], ranked[:, second]]]
            columns.append(below + (first_level + second_level) * order // 2 * node_count)
        parts.append(np.column_stack(columns))
    return cell, np.concatenate(parts)


def _mirror(cell: CellType) -> list[int]:
    """The order of nodes that swaps the first two corners."""
    sets = [set(parents) for parents in cell.parents]
    return [sets.index({1 - corner if corner < 2 else corner for corner in own}) for own in sets]

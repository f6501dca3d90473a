"""pygmsh returns a `meshio.Mesh` that breaks two of meshio's conventions. This mends a copy."""

from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.readers.listing import node_order
from feheat.mesh.readers.msh import LAYOUTS

if TYPE_CHECKING:
    import meshio


def conventional(mesh: "meshio.Mesh") -> "meshio.Mesh":
    """Any other `meshio.Mesh` keeps its content."""
    mended = copy(mesh)
    mended.cells = [
        type(block)(block.type, _in_meshio_order(mesh.points, block.type, block.data)) for block in mesh.cells
    ]
    if _has_element_tags(mesh):
        # Grouped elements have the lowest tags, and each block is sorted by tag.
        by_block = zip(*mesh.cell_sets.values(), strict=True)
        tags = [
            np.unique(np.concatenate([np.empty(0, np.uint64), *(s for s in own if s is not None)])) for own in by_block
        ]
        mended.cell_sets = {
            name: [None if own is None else np.searchsorted(known, own) for known, own in zip(tags, sets, strict=True)]
            for name, sets in mesh.cell_sets.items()
        }
    return mended


def _has_element_tags(mesh: "meshio.Mesh") -> bool:
    """Whether the sets count through all blocks together, as Gmsh does, and not within each."""
    sets = [own for by_block in mesh.cell_sets.values() for own in by_block if own is not None]
    if not sets or any(getattr(own, "dtype", None) != np.uint64 for own in sets):
        return False
    by_block = [[own for own in column if own is not None] for column in zip(*mesh.cell_sets.values(), strict=True)]
    tags = np.sort(np.concatenate([np.unique(np.concatenate(own)) for own in by_block if own]))
    return np.array_equal(tags, np.arange(len(tags)))


def _in_meshio_order(points: FloatArray, name: str, nodes: IntArray) -> IntArray:
    """Of the given order and Gmsh's, the one that puts each extra node between its corners."""
    cell = CELL_TYPES.get(name)
    if cell is None or cell.dim < 3 or cell.order == 1 or not len(nodes):
        return nodes
    order = node_order(cell, LAYOUTS[cell.shape.name])
    sample = points[nodes[:: len(nodes) // 100 + 1]]
    straight = cell.linear.values(cell.reference_nodes).T @ sample[:, : cell.corner_count]
    return nodes[:, order] if np.abs(sample[:, order] - straight).sum() < np.abs(sample - straight).sum() else nodes

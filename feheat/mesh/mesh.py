"""The mesh: points, blocks of cells, and named groups.

Cells are numbered through the blocks in turn. A *side* is one face of one cell, numbered
`cell * SIDES_PER_CELL + local face`. Face groups hold sides, so they survive any change of the nodes: raising the
order, renumbering, merging, or splitting at a contact.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.mesh.cells import CellType

SIDES_PER_CELL = 8


class CellBlock(NamedTuple):
    """Cells of one type."""

    type: CellType
    nodes: IntArray
    """Shape (cells, type.size), int32."""


class LowerDimGroup(NamedTuple):
    """A group of edges or points. It can be listed, but has no area to carry a condition."""

    name: str
    dim: int
    cells: int
    measure: float


class Deviation(NamedTuple):
    """By what share a mesh exceeds the geometry that it was made from."""

    volume: float
    area: float
    """That of the exterior."""


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """Cells that fill a body in 1, 2 or 3 dimensions. All have one order and a positive Jacobian."""

    points: FloatArray
    """Shape (nodes, dim), in metres. Every node belongs to a cell."""
    blocks: tuple[CellBlock, ...]
    """One for each cell type."""
    regions: Mapping[str, IntArray] = field(default_factory=dict)
    """Sorted cell numbers. Regions may overlap and need not cover the mesh."""
    faces: Mapping[str, IntArray] = field(default_factory=dict)
    """Sorted side numbers. A face inside the body is listed by one of its two sides."""
    marks: tuple[LowerDimGroup, ...] = ()
    deviation: Deviation | None = None
    """It is known for the mesh of a CAD model."""

    def __repr__(self) -> str:
        cells = ", ".join(f"{len(block.nodes)} {block.type}" for block in self.blocks)
        return f"<Mesh in {self.dim}D: {cells}; regions {list(self.regions)}; faces {list(self.faces)}>"

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def order(self) -> int:
        return self.blocks[0].type.order

    @property
    def node_count(self) -> int:
        return len(self.points)

    @property
    def cell_count(self) -> int:
        return int(self.block_starts[-1])

    @cached_property
    def block_starts(self) -> IntArray:
        """The first cell of each block, then the number of cells."""
        return np.cumsum([0, *(len(block.nodes) for block in self.blocks)])

    @cached_property
    def bounds(self) -> FloatArray:
        """The lowest and the highest corner of the nodes' bounding box."""
        return np.array([(axis.min(), axis.max()) for axis in self.points.T]).T

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm(self.bounds[1] - self.bounds[0]))

    def cell_blocks(self, cells: IntArray | None = None) -> Iterator[tuple[CellBlock, IntArray]]:
        """These sorted cells (default: all) by type, each block with its cell numbers."""
        for block, start, stop in zip(self.blocks, self.block_starts, self.block_starts[1:], strict=False):
            own = np.arange(start, stop) if cells is None else cells[slice(*np.searchsorted(cells, (start, stop)))]
            if len(own) == len(block.nodes):
                yield block, own
            elif len(own):
                yield CellBlock(block.type, block.nodes.take(own - start, axis=0)), own

    def side_blocks(self, sides: IntArray) -> Iterator[tuple[CellBlock, IntArray]]:
        """These sides as outward-facing cells of their own, by type, each block with its positions in `sides`."""
        cells, local = np.divmod(sides, SIDES_PER_CELL)
        found: dict[CellType, list[tuple[IntArray, IntArray]]] = {}
        for block, start, stop in zip(self.blocks, self.block_starts, self.block_starts[1:], strict=False):
            in_block = (cells >= start) & (cells < stop)
            for face, (face_type, face_nodes) in enumerate(block.type.faces):
                positions = np.flatnonzero(in_block & (local == face))
                if len(positions):
                    nodes = block.nodes[(cells[positions] - start)[:, None], face_nodes]
                    found.setdefault(face_type, []).append((nodes, positions))
        for face_type, parts in found.items():
            nodes, positions = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
            order = np.argsort(positions, kind="stable")
            yield CellBlock(face_type, nodes[order]), positions[order]

    def nodes_of_cells(self, cells: IntArray) -> IntArray:
        return self._nodes_of(self.cell_blocks(cells))

    def nodes_of_sides(self, sides: IntArray) -> IntArray:
        return self._nodes_of(self.side_blocks(sides))

    def _nodes_of(self, blocks: Iterator[tuple[CellBlock, IntArray]]) -> IntArray:
        used = np.zeros(self.node_count, dtype=bool)
        for block, _ in blocks:
            used[block.nodes] = True
        return np.flatnonzero(used)

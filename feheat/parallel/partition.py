"""Sharing the cells among the ranks. Each numbers its own nodes; those on a border belong to several."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.mesh.mesh import CellBlock, Mesh

if TYPE_CHECKING:  # it needs mpi4py, and bisection does not
    from feheat.parallel.team import Team


def bisected(points: FloatArray, count: int) -> list[IntArray]:
    """The numbers of the points in so many compact parts of equal size, by recursive coordinate bisection."""

    def split(members: IntArray, count: int) -> list[IntArray]:
        if count == 1 or not len(members):
            return [np.sort(members)] * count
        axis = np.argmax([np.ptp(coordinates[members]) for coordinates in points.T])
        cut = len(members) * (count // 2) // count
        members = members[np.argpartition(points[members, axis], cut)]
        return split(members[:cut], count // 2) + split(members[cut:], count - count // 2)

    return split(np.arange(len(points)), count)


def _centres(mesh: Mesh) -> FloatArray:
    return np.concatenate(
        [
            sum(mesh.points[corner] for corner in nodes.T[: cell.corner_count]) / cell.corner_count
            for cell, nodes in mesh.blocks
        ]
    )


class Partition:
    """Rank 0's map of the parts. A part may be empty."""

    def __init__(self, team: "Team", mesh: Mesh, size: int) -> None:
        self.team = team
        self._mesh = mesh
        self.size = size
        self._cells = bisected(_centres(mesh), team.size)
        self.nodes = [mesh.nodes_of_cells(cells) for cells in self._cells]

    def meshes(self) -> list[Mesh]:
        number, parts = np.empty(self.size, dtype=np.int32), []
        for cells, nodes in zip(self._cells, self.nodes, strict=True):
            number[nodes] = np.arange(len(nodes))
            blocks = tuple(CellBlock(block.type, number[block.nodes]) for block, _ in self._mesh.cell_blocks(cells))
            parts.append(Mesh(self._mesh.points[nodes], blocks))
        return parts

    def shares(self, cells: IntArray) -> list[IntArray]:
        """Those of these cells that each rank has, in its own numbers."""
        is_chosen = np.zeros(self._mesh.cell_count, dtype=bool)
        is_chosen[cells] = True
        return [np.flatnonzero(is_chosen[own]) for own in self._cells]

    def spread(self, field: FloatArray) -> list[FloatArray]:
        return [field[nodes] for nodes in self.nodes]

    def summed(self, parts: Sequence[FloatArray | None]) -> FloatArray:
        """Each rank's contributions to its nodes, added up."""
        total = np.zeros(self.size)
        for nodes, part in zip(self.nodes, parts, strict=True):
            if part is not None:
                total[nodes] += part
        return total

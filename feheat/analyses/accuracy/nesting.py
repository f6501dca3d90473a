"""Fields on a mesh and on the same mesh with every edge halved, compared cell by cell."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from feheat.analyses.accuracy.trial import Trial
from feheat.arrays import FloatArray, IntArray
from feheat.mesh.cells import CellType
from feheat.mesh.refinement import by_pattern

_ROUGH = {1: 0.08, 2: 0.02}
"""For each order, the share of a cell's range of values that its shape functions miss where a field is not smooth."""
_SLOWEST = 0.95
_CURVATURE_MARGIN = 1.05


class _Family(NamedTuple):
    """Coarse cells that are divided alike. Nodes are those of the two problems."""

    cells: IntArray
    coarse: IntArray
    fine: IntArray
    values: FloatArray
    """The coarse shape functions at the fine nodes."""
    children: list[IntArray]
    """The half-size copy at each corner, as columns of `fine`."""
    cell: CellType

    @property
    def kept_nodes(self) -> IntArray:
        """The columns of `fine` that are the coarse cell's nodes."""
        return np.abs(self.values - 1).argmin(axis=1)

    def curvature(self, nodal: FloatArray) -> FloatArray:
        """The largest departure from a linear field, of values at the nodes of the cell or of one of its copies."""
        linear = self.cell.linear.values(self.cell.reference_nodes)
        return np.abs(nodal - nodal[:, : self.cell.corner_count] @ linear).max(axis=1)

    def missed(self, local: FloatArray) -> FloatArray:
        """What is left of values at the fine nodes after interpolation on the coarse cell."""
        return local - local[:, self.kept_nodes] @ self.values


class Nesting:
    """Unless a method says otherwise, it gives one number for each coarse cell."""

    def __init__(self, coarse: Trial, fine: Trial) -> None:
        self.cell_count = coarse.mesh.cell_count
        self._order = coarse.mesh.order
        self._coarse_size, self._size = coarse.problem.size, fine.problem.size
        self._families = list(_families(coarse, fine))

    def _by_cell(self, parts: list[FloatArray]) -> FloatArray:
        numbers = np.empty(self.cell_count)
        for family, part in zip(self._families, parts, strict=True):
            numbers[family.cells] = part
        return numbers

    def change(self, coarse: FloatArray, fine: FloatArray) -> FloatArray:
        """The root mean square of the difference between two solutions."""
        return self._by_cell([_rms(fine[own.fine] - coarse[own.coarse] @ own.values) for own in self._families])

    def detail(self, fine: FloatArray) -> FloatArray:
        """The root mean square of the part of a fine field that the coarse cell cannot hold."""
        return self._by_cell([_rms(own.missed(fine[own.fine])) for own in self._families])

    def contraction(self, coarse: FloatArray, fine: FloatArray) -> FloatArray:
        """How much of the cell's variation its steepest corner keeps in the fine solution. It is a half if smooth.

        Beside a singularity r ** p the fine solution is a small copy of the coarse one, which makes this 2 ** -p.
        """
        parts = []
        for family in self._families:
            before, local = coarse[family.coarse], fine[family.fine]
            corners = [local[:, child] for child in family.children]
            whole = np.ptp(before, axis=1) + 1e-9 * np.abs(fine).max() + 1e-300
            kept = np.max([np.ptp(own, axis=1) for own in corners], axis=0) / whole
            if self._order == 2:  # a steep but smooth field keeps its range, and not its curvature
                curvature = np.max([family.curvature(own) for own in corners], axis=0)
                kept = np.minimum(kept, _CURVATURE_MARGIN * curvature / (family.curvature(before) + 1e-300))
            is_rough = np.abs(family.missed(local)).max(axis=1) > _ROUGH[self._order] * whole
            parts.append(np.where(is_rough, np.clip(kept, 0.5, _SLOWEST), 0.5))
        return self._by_cell(parts)

    def at_coarse_nodes(self, fine: FloatArray) -> FloatArray:
        coarse = np.zeros(self._coarse_size)
        for family in self._families:
            coarse[family.coarse] = fine[family.fine[:, family.kept_nodes]]
        return coarse

    def least(self, fine: FloatArray) -> FloatArray:
        return self._by_cell([fine[own.fine].min(axis=1) for own in self._families])

    def cells_at(self, nodes: IntArray) -> IntArray:
        """The coarse cells that hold one of these fine nodes."""
        is_given = np.zeros(self._size, dtype=bool)
        is_given[nodes] = True
        return np.concatenate([own.cells[is_given[own.fine].any(axis=1)] for own in self._families])

    def at_nodes(self, by_cell: FloatArray) -> FloatArray:
        """For each fine node, the largest of its coarse cells' numbers."""
        numbers = np.zeros(self._size)
        for family in self._families:
            np.maximum.at(numbers, family.fine.ravel(), np.repeat(by_cell[family.cells], family.fine.shape[1]))
        return numbers


def _rms(local: FloatArray) -> FloatArray:
    return np.sqrt(np.einsum("cn,cn->c", local, local) / local.shape[1])


def _problem_nodes(trial: Trial) -> dict[CellType, IntArray]:
    """The problem's nodes for each cell of the mesh as it was given. A large problem has its cells in another order."""
    domain, nodes = trial.problem.domain, {}
    for given, whole, cut in zip(trial.mesh.blocks, domain.whole.blocks, domain.mesh.blocks, strict=True):
        nodes[given.type] = cut.nodes
        if domain.whole is not trial.mesh:
            here, there = (
                sum(points[column] for column in block.nodes.T[: block.type.corner_count])
                for points, block in ((trial.mesh.points, given), (domain.whole.points, whole))
            )
            nodes[given.type] = cut.nodes[cKDTree(there, balanced_tree=False, compact_nodes=False).query(here)[1]]
    return nodes


def _families(coarse: Trial, fine: Trial) -> Iterator[_Family]:
    """`refine_all` lists the cells of each type by their parents, and one parent's in the order of its pattern."""
    mesh, coarse_nodes, fine_nodes = coarse.mesh, _problem_nodes(coarse), _problem_nodes(fine)
    groups = list(by_pattern(mesh))
    counts = {kind: np.zeros(mesh.cell_count, dtype=np.int64) for kind in fine_nodes}
    for pattern, _, cells in groups:
        for kind, _, _ in pattern.children:
            counts[kind][cells] += 1
    rows = {kind: np.cumsum(count) - count for kind, count in counts.items()}
    for pattern, _, cells in groups:
        nodes = np.empty((len(cells), pattern.values.shape[1]), dtype=np.int32)
        for kind, columns, _ in pattern.children:
            nodes[:, columns] = fine_nodes[kind][rows[kind][cells]]
            rows[kind][cells] += 1
        block = int(np.searchsorted(mesh.block_starts, cells[0], side="right")) - 1
        parent = mesh.blocks[block].type
        own = coarse_nodes[parent][cells - mesh.block_starts[block]]
        copies = [columns for _, columns, _ in pattern.children[: parent.corner_count]]
        yield _Family(cells, own, nodes, pattern.values, copies, parent)

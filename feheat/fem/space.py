"""The function space: Lagrange elements on a mesh's cells and faces, and the assembler of their matrices."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.sparse import bsr_array, csr_array

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.fem.basis import Basis, Integral, Measure
from feheat.mesh.cells import CellType
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.quadrature import Rule, quadrature


class FunctionSpace:
    """The first unknowns lie at the nodes of `mesh`. `points` gives the positions of all, if there are more.

    `compiled` chooses the threaded kernels, which give the same numbers.
    """

    def __init__(self, mesh: Mesh, measure: Measure, *, compiled: bool, points: FloatArray | None = None) -> None:
        self.mesh = mesh
        self.measure = measure
        self.compiled = compiled
        self.points = mesh.points if points is None else points

    @property
    def size(self) -> int:
        return len(self.points)

    def widened(self, matrix: csr_array) -> csr_array:
        """A matrix with a column for each node of the mesh, with empty columns added for the other unknowns."""
        return csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], self.size))

    def cell_bases(self, cells: IntArray | None = None) -> list[Basis]:
        return self.bases(block for block, _ in self.mesh.cell_blocks(cells))

    def bases(self, blocks: Iterable[CellBlock]) -> list[Basis]:
        """Affine cells are kept apart from the others, which cost ten times as much or more."""
        bases = []
        for block in blocks:
            is_affine = self._are_affine(block)
            for affine, chosen in ((True, is_affine), (False, ~is_affine)):
                if chosen.any():
                    nodes = block.nodes if chosen.all() else np.compress(chosen, block.nodes, axis=0)
                    bases.append(self.basis(CellBlock(block.type, nodes), affine=affine))
        return bases

    def _are_affine(self, block: CellBlock) -> BoolArray:
        cell, nodes = block
        is_affine = np.ones(len(nodes), dtype=bool)
        if cell.is_simplex and cell.order == 1:
            return is_affine
        if self.compiled and cell.is_simplex and cell.order == 2:
            from feheat.fem.kernels.basis import straight_cells

            return straight_cells(self._padded_points, block)
        for axis in self.points.T:
            x = axis[nodes]
            offsets = x - x[:, :1]
            allowed = 1e-11 * np.abs(offsets).max(axis=1) + 1e-14 * np.abs(x[:, 0])
            is_affine &= np.abs(offsets @ _departure_from_affine(cell)).max(axis=1) <= allowed
        return is_affine

    def basis(self, block: CellBlock, rule: Rule | None = None, *, affine: bool = False) -> Basis:
        """One basis, with the block's cells in order. The default rule is exact for the capacity of an affine cell."""
        if rule is None:
            rule = quadrature(block.type, 2 * block.type.order + self.measure.radial_power)
        if not self.compiled:
            return Basis(self.points, block, rule, self.measure, affine)
        from feheat.fem.kernels.basis import KernelBasis

        return KernelBasis(self.points, block, rule, self.measure, affine, self._padded_points)

    def matrix(self, integrals: Sequence[Integral]) -> csr_array:
        return type(integrals[0].basis).matrix(integrals) if integrals else csr_array((self.size, self.size))

    def vector_matrix(self, components: int, integrals: Callable[[int, int], Sequence[Integral]]) -> csr_array:
        """The symmetric matrix of a field whose components at a node follow one another.

        `integrals` gives those between a test component and a trial component, always on the same bases.
        """
        blocks = np.empty(0)
        for test, trial in combinations_with_replacement(range(components), 2):
            matrix = self.matrix(integrals(test, trial))
            if not len(blocks):
                blocks = np.empty((matrix.nnz, components, components))
            blocks[:, test, trial] = matrix.data
            if test != trial:
                blocks[:, trial, test] = matrix.T.tocsr().data
        return bsr_array((blocks, matrix.indices, matrix.indptr), shape=(components * self.size,) * 2).tocsr()

    @cached_property
    def _padded_points(self) -> FloatArray:
        from feheat.fem.kernels.basis import padded

        return padded(self.points)


@cache
def _departure_from_affine(cell: CellType) -> FloatArray:
    """The matrix that takes a coordinate at a cell's nodes to its distance from the best affine fit."""
    affine = np.vstack([np.ones(cell.size), cell.reference_nodes])
    return np.eye(cell.size) - np.linalg.pinv(affine) @ affine

"""The finite-element space of a mesh: one unknown at each node, and patches to integrate over."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.fem.basis import Basis, Integral, Measure
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.quadrature import Rule, quadrature


class FunctionSpace:
    """`compiled` chooses the threaded kernels over scikit-fem's assembly. Both give the same numbers."""

    def __init__(self, mesh: Mesh, measure: Measure, *, compiled: bool) -> None:
        self.mesh = mesh
        self.measure = measure
        self.compiled = compiled

    @property
    def size(self) -> int:
        return self.mesh.node_count

    def cell_bases(self, cells: IntArray | None = None) -> list[Basis]:
        return self.bases(block for block, _ in self.mesh.cell_blocks(cells))

    def bases(self, blocks: Iterable[CellBlock]) -> list[Basis]:
        """The kernels keep straight cells apart from curved ones, which cost ten times as much."""
        bases = []
        for block in blocks:
            if not (self.compiled and block.type.is_simplex and block.type.order == 2):
                bases.append(self.basis(block))
                continue
            from feheat.fem.kernels.basis import straight_cells

            is_straight = straight_cells(self._padded_points, block)
            for straight, chosen in ((True, is_straight), (False, ~is_straight)):
                if chosen.any():
                    nodes = block.nodes if chosen.all() else np.compress(chosen, block.nodes, axis=0)
                    bases.append(self.basis(CellBlock(block.type, nodes), straight=straight))
        return bases

    def basis(self, block: CellBlock, rule: Rule | None = None, *, straight: bool = False) -> Basis:
        """One patch, with the block's cells in order. The default rule is exact for the capacity of a straight cell."""
        cell = block.type
        if rule is None:
            rule = quadrature(cell, 2 * cell.order + self.measure.radial_power)
        if not self.compiled:
            from feheat.fem.forms import FormBasis

            return FormBasis(self.mesh.points, block, rule, self.measure)
        from feheat.fem.kernels.basis import KernelBasis

        straight = straight or (cell.is_simplex and cell.order == 1)
        return KernelBasis(self.mesh.points, block, rule, self.measure, self._padded_points, straight)

    def matrix(self, integrals: Sequence[Integral]) -> csr_array:
        return type(integrals[0].basis).matrix(integrals) if integrals else csr_array((self.size, self.size))

    @cached_property
    def _padded_points(self) -> FloatArray:
        from feheat.fem.kernels.basis import padded

        return padded(self.mesh.points)

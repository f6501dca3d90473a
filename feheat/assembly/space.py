"""The finite-element space of a mesh: one unknown at each node, and patches to integrate over."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.assembly.patch import Integral, Measure, Patch
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.quadrature import Rule, quadrature


class Space:
    """`compiled` chooses the threaded kernels over scikit-fem's assembly. Both give the same numbers."""

    def __init__(self, mesh: Mesh, measure: Measure, *, compiled: bool) -> None:
        self.mesh = mesh
        self.measure = measure
        self.compiled = compiled

    @property
    def size(self) -> int:
        return self.mesh.node_count

    def cell_patches(self, cells: IntArray | None = None) -> list[Patch]:
        return self.patches(block for block, _ in self.mesh.cell_blocks(cells))

    def patches(self, blocks: Iterable[CellBlock]) -> list[Patch]:
        """The kernels keep straight cells apart from curved ones, which cost ten times as much."""
        patches = []
        for block in blocks:
            if not (self.compiled and block.type.is_simplex and block.type.order == 2):
                patches.append(self.patch(block))
                continue
            from feheat.assembly.kernels.patch import straight_cells

            is_straight = straight_cells(self._padded_points, block)
            for straight, chosen in ((True, is_straight), (False, ~is_straight)):
                if chosen.any():
                    nodes = block.nodes if chosen.all() else np.compress(chosen, block.nodes, axis=0)
                    patches.append(self.patch(CellBlock(block.type, nodes), straight=straight))
        return patches

    def patch(self, block: CellBlock, rule: Rule | None = None, *, straight: bool = False) -> Patch:
        """One patch, with the block's cells in order. The default rule is exact for the capacity of a straight cell."""
        cell = block.type
        if rule is None:
            rule = quadrature(cell, 2 * cell.order + self.measure.radial_power)
        if not self.compiled:
            from feheat.assembly.forms import FormPatch

            return FormPatch(self.mesh.points, block, rule, self.measure)
        from feheat.assembly.kernels.patch import KernelPatch

        straight = straight or (cell.is_simplex and cell.order == 1)
        return KernelPatch(self.mesh.points, block, rule, self.measure, self._padded_points, straight)

    def matrix(self, integrals: Sequence[Integral]) -> csr_array:
        return type(integrals[0].patch).matrix(integrals) if integrals else csr_array((self.size, self.size))

    @cached_property
    def _padded_points(self) -> FloatArray:
        from feheat.assembly.kernels.patch import padded

        return padded(self.mesh.points)

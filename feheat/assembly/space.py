"""The finite-element space of a mesh: one unknown at each node, and patches to integrate over."""

from collections.abc import Sequence

from scipy.sparse import csr_array

from feheat.arrays import IntArray
from feheat.assembly.patch import Integral, Measure, Patch
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.quadrature import Rule, quadrature


class Space:
    """`compiled` chooses the threaded kernels over scikit-fem's assembly. Both give the same numbers."""

    def __init__(self, mesh: Mesh, measure: Measure, *, compiled: bool) -> None:
        self.mesh = mesh
        self.measure = measure
        self.compiled = compiled
        self._patch_class = _patch_class(compiled)

    @property
    def size(self) -> int:
        return self.mesh.node_count

    def cell_patches(self, cells: IntArray | None = None) -> list[Patch]:
        return [self.patch(block) for block, _ in self.mesh.cell_blocks(cells)]

    def side_patches(self, sides: IntArray) -> list[Patch]:
        return [self.patch(block) for block, _ in self.mesh.side_blocks(sides)]

    def patch(self, block: CellBlock, rule: Rule | None = None) -> Patch:
        """The default rule integrates the capacity of a straight cell exactly."""
        if rule is None:
            rule = quadrature(block.type, 2 * block.type.order + self.measure.radial_power)
        return self._patch_class(self.mesh.points, block, rule, self.measure)

    def matrix(self, integrals: Sequence[Integral]) -> csr_array:
        return self._patch_class.matrix(integrals) if integrals else csr_array((self.size, self.size))


def _patch_class(compiled: bool) -> type[Patch]:
    if compiled:
        from feheat.assembly.kernels.patch import KernelPatch

        return KernelPatch
    from feheat.assembly.forms import FormPatch

    return FormPatch

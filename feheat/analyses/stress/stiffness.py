"""The stiffness matrix and the loads of linear elasticity. A node's displacements follow one another."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy.sparse import bsr_array, coo_array, csr_array

from feheat.analyses.stress.elasticity import Solid
from feheat.arrays import FloatArray
from feheat.fem.basis import Basis, Form, Integral
from feheat.fem.space import FunctionSpace
from feheat.mesh import mapping


class _Cells:
    """A patch's share of the stiffness, as geometric factors for each cell and a table for the reference cell.

    The patch's own forms do not serve: the tensor that couples two components is not symmetric.
    """

    def __init__(self, solid: Solid, basis: Basis) -> None:
        self.basis, cell = basis, basis.block.type
        self._lame, self._shear, _ = solid.moduli_on(basis)
        gradients = cell.gradients(basis.rule.points)
        table = np.einsum("iaq,jbq->ijabq", gradients, gradients)
        reference, self._dx = basis.rule.points, basis.dx
        if self._lame.shape[1] == 1 and not basis.measure.radial_power and _is_affine(basis):
            table = table @ (basis.rule.weights / basis.rule.weights.sum())
            reference, self._dx = cell.centre, basis.dx.sum(axis=1, keepdims=True)
        self.table = np.ascontiguousarray(table.reshape(cell.size, cell.size, -1))
        self._inverses = mapping.inverses(mapping.jacobians(basis.points, basis.block, reference))

    def factors(self, test: int, trial: int) -> FloatArray:
        inverses = self._inverses
        outer = inverses[:, None, test] * inverses[:, trial]
        total = self._lame * outer + self._shear * outer.swapaxes(0, 1)
        if test == trial:
            total += self._shear * np.einsum("aicq,bicq->abcq", inverses, inverses)
        return np.ascontiguousarray(np.moveaxis(total * self._dx, 2, 0).reshape(len(self._dx), -1))


def _is_affine(basis: Basis) -> bool:
    cell = basis.block.type
    if not cell.is_simplex:
        return False
    straight = cell.linear.values(cell.reference_nodes)
    offsets = (axis[basis.block.nodes] - axis[basis.block.nodes[:, :1]] for axis in basis.points.T)
    return all(np.abs(x[:, : cell.corner_count] @ straight - x).max() <= 1e-11 * np.abs(x).max() for x in offsets)


def _assembler(space: FunctionSpace, parts: Sequence[_Cells]) -> Callable[[int, int], csr_array]:
    if space.compiled:
        from feheat.fem.kernels.pattern import Pattern

        pattern = Pattern([part.basis.block for part in parts], space.size)

        def by_kernels(test: int, trial: int) -> csr_array:
            matrix = pattern.zeros()
            for index, part in enumerate(parts):
                pattern.add(matrix, index, part.factors(test, trial), part.table)
            return matrix

        return by_kernels
    nodes = [part.basis.block.nodes for part in parts]
    rows = np.concatenate([np.repeat(own, own.shape[1], axis=1).ravel() for own in nodes])
    columns = np.concatenate([np.tile(own, own.shape[1]).ravel() for own in nodes])

    def by_triplets(test: int, trial: int) -> csr_array:
        entries = [np.tensordot(part.factors(test, trial), part.table, (1, 2)).ravel() for part in parts]
        return coo_array((np.concatenate(entries), (rows, columns)), shape=(space.size, space.size)).tocsr()

    return by_triplets


def _hoop_integrals(solids: Sequence[Solid], test: int, trial: int) -> list[Integral]:
    integrals = []
    for solid in solids:
        count, axes = len(solid.kinematics.hoops), np.eye(solid.kinematics.dim)[..., None, None]
        for basis in solid.material_block.bases if count and test == 0 else ():
            lame, shear, _ = solid.moduli_on(basis)
            coupling = count * lame / basis.x[0]
            integrals.append(Integral(basis, Form.ADVECTION, axes[trial] * coupling))
            if trial == 0:
                integrals.append(Integral(basis, Form.DRIFT, axes[0] * coupling))
                integrals.append(Integral(basis, Form.MASS, count * (count * lame + 2 * shear) / basis.x[0] ** 2))
    return integrals


def stiffness_matrix(space: FunctionSpace, solids: Sequence[Solid]) -> csr_array:
    dim = space.mesh.dim
    assemble = _assembler(space, [_Cells(solid, basis) for solid in solids for basis in solid.material_block.bases])
    blocks = np.empty(0)
    for test, trial in combinations_with_replacement(range(dim), 2):
        matrix = assemble(test, trial).sorted_indices()
        if hoops := _hoop_integrals(solids, test, trial):
            matrix.data += space.matrix(hoops).sorted_indices().data
        if not len(blocks):
            blocks = np.empty((matrix.nnz, dim, dim))
        blocks[:, test, trial] = matrix.data
        if test != trial:
            blocks[:, trial, test] = matrix.T.tocsr().data
    return bsr_array((blocks, matrix.indices, matrix.indptr), shape=(dim * space.size,) * 2).tocsr()


def pressure_load(basis: Basis, pressure: FloatArray) -> FloatArray:
    """The integral of the pressure times the divergence of each test displacement, as (nodes, dim)."""
    pressure = np.broadcast_to(pressure, basis.shape)
    axes = np.eye(basis.points.shape[1])[..., None, None]
    load = np.column_stack([basis.flux_load(axis * pressure) for axis in axes])
    if basis.measure.radial_power:
        load[:, 0] += basis.load(basis.measure.radial_power * pressure / basis.x[0])
    return load

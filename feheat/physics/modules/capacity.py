"""Stored heat. It is the integral of enthalpy, so no step can jump over a peak of specific heat."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, diags_array

from feheat.arrays import FloatArray
from feheat.fem.basis import Basis, Integral, nodal_sum
from feheat.fem.forms import WeakForm
from feheat.fem.space import FunctionSpace
from feheat.linalg.sparse import multiply, with_entries
from feheat.model.case import Case
from feheat.physics.declarations import Feature, PhysicsModule, Store, Trait
from feheat.physics.enthalpy import Enthalpy, Melt
from feheat.physics.flux_law import on_basis
from feheat.physics.materials import points_for
from feheat.physics.term import AffineTerm, HeatFlowKey, Term

if TYPE_CHECKING:
    from feheat.physics.problem import Problem


class HeatStorage(PhysicsModule):
    def features(self, case: Case) -> Iterator[Feature]:
        for name in (name for name, material in case.materials.items() if material.melting):
            yield Feature(("materials", name, "melting"), Trait.LATENT_HEAT)

    def storage(self, problem: "Problem") -> list[Term]:
        latent = [latent_storage(block.bases, block.melt) for block in problem.material_blocks if block.melt]
        return self.sensible(problem) + latent

    def sensible(self, problem: "Problem") -> list[Term]:
        return sensible_storage(problem.space, problem.stores, lumped=problem.lumped)


class VaryingCapacity(Term):
    description = "a heat capacity that varies with temperature"

    def __init__(self, space: FunctionSpace, bases: Sequence[Basis], enthalpy: Enthalpy) -> None:
        self._space = space
        self._bases = bases
        self._enthalpy = enthalpy

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        enthalpy = self._enthalpy
        loads = (basis.load(enthalpy(points_for(basis, enthalpy.capacity), basis.values(T))) for basis in self._bases)
        return sum(loads, np.zeros(len(T)))

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        capacity = self._enthalpy.capacity
        return self._space.matrix(
            [Integral(p, WeakForm.MASS, capacity(points_for(p, capacity), t, p.values(T))) for p in self._bases]
        )


class NodalEnthalpy(Term):
    """A constant matrix times the enthalpy at the nodes: lumped capacity, or advection."""

    description = VaryingCapacity.description

    def __init__(
        self, space: FunctionSpace, matrix: csr_array, enthalpy: Enthalpy, flow_key: HeatFlowKey | None = None
    ) -> None:
        self._matrix = matrix
        self._enthalpy = enthalpy
        self._nodes = np.flatnonzero(np.diff(matrix.indptr))
        self._points = space.points[self._nodes].T
        self.flow_key = flow_key
        self.symmetric = matrix.nnz == len(self._nodes)

    def _spread(self, values: FloatArray) -> FloatArray:
        full = np.zeros(self._matrix.shape[0])
        full[self._nodes] = values
        return full

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        return multiply(self._matrix, self._spread(self._enthalpy(self._points, T[self._nodes])))

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        capacity = self._spread(self._enthalpy.capacity(self._points, t, T[self._nodes]))
        return with_entries(self._matrix, self._matrix.data * capacity[self._matrix.indices])


class LatentHeat(Term):
    """A constant matrix times the liquid fraction at the nodes. Lumping keeps a front from oscillating."""

    nonsmooth = True

    def __init__(self, matrix: csr_array, melt: Melt, flow_key: HeatFlowKey | None = None) -> None:
        self._matrix = matrix
        self._melt = melt
        self.flow_key = flow_key
        self.jump = melt, matrix.diagonal()
        self.symmetric = flow_key is None

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        return multiply(self._matrix, self._melt.fraction(T))

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        return with_entries(self._matrix, self._matrix.data * self._melt.slope(T)[self._matrix.indices])


def diagonal_matrix(entries: FloatArray) -> csr_array:
    matrix = diags_array(entries, format="csr")
    matrix.eliminate_zeros()
    return matrix


def positive_lumps(basis: Basis, density: FloatArray | float) -> FloatArray:
    """Each cell's integral, shared among its nodes as the diagonal of its mass matrix is.

    The rule is Hinton, Rock and Zienkiewicz's. Row sums are zero or negative at the corners of quadratic simplices.
    """
    weighted = basis.dx * density
    diagonal = weighted @ (basis.shape_values**2).T
    return nodal_sum(basis.block, diagonal * (weighted.sum(axis=1) / diagonal.sum(axis=1))[:, None], len(basis.points))


def latent_storage(bases: Sequence[Basis], melt: Melt) -> Term:
    return LatentHeat(diagonal_matrix(np.sum([positive_lumps(p, on_basis(melt.heat, p)) for p in bases], axis=0)), melt)


def can_be_lumped(stores: Sequence[Store]) -> bool:
    """Whether row sums give every node a fair capacity."""
    bases = [basis for own, _ in stores for basis in own]
    return all((basis.nodal_measure >= 0.1 * positive_lumps(basis, 1.0)).all() for basis in bases)


def sensible_storage(space: FunctionSpace, stores: Sequence[Store], *, lumped: bool) -> list[Term]:
    """All that is constant goes into one matrix."""
    terms: list[Term] = []
    constant = []
    for bases, enthalpy in stores:
        if enthalpy.linear:
            constant += [Integral(basis, WeakForm.MASS, on_basis(enthalpy.capacity, basis)) for basis in bases]
        elif lumped:
            volumes = np.sum([basis.nodal_measure for basis in bases], axis=0)
            terms.append(NodalEnthalpy(space, diagonal_matrix(volumes), enthalpy))
        else:
            terms.append(VaryingCapacity(space, bases, enthalpy))
    if not constant:
        return terms
    if lumped:
        return [AffineTerm(diagonal_matrix(np.sum([p.load(c) for p, _, c in constant], axis=0))), *terms]
    return [AffineTerm(space.matrix(constant)), *terms]

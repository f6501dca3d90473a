"""Stored heat. It is the integral of enthalpy, so no step can jump over a peak of specific heat."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from feheat.arrays import FloatArray
from feheat.assembly.enthalpy import Enthalpy, Melt
from feheat.assembly.media import points_for
from feheat.assembly.patch import Form, Integral, Patch, nodal_sum
from feheat.assembly.space import Space
from feheat.assembly.terms.exchange import on_patch
from feheat.assembly.terms.term import Account, SeparatedTerm, Term
from feheat.linalg.sparse import multiply, with_entries

Store = tuple[Sequence[Patch], Enthalpy]


class VaryingCapacity(Term):
    def __init__(self, space: Space, patches: Sequence[Patch], enthalpy: Enthalpy) -> None:
        self._space = space
        self._patches = patches
        self._enthalpy = enthalpy

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        enthalpy = self._enthalpy
        loads = (patch.load(enthalpy(points_for(patch, enthalpy.capacity), patch.values(T))) for patch in self._patches)
        return sum(loads, np.zeros(len(T)))

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        capacity = self._enthalpy.capacity
        return self._space.matrix(
            [Integral(p, Form.MASS, capacity(points_for(p, capacity), t, p.values(T))) for p in self._patches]
        )


class NodalEnthalpy(Term):
    """A constant matrix times the enthalpy at the nodes: lumped capacity, or advection."""

    def __init__(self, space: Space, matrix: csr_array, enthalpy: Enthalpy, account: Account | None = None) -> None:
        self._matrix = matrix
        self._enthalpy = enthalpy
        self._nodes = np.flatnonzero(np.diff(matrix.indptr))
        self._points = space.mesh.points[self._nodes].T
        self.account = account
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

    kinked = True

    def __init__(self, matrix: csr_array, melt: Melt, account: Account | None = None) -> None:
        self._matrix = matrix
        self._melt = melt
        self.account = account
        self.latent = melt, matrix.diagonal()
        self.symmetric = account is None

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        return multiply(self._matrix, self._melt.fraction(T))

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        return with_entries(self._matrix, self._matrix.data * self._melt.slope(T)[self._matrix.indices])


def diagonal_matrix(entries: FloatArray) -> csr_array:
    matrix = diags_array(entries, format="csr")
    matrix.eliminate_zeros()
    return matrix


def positive_lumps(patch: Patch, density: FloatArray | float) -> FloatArray:
    """Each cell's integral, shared among its nodes as the diagonal of its mass matrix is.

    The rule is Hinton, Rock and Zienkiewicz's. Row sums are zero or negative at the corners of quadratic simplices.
    """
    weighted = patch.dx * density
    diagonal = weighted @ (patch.shape_values**2).T
    return nodal_sum(patch.block, diagonal * (weighted.sum(axis=1) / diagonal.sum(axis=1))[:, None], len(patch.points))


def latent_storage(patches: Sequence[Patch], melt: Melt) -> Term:
    return LatentHeat(
        diagonal_matrix(np.sum([positive_lumps(p, on_patch(melt.heat, p)) for p in patches], axis=0)), melt
    )


def can_be_lumped(stores: Sequence[Store]) -> bool:
    """Whether row sums give every node a fair capacity."""
    patches = [patch for own, _ in stores for patch in own]
    return all((patch.nodal_measure >= 0.1 * positive_lumps(patch, 1.0)).all() for patch in patches)


def sensible_storage(space: Space, stores: Sequence[Store], *, lumped: bool) -> list[Term]:
    """All that is constant goes into one matrix."""
    terms: list[Term] = []
    constant = []
    for patches, enthalpy in stores:
        if enthalpy.linear:
            constant += [Integral(patch, Form.MASS, on_patch(enthalpy.capacity, patch)) for patch in patches]
        elif lumped:
            volumes = np.sum([patch.nodal_measure for patch in patches], axis=0)
            terms.append(NodalEnthalpy(space, diagonal_matrix(volumes), enthalpy))
        else:
            terms.append(VaryingCapacity(space, patches, enthalpy))
    if not constant:
        return terms
    if lumped:
        return [SeparatedTerm(diagonal_matrix(np.sum([p.load(c) for p, _, c in constant], axis=0))), *terms]
    return [SeparatedTerm(space.matrix(constant)), *terms]

"""The weak forms, in scikit-fem. They define every term, and assemble small models with no compile delay."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array
from skfem import BilinearForm, DiscreteField, LinearForm
from skfem.helpers import dot, grad, mul

from feheat.arrays import FloatArray
from feheat.fem.basis import Basis, Coefficient, Form, Integral, nodal_sum
from feheat.mesh import mapping


@BilinearForm
def diffusion(u: DiscreteField, v: DiscreteField, w: Any) -> FloatArray:
    return dot(mul(w.c, grad(u)), grad(v)) if np.ndim(w.c) == 4 else w.c * dot(grad(u), grad(v))


@BilinearForm
def mass(u: DiscreteField, v: DiscreteField, w: Any) -> FloatArray:
    return w.c * u * v


@BilinearForm
def drift(u: DiscreteField, v: DiscreteField, w: Any) -> FloatArray:
    return u * dot(w.c, grad(v))


@BilinearForm
def advection(u: DiscreteField, v: DiscreteField, w: Any) -> FloatArray:
    return dot(w.c, grad(u)) * v


@LinearForm
def load(v: DiscreteField, w: Any) -> FloatArray:
    return w.c * v


@LinearForm
def flux_load(v: DiscreteField, w: Any) -> FloatArray:
    return dot(w.c, grad(v))


_FORMS = {Form.DIFFUSION: diffusion, Form.MASS: mass, Form.DRIFT: drift, Form.ADVECTION: advection}


class _Basis:
    """What a scikit-fem form reads of a basis.

    scikit-fem's own bases need a mesh of one cell type, have no pyramids or quadratic wedges, and reach faces only
    through the topology of the whole mesh.
    """

    def __init__(self, basis: "FormBasis", gradients: FloatArray | None, coefficient: Coefficient) -> None:
        self.N = len(basis.points)
        self.nelems, self.Nbfun = basis.block.nodes.shape
        self.element_dofs = basis.block.nodes.T
        self.X = basis.rule.points
        self.dx = basis.dx
        self.basis = [
            (DiscreteField(values[None], None if gradients is None else gradients[node]),)
            for node, values in enumerate(basis.shape_values)
        ]
        self._coefficient = coefficient

    def default_parameters(self) -> dict[str, Coefficient]:
        return {"c": self._coefficient}


class FormBasis(Basis):
    """A patch whose integrals scikit-fem takes."""

    @cached_property
    def _jacobians(self) -> FloatArray:
        return mapping.jacobians(self.points, self.block, self.rule.points)

    @cached_property
    def dx(self) -> FloatArray:
        weights = self.measure.factor * self.rule.weights * mapping.determinants(self._jacobians)
        return weights * self.x[0] ** self.measure.radial_power if self.measure.radial_power else weights

    @cached_property
    def shape_gradients(self) -> FloatArray:
        """(nodes of a cell, dim, cells, points)."""
        reference = self.block.type.gradients(self.rule.points)
        return np.ascontiguousarray(np.einsum("naq,aicq->nicq", reference, mapping.inverses(self._jacobians)))

    def gradients(self, field: FloatArray) -> FloatArray:
        return np.einsum("nc,nicq->icq", field[self.block.nodes.T], self.shape_gradients)

    @cached_property
    def _geometry_at_nodes(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        reference = self.block.type.reference_nodes
        jacobians = mapping.jacobians(self.points, self.block, reference)
        weights = np.abs(mapping.determinants(jacobians))
        with np.errstate(divide="ignore", invalid="ignore"):
            weighted_inverses = np.where(weights > 0, weights * mapping.inverses(jacobians), 0.0)
        return self.block.type.gradients(reference), weighted_inverses, nodal_sum(self.block, weights, len(self.points))

    def nodal_gradients(self, field: FloatArray) -> tuple[FloatArray, FloatArray]:
        reference, weighted_inverses, weights = self._geometry_at_nodes
        local = field[self.block.nodes] @ reference.transpose(1, 0, 2)
        gradients = np.einsum("acq,aicq->icq", local, weighted_inverses)
        return np.array([nodal_sum(self.block, component, len(field)) for component in gradients]), weights

    def load(self, density: Coefficient) -> FloatArray:
        return self._vector(load, _Basis(self, None, density))

    def flux_load(self, flux: FloatArray) -> FloatArray:
        return self._vector(flux_load, _Basis(self, self.shape_gradients, flux))

    def _vector(self, form: LinearForm, given: _Basis) -> FloatArray:
        entries = form.elemental(given)
        return np.bincount(entries.indices[0], entries.data, minlength=given.N).astype(float, copy=False)

    @classmethod
    def matrix(cls, integrals: Sequence[Integral]) -> csr_array:
        entries = []
        for basis, form, coefficient in integrals:
            assert isinstance(basis, FormBasis)
            gradients = None if form is Form.MASS else basis.shape_gradients
            entries.append(_FORMS[form].elemental(_Basis(basis, gradients, coefficient)))
        size = len(integrals[0].basis.points)
        data = np.concatenate([part.data for part in entries])
        rows, columns = np.hstack([part.indices for part in entries])
        return coo_array((data, (rows, columns)), shape=(size, size)).tocsr()

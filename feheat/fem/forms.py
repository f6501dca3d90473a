"""The weak forms from which every matrix is made, and the scikit-fem basis on which they are assembled."""

from enum import Enum
from typing import TYPE_CHECKING, Any

import numpy as np
import skfem
from skfem import BilinearForm, DiscreteField
from skfem.helpers import dot, grad, mul

from feheat.arrays import FloatArray, IntArray

if TYPE_CHECKING:
    from feheat.fem.basis import Basis


@BilinearForm
def diffusion(u: DiscreteField, v: DiscreteField, w: Any) -> FloatArray:
    return dot(mul(w.c, grad(u)), grad(v)) if w.c.ndim == 4 else w.c * dot(grad(u), grad(v))


@BilinearForm
def coupling(u: DiscreteField, v: DiscreteField, w: Any) -> FloatArray:
    return dot(mul(w.c, grad(u)), grad(v))


@BilinearForm
def mass(u: DiscreteField, v: DiscreteField, w: Any) -> FloatArray:
    return w.c * u * v


@BilinearForm
def drift(u: DiscreteField, v: DiscreteField, w: Any) -> FloatArray:
    return u * dot(w.c, grad(v))


@BilinearForm
def advection(u: DiscreteField, v: DiscreteField, w: Any) -> FloatArray:
    return dot(w.c, grad(u)) * v


class WeakForm(Enum):
    """The bilinear forms, each with a coefficient c, a trial function u and a test function v."""

    DIFFUSION = (diffusion,)
    """c is a scalar or a symmetric tensor."""
    COUPLING = (coupling,)
    """c is any tensor, such as that between two components of a displacement."""
    MASS = (mass,)
    DRIFT = (drift,)
    ADVECTION = (advection,)


class _Mapping(skfem.mapping.Mapping):
    """The map to a basis's cells at its quadrature points. Unlike scikit-fem's own, it serves faces and pyramids."""

    def __init__(self, basis: "Basis") -> None:
        self._x, self._shape = basis.x, basis.shape
        self._inverses, self._determinants = basis.inverse_jacobians, basis.determinants

    def F(self, X: FloatArray, tind: IntArray | None = None) -> FloatArray:
        return self._x

    def invDF(self, X: FloatArray, tind: IntArray | None = None) -> FloatArray:
        return np.broadcast_to(self._inverses, (*self._inverses.shape[:2], *self._shape))

    def detDF(self, X: FloatArray, tind: IntArray | None = None) -> FloatArray:
        return np.broadcast_to(self._determinants, self._shape)


class _Dofs(skfem.Dofs):
    """A numbering that is given, and not derived from the mesh's edges and faces."""

    def __init__(self, element_dofs: IntArray, size: int) -> None:
        self.element_dofs, self.N = element_dofs, size


def cell_basis(basis: "Basis") -> skfem.CellBasis:
    """The scikit-fem basis on these cells or faces. Its `dx` is that of the solid, with any radius or thickness."""
    element, (cell, dofs) = basis.element, basis.block
    corners = np.ascontiguousarray(dofs[:, : cell.corner_count].T)
    used, numbers = np.unique(corners, return_inverse=True)
    vertices = np.ascontiguousarray(basis.points[used].T)
    mesh = skfem.Mesh(vertices, numbers.reshape(corners.shape), elem=element, validate=False)
    numbering = _Dofs(dofs.T, len(basis.points))
    made = skfem.CellBasis(mesh, element, _Mapping(basis), quadrature=basis.rule, dofs=numbering, disable_doflocs=True)
    made.dx = basis.dx
    return made

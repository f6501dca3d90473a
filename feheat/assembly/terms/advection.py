"""Heat carried by a moving material: the integral of (velocity . grad enthalpy) v.

Past a cell Peclet number of 1, the plain Galerkin form oscillates. Linear cells then get diffusion along the
streamlines. Quadratic cells are damped only where the gradient along a streamline departs from its mean over the cell
(local projection), which keeps second order. Cells at an outlet of fixed temperature hold a layer that they cannot
resolve, and get the full diffusion.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array

from feheat.arrays import FloatArray, IntArray
from feheat.assembly.media import Medium
from feheat.assembly.patch import Form, Integral, Patch
from feheat.assembly.terms.capacity import LatentHeat, NodalEnthalpy
from feheat.assembly.terms.exchange import on_patch
from feheat.assembly.terms.term import Account, Term, TransferTerm
from feheat.errors import InputError
from feheat.linalg.sparse import combine
from feheat.mesh import mapping
from feheat.model.values import Value


class Advection(Term):
    """The terms of a velocity that changes with time, assembled again for each time."""

    symmetric = False

    def __init__(self, medium: Medium, fixed: IntArray, typical: float) -> None:
        self._arguments = medium, fixed, typical
        self._time, self._terms = 0.0, _frozen_terms(*self._arguments, 0.0)
        self.account = self._terms[0].account
        self.linear = all(term.linear for term in self._terms)

    def _at(self, t: float) -> list[Term]:
        if t != self._time:
            self._time, self._terms = t, _frozen_terms(*self._arguments, t)
        return self._terms

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        return np.sum([term.residual(T, t) for term in self._at(t)], axis=0)

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        return combine([(1, matrix) for term in self._at(t) if (matrix := term.tangent(T, t)) is not None])

    def anchors(self, T: FloatArray, t: float) -> IntArray:
        return np.empty(0, dtype=int)


def advection_terms(medium: Medium, fixed: IntArray, typical: float) -> list[Term]:
    velocity = medium.material.velocity
    if velocity is None or all(component.constant == 0 for component in velocity):
        return []
    dim = medium.space.mesh.dim
    if len(velocity) != dim:
        raise InputError(
            f"materials.{medium.name}.velocity has {len(velocity)} components. Give {dim}, one for each axis."
        )
    if any("t" in component.variables for component in velocity):
        return [Advection(medium, fixed, typical)]
    return _frozen_terms(medium, fixed, typical, 0.0)


def _frozen_terms(medium: Medium, fixed: IntArray, typical: float, t: float) -> list[Term]:
    space, enthalpy = medium.space, medium.enthalpy
    account = Account("materials", medium.name, "advection")
    is_fixed = np.zeros(space.size, dtype=bool)
    is_fixed[fixed] = True
    capacity = enthalpy.capacity if enthalpy.linear else Value.of(1)
    integrals, corrections, latent = [], [], []
    for patch in medium.patches:
        velocity = np.array(
            [np.broadcast_to(on_patch(v, patch, t), patch.shape) for v in medium.material.velocity or ()]
        )
        weight = np.broadcast_to(on_patch(capacity, patch), patch.shape)
        damping, correction = _stabilisation(
            medium, patch, velocity.mean(axis=2), weight.mean(axis=1), is_fixed, typical
        )
        integrals += [Integral(patch, Form.ADVECTION, weight * velocity), Integral(patch, Form.DIFFUSION, damping)]
        corrections.append((-1.0, correction))
        if medium.melt:
            latent.append(Integral(patch, Form.ADVECTION, on_patch(medium.melt.heat, patch) * velocity))
    matrix = combine([(1.0, space.matrix(integrals)), *corrections])
    terms: list[Term] = [
        TransferTerm(matrix, (), account) if enthalpy.linear else NodalEnthalpy(space, matrix, enthalpy, account)
    ]
    terms[0].symmetric = False
    if medium.melt:
        terms.append(LatentHeat(_upwinded(space.matrix(latent)), medium.melt, account))
    return terms


def _stabilisation(
    medium: Medium, patch: Patch, velocity: FloatArray, weight: FloatArray, is_fixed: FloatArray, typical: float
) -> tuple[FloatArray, csr_array]:
    """A tensor of diffusion along the streamlines, and the part of its matrix that acts on mean gradients."""
    cell, nodes = patch.block
    speed = np.linalg.norm(velocity, axis=0)
    direction = np.where(speed > 0, velocity / np.maximum(speed, 1e-300), np.eye(len(velocity))[:, :1])
    inverses = mapping.inverses(mapping.jacobians(patch.points, patch.block, patch.rule.points))
    along = np.einsum("aicq,ic->acq", inverses, direction)
    linear_slopes = cell.linear.gradients(cell.centre)[..., 0] @ along.mean(axis=2)
    length = 2 / np.abs(linear_slopes).sum(axis=0)
    diffusivity = medium.diffusivity(patch, typical, direction)

    downstream = 1e-3 / length[:, None] < linear_slopes.T
    at_outlet = (is_fixed[nodes[:, : cell.corner_count]] & downstream).any(axis=1)
    projected = ~at_outlet & (cell.order == 2)
    needed = speed * length / np.where(projected, 6, 2 * cell.order)
    added = weight * np.maximum(needed - diffusivity, 0)

    means = np.einsum("naq,acq,cq->cn", cell.gradients(patch.rule.points), along, patch.dx, optimize=True)
    starts = np.arange(len(nodes) + 1, dtype=np.int32) * cell.size
    gradient = csr_array((means.ravel(), nodes.ravel(), starts), shape=(len(nodes), len(is_fixed)))
    correction = gradient.T @ diags_array(projected * added / patch.dx.sum(axis=1)) @ gradient
    return (added * direction * direction[:, None])[..., None], correction.tocsr()


def _upwinded(matrix: csr_array) -> csr_array:
    """With the least diffusion that leaves no positive entry off the diagonal. A melting front needs that."""
    diffusion = matrix.maximum(matrix.T).maximum(0)
    return (matrix - diffusion + diags_array(diffusion.sum(axis=1))).tocsr()

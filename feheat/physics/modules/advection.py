"""Heat carried by a moving material: the integral of (velocity . grad enthalpy) v.

Past a cell Peclet number of 1, the plain Galerkin form oscillates. Linear cells then get diffusion along the
streamlines. Higher orders are damped only where the gradient along a streamline departs from its mean over the cell
(local projection), which keeps second order. Cells at an outlet of fixed temperature hold a layer that they cannot
resolve, and get the full diffusion, in all directions.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, diags_array

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.errors import InputError
from feheat.fem.basis import Basis, Integral, nodal_sum
from feheat.fem.forms import WeakForm
from feheat.linalg.sparse import combine
from feheat.mesh.mesh import CellBlock
from feheat.model.case import Case
from feheat.model.values import SPACE, Value
from feheat.physics.declarations import Feature, PhysicsModule, Trait
from feheat.physics.flux_law import on_basis
from feheat.physics.materials import MaterialBlock, points_for
from feheat.physics.modules.capacity import LatentHeat, NodalEnthalpy
from feheat.physics.term import ADVECTION, HeatFlowKey, Term, TransferTerm

if TYPE_CHECKING:
    from feheat.physics.problem import Problem

_EXCLUDES = {
    Trait.MODES: "Disturbances travel, so no mode simply decays. Run a transient or a periodic analysis.",
    Trait.EXPLICIT: "The explicit scheme is not stable with a moving material. Use the default scheme.",
    Trait.DESIGN: "A body that moves has no design figures. Remove the table.",
    Trait.MANY_RANKS: "Run the case without mpirun.",
}


class MovingMaterials(PhysicsModule):
    def features(self, case: Case) -> Iterator[Feature]:
        for name, material in case.materials.items():
            if any(component.constant != 0 for component in material.velocity or ()):
                yield Feature(("materials", name, "velocity"), Trait.MOVING_MATERIAL, _EXCLUDES)

    def terms(self, problem: "Problem") -> Iterator[Term]:
        for material_block in problem.material_blocks:
            yield from advection_terms(material_block, problem.constraints.fixed, problem.typical_temperature)


class Advection(Term):
    """The terms of a velocity that changes with time, assembled again for each time."""

    symmetric = False

    def __init__(self, material_block: MaterialBlock, fixed: IntArray, typical: float) -> None:
        self._arguments = material_block, fixed, typical
        self._time, self._terms = 0.0, _frozen_terms(*self._arguments, 0.0)
        self.flow_key = self._terms[0].flow_key
        self.linear = all(term.linear for term in self._terms)

    def _at(self, t: float) -> list[Term]:
        if t != self._time:
            self._time, self._terms = t, _frozen_terms(*self._arguments, t)
        return self._terms

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        return np.sum([term.residual(T, t) for term in self._at(t)], axis=0)

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        return combine([(1, matrix) for term in self._at(t) if (matrix := term.tangent(T, t)) is not None])


class Carrying(Term):
    """The integral of capacity * (velocity . grad T) v, with the capacity taken at every quadrature point."""

    symmetric = False

    def __init__(
        self, material_block: MaterialBlock, flows: list[tuple[Basis, FloatArray]], flow_key: HeatFlowKey | None = None
    ) -> None:
        self.flow_key = flow_key
        self._space, self._capacity, self._flows = material_block.space, material_block.enthalpy.capacity, flows

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        residual = np.zeros(len(T))
        for basis, flow in self._flows:
            capacity = self._capacity(points_for(basis, self._capacity), t, basis.values(T))
            residual += basis.load(capacity * (flow * basis.gradients(T)).sum(axis=0))
        return residual

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        integrals = []
        for basis, flow in self._flows:
            at = points_for(basis, self._capacity), t, basis.values(T)
            slope = self._capacity.slope(*at) * (flow * basis.gradients(T)).sum(axis=0)
            integrals += [
                Integral(basis, WeakForm.ADVECTION, self._capacity(*at) * flow),
                Integral(basis, WeakForm.MASS, slope),
            ]
        return self._space.matrix(integrals)


def advection_terms(material_block: MaterialBlock, fixed: IntArray, typical: float) -> list[Term]:
    velocity = material_block.material.velocity
    if velocity is None or all(component.constant == 0 for component in velocity):
        return []
    dim = material_block.space.mesh.dim
    if len(velocity) != dim:
        raise InputError(
            f"materials.{material_block.name}.velocity has {len(velocity)} components. Give {dim}, one for each axis."
        )
    if any("t" in component.variables for component in velocity):
        return [Advection(material_block, fixed, typical)]
    return _frozen_terms(material_block, fixed, typical, 0.0)


def _frozen_terms(material_block: MaterialBlock, fixed: IntArray, typical: float, t: float) -> list[Term]:
    space, enthalpy = material_block.space, material_block.enthalpy
    flow_key = HeatFlowKey("materials", material_block.name, ADVECTION)
    # Where the capacity varies in space, the enthalpy has a gradient at a uniform temperature, which carries no heat.
    is_nodal = not (enthalpy.linear or enthalpy.capacity.variables & SPACE)
    is_constant = enthalpy.linear or is_nodal
    capacity = Value.of(1) if is_nodal else enthalpy.capacity
    streams = [_CellFlow(basis, material_block.material.velocity or (), t) for basis in material_block.bases]
    is_outlet = _outlets(streams, fixed, space.size)
    integrals, corrections, latent = [], [], []
    for stream in streams:
        basis = stream.basis
        weight = np.broadcast_to(capacity(points_for(basis, capacity), T=np.array(typical)), basis.shape)
        diffusivity = material_block.diffusivity(basis, typical, stream.direction)
        damping, correction = stream.stabilisation(weight.mean(axis=1), diffusivity, is_outlet)
        if is_constant:
            integrals.append(Integral(basis, WeakForm.ADVECTION, weight * stream.velocity))
        integrals.append(Integral(basis, WeakForm.DIFFUSION, damping))
        corrections.append((-1.0, correction))
        if material_block.melt:
            latent.append(
                Integral(basis, WeakForm.ADVECTION, on_basis(material_block.melt.heat, basis) * stream.velocity)
            )
    matrix = combine([(1.0, space.matrix(integrals)), *corrections])
    terms: list[Term] = [
        NodalEnthalpy(space, matrix, enthalpy, flow_key) if is_nodal else TransferTerm(matrix, (), flow_key)
    ]
    terms[0].symmetric = False
    if not is_constant:
        terms.append(Carrying(material_block, [(stream.basis, stream.velocity) for stream in streams], flow_key))
    if material_block.melt:
        terms.append(LatentHeat(_upwinded(space.matrix(latent)), material_block.melt, flow_key))
    return terms


class _CellFlow:
    """The flow through the cells of a patch."""

    def __init__(self, basis: Basis, velocity: Sequence[Value], t: float) -> None:
        self.basis = basis
        self.velocity = np.array([np.broadcast_to(on_basis(own, basis, t), basis.shape) for own in velocity])
        mean = self.velocity.mean(axis=2)
        self._speed = np.linalg.norm(mean, axis=0)
        self.direction = np.where(self._speed > 0, mean / np.maximum(self._speed, 1e-300), np.eye(len(mean))[:, :1])
        inverses = np.broadcast_to(basis.inverse_jacobians, (len(mean), len(mean), *basis.shape))
        self._along = np.einsum("aicq,ic->acq", inverses, self.direction)
        cell = basis.block.type
        self._corner_slopes = (cell.linear.gradients(cell.centre)[..., 0] @ self._along.mean(axis=2)).T
        self.corners = CellBlock(cell.linear, basis.block.nodes[:, : cell.corner_count])

    def outflows(self) -> FloatArray:
        """What leaves each cell through each corner's share of its faces."""
        return self._corner_slopes * (self._speed * self.basis.dx.sum(axis=1))[:, None]

    def stabilisation(
        self, weight: FloatArray, diffusivity: FloatArray, is_outlet: BoolArray
    ) -> tuple[FloatArray, csr_array]:
        """A tensor of added diffusion, and the part of its matrix that acts on the cells' mean gradients."""
        basis, direction = self.basis, self.direction
        cell, nodes = basis.block
        length = 2 / np.abs(self._corner_slopes).sum(axis=1)
        at_outlet = is_outlet[self.corners.nodes].any(axis=1)
        projected = ~at_outlet & (cell.order > 1)
        needed = self._speed * length / np.where(projected, 3 * cell.order, 2 * cell.order)
        added = weight * np.maximum(needed - diffusivity, 0)

        means = np.einsum("naq,acq,cq->cn", cell.gradients(basis.rule.points), self._along, basis.dx, optimize=True)
        starts = np.arange(len(nodes) + 1, dtype=np.int32) * cell.size
        gradient = csr_array((means.ravel(), nodes.ravel(), starts), shape=(len(nodes), len(is_outlet)))
        correction = gradient.T @ diags_array(projected * added / basis.dx.sum(axis=1)) @ gradient
        shape = np.where(at_outlet, np.eye(len(direction))[..., None], direction * direction[:, None])
        return (added * shape)[..., None], correction.tocsr()


def _outlets(streams: list[_CellFlow], fixed: IntArray, size: int) -> BoolArray:
    """The fixed corners through which material leaves. Along a wall, what leaves one cell enters the next."""
    net, gross = (
        np.sum([nodal_sum(stream.corners, measure(stream.outflows()), size) for stream in streams], axis=0)
        for measure in (np.positive, np.abs)
    )
    is_outlet = np.zeros(size, dtype=bool)
    is_outlet[fixed] = net[fixed] > 0.3 * gross[fixed]
    return is_outlet


def _upwinded(matrix: csr_array) -> csr_array:
    """With the least diffusion that leaves no positive entry off the diagonal. A melting front needs that."""
    diffusion = matrix.maximum(matrix.T).maximum(0)
    return (matrix - diffusion + diags_array(diffusion.sum(axis=1))).tocsr()

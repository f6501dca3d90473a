"""What ablation adds to the heat equation."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from feheat.analyses.ablation.body import AblatingBody, AblatingFace, corners_of
from feheat.arrays import FloatArray, IntArray
from feheat.fem.basis import Basis, Integral, nodal_sum
from feheat.fem.forms import WeakForm
from feheat.mesh import mapping
from feheat.mesh.mesh import SIDES_PER_CELL
from feheat.physics.materials import MaterialBlock, points_for
from feheat.physics.modules.advection import Carrying
from feheat.physics.modules.capacity import diagonal_matrix
from feheat.physics.problem import Problem
from feheat.physics.term import HeatFlowKey, Term, TransferTerm


class Removal(Term):
    """The latent heat that a face takes: whatever keeps its nodes from passing the ablation temperature."""

    nonsmooth = True

    def __init__(self, face: AblatingFace, stiffness: FloatArray) -> None:
        self.flow_key = HeatFlowKey("boundaries", face.name, "ablation")
        self._temperature, self._stiffness = face.temperature, stiffness

    def residual(self, T: FloatArray, t: float) -> FloatArray:
        return self._stiffness * np.maximum(T - self._temperature, 0)

    def tangent(self, T: FloatArray, t: float) -> csr_array:
        return diagonal_matrix(self._stiffness * (self._temperature <= T))


def sweeping_terms(problem: Problem, velocity: FloatArray, T: FloatArray) -> tuple[list[Term], float]:
    """The terms for nodes that move at this velocity, and the largest cell Peclet number where it is warm.

    Past a Peclet number of 1, a cell gets the diffusion that brings it back to 1. That loses no heat.
    """
    terms: list[Term] = []
    integrals, largest = [], 0.0
    for material_block in problem.material_blocks:
        if not velocity[material_block.nodes].any():
            continue
        capacity = material_block.enthalpy.capacity
        flows = [(basis, -np.array([basis.values(axis) for axis in velocity.T])) for basis in material_block.bases]
        for basis, flow in flows:
            weight = np.broadcast_to(capacity(points_for(basis, capacity), T=basis.values(T)), basis.shape)
            if material_block.enthalpy.linear:
                integrals.append(Integral(basis, WeakForm.ADVECTION, weight * flow))
            added, peclet = _damping(material_block, basis, flow.mean(axis=2), T)
            if added.any():
                integrals.append(Integral(basis, WeakForm.DIFFUSION, weight * added[:, None]))
                is_steep = np.ptp(T[basis.block.nodes], axis=1) > 0.2 * np.ptp(T)
                largest = max(largest, peclet[is_steep].max(initial=0))
        if not material_block.enthalpy.linear:
            terms.append(Carrying(material_block, flows))
    if integrals:
        terms.append(TransferTerm(problem.space.matrix(integrals)))
        terms[-1].symmetric = False
    return terms, largest


def _damping(
    material_block: MaterialBlock, basis: Basis, flow: FloatArray, T: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The diffusivity to add in each cell, and its Peclet number."""
    cell, corners = basis.block.type, corners_of(basis.block)
    speed = np.linalg.norm(flow, axis=0)
    direction = np.where(speed > 0, flow / np.maximum(speed, 1e-300), np.eye(len(flow))[:, :1])
    inverses = mapping.inverses(mapping.jacobians(basis.points, corners, cell.centre))[..., 0]
    slopes = cell.linear.gradients(cell.centre)[..., 0] @ np.einsum("aic,ic->ac", inverses, direction)
    needed = speed / np.abs(slopes).sum(axis=0) / cell.order
    diffusivity = material_block.diffusivity(
        basis, float(T[material_block.nodes].max() + T[material_block.nodes].min()) / 2, direction
    )
    return np.maximum(needed - diffusivity, 0), needed / diffusivity


class RecedingSurface:
    """The ablating faces of one problem, with the material behind each facet."""

    def __init__(self, body: AblatingBody, problem: Problem) -> None:
        self._body = body
        self._bases = [list(_by_medium(problem, face.sides)) for face in body.faces]

    def _at_corners(self, basis: Basis, density: FloatArray) -> FloatArray:
        corners, origin = corners_of(basis.block), self._body.domain.origin
        shares = (basis.dx * density) @ corners.type.values(basis.rule.points).T
        return np.bincount(origin, nodal_sum(corners, shares, len(origin))).astype(float, copy=False)

    def volumes(self, heats: list[FloatArray], areas: FloatArray) -> FloatArray:
        """What these latent heats, at the nodes of each face, remove round each corner."""
        body, volumes = self._body, np.zeros_like(areas)
        for index, (face, heat) in enumerate(zip(body.faces, heats, strict=True)):
            masses = np.full(areas.shape[1], 1e-300)
            for material_block, basis in self._bases[index]:
                assert material_block.material.density is not None
                masses += self._at_corners(
                    basis, material_block.material.density(basis.x, T=np.array(face.temperature))
                )
            at_corners = body.from_corners.T @ np.bincount(body.domain.origin, heat)
            volumes[index] = at_corners / face.latent_heat * areas[index] / masses
        return volumes

    def carried_off(self, volumes: FloatArray, areas: FloatArray, T: FloatArray, level: float) -> list[float]:
        """For each face, the heat above this level that these volumes hold."""
        heats = []
        for bases, speed in zip(self._bases, volumes / np.maximum(areas, 1e-300), strict=True):
            held = (
                self._at_corners(basis, heat_above(material_block, basis, basis.values(T), level))
                for material_block, basis in bases
            )
            heats.append(sum(float(own @ speed) for own in held))
        return heats


def heat_above(material_block: MaterialBlock, basis: Basis, T: FloatArray, level: float) -> FloatArray:
    x = points_for(basis, material_block.enthalpy.capacity)
    return material_block.enthalpy(x, T) - material_block.enthalpy(x, np.full_like(T, level))


def _by_medium(problem: Problem, sides: IntArray) -> Iterator[tuple[MaterialBlock, Basis]]:
    for material_block in problem.material_blocks:
        for block, _ in problem.mesh.side_blocks(sides[np.isin(sides // SIDES_PER_CELL, material_block.cells)]):
            yield material_block, problem.space.basis(block)

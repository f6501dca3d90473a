"""What ablation adds to the heat equation."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from feheat.analyses.ablation.body import Body, Face, corners_of
from feheat.arrays import FloatArray, IntArray
from feheat.assembly.media import Medium, points_for
from feheat.assembly.patch import Form, Integral, Patch, nodal_sum
from feheat.assembly.problem import Problem
from feheat.assembly.terms.advection import Carrying
from feheat.assembly.terms.capacity import diagonal_matrix
from feheat.assembly.terms.term import Account, Term, TransferTerm
from feheat.mesh import mapping
from feheat.mesh.mesh import SIDES_PER_CELL


class Removal(Term):
    """The latent heat that a face takes: whatever keeps its nodes from passing the ablation temperature."""

    kinked = True

    def __init__(self, face: Face, stiffness: FloatArray) -> None:
        self.account = Account("boundaries", face.name, "ablation")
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
    for medium in problem.media:
        if not velocity[medium.nodes].any():
            continue
        capacity = medium.enthalpy.capacity
        flows = [(patch, -np.array([patch.values(axis) for axis in velocity.T])) for patch in medium.patches]
        for patch, flow in flows:
            weight = np.broadcast_to(capacity(points_for(patch, capacity), T=patch.values(T)), patch.shape)
            if medium.enthalpy.linear:
                integrals.append(Integral(patch, Form.ADVECTION, weight * flow))
            added, peclet = _damping(medium, patch, flow.mean(axis=2), T)
            if added.any():
                integrals.append(Integral(patch, Form.DIFFUSION, weight * added[:, None]))
                is_steep = np.ptp(T[patch.block.nodes], axis=1) > 0.2 * np.ptp(T)
                largest = max(largest, peclet[is_steep].max(initial=0))
        if not medium.enthalpy.linear:
            terms.append(Carrying(medium, flows))
    if integrals:
        terms.append(TransferTerm(problem.space.matrix(integrals)))
        terms[-1].symmetric = False
    return terms, largest


def _damping(medium: Medium, patch: Patch, flow: FloatArray, T: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The diffusivity to add in each cell, and its Peclet number."""
    cell, corners = patch.block.type, corners_of(patch.block)
    speed = np.linalg.norm(flow, axis=0)
    direction = np.where(speed > 0, flow / np.maximum(speed, 1e-300), np.eye(len(flow))[:, :1])
    inverses = mapping.inverses(mapping.jacobians(patch.points, corners, cell.centre))[..., 0]
    slopes = cell.linear.gradients(cell.centre)[..., 0] @ np.einsum("aic,ic->ac", inverses, direction)
    needed = speed / np.abs(slopes).sum(axis=0) / cell.order
    diffusivity = medium.diffusivity(patch, float(T[medium.nodes].max() + T[medium.nodes].min()) / 2, direction)
    return np.maximum(needed - diffusivity, 0), needed / diffusivity


class Surface:
    """The ablating faces of one problem, with the material behind each facet."""

    def __init__(self, body: Body, problem: Problem) -> None:
        self._body = body
        self._patches = [list(_by_medium(problem, face.sides)) for face in body.faces]

    def _at_corners(self, patch: Patch, density: FloatArray) -> FloatArray:
        corners, origin = corners_of(patch.block), self._body.layout.origin
        shares = (patch.dx * density) @ corners.type.values(patch.rule.points).T
        return np.bincount(origin, nodal_sum(corners, shares, len(origin))).astype(float, copy=False)

    def volumes(self, heats: list[FloatArray], areas: FloatArray) -> FloatArray:
        """What these latent heats, at the nodes of each face, remove round each corner."""
        body, volumes = self._body, np.zeros_like(areas)
        for index, (face, heat) in enumerate(zip(body.faces, heats, strict=True)):
            masses = np.full(areas.shape[1], 1e-300)
            for medium, patch in self._patches[index]:
                assert medium.material.density is not None
                masses += self._at_corners(patch, medium.material.density(patch.x, T=np.array(face.temperature)))
            at_corners = body.from_corners.T @ np.bincount(body.layout.origin, heat)
            volumes[index] = at_corners / face.latent_heat * areas[index] / masses
        return volumes

    def carried_off(self, volumes: FloatArray, areas: FloatArray, T: FloatArray, level: float) -> list[float]:
        """For each face, the heat above this level that these volumes hold."""
        heats = []
        for patches, speed in zip(self._patches, volumes / np.maximum(areas, 1e-300), strict=True):
            held = (
                self._at_corners(patch, heat_above(medium, patch, patch.values(T), level)) for medium, patch in patches
            )
            heats.append(sum(float(own @ speed) for own in held))
        return heats


def heat_above(medium: Medium, patch: Patch, T: FloatArray, level: float) -> FloatArray:
    x = points_for(patch, medium.enthalpy.capacity)
    return medium.enthalpy(x, T) - medium.enthalpy(x, np.full_like(T, level))


def _by_medium(problem: Problem, sides: IntArray) -> Iterator[tuple[Medium, Patch]]:
    for medium in problem.media:
        for block, _ in problem.mesh.side_blocks(sides[np.isin(sides // SIDES_PER_CELL, medium.cells)]):
            yield medium, problem.space.patch(block)

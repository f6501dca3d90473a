"""The displacements under a temperature field. One factorisation or multigrid hierarchy serves all times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.sparse import bsr_array, csr_array, diags_array, eye_array, kron

from feheat.analyses.stress.bonding import Bonding
from feheat.analyses.stress.elasticity import ElasticSolid
from feheat.analyses.stress.stiffness import pressure_load, stiffness_matrix
from feheat.analyses.stress.supports import Supports, rigid_motions, unrestrained
from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.linalg.solvers import SolverFactory
from feheat.linalg.sparse import diagonal, multiply, product
from feheat.physics.problem import Problem
from feheat.physics.solver_choice import direct_limit

_DIRECT_UP_TO = {1: np.inf, 2: 150_000, 3: 40_000}
_TOLERANCE = 1e-8
_REMEMBERED = 40


class Deformation(NamedTuple):
    """At the nodes of the thermal problem."""

    displacement: FloatArray
    """Shape (nodes, dim)."""
    stretch: FloatArray
    """Shape (3, nodes): the strain along each floating axis, and zero along the others."""


def _by_component(matrix: csr_array, dim: int) -> csr_array:
    wide = csr_array(kron(matrix, eye_array(dim), format="csr"))
    return csr_array((wide.data, wide.indices.astype(np.int32), wide.indptr.astype(np.int32)), shape=wide.shape)


def _block_diagonal(blocks: FloatArray) -> csr_array:
    numbers = np.arange(len(blocks) + 1, dtype=np.int32)
    matrix = bsr_array((blocks, numbers[:-1], numbers)).tocsr()
    matrix.eliminate_zeros()
    return matrix


class Equilibrium:
    """Held directions keep their rows, as springs that nothing loads, so that every node has the same unknowns."""

    def __init__(self, problem: Problem, solids: Sequence[ElasticSolid], supports: Supports, bonding: Bonding) -> None:
        self._problem, self._solids, self._bonding = problem, solids, bonding
        self._kinematics = solids[0].kinematics
        dim, points = problem.mesh.dim, problem.domain.whole.points[bonding.independent]
        matrix = stiffness_matrix(problem.space, solids)
        if not bonding.is_trivial:
            spreading = _by_component(bonding.spreading, dim)
            matrix = product(spreading.T.tocsr(), product(matrix, spreading))
        springs = np.repeat(diagonal(matrix).reshape(-1, dim).mean(axis=1), dim)
        held = supports.held[bonding.independent]
        self._releasing = _block_diagonal(np.eye(dim) - held)
        if held.any():
            matrix = product(self._releasing, product(matrix, self._releasing))
        self._free_motions = self._motions_left_free(points, held)
        # Thermal loads balance, so a spring for each free motion carries no force.
        is_pinned = np.zeros(len(springs))
        for unknowns, motions in self._free_motions:
            is_pinned[unknowns[qr(motions.T, mode="r", pivoting=True)[1][: motions.shape[1]]]] = 1
        pins = self._releasing @ diags_array(is_pinned) @ self._releasing
        matrix = (matrix + diags_array(springs) @ (pins + _block_diagonal(held))).tocsr()
        self._solver = self._solver_factory(len(springs)).solver(matrix)
        self._known: list[FloatArray] = []
        self._remember(self._releasing @ self._unpinned_swelling(points, is_pinned > 0))
        self._set_up_stretches(supports)

    def _solver_factory(self, size: int) -> SolverFactory:
        dim, choice = self._kinematics.dim, self._problem.case.analysis.solver
        if (
            dim == 1
            or choice == "direct"
            or (choice == "auto" and size <= direct_limit(self._problem.mesh, _DIRECT_UP_TO))
        ):
            return SolverFactory(iterative=False)
        prolongation, corners = self._bonding.coarse_space()
        modes = rigid_motions(self._problem.domain.whole.points[corners]).reshape(dim * len(corners), -1)
        return SolverFactory(
            True, lambda: None if prolongation is None else _by_component(prolongation, dim), modes, dim
        )

    def _motions_left_free(self, points: FloatArray, held: FloatArray) -> list[tuple[IntArray, FloatArray]]:
        """For each body that can still move, its unknowns, and its motions as orthonormal columns."""
        dim, bodies = self._kinematics.dim, self._bonding.bodies[self._bonding.independent]
        found: list[tuple[IntArray, FloatArray]] = []
        for body in range(bodies.max() + 1):
            nodes = np.flatnonzero(bodies == body)
            motions = rigid_motions(points[nodes])
            if self._kinematics.hoops:
                motions = motions[..., 1:dim]
            size = len(nodes) * dim
            free = motions.reshape(size, -1) @ unrestrained((held[nodes] @ motions).reshape(size, -1))
            if free.shape[1]:
                found.append(((nodes[:, None] * dim + np.arange(dim)).ravel(), np.linalg.qr(free)[0]))
        return found

    def _unpinned_swelling(self, points: FloatArray, is_pinned: BoolArray) -> FloatArray:
        """Uniform expansion. Knowing it beforehand leaves an evenly heated free body without stress to round-off."""
        swelling = points.ravel().copy()
        for unknowns, motions in self._free_motions:
            pinned = is_pinned[unknowns]
            swelling[unknowns] -= motions @ np.linalg.solve(motions[pinned], swelling[unknowns][pinned])
        return swelling

    def _remember(self, solution: FloatArray) -> None:
        """Earlier solutions, orthonormal in energy, give later ones a start (Fischer, 1998)."""
        if not self._solver.solver_factory.iterative or len(self._known) == _REMEMBERED:
            return
        image = multiply(self._solver.matrix, solution)
        solution = solution - sum((known @ image) * known for known in self._known)
        if (energy := solution @ multiply(self._solver.matrix, solution)) > 0:
            self._known.append(solution / np.sqrt(energy))

    def _solve(self, load: FloatArray) -> FloatArray:
        if not self._known:
            return self._solver.solve(load, _TOLERANCE)
        guess = np.sum([(known @ load) * known for known in self._known], axis=0)
        rest = load - multiply(self._solver.matrix, guess)
        wanted, left = _TOLERANCE * np.linalg.norm(load), np.linalg.norm(rest)
        if left <= wanted:
            return guess
        correction = self._solver.solve(rest, min(float(wanted / left), 0.1))
        self._remember(correction)
        return guess + correction

    def _gathered(self, forces: FloatArray) -> FloatArray:
        return self._releasing @ (self._bonding.spreading.T @ forces).ravel()

    def _stretch_shapes(self, supports: Supports) -> list[tuple[int, FloatArray]]:
        """The strains along floating axes that the supports allow: each is linear over one body's section."""
        domain, kinematics, shapes = self._problem.domain, self._kinematics, []
        for body in range(self._bonding.bodies.max() + 1) if kinematics.floating else ():
            inside = self._bonding.bodies == body
            points = domain.whole.points
            arms = (points - points[inside].mean(axis=0)) / np.ptp(points[inside], axis=0).max()
            planes = np.column_stack([np.ones(len(arms)), arms]) * inside[:, None]
            # A face that is held in some direction all along the body keeps it from bending that way.
            straight = np.pad(supports.held[inside & supports.is_held].reshape(-1, kinematics.dim), ((0, 0), (1, 0)))
            if kinematics.hoops:
                straight = np.array([[0.0, 1.0]])
            for axis in kinematics.floating:
                allowed = planes @ unrestrained(np.vstack([straight, planes[supports.lengthwise[axis]]]))
                shapes += [(axis, shape[domain.origin]) for shape in allowed.T]
        return shapes

    def _set_up_stretches(self, supports: Supports) -> None:
        """They couple all of a body's nodes, so they are kept out of the sparse matrix by a Schur complement."""
        self._stretches = stretches = self._stretch_shapes(supports)
        size = self._problem.size
        self._shapes = np.array([shape for _, shape in stretches]).reshape(-1, size)
        axes = np.array([axis for axis, _ in stretches])
        among, couplings = np.zeros((len(axes), len(axes))), []
        for index, (axis, shape) in enumerate(stretches):
            forces = np.zeros((size, self._kinematics.dim))
            for solid in self._solids:
                for basis in solid.material_block.bases:
                    (lame, shear, _), strain = solid.moduli_on(basis), basis.values(shape)
                    forces += pressure_load(basis, lame * strain)
                    among[index] += self._shapes @ basis.load(lame * strain)
                    among[index] += (axes == axis) * (self._shapes @ basis.load(2 * shear * strain))
            couplings.append(self._gathered(forces))
        if stretches:
            self._responses = np.array([self._solve(coupling) for coupling in couplings])
            self._complement = among - np.array(couplings) @ self._responses.T

    def deformation(self, T: FloatArray) -> Deformation:
        size, dim = self._problem.size, self._kinematics.dim
        forces, thrusts, stretch = np.zeros((size, dim)), np.zeros(size), np.zeros((3, size))
        for solid in self._solids:
            for basis in solid.material_block.bases:
                pressure = solid.pressure_on(basis, T)
                forces += pressure_load(basis, pressure)
                if self._stretches:
                    thrusts += basis.load(pressure)
        load = self._gathered(forces)
        solution = self._solve(load)
        if self._stretches:
            amounts = np.linalg.solve(self._complement, self._shapes @ thrusts - self._responses @ load)
            solution = solution - amounts @ self._responses
            for (axis, shape), amount in zip(self._stretches, amounts, strict=True):
                stretch[axis] += amount * shape
        solution = self._releasing @ solution
        for unknowns, motions in self._free_motions:
            solution[unknowns] -= motions @ (solution[unknowns] @ motions)
        return Deformation(self._bonding.spreading @ solution.reshape(-1, dim), stretch)

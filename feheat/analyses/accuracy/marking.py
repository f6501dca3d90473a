"""Which cells to refine: those where the solution and a quantity's adjoint both have detail that the cell misses.

This is the dual-weighted residual method (Becker and Rannacher, 2001), with both factors taken from the higher order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from feheat.analyses.accuracy.detail import detail_of
from feheat.analyses.accuracy.estimate import ErrorEstimate
from feheat.analyses.accuracy.surroundings import corner_centres
from feheat.analyses.accuracy.targets import Violation
from feheat.analyses.accuracy.trial import MeshSolve, held_warnings
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError
from feheat.linalg.sparse import combine, diagonal
from feheat.quantities import SummaryPath
from feheat.results.output_mesh import OutputMesh
from feheat.results.postprocessors import declared_by, standard_postprocessors

_SEPARATE_GOALS = 3
_AIM = 0.6
"""The share of the allowed error that refinement aims at. Aiming lower spares a round that only just misses."""
_MOST_GAIN = 30.0
_DEEPEST = {1: 4, 2: 3, 3: 2}
"""The halvings of one cell in one round."""


class _Adjoints:
    """In a transient, one backward step as long as the time since the start stands in for the adjoint's history."""

    def __init__(self, trial: MeshSolve, frame: int) -> None:
        self._problem = problem = trial.problem
        self._T, self._t = trial.temperatures(frame), float(trial.times[min(frame, len(trial.times) - 1)])
        period = problem.case.analysis.period
        rate = 2 * np.pi / period if period else 1 / (self._t or trial.times[-1] or 1.0)
        storage = problem.storage if problem.case.analysis.type != "steady" else []
        terms = [*((1.0, term) for term in problem.terms), *((rate, term) for term in storage)]
        self.matrix = combine([(w, m) for w, term in terms if (m := term.tangent(self._T, self._t)) is not None])
        symmetric, reduced = all(term.symmetric for _, term in terms), problem.constraints.reduce(self.matrix)
        self._solver = problem.solver_factory.solver(
            reduced if symmetric else csr_array(reduced.T), symmetric=symmetric
        )
        with held_warnings():
            self._declared = declared_by(standard_postprocessors(OutputMesh(problem)))

    def of(self, violations: Sequence[Violation]) -> FloatArray | None:
        """The adjoint of the sum of these quantities, each over its allowance; None if none has a gradient."""
        constraints, size = self._problem.constraints, self._problem.size
        load, lift = np.zeros((2, size))
        for index, violation in enumerate(violations):
            quantity, fixed = self._declared.get(violation.key), self._fixed_nodes(violation.key)
            weight = (-0.7) ** (index % 3) / violation.allowed  # flows sum to zero, so equal weights would cancel
            if fixed is not None:
                lift[fixed] += weight
            elif quantity and (gradient := quantity.gradient(self._T, self._t)):
                load += weight * gradient.dense(size)
        rhs = constraints.gather(load - lift @ self.matrix)
        return lift + constraints.expand(self._solver.solve(rhs, 1e-4)) if rhs.any() else None

    def _fixed_nodes(self, key: SummaryPath) -> np.ndarray | None:
        fixed = self._problem.constraint_handler.fixed.get(key[1]) if key[::2] == ("boundaries", "heat_flow") else None
        return fixed and fixed.nodes


class _Goal(NamedTuple):
    shares: FloatArray
    """Each cell's part in the error."""
    left: FloatArray
    """How much of that part one halving leaves."""
    gain: float
    """The factor by which the error should fall."""


class Marking:
    """The worst few quantities get an adjoint each, and the others share one."""

    def __init__(self, estimate: ErrorEstimate, violations: Sequence[Violation]) -> None:
        self._estimate, self._trial = estimate, estimate.higher
        self._mesh = mesh = self._trial.problem.mesh
        self._dim = mesh.dim
        # A large mesh is renumbered for its solve, so cells find themselves by their centres.
        self._cells = cKDTree(corner_centres(mesh)).query(corner_centres(estimate.level.mesh))[1]
        groups = [*([violation] for violation in violations[:_SEPARATE_GOALS]), violations[_SEPARATE_GOALS:]]
        adjoints = _Adjoints(self._trial, self._frame(violations[0]))
        conductances = np.abs(diagonal(adjoints.matrix))
        self._stiffness = np.concatenate([conductances[nodes].min(axis=1) for _, nodes in mesh.blocks])
        self._goals = [self._goal(group, adjoints) for group in groups if group]
        at_points = np.zeros(mesh.cell_count)
        for _, key, frame, allowed in (violation for violation in violations if violation.key in estimate.at_points):
            if estimate.surroundings and (excess := estimate.at_points[key][frame] / (0.2 * allowed)) > 1:
                cells = estimate.surroundings.cells_at(key, min(frame, estimate.frames[-1]))
                at_points[cells] = np.maximum(at_points[cells], 1 if excess < 6 else 2)
        self._at_points = at_points[self._cells]

    def _frame(self, violation: Violation) -> int:
        last = int(self._estimate.frames[-1])
        return min(violation.frame, last) if self._estimate.trial.is_history(violation.key) else last

    def _goal(self, violations: Sequence[Violation], adjoints: _Adjoints) -> _Goal:
        estimate, frame, analysis = self._estimate, self._frame(violations[0]), self._trial.case.analysis
        detail, decay = estimate.detail(frame, violations[0])
        # Errors made earlier in a transient, or at any time of a period, are still there in part. All modes count.
        others = [other for other in estimate.frames if other < frame or analysis.period]
        for other in (others := others[:: len(others) // 4 + 1]):
            earlier = estimate.detail(other).top
            detail = detail + 0.5 / len(others) * earlier * min(1, detail.sum() / (earlier.sum() + 1e-300))
        try:
            adjoint = None if analysis.type == "modes" else adjoints.of(violations)
        except ConvergenceError:
            adjoint = None
        weight = detail if adjoint is None else detail_of(self._mesh, adjoint).top
        left = np.clip(decay, 0.25**estimate.trial.case.mesh.order, 0.5)
        shares = self._stiffness * detail * weight / (1 - left) + 1e-300
        return _Goal(shares[self._cells], left[self._cells], min(violations[0].excess / _AIM, _MOST_GAIN))

    def halvings(self, step: float, growth: float) -> FloatArray:
        """How often to halve each cell, in multiples of `step`, for at most about `growth` times as many cells."""
        room = growth - 1
        for _ in range(8):
            levels = np.max([_cheapest(goal, self._dim, step, room) for goal in self._goals], axis=0)
            if np.mean(2 ** (self._dim * levels)) <= growth:
                break
            room *= 0.7
        return np.maximum(levels, self._at_points)


def _cheapest(goal: _Goal, dim: int, step: float, room: float) -> FloatArray:
    """The halvings that reach the goal with the fewest new cells, of which there may be `room` for each present one."""
    count, levels = len(goal.shares), np.arange(0, _DEEPEST[dim] + step / 2, step)[:, None]
    remaining = goal.shares * goal.left**levels
    savings = -np.diff(remaining, axis=0)
    costs = np.broadcast_to(np.diff(2 ** (dim * levels), axis=0), savings.shape)
    order = np.argsort(-(savings / costs).ravel())
    # What a singularity keeps after the deepest refinement is for the next round: other cells cannot offset it.
    total = goal.shares.sum()
    target = max(total / goal.gain, min(1.5 * remaining[-1].sum(), 0.6 * total))
    enough = np.searchsorted(np.cumsum(savings.ravel()[order]), total - target)
    affordable = np.searchsorted(np.cumsum(costs.ravel()[order]), room * count)
    return step * np.bincount(order[: min(enough, affordable) + 1] % count, minlength=count)

"""Which cells to refine: those where the solution and a quantity's adjoint both have detail that the cell misses.

This is the dual-weighted residual method (Becker and Rannacher, 2001) with both factors taken from the halved mesh.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feheat.analyses.accuracy.estimate import Comparison
from feheat.analyses.accuracy.trial import Key
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError
from feheat.linalg.solvers import Solver
from feheat.physics.term import ACROSS
from feheat.solvers.newton import Newton

_SEPARATE_GOALS = 3
_AIM = 0.6
"""Of the error allowed. Aiming lower spares a round that only just misses."""
_MOST_GAIN = 30.0
_DEEPEST = {1: 4, 2: 3, 3: 2}
"""Halvings of one cell in one round."""


class Miss(NamedTuple):
    """A quantity whose error is too large, at the frame where it is worst."""

    excess: float
    """The error over what is allowed."""
    key: Key
    frame: int
    allowed: float


class _Adjoints:
    """In a transient, one backward step as long as the time since the start stands in for the adjoint's history."""

    def __init__(self, comparison: Comparison, frame: int) -> None:
        fine = comparison.fine
        self._fine, self._problem = fine, fine.problem
        self._T, self._t = fine.temperatures(frame), float(fine.times[frame])
        analysis = fine.problem.case.analysis
        storage = fine.problem.storage if analysis.type != "steady" else []
        rate = 2 * np.pi / analysis.period if analysis.period else 1 / (self._t or fine.times[-1] or 1.0)
        self._terms = [*fine.problem.terms, *storage]
        weights = np.array([1.0] * len(fine.problem.terms) + [rate] * len(storage))
        self._matrix = Newton(fine.problem, self._terms).tangent(weights, self._T, self._t)

    @cached_property
    def _solver(self) -> Solver:
        symmetric = all(term.symmetric for term in self._terms)
        matrix = self._problem.constraints.reduce(self._matrix)
        return self._problem.solver_factory.solver(matrix if symmetric else csr_array(matrix.T), symmetric=symmetric)

    def of(self, goals: Sequence[tuple[Miss, FloatArray]]) -> FloatArray:
        """For the sum of these quantities, each with the temperatures of its frame, in units of its allowance."""
        constraints = self._problem.constraints
        load, lift = np.zeros((2, self._problem.size))
        for index, (miss, T) in enumerate(goals):
            if self._fine.is_temperature(miss.key):
                nodes, weights = self._fine.weights(miss.key, T)
                load[nodes] += weights / miss.allowed
            else:  # flows sum to zero, so with equal weights they would cancel
                self._add_flow(miss.key, (-0.7) ** (index % 3) / miss.allowed, load, lift)
        return lift + constraints.expand(self._solver.solve(constraints.gather(load - lift @ self._matrix), 1e-4))

    def _add_flow(self, key: Key, weight: float, load: FloatArray, lift: FloatArray) -> None:
        problem = self._problem
        if key[0] == "boundaries" and key[1] in problem.constraint_handler.fixed:
            lift[problem.constraint_handler.fixed[key[1]].nodes] += weight
        elif key[0] != "boundaries":
            pairings = problem.domain.contacts[key[1]] if key[0] == "contacts" else [problem.domain.periodic[key[1]]]
            lift[problem.mesh.nodes_of_sides(np.concatenate([own.first for own in pairings]))] += weight
        for term in problem.terms:
            is_own = term.flow_key and term.flow_key[:2] == key[:2] and term.flow_key.mechanism != ACROSS
            if is_own and (tangent := term.tangent(self._T, self._t)) is not None:
                load += weight * tangent.sum(axis=0)


class _Goal(NamedTuple):
    shares: FloatArray
    """Each cell's part in the error."""
    left: FloatArray
    """How much of that part one halving leaves."""
    gain: float
    """By which the error should fall."""


class Marking:
    """The worst few quantities get an adjoint each, and the others share one."""

    def __init__(self, comparison: Comparison, misses: Sequence[Miss]) -> None:
        self._comparison = comparison
        nesting, fine = comparison.nesting, comparison.fine
        self._dim = fine.mesh.dim
        misses = sorted(misses, reverse=True)
        groups = [*([miss] for miss in misses[:_SEPARATE_GOALS]), misses[_SEPARATE_GOALS:]]
        adjoints = None if fine.is_rate(misses[0].key) else _Adjoints(comparison, misses[0].frame)
        self._goals = [self._goal(group, adjoints) for group in groups if group]
        self._at_points = np.zeros(nesting.cell_count)
        for miss in (miss for miss in misses if miss.key in comparison.local):
            excess = comparison.local[miss.key][miss.frame] / (0.4 * miss.allowed)
            if excess > 1:
                cells = nesting.cells_at(fine.weights(miss.key, fine.temperatures(miss.frame))[0])
                self._at_points[cells] = np.maximum(self._at_points[cells], 1 if excess < 6 else 2)

    def _goal(self, misses: Sequence[Miss], adjoints: _Adjoints | None) -> _Goal:
        nesting, fine, frame = self._comparison.nesting, self._comparison.fine, misses[0].frame
        detail = weight = nesting.detail(fine.temperatures(frame))
        if adjoints is None:  # a mode is its own adjoint, and all of them count
            details = [nesting.detail(fine.temperatures(own)) for own in self._comparison.frames]
            detail = weight = np.linalg.norm([own / (own.sum() + 1e-300) for own in details], axis=0)
        else:
            # Errors made earlier in a transient, or at any time of a period, are still there in part.
            others = [own for own in self._comparison.frames if own < frame or fine.problem.case.analysis.period]
            for other in (others := others[:: len(others) // 4 + 1]):
                earlier = nesting.detail(fine.temperatures(other))
                detail = detail + 0.5 / len(others) * earlier * min(1, weight.sum() / (earlier.sum() + 1e-300))
            try:
                weight = nesting.detail(adjoints.of([(miss, fine.temperatures(miss.frame)) for miss in misses]))
            except ConvergenceError:
                weight = detail
        contraction = self._comparison.contraction(frame)
        left = np.where(contraction > 0.5, contraction**2, 0.25**fine.mesh.order)
        shares = self._comparison.stiffness * detail * weight / (1 - left) + 1e-300
        return _Goal(shares, np.minimum(left, 0.7), min(misses[0].excess / _AIM, _MOST_GAIN))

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

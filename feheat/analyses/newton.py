"""Solving sum(weight * residual of a term) = rhs at the free nodes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError, OutOfRange
from feheat.linalg.solvers import Solver
from feheat.linalg.sparse import combine, diagonal
from feheat.physics.problem import Problem
from feheat.physics.term import Term
from feheat.solvers.system import Transition

_GOOD_CONTRACTION = 0.03
"""While an iteration shrinks the residual this much, the tangent of an earlier one is kept."""


_LOOSE_REDUCTIONS = 3e-3, 0.1
"""For solves with a kept tangent: more digits than the first would be lost to its age, or not needed at the end."""


class Iterate(NamedTuple):
    T: FloatArray
    residuals: list[FloatArray]
    """Of each term, without its weight."""
    defect: FloatArray
    """Of the free nodes' equations."""


class NotConverged(ConvergenceError):
    def __init__(self, reason: str, node: int | None = None) -> None:
        super().__init__(reason)
        self.node = node
        """Where the equation is furthest from holding."""


class Newton:
    """Newton's method with a line search. A linear equation takes one solve, with a factorisation that is kept."""

    def __init__(self, problem: Problem, terms: Sequence[Term], *, keeps_tangent: bool = False) -> None:
        self._problem = problem
        self._constraints = problem.constraints
        self.terms = terms
        self.linear = all(term.linear for term in terms)
        self.constant = all(term.constant_tangent for term in terms)
        self.nonsmooth = any(term.nonsmooth for term in terms)
        self._keeps_tangent = keeps_tangent and not self.nonsmooth
        self._solvers: list[tuple[FloatArray, Solver]] = []
        self._dense: Callable[[FloatArray], FloatArray] | None = None
        self._unused: tuple[FloatArray, tuple[float, ...], csr_array] | None = None
        """A tangent that was asked for, and that no solver has taken yet."""
        self._free_diagonal = np.ones(1)
        self.history: list[float] = []
        """The largest change of temperature in each iteration of the last solve."""

    def evaluate(self, weights: FloatArray, rhs: FloatArray | float, T: FloatArray, t: float) -> Iterate:
        residuals = [term.residual(T, t) for term in self.terms]
        total = weights[0] * residuals[0] - rhs
        for weight, residual in zip(weights[1:], residuals[1:], strict=True):
            total += weight * residual
        return Iterate(T, residuals, self._constraints.gather(total))

    def tangent(self, weights: FloatArray, T: FloatArray, t: float) -> csr_array:
        """For all nodes, without any dense part."""
        if self._unused and self._unused[0] is T and self._unused[1] == (t, *weights):
            return self._unused[2]
        parts = [
            (w, m, term)
            for w, term in zip(weights, self.terms, strict=True)
            if w and (m := term.tangent(T, t)) is not None
        ]
        matrix = combine([part[:2] for part in parts])
        if not self.linear:
            smooth = (
                sum(w * diagonal(m) for w, m, term in parts if not term.nonsmooth)
                if self.nonsmooth
                else diagonal(matrix)
            )
            self._free_diagonal = np.abs(self._constraints.gather(np.abs(smooth))) + 1e-300
        self._unused = T, (t, *weights), matrix
        return matrix

    def solver(self, weights: FloatArray, T: FloatArray, t: float, *, fresh: bool) -> Solver:
        """A solver of the tangent. Unless it must be fresh, an earlier one for the same weights will do."""
        known = next((own for own in self._solvers if np.allclose(own[0], weights, rtol=1e-9, atol=0)), None)
        if known and (self.constant or not fresh):
            return known[1]
        matrix, self._unused = self._constraints.reduce(self.tangent(weights, T, t)), None
        dense = [
            (w, product)
            for w, term in zip(weights, self.terms, strict=True)
            if w and (product := term.dense_tangent(T, t))
        ]
        self._dense = self._dense_product(dense) if dense else None
        similar = known or next((own for own in self._solvers if self._is_similar(own[0], weights)), None)
        if similar:
            solver = similar[1]
            solver.update(matrix)
        else:
            symmetric = all(term.symmetric for w, term in zip(weights, self.terms, strict=True) if w)
            solver = self._problem.solver_factory.solver(matrix, symmetric=symmetric)
        kept = 3 if self.constant and not self._problem.solver_factory.iterative else 0
        self._solvers = [(weights, solver), *[own for own in self._solvers if own[1] is not solver][:kept]]
        return solver

    def _is_similar(self, first: FloatArray, second: FloatArray) -> bool:
        """Whether a multigrid hierarchy for the one still preconditions the other."""
        return self._problem.solver_factory.iterative and bool(
            ((first <= 2.5 * second) & (second <= 2.5 * first)).all()
        )

    def _dense_product(
        self, parts: list[tuple[float, Callable[[FloatArray], FloatArray]]]
    ) -> Callable[[FloatArray], FloatArray]:
        def product(free: FloatArray) -> FloatArray:
            full = self._constraints.expand(free)
            return self._constraints.gather(sum(weight * own(full) for weight, own in parts))

        return product

    def correction(self, defect: FloatArray, tolerance: float) -> FloatArray:
        """The change of all temperatures that removes a defect, by the tangent that was used last."""
        return self._constraints.expand(self._solvers[0][1].solve(-defect, tolerance, self._dense))

    def _use(self, weights: FloatArray, T: FloatArray, t: float, *, fresh: bool) -> None:
        solver = self.solver(weights, T, t, fresh=fresh)
        self._solvers.sort(key=lambda own: own[1] is not solver)

    def solve(
        self,
        weights: FloatArray,
        rhs: FloatArray | float,
        T: FloatArray,
        t: float,
        *,
        tolerance: float,
        reduction: float,
        limit: int,
    ) -> Iterate:
        """From a guess that obeys the constraints. `tolerance` is in degrees; linear solves gain the `reduction`."""
        current = self.evaluate(weights, rhs, T, t)
        self.history = []
        if self.linear:
            self._use(weights, T, t, fresh=True)
            return self.evaluate(weights, rhs, T + self.correction(current.defect, reduction), t)
        fresh, reason = not self._keeps_tangent, f"{limit} Newton iterations were not enough"
        if self._keeps_tangent:
            reduction = max(reduction, _LOOSE_REDUCTIONS[0])
        for _ in range(limit):
            self._use(weights, current.T, t, fresh=fresh)
            change = self.correction(current.defect, reduction)
            size = float(np.abs(change).max())
            self.history.append(size)
            try:
                trial, contraction, is_full = self._search(weights, rhs, current, change, t, fresh, size <= tolerance)
            except NotConverged as failure:
                if fresh:
                    reason = str(failure)
                    break
                fresh = True
                continue
            remaining = size * min(3 * contraction, 1.0) if self._keeps_tangent else size
            if is_full and self.nonsmooth:
                is_small = np.abs(trial.defect / self._free_diagonal).max(initial=0) <= tolerance
                if is_small and (size <= tolerance or size * contraction <= tolerance / 3):
                    return trial
            elif is_full and remaining <= tolerance:
                return trial
            current, fresh = trial, not self._keeps_tangent or contraction > max(_GOOD_CONTRACTION, 2 * reduction)
            if self._keeps_tangent:
                reduction = float(np.clip(0.1 * tolerance / (size * contraction), *_LOOSE_REDUCTIONS))
        self._solvers = []
        worst = np.argmax(np.abs(np.nan_to_num(current.defect / self._free_diagonal)))
        raise NotConverged(reason, int(self._constraints.free[worst]))

    def _norm(self, iterate: Iterate) -> float:
        scaled = iterate.defect / self._free_diagonal
        return float(np.sqrt(np.einsum("i,i", scaled, scaled))) + 1e-300

    def _search(
        self,
        weights: FloatArray,
        rhs: FloatArray | float,
        current: Iterate,
        change: FloatArray,
        t: float,
        fresh: bool,
        is_tiny: bool,
    ) -> tuple[Iterate, float, bool]:
        """The next iterate, how much its residual shrank, and whether it took the whole step."""
        share, reason = 1.0, "no step along Newton's direction reduced the residual"
        # Across a kink the residual may grow for a few iterations while the front finds its place.
        allowed = np.inf if is_tiny or (self.nonsmooth and len(self.history) % 8) else 1.0
        for _ in range(14 if fresh else 1):
            try:
                with np.errstate(all="ignore"):
                    trial = self.evaluate(weights, rhs, self._moved(weights, current.T, share * change), t)
                    contraction = self._norm(trial) / self._norm(current)
            except OutOfRange as error:
                contraction, reason = np.inf, str(error).rstrip(".")
            if contraction < allowed * (1 - 1e-4 * share) or (self.nonsmooth and share < 0.1 and contraction < np.inf):
                return trial, contraction, share == 1
            share /= 2 if contraction < 100 else 6
        raise NotConverged(reason)

    def _moved(self, weights: FloatArray, T: FloatArray, change: FloatArray) -> FloatArray:
        heats: dict[Transition, FloatArray] = {}
        for weight, term in zip(weights, self.terms, strict=True):
            if term.jump and weight:
                heats[term.jump[0]] = heats.get(term.jump[0], 0.0) + weight * term.jump[1]
        if not heats:
            return T + change
        free, gather = self._constraints.free, self._constraints.gather
        step = change[free]
        for melt, heat in heats.items():
            step = melt.stepped(T[free], step, np.maximum(gather(heat), 0) / self._free_diagonal) - T[free]
        return T + self._constraints.expand(step)

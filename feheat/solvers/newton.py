"""Newton's method for sum(weight * residual of a term) = rhs, at the free unknowns."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError, OutOfRange
from feheat.linalg.solvers import Solver
from feheat.linalg.sparse import combine, diagonal, multiply
from feheat.solvers.system import SystemTerm, Transition, Unknowns

_GOOD_CONTRACTION = 0.03
"""Modified Newton keeps its tangent for as long as each iteration shrinks the residual to this share."""
_LOOSE_REDUCTIONS = 3e-3, 0.1
"""Bounds on the linear solver's relative tolerance in modified Newton, where a tighter solve gains nothing."""
_CLOSE_REDUCTION = 1e-8
_SIMILAR_WEIGHTS = 2.5
"""A multigrid hierarchy still preconditions a matrix whose weights differ by up to this factor."""
_SPARE_FACTORISATIONS = 3
_LINE_SEARCH_TRIALS = 14
_SUFFICIENT_DECREASE = 1e-4
_BLOW_UP, _CUT_AFTER_BLOW_UP = 100, 6
"""The line search halves the step. After the residual has grown by the first factor, it divides by the second."""
_DESCENT_EVERY = 8
"""With a nonsmooth term the residual may grow while a front finds its place. Only every so often must it shrink."""
_SHORT_STEP = 0.1
"""With a nonsmooth term, a step that has been cut to less than this share is taken in any case."""


class Iterate(NamedTuple):
    u: FloatArray
    residuals: list[FloatArray]
    """The residual of each term, without its weight."""
    reduced_residual: FloatArray
    """The residual of the free unknowns' equations."""


class NotConverged(ConvergenceError):
    def __init__(self, reason: str, unknown: int | None = None) -> None:
        super().__init__(reason)
        self.unknown = unknown
        """The unknown whose equation is furthest from holding."""


class _Linearisation(NamedTuple):
    weights: FloatArray
    solver: Solver


class Newton:
    """Newton's method with a line search. A linear equation takes one solve, with a factorisation that is kept.

    With `modified`, a tangent serves for as many iterations and solves as it converges well in. The first `storing`
    terms are those whose tangent `storage_product` applies.
    """

    def __init__(
        self, unknowns: Unknowns, terms: Sequence[SystemTerm], *, modified: bool = False, storing: int = 0
    ) -> None:
        self._constraints, self._factory = unknowns.constraints, unknowns.solver_factory
        self.scales = unknowns.dofs.scales
        self._free_scales = self.scales[self._constraints.free]
        self.terms = terms
        self.linear = all(term.linear for term in terms)
        self.constant = all(term.constant_tangent for term in terms)
        self.nonsmooth = any(term.nonsmooth for term in terms)
        self._modified = modified and not self.nonsmooth
        self._is_rough = False
        """Whether a full step of this solve has failed. Only then do the transitions of smooth terms pay."""
        self._loosest = _CLOSE_REDUCTION if any(term.has_low_rank for term in terms) else 1.0
        self._storing = storing
        self._storage_tangents: list[csr_array] = []
        self._known: list[_Linearisation] = []
        """The one that was used last comes first."""
        self._dense: Callable[[FloatArray], FloatArray] | None = None
        self._unused: tuple[FloatArray, tuple[float, ...], csr_array] | None = None
        """A tangent that was asked for, and that no solver has taken yet."""
        self._free_diagonal = np.ones(1)
        self.history: list[float] = []
        """The largest scaled change in each iteration of the last solve."""

    def evaluate(self, weights: FloatArray, rhs: FloatArray | float, u: FloatArray, t: float) -> Iterate:
        residuals = [term.residual(u, t) for term in self.terms]
        total = weights[0] * residuals[0] - rhs
        for weight, residual in zip(weights[1:], residuals[1:], strict=True):
            total += weight * residual
        return Iterate(u, residuals, self._constraints.gather(total))

    def tangent(self, weights: FloatArray, u: FloatArray, t: float) -> csr_array:
        """Return the sparse part of the tangent, for all unknowns."""
        if self._unused and self._unused[0] is u and self._unused[1] == (t, *weights):
            return self._unused[2]
        tangents = [term.tangent(u, t) if weight else None for weight, term in zip(weights, self.terms, strict=True)]
        self._storage_tangents = [matrix for matrix in tangents[: self._storing] if matrix is not None]
        parts = [(w, m, term) for w, m, term in zip(weights, tangents, self.terms, strict=True) if m is not None]
        matrix = combine([part[:2] for part in parts])
        if not self.linear:
            smooth = [(w, m) for w, m, term in parts if not term.nonsmooth] if self.nonsmooth else [(1.0, matrix)]
            entries = sum(weight * diagonal(part) for weight, part in smooth)
            self._free_diagonal = np.abs(self._constraints.gather(np.abs(entries))) + 1e-300
        self._unused = u, (t, *weights), matrix
        return matrix

    def storage_product(self, change: FloatArray) -> FloatArray:
        """Return what a small change of the unknowns stores, by the tangent that was assembled last."""
        return sum((multiply(matrix, change) for matrix in self._storage_tangents), np.zeros(len(change)))

    def solver(self, weights: FloatArray, u: FloatArray, t: float, *, fresh: bool) -> Solver:
        """Return a solver of the tangent. Unless it must be fresh, an earlier one for the same weights will do."""
        same = next((old for old in self._known if (abs(old.weights - weights) <= 1e-9 * abs(weights)).all()), None)
        if same and (self.constant or not fresh):
            self._known.sort(key=lambda old: old is not same)
            return same.solver
        matrix, self._unused = self._constraints.reduce(self.tangent(weights, u, t)), None
        active = [(weight, term) for weight, term in zip(weights, self.terms, strict=True) if weight]
        dense = [(weight, product) for weight, term in active if (product := term.dense_tangent(u, t))]
        self._dense = self._dense_product(dense) if dense else None
        if similar := same or next((old for old in self._known if self._is_similar(old.weights, weights)), None):
            solver = similar.solver
            solver.update(matrix)
        else:
            solver = self._factory.solver(matrix, symmetric=all(term.symmetric for _, term in active))
        spare = _SPARE_FACTORISATIONS if self.constant and not self._factory.iterative else 0
        others = [old for old in self._known if old.solver is not solver]
        self._known = [_Linearisation(weights, solver), *others[:spare]]
        return solver

    def _is_similar(self, first: FloatArray, second: FloatArray) -> bool:
        are_near = (first <= _SIMILAR_WEIGHTS * second) & (second <= _SIMILAR_WEIGHTS * first)
        return self._factory.iterative and bool(are_near.all())

    def _dense_product(
        self, parts: list[tuple[float, Callable[[FloatArray], FloatArray]]]
    ) -> Callable[[FloatArray], FloatArray]:
        def product(free: FloatArray) -> FloatArray:
            full = self._constraints.expand(free)
            return self._constraints.gather(sum(weight * apply(full) for weight, apply in parts))

        return product

    def correction(self, reduced_residual: FloatArray, reduction: float) -> FloatArray:
        """Return the change of all unknowns that removes a residual, by the tangent that was used last."""
        reduction = min(reduction, self._loosest)
        return self._constraints.expand(self._known[0].solver.solve(-reduced_residual, reduction, self._dense))

    def size(self, change: FloatArray) -> float:
        """Return the largest scaled entry."""
        return float(np.abs(change / self.scales).max())

    def solve(
        self,
        weights: FloatArray,
        rhs: FloatArray | float,
        u: FloatArray,
        t: float,
        *,
        tolerance: float,
        reduction: float,
        limit: int,
        relative: float = 0.0,
    ) -> Iterate:
        """Solve from a guess that obeys the constraints. Each linear solve reduces its residual by `reduction`.

        The scaled error may be `tolerance`, or the share `relative` of the distance from the guess if that is more.
        """
        current = self.evaluate(weights, rhs, u, t)
        self.history, self._is_rough = [], False
        if self.linear:
            self.solver(weights, u, t, fresh=True)
            return self.evaluate(weights, rhs, u + self.correction(current.reduced_residual, reduction), t)
        fresh, reason, allowed = not self._modified, f"{limit} Newton iterations were not enough", tolerance
        if self._modified:
            reduction = max(reduction, _LOOSE_REDUCTIONS[0])
        for _ in range(limit):
            self.solver(weights, current.u, t, fresh=fresh)
            change = self.correction(current.reduced_residual, reduction)
            self.history.append(size := self.size(change))
            if relative and current.u is not u:
                allowed = max(tolerance, relative * self.size(current.u - u))
            try:
                trial, contraction, is_full = self._search(weights, rhs, current, change, t, fresh, size <= allowed)
            except NotConverged as failure:
                if fresh:
                    reason = str(failure)
                    break
                fresh = True
                continue
            if is_full and self._has_converged(trial, size, contraction, allowed):
                return trial
            current, fresh = trial, not self._modified or contraction > max(_GOOD_CONTRACTION, 2 * reduction)
            if self._modified:
                reduction = float(np.clip(0.1 * allowed / (size * contraction), *_LOOSE_REDUCTIONS))
        self._known = []
        worst = np.argmax(np.abs(np.nan_to_num(self._scaled(current))))
        raise NotConverged(reason, int(self._constraints.free[worst]))

    def _has_converged(self, trial: Iterate, size: float, contraction: float, tolerance: float) -> bool:
        """The next change is predicted from the last one and the residual's contraction, with a margin of three."""
        remaining = size * min(3 * contraction, 1.0) if self._modified or self.nonsmooth else size
        # A nonsmooth tangent can make the change tiny while the residual is still large.
        return remaining <= tolerance and not (self.nonsmooth and abs(self._scaled(trial)).max(initial=0) > tolerance)

    def _scaled(self, iterate: Iterate) -> FloatArray:
        """Return the residual as a scaled change of the unknowns, by the diagonal of the smooth tangent."""
        return iterate.reduced_residual / (self._free_diagonal * self._free_scales)

    def _norm(self, iterate: Iterate) -> float:
        scaled = self._scaled(iterate)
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
        """Return the next iterate, how much its residual shrank, and whether it took the whole step."""
        share, reason = 1.0, "no step along Newton's direction reduced the residual"
        may_grow = is_tiny or (self.nonsmooth and len(self.history) % _DESCENT_EVERY)
        for _ in range(_LINE_SEARCH_TRIALS if fresh else 1):
            try:
                with np.errstate(all="ignore"):
                    trial = self.evaluate(weights, rhs, self._moved(weights, current.u, share * change), t)
                    contraction = self._norm(trial) / self._norm(current)
            except OutOfRange as error:
                contraction, reason = np.inf, str(error).rstrip(".")
            is_forced = may_grow or (self.nonsmooth and share < _SHORT_STEP)
            if contraction < (np.inf if is_forced else 1 - _SUFFICIENT_DECREASE * share):
                return trial, contraction, share == 1
            if fresh and not (self._is_rough or self.nonsmooth) and any(term.jump for term in self.terms):
                self._is_rough = True
                continue
            share /= 2 if contraction < _BLOW_UP else _CUT_AFTER_BLOW_UP
        raise NotConverged(reason)

    def _moved(self, weights: FloatArray, u: FloatArray, change: FloatArray) -> FloatArray:
        """Apply a change, as the terms' transitions amend it."""
        rises: dict[Transition, FloatArray] = {}
        for weight, term in zip(weights, self.terms, strict=True):
            if weight and (term.nonsmooth or self._is_rough) and term.jump:
                rises[term.jump[0]] = rises.get(term.jump[0], 0.0) + weight * term.jump[1]
        if not rises:
            return u + change
        free, gather = self._constraints.free, self._constraints.gather
        step = change[free]
        for transition, rise in rises.items():
            step = transition.stepped(u[free], step, np.maximum(gather(rise), 0) / self._free_diagonal) - u[free]
        return u + self._constraints.expand(step)

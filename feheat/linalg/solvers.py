"""One interface to the linear solvers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from feheat.arrays import FloatArray, IntArray
from feheat.errors import ConvergenceError
from feheat.linalg.krylov import Operator, Outcome, conjugate_gradients, conjugate_residuals
from feheat.linalg.sparse import diagonal, multiply, with_entries

if TYPE_CHECKING:
    from feheat.linalg.cholesky import CholeskyFactors
    from feheat.linalg.multigrid import Multigrid, Transfer

TOLERANCE = 1e-9
_MAX_ITERATIONS = 1000
_CHOLESKY_FROM = 150_000
"""The entries of a matrix from which CHOLMOD is quicker than SuperLU."""
_WIDE_BORDER, _BORDERED_FROM = 20, 1_000_000
"""An unsymmetric border of the first size spoils symmetric methods. From the second, in entries, LU is too slow."""
_ITERATIONS_PER_FACTORISATION = 25
"""A large factorisation costs about as much as this many iterations with old factors."""


@dataclass
class SolverStats:
    solves: int = 0
    iterations: int = 0
    setups: int = 0
    """Factorisations, or multigrid hierarchies."""


@dataclass
class SolverFactory:
    """What solvers know of a family of matrices beyond their entries."""

    iterative: bool
    prolongation: Callable[[], csr_array | None] = lambda: None
    """Gives the matrix from a coarser space, such as that of the linear cells."""
    modes: FloatArray | None = None
    """For a system of equations, the near-null vectors of that coarser space, as columns."""
    block: int = 1
    """How many unknowns in turn belong to one node."""
    stats: SolverStats = field(default_factory=SolverStats)
    transfers: "list[Transfer] | None" = None
    """The levels of the first hierarchy, which later matrices reuse."""
    elimination_order: IntArray | None = None
    """The order of the first Cholesky factorisation, which later matrices reuse."""
    kept: "list[Solver] | None" = None
    """While this is a list, it holds the latest solver, which serves again if the next matrix is the same."""
    border: int = 0
    """How many of the last unknowns belong to no field."""

    @cached_property
    def without_border(self) -> "SolverFactory":
        def prolongation() -> csr_array | None:
            whole = self.prolongation()
            return None if whole is None else whole[: -self.border, : -self.border]

        return SolverFactory(self.iterative, prolongation, stats=self.stats)

    def solver(self, matrix: csr_array, *, symmetric: bool = True) -> "Solver":
        if self.kept is None:
            return self._new_solver(matrix, symmetric)
        if not (self.kept and self.kept[0].solves_with(matrix)):
            self.kept[:] = [self._new_solver(matrix, symmetric)]
        return self.kept[0]

    def _new_solver(self, matrix: csr_array, symmetric: bool) -> "Solver":
        if not symmetric and _WIDE_BORDER <= self.border < matrix.shape[0]:
            from feheat.linalg.bordered import BorderedSolver

            is_small = not self.iterative and matrix.nnz < _BORDERED_FROM
            return (DirectSolver if is_small else BorderedSolver)(matrix, self, symmetric)
        if self.iterative and matrix.shape[0]:
            return MultigridSolver(matrix, self, symmetric)
        is_large = matrix.nnz > max(_CHOLESKY_FROM, 8 * matrix.shape[0])
        return (CholeskySolver if is_large else DirectSolver)(matrix, self, symmetric)

    @property
    def method(self) -> str:
        return "multigrid" if self.iterative else "direct"


class Solver(ABC):
    """Solves with one real or complex matrix. It raises ConvergenceError rather than return a poor answer."""

    reuses_set_up = True
    """Whether `update` is much cheaper than a new solver."""

    def __init__(self, matrix: csr_array, solver_factory: SolverFactory, symmetric: bool) -> None:
        self.matrix = matrix
        self.solver_factory = solver_factory
        self.symmetric = symmetric
        self._scaled: csr_array | None = None
        """The matrix whose diagonal gave `_scale`."""
        self._set_up()

    def solves_with(self, matrix: csr_array) -> bool:
        """Tell whether this is the solver's own matrix, but for round-off."""
        if matrix.shape != self.matrix.shape:
            return False
        trial = np.random.default_rng(0).standard_normal(matrix.shape[0])
        misfit = np.abs(multiply(matrix, trial) - multiply(self.matrix, trial))
        return bool((misfit <= 1e-14 * np.abs(diagonal(matrix))).all())

    def update(self, matrix: csr_array) -> None:
        """Change to a matrix that is much like the present one."""
        self.matrix = matrix
        self._set_up()

    def solve(self, rhs: Any, tolerance: float = TOLERANCE, extra: Operator | None = None) -> Any:
        """`extra` is a part of the matrix that is known only by its product with a vector."""
        if not rhs.any():
            return np.zeros_like(rhs)
        self.solver_factory.stats.solves += 1
        solution = self._solve(rhs.astype(np.result_type(rhs, self.matrix.dtype), copy=False), tolerance, extra)
        if not np.isfinite(solution).all():
            raise ConvergenceError("A linear solve did not converge: its matrix is singular, or its numbers overflow.")
        return solution

    @abstractmethod
    def precondition(self, residual: Any) -> Any:
        """A cheap approximation of the solution."""

    @abstractmethod
    def _set_up(self) -> None: ...

    @abstractmethod
    def _solve(self, rhs: Any, tolerance: float, extra: Operator | None) -> Any: ...

    def _iterate(self, rhs: Any, tolerance: float, extra: Operator | None, limit: int = _MAX_ITERATIONS) -> Outcome:
        def matrix(vector: Any) -> Any:
            image = multiply(self.matrix, vector)
            return image if extra is None else image + extra(vector)

        if self.symmetric and extra is None and not np.iscomplexobj(rhs) and self.solver_factory.iterative:
            outcome = conjugate_gradients(matrix, self.precondition, rhs, tolerance, limit)
        else:
            if self._scaled is not self.matrix:
                self._scaled, self._scale = self.matrix, 1 / np.sqrt(np.abs(diagonal(self.matrix)))
            outcome = conjugate_residuals(matrix, self.precondition, rhs, tolerance, limit, self._scale)
        self.solver_factory.stats.iterations += outcome.iterations
        return outcome


def converged(outcome: Outcome) -> Any:
    if not outcome.converged:
        raise ConvergenceError(
            f"The iterative solver did not converge in {outcome.iterations} iterations. Look for badly shaped cells "
            'with `feheat inspect`, or set solver = "direct" in [analysis].'
        )
    return outcome.solution


class DirectSolver(Solver):
    reuses_set_up = False

    def _set_up(self) -> None:
        from scipy.sparse.linalg import splu

        self.solver_factory.stats.setups += 1
        if not self.matrix.shape[0]:
            return
        matrix = self.matrix if self.matrix.has_canonical_format else self.matrix.sorted_indices()
        try:
            # The CSR arrays are the transpose in CSC. Pivots stay on the diagonal where they safely can.
            self._factors = splu(
                matrix.T,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0 if self.symmetric else 1e-3,
                relax=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise ConvergenceError("A linear solve did not converge: its matrix is singular.") from None

    def precondition(self, residual: Any) -> Any:
        if np.iscomplexobj(residual) and not np.iscomplexobj(self.matrix):
            return self.precondition(residual.real.copy()) + 1j * self.precondition(residual.imag.copy())
        return self._factors.solve(residual, trans="T")

    def _solve(self, rhs: Any, tolerance: float, extra: Operator | None) -> Any:
        return self.precondition(rhs) if extra is None else converged(self._iterate(rhs, tolerance, extra))


class CholeskySolver(DirectSolver):
    """Cholesky factors solve a positive definite matrix outright, and precondition matrices that are near it.

    Those are a slightly unsymmetric matrix, a complex one A + iB beside A + B, and the next matrix of Newton's method.
    LU factors take over where that fails.
    """

    reuses_set_up = True
    _cholesky: "CholeskyFactors | None" = None
    _needs_lu = False

    def _set_up(self) -> None:
        from feheat.linalg.cholesky import CholeskyFactors, dissection_order

        factory, matrix = self.solver_factory, self.matrix
        self._cholesky, self._is_stale, self._spent = None, False, 0
        if np.iscomplexobj(matrix):
            matrix = with_entries(matrix, matrix.data.real + matrix.data.imag)
        if not self._needs_lu and (diagonal(matrix) > 0).all():
            matrix = matrix if self.symmetric else _symmetrised(matrix)
            if factory.elimination_order is None or len(factory.elimination_order) != matrix.shape[0]:
                factory.elimination_order = dissection_order(matrix)
            with suppress(ArithmeticError):
                self._cholesky = CholeskyFactors(matrix, factory.elimination_order)
                factory.stats.setups += 1
        if self._cholesky is None:
            super()._set_up()

    def update(self, matrix: csr_array) -> None:
        self.matrix, self._is_stale = matrix, True
        if self._cholesky is None:
            self._set_up()

    def precondition(self, residual: Any) -> Any:
        if self._cholesky is None:
            return super().precondition(residual)
        if np.iscomplexobj(residual):
            return self._cholesky.solve(np.column_stack([residual.real, residual.imag])) @ np.array([1, 1j])
        return self._cholesky.solve(residual)

    def _solve(self, rhs: Any, tolerance: float, extra: Operator | None) -> Any:
        if self._is_stale:
            outcome = self._iterate(rhs, tolerance, extra, _ITERATIONS_PER_FACTORISATION - self._spent)
            self._spent += outcome.iterations - 1
            if outcome.converged:
                return outcome.solution
            self._set_up()
        if self._cholesky is not None and not (self.symmetric and np.isrealobj(self.matrix)):
            outcome = self._iterate(rhs, tolerance, extra, 3 * _ITERATIONS_PER_FACTORISATION)
            if outcome.converged:
                return outcome.solution
            self._needs_lu = True
            self._set_up()
        return super()._solve(rhs, tolerance, extra)


def _symmetrised(matrix: csr_array) -> csr_array:
    return csr_array((matrix + matrix.T) / 2)


class MultigridSolver(Solver):
    """A complex matrix A + iB is preconditioned by the hierarchy of A + B, which suits positive A and B."""

    _cycle: "Multigrid | Operator"

    def _set_up(self, *, cautious: bool = False) -> None:
        from feheat.linalg.multigrid import Multigrid

        solver_factory, matrix = self.solver_factory, self.matrix
        if np.iscomplexobj(matrix):
            matrix = with_entries(matrix, matrix.data.real + matrix.data.imag)
        # Aggregates that suit a matrix ruled by its diagonal would not suit the others of its family.
        known = solver_factory.transfers
        self._cycle = Multigrid(
            matrix, known or self._first_transfers(matrix), extend=solver_factory.modes is None, cautious=cautious
        )
        if known is None and _is_far_from_diagonal(matrix):
            solver_factory.transfers = self._cycle.transfers
        solver_factory.stats.setups += 1
        self._is_stale = False
        self._best_rate = np.inf

    def _first_transfers(self, matrix: csr_array) -> "list[Transfer]":
        from feheat.linalg.coarsening import modal_prolongations
        from feheat.linalg.multigrid import COARSEST, Transfer

        prolongation = self.solver_factory.prolongation()
        transfers = [Transfer.of(prolongation)] if prolongation is not None and prolongation.shape[1] else []
        if self.solver_factory.modes is not None:
            coarse = transfers[0].coarsened(matrix) if transfers else matrix
            transfers += map(
                Transfer.of, modal_prolongations(coarse, self.solver_factory.modes, self.solver_factory.block, COARSEST)
            )
        return transfers

    def update(self, matrix: csr_array) -> None:
        self.matrix = matrix
        self._is_stale = True

    def precondition(self, residual: Any) -> Any:
        if np.iscomplexobj(residual):
            return self._cycle(residual.real) + 1j * self._cycle(residual.imag)
        return self._cycle(residual)

    def _solve(self, rhs: Any, tolerance: float, extra: Operator | None) -> Any:
        digits = max(-np.log10(tolerance), 1.0)
        if self._is_stale:
            outcome = self._iterate(rhs, tolerance, extra, int(min(1.5 * self._best_rate * digits + 3, 50)))
            if outcome.converged:
                return outcome.solution
            self._set_up()
        outcome = self._iterate(rhs, tolerance, extra, _MAX_ITERATIONS if self.symmetric else 150)
        if not outcome.converged:
            self._fall_back()
            outcome = self._iterate(rhs, tolerance, extra)
        self._best_rate = min(self._best_rate, outcome.iterations / digits)
        return converged(outcome)

    def _fall_back(self) -> None:
        if self.symmetric or np.iscomplexobj(self.matrix):
            self._set_up(cautious=True)
            return
        from scipy.sparse.linalg import spilu

        # Polynomial smoothers fail where transport rules, and incomplete factors do well there.
        scale = 1 / np.abs(diagonal(self.matrix))
        try:
            factors = spilu(
                (diags_array(scale) @ self.matrix).tocsc(), 1e-3, 6, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0
            )
        except RuntimeError:
            return
        self._cycle = lambda residual: factors.solve(scale * residual)


def _is_far_from_diagonal(matrix: csr_array) -> bool:
    return bool(np.median(np.abs(multiply(matrix, np.ones(matrix.shape[0])) / diagonal(matrix))[::17]) < 0.05)

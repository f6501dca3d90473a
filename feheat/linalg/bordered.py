"""A large matrix with a small border that is far from symmetric, such as the unknowns of a stream beside a solid."""

from typing import Any

import numpy as np

from feheat.linalg.krylov import Operator
from feheat.linalg.solvers import DirectSolver, Solver, SolverFactory, converged
from feheat.linalg.sparse import submatrix

_STALE_ITERATIONS, _DIRECT_ITERATIONS = 40, 150


class BorderedSolver(Solver):
    """Block Gauss-Seidel preconditions the whole, so that Cholesky factors or multigrid see only the large block."""

    _whole: Solver | None = None
    """LU factors of the whole matrix take over where the two blocks are coupled too strongly."""

    def _set_up(self) -> None:
        matrix, factory = self.matrix, self.solver_factory
        self._count = count = matrix.shape[0] - factory.border
        self._inner = factory.without_border.solver(submatrix(matrix, np.arange(count)), symmetric=False)
        self._below, self._is_stale = matrix[count:], False
        self._border = SolverFactory(False).solver(self._below[:, count:], symmetric=False)

    def update(self, matrix: Any) -> None:
        self.matrix, self._is_stale = matrix, True
        if self._whole:
            self._whole.update(matrix)

    def precondition(self, residual: Any) -> Any:
        count = self._count
        solution = np.zeros(len(residual), np.result_type(residual, self.matrix.dtype))
        solution[:count] = self._inner.precondition(residual[:count].astype(solution.dtype))
        solution[count:] = self._border.precondition(residual[count:] - self._below @ solution)
        return solution

    def _solve(self, rhs: Any, tolerance: float, extra: Operator | None) -> Any:
        if self._whole is None:
            if self._is_stale:
                if (outcome := self._iterate(rhs, tolerance, extra, _STALE_ITERATIONS)).converged:
                    return outcome.solution
                self._set_up()
            if self.solver_factory.iterative:
                return converged(self._iterate(rhs, tolerance, extra))
            if (outcome := self._iterate(rhs, tolerance, extra, _DIRECT_ITERATIONS)).converged:
                return outcome.solution
            self._whole = DirectSolver(self.matrix, self.solver_factory, False)
        return self._whole.solve(rhs, tolerance, extra)

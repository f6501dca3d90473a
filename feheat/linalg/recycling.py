"""Solvers that reuse their factors, levels and solutions over a family of similar systems."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from feheat.linalg.krylov import Operator
from feheat.linalg.solvers import MultigridSolver, Solver, SolverFactory
from feheat.linalg.sparse import diagonal, multiply

_KEPT_SOLUTIONS = 16


class _RecyclingSolver(MultigridSolver):
    """It starts from the best combination of earlier solutions, and stops at the accuracy of a start from nothing."""

    def __init__(self, matrix: csr_array, solver_factory: SolverFactory) -> None:
        super().__init__(matrix, solver_factory, True)
        self._basis = np.empty((0, matrix.shape[0]))

    def _set_up(self, *, cautious: bool = False) -> None:
        super()._set_up(cautious=cautious)
        self._diagonal = diagonal(self.matrix)

    def update(self, matrix: csr_array) -> None:
        """The hierarchy judges the error too, so it is kept only while it is close to a multiple of the matrix."""
        super().update(matrix)
        ratios = diagonal(matrix) / self._diagonal
        if not 0 < ratios.max() < 1.5 * ratios.min():
            self._set_up()

    def _solve(self, rhs: Any, tolerance: float, extra: Operator | None) -> Any:
        if extra is not None or np.iscomplexobj(rhs):
            return super()._solve(rhs, tolerance, extra)
        solution = np.zeros(len(rhs))
        if len(self._basis):
            images = np.array([multiply(self.matrix, vector) for vector in self._basis])
            weights = np.linalg.lstsq(images @ self._basis.T, self._basis @ rhs)[0]
            solution, residual = weights @ self._basis, rhs - weights @ images
            whole, left = abs(rhs @ self.precondition(rhs)), abs(residual @ self.precondition(residual))
            if left <= (0.1 * tolerance) ** 2 * whole:
                return solution
            rhs, tolerance = residual, min(tolerance * np.sqrt(whole / left), 0.1)
        solution = solution + super()._solve(rhs, tolerance, None)
        if len(self._basis) == _KEPT_SOLUTIONS:
            self._basis = self._basis[:0]
        new = solution
        for _ in range(2):
            new = new - (self._basis @ new) @ self._basis
        if (length := np.linalg.norm(new)) > 1e-12 * np.linalg.norm(solution):
            self._basis = np.vstack([self._basis, new / length])
        return solution


@dataclass
class RecyclingFactory(SolverFactory):
    """A steady model uses one solver at a time. `kept` passes that solver from one variant to the next."""

    kept: list[Solver] = field(default_factory=list)

    def solver(self, matrix: csr_array, *, symmetric: bool = True) -> Solver:
        if not (symmetric and matrix.shape[0]):
            return super().solver(matrix, symmetric=symmetric)
        for solver in self.kept:
            solver.solver_factory = self
            if all(np.array_equal(getattr(solver.matrix, key), getattr(matrix, key)) for key in ("data", "indices")):
                return solver
            if solver.reuses_set_up:
                solver.update(matrix)
                return solver
        self.kept[:] = [_RecyclingSolver(matrix, self) if self.iterative else super().solver(matrix)]
        return self.kept[0]

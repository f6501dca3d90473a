"""What the variants on one mesh need only once: patches, unit matrices, multigrid levels and earlier solutions."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.fem.basis import Basis, Integral
from feheat.fem.forms import WeakForm
from feheat.fem.space import FunctionSpace
from feheat.linalg.krylov import Operator
from feheat.linalg.solvers import MultigridSolver, Solver, SolverFactory
from feheat.linalg.sparse import diagonal, multiply
from feheat.mesh.mesh import CellBlock
from feheat.model.case import Case
from feheat.physics.domain import Domain
from feheat.physics.problem import Problem
from feheat.physics.solver_choice import is_large
from feheat.studies.fingerprint import digest

_KEPT_SOLUTIONS = 16


class _Unit:
    """A matrix that remembers its last product, since all the neighbours of a variant ask for the same one."""

    def __init__(self, matrix: csr_array) -> None:
        self._matrix = matrix
        self._rows = np.flatnonzero(np.diff(matrix.indptr))
        self._vector: FloatArray = np.empty(0)
        self._product: FloatArray = np.empty(0)

    def add_product(self, weight: float, vector: FloatArray, total: FloatArray) -> None:
        own = vector.take(self._rows)  # the nodes of its cells are its columns too
        if not np.array_equal(own, self._vector):
            self._vector, self._product = own, multiply(self._matrix, vector).take(self._rows)
        total[self._rows] += weight * self._product


class _Sum:
    """Weighted matrices that are only ever multiplied by vectors, and so need not be added up."""

    nnz = 0

    def __init__(self, parts: list[tuple[float, _Unit]]) -> None:
        self._parts = parts

    def __matmul__(self, vector: FloatArray) -> FloatArray:
        total = np.zeros(len(vector))
        for weight, unit in self._parts:
            unit.add_product(weight, vector, total)
        return total


class SharedSpace(FunctionSpace):
    """Gives the same patches for the same cells, so that their geometry and sparsity patterns are worked out once."""

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain.mesh, domain.measure, compiled=is_large(domain.mesh))
        self._known: dict[str, list[Basis]] = {}
        self._units: dict[tuple[Basis, WeakForm], _Unit] = {}
        self._lasting: set[Basis] = set()
        self._only_products = False

    def _once(self, key: str, make: Callable[[], list[Basis]]) -> list[Basis]:
        if key not in self._known:
            self._known[key] = make()
            self._lasting.update(self._known[key])
        return list(self._known[key])

    def cell_bases(self, cells: IntArray | None = None) -> list[Basis]:
        blocks = (block for block, _ in self.mesh.cell_blocks(cells))
        return self._once(digest(cells), lambda: FunctionSpace.bases(self, blocks))

    def bases(self, blocks: Iterable[CellBlock]) -> list[Basis]:
        listed = list(blocks)
        return self._once(digest(listed), lambda: FunctionSpace.bases(self, listed))

    @contextmanager
    def only_products(self) -> Iterator[None]:
        """Problems that are built inside the block give residuals with no assembly, but no tangents."""
        self._only_products = True
        try:
            yield
        finally:
            self._only_products = False

    def matrix(self, integrals: Sequence[Integral]) -> csr_array:
        if not self._only_products:
            return super().matrix(integrals)
        parts, others = [], []
        for integral in integrals:
            basis, form, coefficient = integral
            if np.size(coefficient) > 1 or np.ndim(coefficient) > 2 or basis not in self._lasting:
                others.append(integral)
                continue
            if (basis, form) not in self._units:
                self._units[basis, form] = _Unit(super().matrix([Integral(basis, form, 1.0)]))
            parts.append((np.asarray(coefficient).item(), self._units[basis, form]))
        return cast(csr_array, _Sum([*parts, (1.0, _Unit(super().matrix(others)))] if others else parts))


class _RecyclingSolver(MultigridSolver):
    """Starts from the best combination of earlier solutions, and stops at the accuracy of a start from nothing."""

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
class _Recycling(SolverFactory):
    """For a steady model, which uses one solver at a time. `kept` passes it from variant to variant."""

    kept: list[Solver] = field(default_factory=list)

    def solver(self, matrix: csr_array, *, symmetric: bool = True) -> Solver:
        if not (symmetric and matrix.shape[0]):
            return super().solver(matrix, symmetric=symmetric)
        for solver in self.kept:
            solver.solver_factory = self
            if all(np.array_equal(getattr(solver.matrix, key), getattr(matrix, key)) for key in ("data", "indices")):
                return solver
            if self.iterative:
                solver.update(matrix)
                return solver
        self.kept[:] = [_RecyclingSolver(matrix, self) if self.iterative else super().solver(matrix)]
        return self.kept[0]


class Assembly:
    """Builds the problems of the variants that have one layout."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.space = SharedSpace(domain)
        self._held = ""
        self._solver_factory: SolverFactory | None = None
        self._solvers: list[Solver] = []

    def problem(self, case: Case) -> Problem:
        problem = Problem(case, self.domain, self.space)
        own, held = problem.solver_factory, digest(problem.constraints.free)
        if held != self._held or self._solver_factory is None:
            self._held, self._solver_factory, self._solvers = held, own, []
        earlier = self._solver_factory
        if case.analysis.type == "steady":
            problem.solver_factory = _Recycling(own.iterative, kept=self._solvers)
        problem.solver_factory.prolongation, problem.solver_factory.transfers = earlier.prolongation, earlier.transfers
        self._solver_factory = problem.solver_factory
        return problem

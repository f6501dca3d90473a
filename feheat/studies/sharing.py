"""What the variants on one mesh need only once: patches, unit matrices, multigrid levels and earlier solutions."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from feheat.analyses.saved_start import with_saved_start
from feheat.arrays import FloatArray, IntArray
from feheat.fem.basis import Basis, Integral
from feheat.fem.forms import WeakForm
from feheat.fem.space import FunctionSpace
from feheat.linalg.recycling import RecyclingFactory
from feheat.linalg.solvers import Solver, SolverFactory
from feheat.linalg.sparse import multiply
from feheat.mesh.mesh import CellBlock
from feheat.model.case import Case
from feheat.physics.domain import Domain
from feheat.physics.problem import Problem
from feheat.physics.solver_choice import is_large
from feheat.studies.fingerprint import digest


class _UnitMatrix:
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


class _WeightedSum(LinearOperator):
    """Weighted matrices that are only ever multiplied by vectors, and so need not be added up."""

    def __init__(self, size: int, parts: list[tuple[float, _UnitMatrix]]) -> None:
        super().__init__(float, (size, size))
        self._parts = parts

    def _matvec(self, vector: FloatArray) -> FloatArray:
        total = np.zeros(len(vector))
        for weight, unit in self._parts:
            unit.add_product(weight, vector, total)
        return total


class SharedSpace(FunctionSpace):
    """Gives the same patches for the same cells, so that their geometry and sparsity patterns are worked out once."""

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain.mesh, domain.measure, compiled=is_large(domain.mesh), points=domain.points)
        self._known: dict[str, list[Basis]] = {}
        self._units: dict[tuple[Basis, WeakForm], _UnitMatrix] = {}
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

    def matrix(self, integrals: Sequence[Integral]) -> csr_array | LinearOperator:
        if not self._only_products:
            return super().matrix(integrals)
        parts, others = [], []
        for integral in integrals:
            basis, form, coefficient = integral
            if np.size(coefficient) > 1 or np.ndim(coefficient) > 2 or basis not in self._lasting:
                others.append(integral)
                continue
            if (basis, form) not in self._units:
                self._units[basis, form] = _UnitMatrix(super().matrix([Integral(basis, form, 1.0)]))
            parts.append((np.asarray(coefficient).item(), self._units[basis, form]))
        return _WeightedSum(self.size, [*parts, (1.0, _UnitMatrix(super().matrix(others)))] if others else parts)


class Assembly:
    """Builds the problems of the variants that have one layout."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.space = SharedSpace(domain)
        self._held = ""
        self._solver_factory: SolverFactory | None = None
        self._solvers: list[Solver] = []

    def problem(self, case: Case) -> Problem:
        problem = Problem(with_saved_start(case, self.domain.mesh), self.domain, self.space)
        own, held = problem.solver_factory, digest(problem.constraints.free)
        if held != self._held or self._solver_factory is None:
            self._held, self._solver_factory, self._solvers = held, own, []
        earlier = self._solver_factory
        if case.analysis.type == "steady":
            problem.solver_factory = RecyclingFactory(own.iterative, kept=self._solvers)
        problem.solver_factory.prolongation, problem.solver_factory.transfers = earlier.prolongation, earlier.transfers
        self._solver_factory = problem.solver_factory
        return problem

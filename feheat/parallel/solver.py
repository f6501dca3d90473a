"""Solving with a split matrix: the ranks add their parts into a PETSc matrix, of which each owns some rows."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import IntArray
from feheat.errors import ConvergenceError
from feheat.linalg.constraints import Constraints
from feheat.linalg.krylov import Operator
from feheat.linalg.petsc import PetscSystem, Rows, assembled
from feheat.linalg.solvers import DirectSolver, Solver, SolverFactory
from feheat.linalg.sparse import product
from feheat.parallel.matrix import Shares, SplitMatrix, local_sum
from feheat.parallel.partition import Partition
from feheat.parallel.team import Remote

_ROUND_OFF = 1e-13


class _Numbering:
    """PETSc's numbers for some unknowns: those of each rank in turn."""

    def __init__(self, owners: IntArray, ranks: int) -> None:
        self.order = np.argsort(owners, kind="stable")
        self.numbers = np.empty(len(owners), dtype=np.int32)
        self.numbers[self.order] = np.arange(len(owners))
        self.starts = np.append(0, np.cumsum(np.bincount(owners, minlength=ranks)))

    def of_columns(self, matrix: csr_array) -> csr_array:
        return csr_array((matrix.data, self.numbers[matrix.indices], matrix.indptr), shape=matrix.shape)

    def of_rows(self, matrix: csr_array) -> Rows:
        filled = np.flatnonzero(np.diff(matrix.indptr)[self.order])
        return Rows(filled, matrix[self.order[filled]])


class _Expansion(NamedTuple):
    """From the free unknowns that a rank's nodes depend on, to those nodes."""

    matrix: csr_array
    unknowns: IntArray
    """By PETSc's numbers, sorted."""
    total: int


class SplitSolverFactory(SolverFactory):
    """`iterative` keeps its serial value, so that the analyses choose the steps and tolerances of a serial run."""

    def __init__(self, serial: SolverFactory, partition: Partition, constraints: Constraints) -> None:
        super().__init__(serial.iterative, serial.prolongation)
        self.team = partition.team
        # A node of no cell, outside a coating, goes to rank 0.
        owners = np.zeros(partition.size, dtype=np.int32)
        for rank, nodes in enumerate(partition.nodes):
            owners[nodes] = rank
        self._owners = owners[constraints.free]
        self.numbering = _Numbering(self._owners, self.team.size)
        rows = [self.numbering.of_columns(constraints.rows(nodes)) for nodes in partition.nodes]
        self.expansions = self.team.keep(_expansion, each=rows)

    def solver(self, matrix: csr_array, *, symmetric: bool = True) -> Solver:
        if isinstance(matrix, SplitMatrix):
            return SplitSolver(matrix, self, symmetric)
        return DirectSolver(matrix, self, symmetric)  # no cell has a share in it: it is a lumped capacity

    @property
    def method(self) -> str:
        return "PETSc"

    @cached_property
    def interpolation(self) -> Remote | None:
        """From the linear cells' unknowns to the quadratic ones'."""
        matrix = self.prolongation()
        if matrix is None or not matrix.shape[1]:
            return None
        owners = np.zeros(matrix.shape[1], dtype=np.int32)
        owners[matrix.indices] = np.repeat(self._owners, np.diff(matrix.indptr))
        coarse = _Numbering(owners, self.team.size)
        pieces = [[self.numbering.of_rows(coarse.of_columns(matrix))], *[[]] * (self.team.size - 1)]
        return self.team.keep(assembled, self.numbering.starts, coarse.starts, each=pieces, together=True)


class SplitSolver(Solver):
    solver_factory: SplitSolverFactory

    def _set_up(self) -> None:
        solver_factory = self.solver_factory
        if self.matrix.shape[0]:
            self._system = solver_factory.team.keep(PetscSystem, solver_factory.interpolation, self.symmetric)
            self.update(self.matrix)

    def update(self, matrix: SplitMatrix) -> None:
        self.matrix = matrix
        if not matrix.shape[0]:
            return
        solver_factory, team, numbering = self.solver_factory, self.solver_factory.team, self.solver_factory.numbering
        rests: list[list[Rows]] = [[] for _ in range(team.size)]
        if matrix.rest is not None:
            rests[0].append(numbering.of_rows(numbering.of_columns(matrix.rest)))
        pieces = team.keep(_pieces, matrix.parts, solver_factory.expansions, each=rests)
        team.call(PetscSystem.change, self._system, pieces, numbering.starts, together=True)

    def precondition(self, residual: Any) -> Any:
        return self.solve(residual, 0.1)

    def _solve(self, rhs: Any, tolerance: float, extra: Operator | None) -> Any:
        assert extra is None
        solver_factory, numbering = self.solver_factory, self.solver_factory.numbering
        # Where a serial run would factorise, the answer is to be as good.
        wanted = tolerance if solver_factory.iterative else min(tolerance, _ROUND_OFF)
        shares = np.split(rhs[numbering.order], numbering.starts[1:-1])
        outcomes, setups = zip(
            *solver_factory.team.call(_solved, self._system, wanted, tolerance, each=shares, together=True), strict=True
        )
        solver_factory.stats.iterations += outcomes[0].iterations
        solver_factory.stats.setups += setups[0]
        if not outcomes[0].converged:
            raise ConvergenceError(
                f"PETSc did not converge in {outcomes[0].iterations} iterations. "
                "Look for badly shaped cells with `feheat inspect`, or run without mpirun."
            )
        return np.concatenate([outcome.solution for outcome in outcomes])[numbering.numbers]


def _expansion(rows: csr_array) -> _Expansion:
    unknowns, columns = np.unique(rows.indices, return_inverse=True)
    arrays = rows.data, columns.astype(np.int32), rows.indptr.astype(np.int32)
    return _Expansion(csr_array(arrays, shape=(rows.shape[0], len(unknowns))), unknowns, rows.shape[1])


def _pieces(rest: list[Rows], shares: Shares, expansion: _Expansion) -> list[Rows]:
    if (matrix := local_sum(shares)) is None:
        return rest
    matrix = product(matrix, expansion.matrix)
    matrix = product(expansion.matrix.T.tocsr(), matrix)
    arrays = matrix.data, expansion.unknowns[matrix.indices], matrix.indptr
    return [*rest, Rows(expansion.unknowns, csr_array(arrays, shape=(matrix.shape[0], expansion.total)))]


def _solved(rhs: Any, system: PetscSystem, wanted: float, needed: float) -> tuple[Any, int]:
    before = system.setups
    return system.solve(rhs, wanted, needed), system.setups - before

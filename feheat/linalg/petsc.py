"""PETSc's matrices, Krylov methods and multigrid. Every rank calls each function here at the same time."""

from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from petsc4py import PETSc
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.linalg.krylov import Outcome

_MAX_ITERATIONS = 1000
_AGGREGATION = {"pc_type": "gamg", "pc_gamg_threshold": 0.02, "pc_gamg_aggressive_coarsening": 0}
_TWO_ORDERS = {
    "pc_mg_galerkin": "both",
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_pc_type": "jacobi",
    "mg_coarse_ksp_type": "preonly",
    **{f"mg_coarse_{name}": value for name, value in _AGGREGATION.items()},
}
_SCHWARZ = {
    "pc_type": "asm",
    "pc_asm_overlap": 2,
    "sub_pc_type": "ilu",
    "sub_pc_factor_levels": 2,
    "sub_pc_factor_mat_ordering_type": "rcm",
    "ksp_gmres_restart": 100,
}


class Rows(NamedTuple):
    """Some rows of a matrix, or a contribution to them."""

    numbers: IntArray
    """Sorted."""
    entries: csr_array

    def between(self, first: int, end: int) -> "Rows":
        """Numbered from `first`. The entries are not copied."""
        low, high = np.searchsorted(self.numbers, (first, end))
        starts = self.entries.indptr[low : high + 1]
        own = slice(starts[0], starts[-1])
        arrays = self.entries.data[own], self.entries.indices[own], starts - starts[0]
        return Rows(self.numbers[low:high] - first, csr_array(arrays, shape=(high - low, self.entries.shape[1])))

    def among(self, count: int) -> csr_array:
        """With empty rows for the other numbers."""
        lengths = np.zeros(count + 1, dtype=self.entries.indptr.dtype)
        lengths[self.numbers + 1] = np.diff(self.entries.indptr)
        arrays = self.entries.data, self.entries.indices, np.cumsum(lengths, dtype=lengths.dtype)
        return csr_array(arrays, shape=(count, self.entries.shape[1]))


def assembled(pieces: list[Rows], row_starts: IntArray, column_starts: IntArray) -> Any:
    """The sum of all ranks' pieces. Each rank owns the rows from its start. The list is emptied, to free memory."""
    world = pkl5.Intracomm(MPI.COMM_WORLD)
    rank, count = world.rank, int(np.diff(row_starts)[world.rank])
    outgoing = [[piece.between(*row_starts[other : other + 2]) for piece in pieces] for other in range(world.size)]
    own, outgoing[rank] = outgoing[rank], []
    own += [piece for sent in world.alltoall(outgoing) for piece in sent]
    own.sort(key=lambda piece: -piece.entries.nnz)
    pieces.clear()
    del outgoing
    matrix = csr_array((count, column_starts[-1]))
    while own:  # the largest comes last, so it is copied once
        matrix = matrix + own.pop().among(count)
    matrix.sort_indices()
    sizes = (count, row_starts[-1]), (np.diff(column_starts)[rank], column_starts[-1])
    starts, columns = (array.astype(PETSc.IntType, copy=False) for array in (matrix.indptr, matrix.indices))
    return PETSc.Mat().createAIJ(sizes, csr=(starts, columns, matrix.data), comm=PETSc.COMM_WORLD)


class PetscSystem:
    """A matrix that may change, and its solver. `interpolation` leads from a coarser space, if there is one.

    The preconditioner of an earlier matrix is kept while it works. Where multigrid fails, as on an indefinite matrix,
    GMRES with overlapping incomplete factors takes over.
    """

    def __init__(self, interpolation: Any, symmetric: bool) -> None:
        self._interpolation = interpolation
        self._symmetric = symmetric
        self._matrix: Any = None
        self._krylov: Any = None
        self._best_rate = np.inf
        self._is_stale = False
        self.setups = 0

    def change(self, pieces: list[Rows], starts: IntArray) -> None:
        if self._matrix is not None:
            self._matrix.destroy()
        self._matrix = assembled(pieces, starts, starts)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, self._symmetric)
        if self._krylov is not None:
            self._krylov.getPC().setReusePreconditioner(True)
            self._krylov.setOperators(self._matrix)
            self._is_stale = True

    def solve(self, rhs: FloatArray, wanted: float, needed: float) -> Outcome:
        """This rank's rows. The residual should fall by the factor `wanted`, and must fall by `needed`."""
        digits, spent = max(-np.log10(wanted), 1.0), 0
        if self._is_stale:
            outcome = self._iterate(rhs, wanted, wanted, int(min(1.5 * self._best_rate * digits + 3, 50)))
            if outcome.converged:
                return outcome
            spent = outcome.iterations
        if self._is_stale or self._krylov is None:
            self._set_up(multigrid=True)
        outcome = self._iterate(rhs, wanted, needed, _MAX_ITERATIONS)
        if not outcome.converged:
            spent += outcome.iterations
            self._set_up(multigrid=False)
            outcome = self._iterate(rhs, wanted, needed, _MAX_ITERATIONS)
        self._best_rate = min(self._best_rate, outcome.iterations / digits)
        return outcome._replace(iterations=spent + outcome.iterations)

    def destroy(self) -> None:
        for own in (self._krylov, self._matrix):
            if own is not None:
                own.destroy()

    def _set_up(self, *, multigrid: bool) -> None:
        if self._krylov is not None:
            self._krylov.destroy()
        krylov: Any = PETSc.KSP().create(PETSc.COMM_WORLD)
        self._krylov = krylov
        krylov.setOperators(self._matrix)
        # Both norms are those of the preconditioned residual, which follows the error whatever the materials' contrast.
        if multigrid and self._symmetric:
            krylov.setType("cg")
            krylov.setNormType(PETSc.KSP.NormType.NATURAL)
        else:
            krylov.setType("gmres")
        prefix, defaults = ("linear_", _AGGREGATION) if multigrid else ("fallback_", _SCHWARZ)
        if multigrid and self._interpolation is not None:
            prefix, defaults = "quadratic_", _TWO_ORDERS
            cycle = krylov.getPC()
            krylov.setOptionsPrefix(prefix)
            cycle.setType("mg")
            cycle.setMGLevels(2)
            cycle.setMGInterpolation(1, self._interpolation)
        krylov.setOptionsPrefix(prefix)
        options: Any = PETSc.Options(prefix)
        for name, value in defaults.items():
            if not options.hasName(name):
                options[name] = value
        krylov.setFromOptions()
        self._is_stale, self._best_rate = False, np.inf
        self.setups += 1

    def _iterate(self, rhs: FloatArray, wanted: float, needed: float, limit: int) -> Outcome:
        krylov = self._krylov
        solution, load = self._matrix.createVecs()
        load.array[:] = rhs
        krylov.setTolerances(rtol=wanted, atol=0.0, max_it=limit)
        krylov.setConvergenceHistory(limit + 2, reset=True)
        krylov.solve(load, solution)
        norms = krylov.getConvergenceHistory()
        converged = krylov.getConvergedReason() > 0 or (len(norms) > 1 and norms[-1] <= needed * norms[0])
        outcome = Outcome(solution.array.copy(), krylov.getIterationNumber(), bool(converged))
        solution.destroy()
        load.destroy()
        return outcome

"""Unknowns that are not free: fixed ones, and ones that follow others."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.linalg.sparse import DistributedMatrix, product, submatrix


class Constraints:
    """A full vector is Z @ (free unknowns) plus what its fixed entries give.

    The row of a dependent unknown in `ties` holds the weights of those that it follows. They may follow others in turn.
    """

    def __init__(self, size: int, fixed: IntArray, ties: csr_array | None = None) -> None:
        self.size = size
        self.fixed = fixed
        ties = csr_array((size, size)) if ties is None else ties
        is_dependent = np.diff(ties.indptr) > 0
        self.dependent = np.flatnonzero(is_dependent)
        is_free = ~is_dependent
        is_free[fixed] = False
        self.free = np.flatnonzero(is_free)
        self._all_free = len(self.free) == size
        if len(self.dependent):
            self._chains = _chains(ties[self.dependent][:, self.dependent])
            self._weights = self._chains @ ties[self.dependent].multiply(~is_dependent).tocsr()
            self._weights.eliminate_zeros()
            identity = eye_array(size, format="csr")
            self.expansion = (identity + identity[:, self.dependent] @ self._weights)[:, self.free].tocsr()
            self._gathering = self.expansion.T.tocsr()

    def expand(self, free: Any) -> Any:
        """Z @ free: zero at the fixed unknowns. It takes a vector, or vectors as columns."""
        if self._all_free:
            return free
        if len(self.dependent):
            return self.expansion @ free
        full = np.zeros((self.size, *free.shape[1:]), dtype=free.dtype)
        full[self.free] = free
        return full

    def gather(self, full: Any) -> Any:
        """Z.T @ full: the equations of the free unknowns."""
        if len(self.dependent):
            return self._gathering @ full
        return full if self._all_free else full[self.free]

    def reduce(self, matrix: csr_array) -> csr_array:
        """Z.T @ matrix @ Z."""
        if isinstance(matrix, DistributedMatrix):
            return matrix.reduced(self)
        if len(self.dependent):
            return product(self._gathering, product(matrix, self.expansion))
        return matrix if self._all_free else submatrix(matrix, self.free)

    def rows(self, unknowns: IntArray) -> csr_array:
        """These rows of Z."""
        if len(self.dependent):
            return self.expansion[unknowns]
        return eye_array(self.size, format="csr")[unknowns][:, self.free]

    def from_independent(self) -> tuple[IntArray, csr_array]:
        """The unknowns that follow no others, and the matrix that takes them to all unknowns."""
        identity = eye_array(self.size, format="csr")
        independent = np.setdiff1d(np.arange(self.size), self.dependent)
        full = identity + identity[:, self.dependent] @ self._weights if len(self.dependent) else identity
        return independent, csr_array(full[:, independent])

    def follow(self, full: FloatArray, offsets: FloatArray | None = None) -> FloatArray:
        """Set the dependent entries from the others, in place. Each also gets its entry of `offsets` added."""
        if len(self.dependent):
            full[self.dependent] = self._weights @ full
            if offsets is not None:
                full[self.dependent] += self._chains @ offsets[self.dependent]
        return full

    def tied_pairs(self) -> IntArray:
        """Shape (2, pairs): a dependent unknown, and one that it follows."""
        if not len(self.dependent):
            return np.empty((2, 0), dtype=int)
        rows, leaders = self._weights.nonzero()
        return np.array([self.dependent[rows], leaders])

    def passed_on(self, residual: Any) -> Any:
        """The residual with each dependent unknown's share handed to those that it follows."""
        if not len(self.dependent):
            return residual
        passed = residual + self._weights.T @ residual[self.dependent]
        passed[self.dependent] = 0
        return passed


def _chains(among_dependent: csr_array) -> csr_array:
    """I + W + W² + ..., which resolves ties to unknowns that are tied themselves."""
    total, power = eye_array(among_dependent.shape[0], format="csr"), among_dependent
    for _ in range(12):
        power.data[np.abs(power.data) < 1e-15] = 0
        power.eliminate_zeros()
        if not power.nnz:
            return total
        total, power = total + power @ total, power @ power
    raise InputError("Tied faces depend on each other in a circle. Give one of the contacts a small resistance.")

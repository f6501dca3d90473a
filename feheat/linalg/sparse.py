"""Operations on CSR matrices. Large ones go to the compiled kernels, once something else has loaded those."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray

_LARGE = 100_000


class DistributedMatrix(ABC):
    """A matrix that other processes hold in parts. It stands in for a CSR matrix wherever the entries are not read."""

    @abstractmethod
    def __matmul__(self, vector: FloatArray) -> FloatArray: ...

    @abstractmethod
    def diagonal(self) -> FloatArray: ...

    @abstractmethod
    def skeleton(self) -> csr_array:
        """A matrix with few entries that connects the same rows."""

    @abstractmethod
    def combined(self, parts: Sequence[tuple[Any, Any]]) -> "DistributedMatrix":
        """The weighted sum of matrices of this kind and of CSR matrices. This one is among them."""

    @abstractmethod
    def reduced(self, constraints: Any) -> "DistributedMatrix":
        """What `Constraints.reduce` gives."""


def _kernels(matrix: csr_array) -> ModuleType | None:
    suits = isinstance(matrix, csr_array) and matrix.nnz > _LARGE and matrix.dtype == np.float64
    # Unlike sys.modules, import_module waits if another thread is still importing them.
    return import_module("feheat.linalg.kernels") if suits and "feheat.linalg.kernels" in sys.modules else None


def multiply(matrix: csr_array, vector: Any) -> Any:
    kernels = _kernels(matrix)
    if kernels is None or vector.ndim > 1:
        return matrix @ vector
    if np.iscomplexobj(vector):
        return multiply(matrix, vector.real) + 1j * multiply(matrix, vector.imag)
    out = np.empty(matrix.shape[0])
    kernels.multiply(*kernels.arrays(matrix), np.ascontiguousarray(vector, dtype=float), out)
    return out


def product(left: csr_array, right: csr_array) -> csr_array:
    kernels = _kernels(left) or _kernels(right)
    return kernels.product(left, right) if kernels and left.dtype == right.dtype else left @ right


def submatrix(matrix: csr_array, kept: IntArray) -> csr_array:
    """The rows and columns with these sorted numbers."""
    kernels = _kernels(matrix)
    return kernels.submatrix(matrix, kept) if kernels else matrix[kept][:, kept]


def diagonal(matrix: csr_array) -> FloatArray:
    kernels = _kernels(matrix)
    return kernels.diagonal(*kernels.arrays(matrix)) if kernels else matrix.diagonal()


def connected_labels(matrix: csr_array) -> IntArray:
    """A label below the number of rows for each row, the same for rows that nonzero entries connect."""
    if isinstance(matrix, DistributedMatrix):
        matrix = matrix.skeleton()
    if kernels := _kernels(matrix):
        return kernels.connected_labels(*kernels.arrays(matrix)).astype(np.intp)
    from scipy.sparse.csgraph import connected_components

    return connected_components(matrix != 0, directed=False)[1]


def with_entries(matrix: csr_array, entries: Any) -> csr_array:
    """A matrix that shares this one's pattern."""
    return csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def combine(parts: Sequence[tuple[Any, csr_array]]) -> csr_array:
    """The weighted sum of one or more matrices. The caller does not modify it: it may be one of them."""
    for _, matrix in parts:
        if isinstance(matrix, DistributedMatrix):
            return matrix.combined(parts)
    (weight, largest), *others = sorted(parts, key=lambda part: -part[1].nnz)
    if not others and weight == 1:
        return largest
    entries = (weight * largest.data).astype(
        np.result_type(*(w for w, _ in parts), *(m.dtype for _, m in parts)), copy=False
    )
    total = with_entries(largest, entries)
    kernels, beyond = _kernels(total), []
    for weight, matrix in others:
        if matrix.nnz == total.nnz and np.may_share_memory(matrix.indices, total.indices):
            total.data += weight * matrix.data
        elif kernels:
            left_over = np.zeros(matrix.nnz)
            kernels.add_within(kernels.arrays(total), float(weight), kernels.arrays(matrix), left_over)
            if left_over.any():
                beyond.append(with_entries(matrix, left_over))
        else:
            beyond.append(weight * matrix)
    if not beyond:
        return total
    if not kernels:
        return total + sum(beyond[1:], beyond[0])
    # Sums drop the zeros that stand where `total` has entries.
    return kernels.disjoint_sum(total, sum(beyond, csr_array(total.shape)))

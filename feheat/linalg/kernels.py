"""Compiled, threaded loops over sparse matrices. A matrix is passed as its three CSR arrays.

Indices are unsigned, which spares every access numba's test for a negative index.
"""

from typing import Any

import numpy as np
from numba import get_num_threads, prange
from scipy.sparse import csr_array

from feheat.linalg.compiling import in_order, serial, threaded

Array = Any
Arrays = tuple[Array, Array, Array]


def unsigned(indices: Array) -> Array:
    return np.ascontiguousarray(indices, dtype=np.int32).view(np.uint32)


def arrays(matrix: csr_array) -> Arrays:
    return unsigned(matrix.indptr), unsigned(matrix.indices), matrix.data


def matrix_of(starts: Array, columns: Array, entries: Array, width: int) -> csr_array:
    return csr_array((entries, columns.view(np.int32), starts.view(np.int32)), shape=(len(starts) - 1, width))


def row_starts(counts: Array) -> Array:
    if counts.sum(dtype=np.int64) >= 2**31:
        raise MemoryError("the matrix has more than 2**31 entries")
    starts = np.zeros(len(counts) + 1, dtype=np.uint32)
    np.cumsum(counts, out=starts[1:])
    return starts


def row_ranges(starts: Array) -> Array:
    """For each thread, a range of rows with an equal share of the entries."""
    shares = np.linspace(0, starts[-1], get_num_threads() + 1)[:-1].astype(starts.dtype)
    return np.append(np.searchsorted(starts, shares), len(starts) - 1)


@in_order
def multiply(starts: Array, columns: Array, entries: Array, x: Array, out: Array) -> None:
    for row in prange(len(out)):
        total = out.dtype.type(0)
        for k in range(starts[row], starts[row + 1]):
            total += entries[k] * x[columns[k]]
        out[row] = total


@serial
def dot(a: Array, b: Array) -> float:
    """BLAS would wake its own threads, which then fight the kernels' for the cores."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@serial
def update(a: float, x: Array, b: float, y: Array) -> None:
    """y = a x + b y."""
    for i in range(len(y)):
        y[i] = a * x[i] + b * y[i]


@threaded
def _product(
    left: Arrays, right: Arrays, width: int, ranges: Array, starts: Array, columns: Array, entries: Array
) -> None:
    """With no room for entries, it counts those of each row into `starts`."""
    left_starts, left_columns, left_entries = left
    right_starts, right_columns, right_entries = right
    counting = len(entries) == 0
    for part in prange(len(ranges) - 1):
        seen = np.full(width, -1, dtype=np.int32)
        sums = np.zeros(width)
        for row in range(ranges[part], ranges[part + 1]):
            end = 0 if counting else np.int64(starts[row])
            for k in range(left_starts[row], left_starts[row + 1]):
                middle, factor = left_columns[k], left_entries[k]
                for j in range(right_starts[middle], right_starts[middle + 1]):
                    column = right_columns[j]
                    if counting:
                        end += seen[column] != row
                    else:
                        sums[column] += factor * right_entries[j]
                        if seen[column] != row:
                            columns[end] = column
                            end += 1
                    seen[column] = row
            if counting:
                starts[row] = end
            else:
                for k in range(starts[row], starts[row + 1]):
                    entries[k] = sums[columns[k]]
                    sums[columns[k]] = 0.0


def product(left: csr_array, right: csr_array) -> csr_array:
    """The columns of its rows are not sorted."""
    operands = arrays(left), arrays(right), right.shape[1], row_ranges(left.indptr)
    counts = np.zeros(left.shape[0], dtype=np.uint32)
    _product(*operands, counts, counts[:0], np.empty(0))
    starts = row_starts(counts)
    columns, entries = np.empty(starts[-1], dtype=np.uint32), np.empty(starts[-1])
    if len(entries):
        _product(*operands, starts, columns, entries)
    return matrix_of(starts, columns, entries, right.shape[1])


@serial
def _submatrix(matrix: Arrays, kept: Array, number: Array, out: Arrays) -> int:
    starts, columns, entries = matrix
    end = 0
    for row in range(len(kept)):
        for k in range(starts[kept[row]], starts[kept[row] + 1]):
            column = number[columns[k]]
            out[1][end], out[2][end] = column, entries[k]
            end += column >= 0
        out[0][row + 1] = end
    return end


def submatrix(matrix: csr_array, kept: Array) -> csr_array:
    number = np.full(matrix.shape[0], -1, dtype=np.int32)
    number[kept] = np.arange(len(kept))
    out = np.zeros(len(kept) + 1, dtype=np.uint32), np.empty(matrix.nnz + 1, dtype=np.uint32), np.empty(matrix.nnz + 1)
    end = _submatrix(arrays(matrix), kept, number, out)
    return matrix_of(out[0], out[1][:end], out[2][:end], len(kept))


@serial
def add_within(target: Arrays, weight: float, other: Arrays, left_over: Array) -> None:
    """Add weight * other to the entries that the target has, and put the rest in `left_over`."""
    starts, columns, entries = target
    position = np.full(len(starts), -1, dtype=np.int64)
    for row in range(len(starts) - 1):
        if other[0][row] == other[0][row + 1]:
            continue
        for k in range(starts[row], starts[row + 1]):
            position[columns[k]] = k
        for k in range(other[0][row], other[0][row + 1]):
            at = position[other[1][k]]
            if at >= starts[row]:
                entries[at] += weight * other[2][k]
            else:
                left_over[k] = weight * other[2][k]


@serial
def _interleave(first: Arrays, second: Arrays, columns: Array, entries: Array) -> None:
    end = np.uint64(0)
    for row in range(len(first[0]) - 1):
        for starts, own_columns, own_entries in (first, second):
            for k in range(starts[row], starts[row + 1]):
                columns[end], entries[end] = own_columns[k], own_entries[k]
                end += np.uint64(1)


def disjoint_sum(first: csr_array, second: csr_array) -> csr_array:
    """Of matrices that have no entry in the same place. The columns of its rows are not sorted."""
    starts = row_starts(np.diff(first.indptr) + np.diff(second.indptr))
    columns, entries = np.empty(starts[-1], dtype=np.uint32), np.empty(starts[-1])
    _interleave(arrays(first), arrays(second), columns, entries)
    return matrix_of(starts, columns, entries, first.shape[1])


@threaded
def diagonal(starts: Array, columns: Array, entries: Array) -> Array:
    out = np.empty(len(starts) - 1)
    for row in prange(len(out)):
        out[row] = 0.0
        for k in range(starts[row], starts[row + 1]):
            if columns[k] == row:
                out[row] = entries[k]
                break
    return out


@serial
def connected_labels(starts: Array, columns: Array, entries: Array) -> Array:
    """For each row, the lowest row that nonzero entries connect it with."""
    root = np.arange(len(starts) - 1, dtype=np.uint32)
    for row in range(len(root)):
        own = root[row]
        while root[own] != own:
            own = root[own]
        for k in range(starts[row], starts[row + 1]):
            other = root[columns[k]]
            if other != own and entries[k] != 0:
                while root[other] != other:
                    other = root[other]
                root[max(own, other)] = root[columns[k]] = min(own, other)
                own = min(own, other)
    for row in range(len(root)):
        root[row] = root[root[row]]
    return root

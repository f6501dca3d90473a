"""A matrix in single precision, stored for quick products: the SELL-C-σ format (Kreutzer and others, 2014).

Eight rows of like length are multiplied side by side. A product with short CSR rows takes twice as long, because the
processor mispredicts where each row ends.
"""

import numpy as np
from numba import prange
from scipy.sparse import csr_array

from feheat.arrays import FloatArray
from feheat.linalg.compiling import in_order, threaded
from feheat.linalg.kernels import Array, Arrays, arrays, row_starts

_LANES = 8
_WINDOW = 512
"""Rows are sorted by length only among this many neighbours, which keeps their columns close."""


@threaded
def _pack(
    matrix: Arrays,
    row_factors: Array,
    column_factors: Array,
    rows: Array,
    starts: Array,
    columns: Array,
    entries: Array,
) -> None:
    row_start, row_columns, row_entries = matrix
    for group in prange(len(rows)):
        for lane in range(_LANES):
            row = rows[group, lane]
            at = np.uint64(starts[group])
            for k in range(row_start[row], row_start[row + 1]):
                columns[at, lane] = row_columns[k]
                entries[at, lane] = row_entries[k] * row_factors[row] * column_factors[row_columns[k]]
                at += np.uint64(1)
            for k in range(at, np.uint64(starts[group + 1])):
                columns[k, lane], entries[k, lane] = 0, 0


@in_order
def _combine(
    rows: Array, starts: Array, columns: Array, entries: Array, x: Array, u: Array, v: Array, weights: Array, out: Array
) -> None:
    for group in prange(len(rows)):
        a = b = c = d = e = f = g = h = np.float32(0)
        for k in range(starts[group], starts[group + 1]):
            a += entries[k, 0] * x[columns[k, 0]]
            b += entries[k, 1] * x[columns[k, 1]]
            c += entries[k, 2] * x[columns[k, 2]]
            d += entries[k, 3] * x[columns[k, 3]]
            e += entries[k, 4] * x[columns[k, 4]]
            f += entries[k, 5] * x[columns[k, 5]]
            g += entries[k, 6] * x[columns[k, 6]]
            h += entries[k, 7] * x[columns[k, 7]]
        totals = a, b, c, d, e, f, g, h
        for lane in range(_LANES):
            row = rows[group, lane]
            out[row] = weights[0] * totals[lane] + weights[1] * u[row] + weights[2] * v[row]


class Sliced:
    """The matrix with its rows and its columns multiplied by these factors."""

    def __init__(self, matrix: csr_array, row_factors: FloatArray, column_factors: FloatArray) -> None:
        lengths = np.diff(matrix.indptr)
        keys = np.pad(np.minimum(lengths, 255).astype(np.uint8), (0, -len(lengths) % _WINDOW), constant_values=255)
        order = np.argsort(keys.reshape(-1, _WINDOW), axis=1, kind="stable") + np.arange(0, len(keys), _WINDOW)[:, None]
        # The last group is filled up with copies of its last row.
        order = np.pad(order.ravel()[: len(lengths)], (0, -len(lengths) % _LANES), mode="edge")
        rows = order.astype(np.uint32).reshape(-1, _LANES)
        starts = row_starts(np.maximum.reduceat(lengths[order], np.arange(0, len(order), _LANES)))
        shape = starts[-1], _LANES
        self._arrays = rows, starts, np.empty(shape, dtype=np.uint32), np.empty(shape, dtype=np.float32)
        _pack(arrays(matrix), row_factors, column_factors, *self._arrays)

    def combine(self, weights: Array, x: Array, u: Array, v: Array, out: Array) -> None:
        """out = weights . (A x, u, v). It shares no memory with the others."""
        _combine(*self._arrays, x, u, v, weights, out)

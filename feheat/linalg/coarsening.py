"""The next coarser level of a multigrid hierarchy, by smoothed aggregation (Vaněk, Mandel and Brezina, 1996)."""

from typing import Any

import numpy as np
from numba import prange
from scipy.sparse import csr_array

from feheat.arrays import FloatArray
from feheat.linalg.compiling import threaded
from feheat.linalg.kernels import Array, arrays, matrix_of, product, row_starts

_STRONG = 0.25


@threaded
def _filter(
    matrix: tuple[Array, Array, Array], scale: Array, threshold: float, starts: Array, columns: Array, entries: Array
) -> None:
    """Keep the diagonal, first, and the strong negative entries; add the rest to the diagonal. Rows are scaled by it.

    With no room for entries, it counts those of each row into `starts`.
    """
    row_start, row_columns, row_entries = matrix
    counting = len(entries) == 0
    for row in prange(len(scale)):
        strongest = 0.0
        for k in range(row_start[row], row_start[row + 1]):
            strongest = min(strongest, row_entries[k] * scale[row_columns[k]])
        first = 0 if counting else np.int64(starts[row])
        end, total, kept = first + 1, 0.0, 0.0
        for k in range(row_start[row], row_start[row + 1]):
            total += row_entries[k]
            if row_entries[k] * scale[row_columns[k]] < min(threshold * strongest, -1e-3 / scale[row]):
                if not counting:
                    columns[end], entries[end] = row_columns[k], row_entries[k]
                kept += row_entries[k]
                end += 1
        if counting:
            starts[row] = end
        else:
            pivot = max(total, 0.0) - kept
            columns[first], entries[first] = row, 1.0
            for k in range(first + 1, end):
                entries[k] /= pivot


def scalar_prolongation(matrix: csr_array, diagonal: FloatArray) -> csr_array:
    """For one unknown at each node. Aggregates follow the strong couplings, and so any anisotropy."""
    from pyamg.amg_core import standard_aggregation

    size = matrix.shape[0]
    operands = arrays(matrix), 1 / np.sqrt(diagonal), _STRONG
    counts = np.zeros(size, dtype=np.uint32)
    _filter(*operands, counts, counts[:0], np.empty(0))
    starts = row_starts(counts)
    columns, entries = np.empty(starts[-1], dtype=np.uint32), np.empty(starts[-1])
    _filter(*operands, starts, columns, entries)

    aggregate, roots = np.empty(size, dtype=np.int32), np.empty(size, dtype=np.int32)
    count = standard_aggregation(size, starts.view(np.int32), columns.view(np.int32), aggregate, roots)
    tentative = matrix_of(row_starts(aggregate >= 0), aggregate[aggregate >= 0], np.ones(np.sum(aggregate >= 0)), count)
    # The filtered rows are diagonally dominant, so their spectrum ends below 2.
    damping = 0.75
    entries *= -damping
    entries[starts[:-1]] += 1
    return product(matrix_of(starts, columns, entries, size), tentative)


def modal_prolongations(matrix: csr_array, modes: FloatArray, block: int, coarsest: int) -> list[csr_array]:
    """All levels for a system with `block` unknowns at each node, and these near-null vectors as columns."""
    import pyamg

    matrix = matrix.sorted_indices()
    blocked: Any = matrix.tobsr((block, block)) if block > 1 else matrix
    hierarchy = pyamg.smoothed_aggregation_solver(
        blocked,
        B=modes,
        max_coarse=coarsest // modes.shape[1],
        improve_candidates=None,
        smooth=("jacobi", {"weighting": "local"}),
        presmoother=None,
        postsmoother=None,
    )
    return [csr_array(level.P) for level in hierarchy.levels[:-1]]

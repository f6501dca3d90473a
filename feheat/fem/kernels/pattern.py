"""The CSR pattern of some blocks of cells, and filling it row by row. Threads own rows, so none waits for another."""

from collections.abc import Sequence

import numpy as np
from numba import prange
from scipy.sparse import csr_array

from feheat.arrays import FloatArray
from feheat.linalg.compiling import serial, threaded
from feheat.linalg.kernels import Array, matrix_of, row_ranges, row_starts, unsigned
from feheat.mesh.mesh import CellBlock


@serial
def _count_seats(nodes: Array, counts: Array) -> None:
    for node in nodes:
        counts[node] += 1


@serial
def _list_seats(nodes: Array, first_cell: int, next_free: Array, cells: Array, places: Array) -> None:
    for cell in range(len(nodes)):
        for place in range(nodes.shape[1]):
            seat = next_free[nodes[cell, place]]
            cells[seat], places[seat] = first_cell + cell, place
            next_free[nodes[cell, place]] = seat + 1


@threaded
def _neighbours(
    seat_starts: Array,
    cells: Array,
    cell_starts: Array,
    nodes: Array,
    ranges: Array,
    room: Array,
    out: Array,
    counts: Array,
) -> None:
    """Each thread lists its rows' sorted columns in its own part of `out`, which begins at its entry of `room`."""
    for part in prange(len(ranges) - 1):
        seen = np.full(len(counts), -1, dtype=np.int32)
        end = room[part]
        for row in range(ranges[part], ranges[part + 1]):
            first = end
            for seat in range(seat_starts[row], seat_starts[row + 1]):
                for k in range(cell_starts[cells[seat]], cell_starts[cells[seat] + 1]):
                    out[np.uint64(end)] = nodes[k]
                    end += seen[nodes[k]] != row
                    seen[nodes[k]] = row
            counts[row] = end - first
            for k in range(first + 1, end):
                column, at = out[np.uint64(k)], k
                while at > first and out[np.uint64(at - 1)] > column:
                    out[np.uint64(at)] = out[np.uint64(at - 1)]
                    at -= 1
                out[np.uint64(at)] = column


@threaded
def _fill(
    seats: tuple[Array, Array, Array],
    matrix: tuple[Array, Array, Array],
    ranges: Array,
    first_cell: int,
    nodes: Array,
    factors: Array,
    table: Array,
) -> None:
    seat_starts, cells, places = seats
    starts, columns, entries = matrix
    for part in prange(len(ranges) - 1):
        position = np.empty(len(starts), dtype=np.uint32)
        for row in range(ranges[part], ranges[part + 1]):
            placed = False
            for seat in range(seat_starts[row], seat_starts[row + 1]):
                cell = np.uint64(np.int64(cells[seat]) - first_cell)
                if cell >= np.uint64(len(nodes)):
                    continue
                if not placed:
                    placed = True
                    for k in range(starts[row], starts[row + 1]):
                        position[columns[k]] = k
                i = places[seat]
                if table.shape[2] == 6:  # straight tetrahedra: a short loop would cost more than its arithmetic
                    a, b, c = factors[cell, 0], factors[cell, 1], factors[cell, 2]
                    d, e, f = factors[cell, 3], factors[cell, 4], factors[cell, 5]
                    for j in range(nodes.shape[1]):
                        entries[position[nodes[cell, j]]] += (
                            a * table[i, j, 0] + b * table[i, j, 1] + c * table[i, j, 2]
                        ) + (d * table[i, j, 3] + e * table[i, j, 4] + f * table[i, j, 5])
                    continue
                for j in range(nodes.shape[1]):
                    total = factors[cell, 0] * table[i, j, 0]
                    for m in range(1, table.shape[2]):
                        total += factors[cell, m] * table[i, j, m]
                    entries[position[nodes[cell, j]]] += total


class SparsityPattern:
    """A node's *seats* are the cells that it belongs to, with its place in each."""

    def __init__(self, blocks: Sequence[CellBlock], size: int) -> None:
        self._nodes = [unsigned(block.nodes) for block in blocks]
        self._first_cells = np.cumsum([0, *map(len, self._nodes)])
        flat = np.concatenate([nodes.ravel() for nodes in self._nodes]) if len(blocks) > 1 else self._nodes[0].ravel()
        counts = np.zeros(size, dtype=np.uint32)
        _count_seats(flat, counts)
        seat_starts = row_starts(counts)
        self._seats = seat_starts, np.empty(len(flat), dtype=np.uint32), np.empty(len(flat), dtype=np.uint8)
        next_free = seat_starts.copy()
        for nodes, first_cell in zip(self._nodes, self._first_cells, strict=False):
            _list_seats(nodes, first_cell, next_free, *self._seats[1:])

        self._ranges = row_ranges(seat_starts)
        widths = np.array([nodes.shape[1] for nodes in self._nodes], dtype=np.uint32)
        cell_starts = row_starts(np.repeat(widths, np.diff(self._first_cells)))
        # Room for the worst case costs nothing: pages that are never written are never allocated.
        room = seat_starts[self._ranges].astype(np.int64) * int(widths.max()) + np.arange(len(self._ranges))
        listed = np.empty(room[-1], dtype=np.uint32)
        counts[:] = 0
        _neighbours(seat_starts, self._seats[1], cell_starts, flat, self._ranges, room, listed, counts)
        self._starts = row_starts(counts)
        lengths = np.diff(self._starts[self._ranges])
        self._columns = np.concatenate([listed[at : at + length] for at, length in zip(room, lengths, strict=False)])

    def zeros(self) -> csr_array:
        return matrix_of(self._starts, self._columns, np.zeros(len(self._columns)), len(self._starts) - 1)

    def add(self, matrix: csr_array, block: int, factors: FloatArray, table: FloatArray) -> None:
        """Add each cell's factors (cells, m), contracted with a table (test function, trial function, m)."""
        target = self._starts, self._columns, matrix.data
        _fill(self._seats, target, self._ranges, self._first_cells[block], self._nodes[block], factors, table)

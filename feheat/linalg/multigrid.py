"""A multigrid V-cycle with Chebyshev smoothing, as a preconditioner.

Its time goes in reading matrices from memory, so it keeps them in single precision. Rows are scaled by their diagonal,
which makes the entries independent of units. The hierarchy is built, and the coarsest level solved, in double.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from feheat.arrays import FloatArray
from feheat.linalg import coarsening, kernels
from feheat.linalg.kernels import Arrays, arrays, product

COARSEST = 600
_SMOOTHED_RANGE = 8.0


class Transfer(NamedTuple):
    """Between a level and the next coarser one."""

    up: csr_array
    down: csr_array

    @classmethod
    def of(cls, prolongation: csr_array) -> "Transfer":
        return cls(prolongation, prolongation.T.tocsr())

    def coarsened(self, matrix: csr_array) -> csr_array:
        return product(product(self.down, matrix), self.up)


def _single(matrix: csr_array, row_factors: FloatArray) -> Arrays:
    starts, columns, entries = arrays(matrix)
    scaled = np.empty(len(entries), dtype=np.float32)
    kernels.scale_rows(starts, entries, row_factors, scaled)
    return starts, columns, scaled


def _weights(*three: float) -> FloatArray:
    return np.array(three, dtype=np.float32)


_RESIDUAL = _weights(1, 0, 0)


class _Level:
    def __init__(self, matrix: csr_array, diagonal: FloatArray, cautious: bool) -> None:
        self.matrix = _single(matrix, 1 / diagonal)
        self.b, self.x, self.work, self.zero = np.zeros((4, len(diagonal)), dtype=np.float32)
        highest = (abs(matrix).sum(axis=1) / diagonal).max() if cautious else 1.1 * self._highest_eigenvalue(diagonal)
        centre, half_width = highest * (1 + np.array([1, -1]) / _SMOOTHED_RANGE) / 2
        first, second = 1 / (centre + half_width * np.array([1, -1]) / np.sqrt(2))
        self._steps = _weights(first, 1, 0), _weights(second, 1, 0)
        self._from_zero = _weights(first * second, first + second - first * second, 0)

    def _highest_eigenvalue(self, diagonal: FloatArray) -> float:
        """A few Lanczos steps, in the inner product of the diagonal."""
        weights = (diagonal / diagonal.max()).astype(np.float32)
        vector = (np.random.default_rng(0).random(len(diagonal), dtype=np.float32) - 0.5) / np.sqrt(weights + 1e-30)
        vector /= np.sqrt(kernels.dot(vector * weights, vector))
        previous, steps = self.zero, 8
        tridiagonal = np.zeros((steps + 1, steps + 1))
        for k in range(steps):
            image = np.empty_like(vector)
            kernels.relax(*self.matrix, vector, self.zero, previous, _weights(-1, 0, -tridiagonal[k, k - 1]), image)
            tridiagonal[k, k] = kernels.dot(image * weights, vector)
            kernels.update(-tridiagonal[k, k], vector, 1.0, image)
            tridiagonal[k + 1, k] = length = np.sqrt(kernels.dot(image * weights, image))
            if length < 1e-5:
                break
            previous, vector = vector, image * np.float32(1 / length)
        return float(np.linalg.eigvalsh(tridiagonal[:steps, :steps])[-1])

    def link(self, transfer: Transfer, diagonal: FloatArray, coarse_diagonal: FloatArray) -> None:
        starts, columns, entries = arrays(transfer.down)
        self.down = _single(
            kernels.matrix_of(starts, columns, entries * diagonal[columns], len(diagonal)), 1 / coarse_diagonal
        )
        self.up = _single(transfer.up, np.ones(len(diagonal)))

    def presmooth(self) -> None:
        """Leaves the residual in `work`."""
        kernels.relax(*self.matrix, self.b, self.b, self.zero, self._from_zero, self.x)
        kernels.relax(*self.matrix, self.x, self.b, self.zero, _RESIDUAL, self.work)

    def postsmooth(self) -> None:
        kernels.relax(*self.matrix, self.x, self.b, self.zero, self._steps[0], self.work)
        kernels.relax(*self.matrix, self.work, self.b, self.zero, self._steps[1], self.x)


class Multigrid:
    """`transfers` gives the first levels, or all of an earlier hierarchy; aggregation supplies the rest.

    `cautious` bounds the spectrum instead of estimating it, which is slower and cannot fail.
    """

    def __init__(self, matrix: csr_array, transfers: list[Transfer], *, extend: bool, cautious: bool = False) -> None:
        self.transfers = list(transfers)
        self._levels: list[_Level] = []
        self._diagonal = diagonal = _positive_diagonal(matrix)
        self._solve_coarsest = None
        while True:
            depth = len(self._levels)
            if depth == len(self.transfers):
                if matrix.shape[0] <= COARSEST:
                    scaled = diags_array(1 / diagonal) @ matrix + diags_array(1e-14 + (matrix.diagonal() == 0))
                    self._solve_coarsest = splu(scaled.tocsc(), permc_spec="MMD_AT_PLUS_A").solve
                    break
                prolongation = coarsening.scalar_prolongation(matrix, diagonal) if extend else None
                if prolongation is None or not prolongation.shape[1]:  # nothing is coupled: smoothing will do
                    self._levels.append(_Level(matrix, diagonal, cautious))
                    break
                self.transfers.append(Transfer.of(prolongation))
            level = _Level(matrix, diagonal, cautious)
            matrix = self.transfers[depth].coarsened(matrix)
            coarse_diagonal = _positive_diagonal(matrix)
            level.link(self.transfers[depth], diagonal, coarse_diagonal)
            self._levels.append(level)
            diagonal = coarse_diagonal

    def __call__(self, residual: FloatArray) -> FloatArray:
        scaled = residual / self._diagonal
        size = max(scaled.max(), -scaled.min()) or 1.0
        if not self._levels:
            return self._cycle(0, scaled)
        np.multiply(scaled, 1 / size, out=self._levels[0].b, casting="same_kind")
        return np.multiply(self._cycle(0, self._levels[0].b), size, out=scaled, dtype=float)

    def _cycle(self, depth: int, b: FloatArray) -> FloatArray:
        if depth == len(self._levels):
            assert self._solve_coarsest is not None
            return self._solve_coarsest(b.astype(float)).astype(b.dtype)
        level = self._levels[depth]
        level.presmooth()
        if depth < len(self.transfers):
            is_last = depth + 1 == len(self._levels)
            coarse_b = np.empty(len(level.down[0]) - 1, dtype=np.float32) if is_last else self._levels[depth + 1].b
            kernels.transfer(*level.down, level.work, np.float32(0), coarse_b)
            kernels.transfer(*level.up, self._cycle(depth + 1, coarse_b), np.float32(1), level.x)
        level.postsmooth()
        return level.x


def _positive_diagonal(matrix: csr_array) -> FloatArray:
    diagonal = np.abs(kernels.diagonal(*arrays(matrix)))
    return np.where(diagonal > 0, diagonal, diagonal.max(initial=0) or 1.0)

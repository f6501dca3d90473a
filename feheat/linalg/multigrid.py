"""A multigrid V-cycle with Chebyshev smoothing, as a preconditioner.

Its time goes in reading matrices from memory, so it keeps them in single precision. Rows are scaled by their diagonal,
which makes the entries independent of units. The hierarchy is built, and the coarsest level solved, in double.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from feheat.arrays import FloatArray
from feheat.linalg import coarsening, kernels
from feheat.linalg.kernels import arrays, product
from feheat.linalg.krylov import Operator
from feheat.linalg.sliced import Sliced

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


def _weights(*three: float) -> FloatArray:
    return np.array(three, dtype=np.float32)


_RESIDUAL, _PRODUCT, _ADDED = _weights(-1, 1, 0), _weights(1, 0, 0), _weights(1, 1, 0)


class _Level:
    def __init__(self, matrix: csr_array, diagonal: FloatArray, cautious: bool) -> None:
        self.matrix = Sliced(matrix, 1 / diagonal, np.ones(len(diagonal)))
        self.x, self.work = np.zeros((2, len(diagonal)), dtype=np.float32)
        highest = (abs(matrix).sum(axis=1) / diagonal).max() if cautious else 1.1 * self._highest_eigenvalue(diagonal)
        centre, half_width = highest * (1 + np.array([1, -1]) / _SMOOTHED_RANGE) / 2
        first, second = 1 / (centre + half_width * np.array([1, -1]) / np.sqrt(2))
        self._steps = _weights(-first, first, 1), _weights(-second, second, 1)
        self._from_zero = _weights(-first * second, first + second, 0)

    def _highest_eigenvalue(self, diagonal: FloatArray) -> float:
        """A few Lanczos steps, in the inner product of the diagonal."""
        weights = (diagonal / diagonal.max()).astype(np.float32)
        vector = (np.random.default_rng(0).random(len(diagonal), dtype=np.float32) - 0.5) / np.sqrt(weights + 1e-30)
        vector /= np.sqrt(kernels.dot(vector * weights, vector))
        previous, steps = self.x, 8
        tridiagonal = np.zeros((steps + 1, steps + 1))
        for k in range(steps):
            image = np.empty_like(vector)
            self.matrix.combine(_weights(1, -tridiagonal[k, k - 1], 0), vector, previous, previous, image)
            tridiagonal[k, k] = kernels.dot(image * weights, vector)
            kernels.update(-tridiagonal[k, k], vector, 1.0, image)
            tridiagonal[k + 1, k] = length = np.sqrt(kernels.dot(image * weights, image))
            if length < 1e-5:
                break
            previous, vector = vector, image * np.float32(1 / length)
        return float(np.linalg.eigvalsh(tridiagonal[:steps, :steps])[-1])

    def link(self, transfer: Transfer, diagonal: FloatArray, coarse_diagonal: FloatArray) -> None:
        self._down = Sliced(transfer.down, 1 / coarse_diagonal, diagonal)
        self._up = Sliced(transfer.up, np.ones(len(diagonal)), np.ones(len(coarse_diagonal)))
        self._coarse_b, self._coarse_zero = np.zeros((2, len(coarse_diagonal)), dtype=np.float32)

    def cycle(self, b: FloatArray, solve_coarser: Operator | None) -> FloatArray:
        """The answer is overwritten by the next call."""
        x, work = self.x, self.work
        self.matrix.combine(self._from_zero, b, b, b, x)
        if solve_coarser is not None:
            self.matrix.combine(_RESIDUAL, x, b, b, work)
            self._down.combine(_PRODUCT, work, self._coarse_zero, self._coarse_zero, self._coarse_b)
            self._up.combine(_ADDED, solve_coarser(self._coarse_b), x, x, work)
            x, work = work, x
        self.matrix.combine(self._steps[0], x, b, x, work)
        self.matrix.combine(self._steps[1], work, b, work, x)
        return x


class Multigrid:
    """`transfers` gives the first levels, or all of an earlier hierarchy; aggregation supplies the rest.

    `cautious` bounds the spectrum instead of estimating it, which is slower and cannot fail.
    """

    def __init__(self, matrix: csr_array, transfers: list[Transfer], *, extend: bool, cautious: bool = False) -> None:
        self.transfers = list(transfers)
        self._levels: list[_Level] = []
        self._diagonal = diagonal = _positive_diagonal(matrix)
        self._b = np.empty(len(diagonal), dtype=np.float32)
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
        np.multiply(scaled, 1 / size, out=self._b, casting="same_kind")
        return np.multiply(self._cycle(0, self._b), size, out=scaled, dtype=float)

    def _cycle(self, depth: int, b: FloatArray) -> FloatArray:
        if depth == len(self._levels):
            assert self._solve_coarsest is not None
            return self._solve_coarsest(b.astype(float)).astype(b.dtype)
        return self._levels[depth].cycle(b, partial(self._cycle, depth + 1) if depth < len(self.transfers) else None)


def _positive_diagonal(matrix: csr_array) -> FloatArray:
    diagonal = np.abs(kernels.diagonal(*arrays(matrix)))
    return np.where(diagonal > 0, diagonal, diagonal.max(initial=0) or 1.0)

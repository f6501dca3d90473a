"""A matrix as the sum of those that the ranks have assembled on their own cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.linalg.constraints import Constraints
from feheat.linalg.sparse import DistributedMatrix, combine, connected_labels, diagonal, multiply
from feheat.parallel.partition import Partition
from feheat.parallel.team import Remote

Shares = Sequence[tuple[float, csr_array | None]]
"""The weighted parts, as a rank gets them."""


@dataclass(frozen=True, eq=False)
class SplitMatrix(DistributedMatrix):
    """Z.T @ sum(weight * part) @ Z + rest. Sums and reductions are only noted, until a solver needs the entries."""

    partition: Partition
    parts: Sequence[tuple[float, Remote]]
    rest: csr_array | None = None
    """What rank 0 has assembled: the terms of faces, and diagonal ones."""
    constraints: Constraints | None = None
    """They give Z, which is the identity without them."""
    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, int]:
        size = self.partition.size if self.constraints is None else len(self.constraints.free)
        return size, size

    @property
    def nnz(self) -> int:
        """The entries that are stored, on all ranks."""
        return sum(self.partition.team.call(_stored, self.parts)) + (0 if self.rest is None else self.rest.nnz)

    def __matmul__(self, vector: FloatArray) -> FloatArray:
        partition, constraints = self.partition, self.constraints
        full = constraints.expand(vector) if constraints else vector
        image = partition.summed(partition.team.call(_product, self.parts, each=partition.spread(full)))
        image = constraints.gather(image) if constraints else image
        return image if self.rest is None else image + multiply(self.rest, vector)

    def toarray(self) -> FloatArray:
        return np.reshape([self @ unit for unit in np.eye(self.shape[0])], self.shape).T

    def diagonal(self) -> FloatArray:
        assert self.constraints is None
        entries = self.partition.summed(self.partition.team.call(_diagonal, self.parts))
        return entries if self.rest is None else entries + diagonal(self.rest)

    def skeleton(self) -> csr_array:
        assert self.constraints is None
        links = [
            np.array([nodes, nodes[leaders]])
            for nodes, leaders in zip(self.partition.nodes, self.partition.team.call(_leaders, self.parts), strict=True)
            if leaders is not None
        ]
        rows, columns = np.hstack(links if self.rest is None else [*links, self.rest.nonzero()]).astype(np.int32)
        return csr_array((np.ones(len(rows)), (rows, columns)), shape=self.shape)

    def combined(self, parts: Sequence[tuple[Any, Any]]) -> "SplitMatrix":
        split, whole = [], []
        for weight, matrix in parts:
            if isinstance(matrix, SplitMatrix):
                split += [(weight * own, part) for own, part in matrix.parts]
                matrix = matrix.rest
            if matrix is not None:
                whole.append((weight, matrix))
        return replace(self, parts=split, rest=combine(whole) if whole else None)

    def reduced(self, constraints: Constraints) -> "SplitMatrix":
        return replace(self, rest=None if self.rest is None else constraints.reduce(self.rest), constraints=constraints)


def local_sum(shares: Shares) -> csr_array | None:
    present = [(weight, matrix) for weight, matrix in shares if matrix is not None]
    return combine(present) if present else None


def _stored(shares: Shares) -> int:
    return sum(matrix.nnz for _, matrix in shares if matrix is not None)


def _product(vector: FloatArray, shares: Shares) -> FloatArray | float:
    return sum(weight * multiply(matrix, vector) for weight, matrix in shares if matrix is not None)


def _diagonal(shares: Shares) -> FloatArray | float:
    return sum(weight * diagonal(matrix) for weight, matrix in shares if matrix is not None)


def _leaders(shares: Shares) -> IntArray | None:
    """For each node, one node that stands for all that it is connected with."""
    if (matrix := local_sum(shares)) is None:
        return None
    label = connected_labels(matrix)
    leader = np.empty(len(label), dtype=np.int32)
    leader[label] = np.arange(len(label))
    return leader[label]

"""A basis whose loops over cells are compiled and threaded. It reads the same element tables as the plain one."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numba import get_num_threads
from scipy.sparse import csr_array

from feheat.arrays import FloatArray
from feheat.fem.basis import Basis, Coefficient, Integral, Measure
from feheat.fem.kernels import geometry
from feheat.fem.kernels.pattern import SparsityPattern
from feheat.linalg.kernels import unsigned
from feheat.mesh.mesh import CellBlock
from feheat.mesh.quadrature import Rule


def padded(array: FloatArray, axes: int = 1) -> FloatArray:
    """Pad the last axes with zeros, to a length of three."""
    widths = [(0, 0)] * (array.ndim - axes) + [(0, 3 - length) for length in array.shape[-axes:]]
    return np.ascontiguousarray(np.pad(array, widths) if np.any(widths) else array, dtype=float)


def straight_cells(points: FloatArray, block: CellBlock) -> Any:
    """Which cells of a block of quadratic simplices have straight edges."""
    return geometry.are_straight(points, unsigned(block.nodes), np.array(block.type.parents[block.type.corner_count :]))


class KernelBasis(Basis):
    """`padded_points` has three columns."""

    def __init__(
        self,
        points: FloatArray,
        block: CellBlock,
        rule: Rule,
        measure: Measure,
        affine: bool,
        padded_points: FloatArray,
    ) -> None:
        super().__init__(points, block, rule, measure, affine)
        self._padded_points = padded_points
        self._nodes = unsigned(block.nodes)

    def _shapes_at(self, reference: FloatArray) -> FloatArray:
        return padded(self.element.tables(reference)[1].transpose(2, 0, 1))

    @cached_property
    def _shapes(self) -> FloatArray:
        return self._shapes_at(self.rule.points)

    def _geometry(self, shapes: FloatArray) -> tuple[Any, ...]:
        cell = self.block.type
        reference = padded(cell.linear.gradients(cell.centre).transpose(2, 0, 1)) if self.affine else shapes
        return self._padded_points, self._nodes, reference, cell.dim

    @cached_property
    def determinants(self) -> FloatArray:
        return geometry.determinants(*self._geometry(self._shapes))

    def values(self, field: FloatArray) -> FloatArray:
        return geometry.values(self._nodes, np.ascontiguousarray(self.shape_values), np.ascontiguousarray(field))

    def gradients(self, field: FloatArray) -> FloatArray:
        gradients = geometry.gradients(*self._geometry(self._shapes), self._shapes, np.ascontiguousarray(field))
        return gradients[: self.points.shape[1]]

    def nodal_gradients(self, field: FloatArray) -> tuple[FloatArray, FloatArray]:
        shapes = self._shapes_at(self.block.type.reference_nodes)
        sums = np.zeros((get_num_threads() if len(self._nodes) > len(field) / 8 else 1, len(field), 4))
        geometry.nodal_gradients(*self._geometry(shapes), shapes, np.ascontiguousarray(field), sums)
        for other in sums[1:]:
            sums[0] += other
        return sums[0].T[: self.points.shape[1]], sums[0, :, 3]

    def _pulled_back(self, coefficient: Coefficient, entries: Sequence[tuple[int, ...]]) -> FloatArray:
        if (1, 0) in entries:  # the kernel takes a tensor to be symmetric
            return super()._pulled_back(coefficient, entries)
        weighted = np.moveaxis(self._with_radius(coefficient), (-2, -1), (0, 1))
        full = padded(weighted, weighted.ndim - 2) if weighted.ndim > 2 else np.ascontiguousarray(weighted, dtype=float)
        out = np.empty((len(self._nodes), weighted.shape[1] if self.affine else self.shape[1], len(entries)))
        geometry.pull_back(*self._geometry(self._shapes), np.array(full.reshape(*full.shape[:2], -1)), out)
        return out

    def _vector(self, factors: FloatArray, table: FloatArray) -> FloatArray:
        return geometry.scatter(self._nodes, factors, table, len(self.points))

    @classmethod
    def matrix(cls, integrals: Sequence[Integral]) -> csr_array:
        bases = tuple(dict.fromkeys(integral.basis for integral in integrals))
        patterns = bases[0]._patterns
        if bases[1:] not in patterns:
            patterns[bases[1:]] = SparsityPattern([basis.block for basis in bases], len(bases[0].points))
        pattern = patterns[bases[1:]]
        matrix = pattern.zeros()
        for basis, form, coefficient in integrals:
            factors, table = basis.factors_and_table(form, coefficient)
            pattern.add(matrix, bases.index(basis), np.ascontiguousarray(factors), np.ascontiguousarray(table))
        return matrix

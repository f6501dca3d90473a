"""A patch whose integrals the kernels take: each cell's geometric factors, contracted with reference tables."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numba import get_num_threads
from scipy.sparse import csr_array

from feheat.arrays import FloatArray
from feheat.fem.basis import Basis, Coefficient, Form, Integral, Measure
from feheat.fem.kernels import geometry
from feheat.fem.kernels.pattern import Pattern
from feheat.linalg.kernels import unsigned
from feheat.mesh.mesh import CellBlock
from feheat.mesh.quadrature import Rule

_TENSOR_ENTRIES = ((0, 0), (1, 1), (0, 1), (2, 2), (0, 2), (1, 2))


def padded(array: FloatArray, axes: int = 1) -> FloatArray:
    """With zeros, to a length of three in the last axes."""
    widths = [(0, 0)] * (array.ndim - axes) + [(0, 3 - length) for length in array.shape[-axes:]]
    return np.ascontiguousarray(np.pad(array, widths) if np.any(widths) else array, dtype=float)


def straight_cells(points: FloatArray, block: CellBlock) -> Any:
    """Which cells of a block of quadratic simplices have straight edges."""
    return geometry.are_straight(points, unsigned(block.nodes), np.array(block.type.parents[block.type.corner_count :]))


class KernelBasis(Basis):
    """`padded_points` has three columns. `straight` says that every cell is a simplex with straight edges."""

    def __init__(
        self,
        points: FloatArray,
        block: CellBlock,
        rule: Rule,
        measure: Measure,
        padded_points: FloatArray,
        straight: bool,
    ) -> None:
        super().__init__(points, block, rule, measure)
        self._straight = straight
        self._padded_points = padded_points
        self._nodes = unsigned(block.nodes)
        self._patterns: dict[tuple[Basis, ...], Pattern] = {}

    def _shapes_at(self, reference: FloatArray) -> FloatArray:
        return padded(self.block.type.gradients(reference).transpose(2, 0, 1))

    @cached_property
    def _shapes(self) -> FloatArray:
        return self._shapes_at(self.rule.points)

    def _geometry(self, shapes: FloatArray) -> tuple[Any, ...]:
        cell = self.block.type
        reference = padded(cell.linear.gradients(cell.centre).transpose(2, 0, 1)) if self._straight else shapes
        return self._padded_points, self._nodes, reference, cell.dim

    @cached_property
    def _determinants(self) -> FloatArray:
        return geometry.determinants(*self._geometry(self._shapes))

    @cached_property
    def _weights(self) -> FloatArray:
        return self.measure.factor * self.rule.weights

    def _with_radius(self, coefficient: Coefficient) -> FloatArray:
        """As an array that ends in (cells or 1, points or 1)."""
        power = self.measure.radial_power
        return np.atleast_2d(coefficient * self.x[0] ** power if power else coefficient)

    @cached_property
    def x(self) -> FloatArray:
        return np.array([self.values(np.ascontiguousarray(axis)) for axis in self.points.T])

    @cached_property
    def dx(self) -> FloatArray:
        return self._with_radius(1.0) * self._determinants * self._weights

    def values(self, field: FloatArray) -> FloatArray:
        return geometry.values(self._nodes, np.ascontiguousarray(self.shape_values), np.ascontiguousarray(field))

    def gradients(self, field: FloatArray) -> FloatArray:
        return geometry.gradients(*self._geometry(self._shapes), self._shapes, np.ascontiguousarray(field))[
            : self.points.shape[1]
        ]

    def nodal_gradients(self, field: FloatArray) -> tuple[FloatArray, FloatArray]:
        shapes = self._shapes_at(self.block.type.reference_nodes)
        sums = np.zeros((get_num_threads() if len(self._nodes) > len(field) / 8 else 1, len(field), 4))
        geometry.nodal_gradients(*self._geometry(shapes), shapes, np.ascontiguousarray(field), sums)
        for other in sums[1:]:
            sums[0] += other
        return sums[0].T[: self.points.shape[1]], sums[0, :, 3]

    def _contracted(self, factors: FloatArray, table: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Factors (cells, points or 1, m) and a table (..., points, m) with the weights in, each with one last axis."""
        table = table * self._weights[:, None]
        if factors.shape[1] == 1:
            table = table.sum(axis=-2, keepdims=True)
        return factors.reshape(len(factors), -1), np.ascontiguousarray(table.reshape(*table.shape[:-2], -1))

    def _scalar_factors(self, coefficient: Coefficient) -> FloatArray:
        return (self._with_radius(coefficient) * self._determinants)[..., None]

    def _pulled_back(self, coefficient: Coefficient, room: int) -> FloatArray:
        weighted = np.moveaxis(self._with_radius(coefficient), (-2, -1), (0, 1))
        entries = (
            padded(weighted, weighted.ndim - 2) if weighted.ndim > 2 else np.ascontiguousarray(weighted, dtype=float)
        )
        out = np.empty((len(self._nodes), weighted.shape[1] if self._straight else self.shape[1], room))
        geometry.pull_back(*self._geometry(self._shapes), np.array(entries.reshape(*entries.shape[:2], -1)), out)
        return out

    def load(self, density: Coefficient) -> FloatArray:
        parts = self._contracted(self._scalar_factors(density), self.shape_values[..., None])
        return geometry.scatter(self._nodes, *parts, len(self.points))

    def flux_load(self, flux: FloatArray) -> FloatArray:
        parts = self._contracted(self._pulled_back(flux, 3), self._shapes.transpose(1, 0, 2))
        return geometry.scatter(self._nodes, *parts, len(self.points))

    def _factors_and_table(self, form: Form, coefficient: Coefficient) -> tuple[FloatArray, FloatArray]:
        values, gradients = self.shape_values[..., None], self._shapes.transpose(1, 0, 2)
        if form is Form.MASS:
            return self._contracted(self._scalar_factors(coefficient), values[:, None] * values)
        if form is Form.DIFFUSION:
            entries = _TENSOR_ENTRIES[: (1, 1, 3, 6)[self.block.type.dim]]
            products = np.einsum("iqa,jqb->abijq", gradients, gradients)
            table = np.stack([products[a, b] + (a != b) * products[b, a] for a, b in entries], axis=-1)
            return self._contracted(self._pulled_back(coefficient, len(entries)), table)
        table = gradients[:, None] * values if form is Form.DRIFT else values[:, None] * gradients
        return self._contracted(self._pulled_back(coefficient, 3), table)

    @classmethod
    def matrix(cls, integrals: Sequence[Integral]) -> csr_array:
        bases = tuple(dict.fromkeys(integral.basis for integral in integrals))
        first = bases[0]
        assert isinstance(first, KernelBasis)
        if bases[1:] not in first._patterns:
            first._patterns[bases[1:]] = Pattern([basis.block for basis in bases], len(first.points))
        pattern = first._patterns[bases[1:]]
        matrix = pattern.zeros()
        for basis, form, coefficient in integrals:
            assert isinstance(basis, KernelBasis)
            pattern.add(matrix, bases.index(basis), *basis._factors_and_table(form, coefficient))
        return matrix

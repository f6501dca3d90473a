"""An element's basis functions on cells or faces of one type, with a quadrature rule, and integrals over them.

Arrays at quadrature points end in the axes (cells, points). A coefficient may have length 1 in either, or be a plain
number: vectors are (dim, cells, points) and tensors (dim, dim, cells, points).
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import skfem
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.fem.element import element_of
from feheat.fem.forms import WeakForm, cell_basis
from feheat.mesh import mapping
from feheat.mesh.mesh import CellBlock
from feheat.mesh.quadrature import Rule

Coefficient = FloatArray | float

_SYMMETRIC_ENTRIES = ((0, 0), (1, 1), (0, 1), (2, 2), (0, 2), (1, 2))
_MOST_FUNCTIONS_FOR_FORMS = 10
_MOST_PRODUCTS_FOR_FORMS = 1_000_000
"""scikit-fem evaluates a form once for each pair of basis functions. Beyond these sizes, tables are far quicker."""


class Measure(NamedTuple):
    """The factor `factor * x ** radial_power` turns a model's lengths and areas into the solid's."""

    factor: float = 1.0
    radial_power: int = 0


class Integral(NamedTuple):
    basis: "Basis"
    form: WeakForm
    coefficient: Coefficient


class Basis:
    """`block` lists each cell's unknowns, and `points` gives the position of every unknown.

    The map to an `affine` cell comes from its corners alone, whatever the element's order. On faces, gradients are
    those along the face.
    """

    def __init__(self, points: FloatArray, block: CellBlock, rule: Rule, measure: Measure, affine: bool = False):
        self.points = points
        self.block = block
        self.rule = rule
        self.measure = measure
        self.element = element_of(block.type)
        self.affine = affine or (block.type.is_simplex and block.type.order == 1)
        self._patterns: dict[tuple[Basis, ...], Any] = {}

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.block.nodes), len(self.rule.weights)

    @property
    def shape_values(self) -> FloatArray:
        """The basis functions at the quadrature points, as (functions, points)."""
        return self.element.tables(self.rule.points)[0]

    @property
    def shape_gradients(self) -> FloatArray:
        """Their gradients on the reference cell, as (functions, cell dim, points)."""
        return self.element.tables(self.rule.points)[1]

    @cached_property
    def scikit_fem(self) -> skfem.CellBasis:
        return cell_basis(self)

    @cached_property
    def nodes(self) -> IntArray:
        """The unknowns that its cells use, sorted."""
        used = np.zeros(len(self.points), dtype=bool)
        used[self.block.nodes] = True
        return np.flatnonzero(used)

    @cached_property
    def x(self) -> FloatArray:
        """The positions of the quadrature points."""
        return np.array([self.values(axis) for axis in self.points.T])

    def _jacobians(self, reference: FloatArray) -> FloatArray:
        cell, nodes = self.block
        if self.affine:
            return mapping.jacobians(self.points, CellBlock(cell.linear, nodes[:, : cell.corner_count]), cell.centre)
        return mapping.jacobians(self.points, self.block, reference)

    @cached_property
    def _map(self) -> tuple[FloatArray, FloatArray]:
        jacobians = self._jacobians(self.rule.points)
        with np.errstate(divide="ignore", invalid="ignore"):
            return mapping.determinants(jacobians), mapping.inverses(jacobians)

    @property
    def determinants(self) -> FloatArray:
        """The Jacobian's determinant, as (cells, points or 1)."""
        return self._map[0]

    @property
    def inverse_jacobians(self) -> FloatArray:
        """dX/dx, as (cell dim, dim, cells, points or 1)."""
        return self._map[1]

    @cached_property
    def dx(self) -> FloatArray:
        """The share of the solid's volume or area at each quadrature point."""
        return self._with_radius(1.0) * self.determinants * (self.measure.factor * self.rule.weights)

    @cached_property
    def nodal_measure(self) -> FloatArray:
        """The integral of each unknown's basis function."""
        return self.load(1.0)

    def values(self, field: FloatArray) -> FloatArray:
        """A field at the quadrature points."""
        return field[self.block.nodes] @ self.shape_values

    def gradients(self, field: FloatArray) -> FloatArray:
        """The gradient of a field at the quadrature points."""
        return self._gradients(field, self.shape_gradients, self.inverse_jacobians)

    def _gradients(self, field: FloatArray, reference: FloatArray, inverses: FloatArray) -> FloatArray:
        local = field[self.block.nodes]
        return np.einsum("acq,aicq->icq", (local - local[:, :1]) @ reference.transpose(1, 0, 2), inverses)

    @cached_property
    def _map_at_nodes(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        reference = self.block.type.reference_nodes
        jacobians = self._jacobians(reference)
        weights = np.abs(mapping.determinants(jacobians))
        with np.errstate(divide="ignore", invalid="ignore"):
            weighted_inverses = np.where(weights > 0, weights * mapping.inverses(jacobians), 0.0)
        totals = nodal_sum(self.block, np.broadcast_to(weights, self.block.nodes.shape), len(self.points))
        return self.element.tables(reference)[1], weighted_inverses, totals

    def nodal_gradients(self, field: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each node, the weighted sum of the cells' gradients there (dim, nodes), and the sum of the weights.

        The weight is the size of the Jacobian determinant, so a corner where a cell degenerates counts for nothing.
        """
        reference, weighted_inverses, weights = self._map_at_nodes
        gradients = self._gradients(field, reference, weighted_inverses)
        return np.array([nodal_sum(self.block, component, len(field)) for component in gradients]), weights

    # Every integral is a sum of factors for each cell, times a table for the reference cell.

    def _with_radius(self, coefficient: Coefficient) -> FloatArray:
        power = self.measure.radial_power
        return np.atleast_2d(coefficient * self.x[0] ** power if power else coefficient)

    def _scalar_factors(self, coefficient: Coefficient) -> FloatArray:
        return (self._with_radius(coefficient) * self.determinants)[..., None]

    def _pulled_back(self, coefficient: Coefficient, entries: Sequence[tuple[int, ...]]) -> FloatArray:
        """These entries of a vector or tensor in reference coordinates, times the determinant: (cells, points, m)."""
        weighted, inverses = self._with_radius(coefficient), self.inverse_jacobians
        if weighted.ndim == 3:
            return np.einsum("aicq,icq->cqa", inverses, weighted) * self.determinants[..., None]
        fluxes = weighted * inverses if weighted.ndim == 2 else np.einsum("ijcq,bjcq->bicq", weighted, inverses)
        return np.stack([(inverses[a] * fluxes[b]).sum(axis=0) * self.determinants for a, b in entries], axis=-1)

    def _contracted(self, factors: FloatArray, table: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Flatten factors (cells, points or 1, m) and a table (..., points, m), and put the weights in the table."""
        table = table * (self.measure.factor * self.rule.weights[:, None])
        if factors.shape[1] == 1:
            table = table.sum(axis=-2, keepdims=True)
        return factors.reshape(len(factors), -1), np.ascontiguousarray(table.reshape(*table.shape[:-2], -1))

    def _vector(self, factors: FloatArray, table: FloatArray) -> FloatArray:
        return nodal_sum(self.block, factors @ table.T, len(self.points))

    def load(self, density: Coefficient) -> FloatArray:
        """The integral of `density * v` for each unknown."""
        return self._vector(*self._contracted(self._scalar_factors(density), self.shape_values[..., None]))

    def flux_load(self, flux: FloatArray) -> FloatArray:
        """The integral of `flux . grad v` for each unknown."""
        if not self.block.type.dim:
            return np.zeros(len(self.points))
        factors = self._pulled_back(flux, [(axis,) for axis in range(self.block.type.dim)])
        return self._vector(*self._contracted(factors, self.shape_gradients.transpose(0, 2, 1)))

    def factors_and_table(self, form: WeakForm, coefficient: Coefficient) -> tuple[FloatArray, FloatArray]:
        """A form's cell matrices, as factors (cells, m) and a table (test function, trial function, m)."""
        values, gradients = self.shape_values, self.shape_gradients.transpose(1, 0, 2)
        if form is not WeakForm.MASS and not len(gradients):  # a point has no gradient along it
            form, coefficient = WeakForm.MASS, 0.0
        axes = range(self.block.type.dim)
        if form is WeakForm.MASS:
            factors, pairs = self._scalar_factors(coefficient), [[(values, values)]]
        elif form in (WeakForm.DRIFT, WeakForm.ADVECTION):
            factors = self._pulled_back(coefficient, [(axis,) for axis in axes])
            pairs = [[(slope, values) if form is WeakForm.DRIFT else (values, slope)] for slope in gradients]
        else:
            symmetric = form is WeakForm.DIFFUSION
            entries = _SYMMETRIC_ENTRIES[: (0, 1, 3, 6)[len(axes)]] if symmetric else list(product(axes, axes))
            factors = self._pulled_back(coefficient, entries)
            orders = [{(a, b), (b, a)} if symmetric else {(a, b)} for a, b in entries]
            pairs = [[(gradients[a], gradients[b]) for a, b in order] for order in orders]
        weights = self.measure.factor * self.rule.weights
        subscripts = "iq,jq->ijq" if factors.shape[1] > 1 else "iq,jq->ij"
        table = [sum(np.einsum(subscripts, test * weights, trial) for test, trial in pair) for pair in pairs]
        return factors.reshape(len(factors), -1), np.stack(table, axis=-1).reshape(len(values), len(values), -1)

    def matrices_from_form(self, form: WeakForm, coefficient: Coefficient) -> FloatArray:
        """The cell matrices (cells, test function, trial function), as scikit-fem assembles them."""
        field = skfem.DiscreteField(np.broadcast_to(coefficient, (*np.shape(coefficient)[:-2], *self.shape)))
        entries = form.value[0].elemental(self.scikit_fem, c=field).data
        return entries.reshape(self.block.type.size, self.block.type.size, -1).T

    def matrices_from_tables(self, form: WeakForm, coefficient: Coefficient) -> FloatArray:
        factors, table = self.factors_and_table(form, coefficient)
        return (factors @ table.reshape(-1, table.shape[2]).T).reshape(-1, *table.shape[:2])

    def _cell_matrices(self, form: WeakForm, coefficient: Coefficient) -> FloatArray:
        functions, (cells, points) = self.block.type.size, self.shape
        is_small = (
            1 < functions <= _MOST_FUNCTIONS_FOR_FORMS and functions**2 * cells * points <= _MOST_PRODUCTS_FOR_FORMS
        )
        return (self.matrices_from_form if is_small else self.matrices_from_tables)(form, coefficient)

    @classmethod
    def matrix(cls, integrals: Sequence[Integral]) -> csr_array:
        """The sum of one or more integrals, with a row for each test function. Zeros keep their places."""
        bases = tuple(dict.fromkeys(integral.basis for integral in integrals))
        patterns, size = bases[0]._patterns, len(bases[0].points)
        if bases[1:] not in patterns:
            patterns[bases[1:]] = _pattern([basis.block.nodes for basis in bases], size)
        starts, columns, places = patterns[bases[1:]]
        entries = np.zeros(len(columns))
        for basis, form, coefficient in integrals:
            np.add.at(entries, places[bases.index(basis)], basis._cell_matrices(form, coefficient).ravel())
        return csr_array((entries, columns, starts), shape=(size, size))


def _pattern(blocks: Sequence[IntArray], size: int) -> tuple[IntArray, IntArray, list[IntArray]]:
    """The CSR pattern of these blocks of cells, and for each block the places of its cell matrices' entries."""
    widths = np.concatenate([np.full(len(dofs), dofs.shape[1]) for dofs in blocks])
    flat = np.concatenate([dofs.ravel() for dofs in blocks])
    cell_starts = np.append(0, np.cumsum(widths)).astype(np.int32)
    incidence = csr_array((np.ones(len(flat), dtype=bool), flat, cell_starts), shape=(len(widths), size))
    pattern = (incidence.T.tocsr() @ incidence).T.tocsr()  # transposing sorts the columns
    numbered = csr_array((np.arange(pattern.nnz, dtype=np.int32), pattern.indices, pattern.indptr), shape=pattern.shape)
    places = [numbered[np.repeat(d, d.shape[1], axis=1).ravel(), np.tile(d, d.shape[1]).ravel()] for d in blocks]
    return pattern.indptr, pattern.indices, places


def nodal_sum(block: CellBlock, contributions: FloatArray, size: int) -> FloatArray:
    """Add up (cells, nodes of a cell) contributions at the nodes."""
    return np.bincount(block.nodes.ravel(), contributions.ravel(), minlength=size).astype(float, copy=False)

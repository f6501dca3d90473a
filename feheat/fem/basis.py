"""A patch: cells or faces of one type with a quadrature rule, and the integrals that terms take over it.

Arrays at quadrature points end in the axes (cells, points). A coefficient may have length 1 in either, or be a plain
number: vectors are (dim, cells, points) and tensors (dim, dim, cells, points).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.mesh import mapping
from feheat.mesh.mesh import CellBlock
from feheat.mesh.quadrature import Rule

Coefficient = FloatArray | float


class Measure(NamedTuple):
    """What turns a model's lengths and areas into the solid's: `factor * x ** radial_power`."""

    factor: float = 1.0
    radial_power: int = 0


class Form(Enum):
    """The bilinear forms from which every tangent is made, with trial function u and test function v."""

    DIFFUSION = "(k grad u) . grad v, with a scalar or a symmetric tensor k"
    MASS = "c u v"
    DRIFT = "u (b . grad v)"
    ADVECTION = "(b . grad u) v"


class Integral(NamedTuple):
    basis: "Basis"
    form: Form
    coefficient: Coefficient


class Basis(ABC):
    """On faces, gradients are those along the face."""

    def __init__(self, points: FloatArray, block: CellBlock, rule: Rule, measure: Measure) -> None:
        self.points = points
        self.block = block
        self.rule = rule
        self.measure = measure

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.block.nodes), len(self.rule.weights)

    @cached_property
    def shape_values(self) -> FloatArray:
        """(nodes of a cell, points)."""
        return self.block.type.values(self.rule.points)

    @cached_property
    def nodes(self) -> IntArray:
        """Those that its cells use, sorted."""
        used = np.zeros(len(self.points), dtype=bool)
        used[self.block.nodes] = True
        return np.flatnonzero(used)

    @cached_property
    def x(self) -> FloatArray:
        """The quadrature points."""
        return mapping.positions(self.points, self.block, self.rule.points)

    @cached_property
    def nodal_measure(self) -> FloatArray:
        """The integral of each node's shape function."""
        return self.load(1.0)

    def values(self, field: FloatArray) -> FloatArray:
        """A nodal field at the quadrature points."""
        return field[self.block.nodes] @ self.shape_values

    @property
    @abstractmethod
    def dx(self) -> FloatArray:
        """The share of the solid's volume or area at each quadrature point."""

    @abstractmethod
    def gradients(self, field: FloatArray) -> FloatArray:
        """The gradient of a nodal field at the quadrature points."""

    @abstractmethod
    def nodal_gradients(self, field: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each node, the weighted sum of the cells' gradients there (dim, nodes), and the sum of the weights.

        The weight is the size of the Jacobian determinant, so a corner where a cell degenerates counts for nothing.
        """

    @abstractmethod
    def load(self, density: Coefficient) -> FloatArray:
        """The integral of `density * v` for each node."""

    @abstractmethod
    def flux_load(self, flux: FloatArray) -> FloatArray:
        """The integral of `flux . grad v` for each node."""

    @classmethod
    @abstractmethod
    def matrix(cls, integrals: Sequence[Integral]) -> csr_array:
        """The sum of one or more integrals over patches of this class, with a row for each test function."""


def nodal_sum(block: CellBlock, contributions: FloatArray, size: int) -> FloatArray:
    """Add up (cells, nodes of a cell) contributions at the nodes."""
    return np.bincount(block.nodes.ravel(), contributions.ravel(), minlength=size).astype(float, copy=False)

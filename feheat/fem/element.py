"""Lagrange elements: scikit-fem's where it has them, and a subclass of its own base class for the other cells."""

from functools import cache

import numpy as np
import skfem
from skfem import refdom

from feheat.arrays import FloatArray
from feheat.mesh.cells import CellType

_IN_SCIKIT_FEM = {
    "line": skfem.ElementLineP1,
    "line3": skfem.ElementLineP2,
    "triangle": skfem.ElementTriP1,
    "triangle6": skfem.ElementTriP2,
    "cubic_triangle": skfem.ElementTriP3,
    "quad": skfem.ElementQuad1,
    "quad8": skfem.ElementQuadS2,
    "quad9": skfem.ElementQuad2,
    "tetra": skfem.ElementTetP1,
    "tetra10": skfem.ElementTetP2,
    "hexahedron": skfem.ElementHex1,
    "hexahedron20": skfem.ElementHexS2,
    "hexahedron27": skfem.ElementHex2,
    "wedge": skfem.ElementWedge1,
}


class _RefPyramid(refdom.Refdom):
    p = np.array([[-1.0, 1, 1, -1, 0], [-1, -1, 1, 1, 0], [0, 0, 0, 0, 1]])
    nnodes = 5


_REFERENCE_DOMAINS = {
    "vertex": refdom.RefPoint,
    "line": refdom.RefLine,
    "triangle": refdom.RefTri,
    "quad": refdom.RefQuad,
    "tetra": refdom.RefTet,
    "hexahedron": refdom.RefHex,
    "wedge": refdom.RefWedge,
    "pyramid": _RefPyramid,
}


class LagrangeElement(skfem.ElementH1):
    """An element whose basis functions are in the order of a cell type's nodes."""

    def __init__(self, cell: CellType) -> None:
        self.cell = cell
        self.refdom = _REFERENCE_DOMAINS[cell.shape.name]
        self.doflocs = cell.reference_nodes.T
        self.maxdeg = cell.order
        self.native = _IN_SCIKIT_FEM[cell.name]() if cell.name in _IN_SCIKIT_FEM else None
        """scikit-fem's own element, which then gives the basis functions."""
        self._tables: dict[bytes, tuple[FloatArray, FloatArray]] = {}

    def tables(self, reference: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The values (functions, points) and the gradients (functions, dim, points) at reference points."""
        key = reference.tobytes()
        if key not in self._tables:
            self._tables[key] = self._evaluated(reference)
        return self._tables[key]

    def _evaluated(self, reference: FloatArray) -> tuple[FloatArray, FloatArray]:
        if self.native is None:
            return self.cell.values(reference), self.cell.gradients(reference)
        numbers = np.abs(self.doflocs[:, None] - self.native.doflocs).sum(axis=2).argmin(axis=1)
        values, gradients = zip(*(self.native.lbasis(reference, number) for number in numbers), strict=True)
        return np.array(values, dtype=float), np.array(gradients, dtype=float)

    def lbasis(self, X: FloatArray, i: int) -> tuple[FloatArray, FloatArray]:
        values, gradients = self.tables(X)
        return values[i], gradients[i]


@cache
def element_of(cell: CellType) -> LagrangeElement:
    return LagrangeElement(cell)

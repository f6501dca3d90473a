"""Reference cells and their Lagrange shape functions. Linear and quadratic cells have meshio's names and node order.

Cubic cells carry the unknowns of cubic elements. No mesher or mesh file makes them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from feheat.arrays import FloatArray, IntArray

Corners = tuple[int, ...]

WEIGHT_DENOMINATOR = 216
"""A linear shape function is a whole multiple of one over this number at every node of every cell."""


def _corner_lists(text: str) -> tuple[Corners, ...]:
    return tuple(tuple(int(digit) for digit in word) for word in text.split())


@dataclass(frozen=True, eq=False)
class CellShape:
    """What the cells of one shape share, whatever their order."""

    name: str
    corners: tuple[tuple[float, ...], ...]
    faces: tuple[Corners, ...]
    """Ordered so that the normal points out of a cell with a positive Jacobian."""
    extra_nodes: tuple[Corners, ...]
    """Each further node of the quadratic cell, as the corners that it lies between."""
    degree: Callable[..., int]
    """The order of the lowest complete element that holds a monomial with these exponents."""


_SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))
_TRIANGLE = ((0, 0), (1, 0), (0, 1))
_SHAPES = {
    name: CellShape(name, corners, _corner_lists(faces), _corner_lists(extra_nodes), degree)  # type: ignore[arg-type]
    for name, corners, faces, extra_nodes, degree in [
        ("vertex", ((),), "", "", lambda: 0),
        ("line", ((0,), (1,)), "0 1", "01", lambda i: i),
        ("triangle", _TRIANGLE, "01 12 20", "01 12 20", lambda i, j: i + j),
        ("quad", _SQUARE, "01 12 23 30", "01 12 23 30 0123", lambda i, j: max(i, j)),
        (
            "tetra",
            ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)),
            "021 013 123 032",
            "01 12 20 03 13 23",
            lambda i, j, k: i + j + k,
        ),
        (
            "hexahedron",
            tuple((*corner, z) for z in (0, 1) for corner in _SQUARE),
            "0321 4567 0154 1265 2376 3047",
            "01 12 23 30 45 56 67 74 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567",
            lambda i, j, k: max(i, j, k),
        ),
        (
            "wedge",
            tuple((*corner, z) for z in (0, 1) for corner in _TRIANGLE),
            "021 345 0143 1254 2035",
            "01 12 20 34 45 53 03 14 25 0143 1254 2035",
            lambda i, j, k: max(i + j, k),
        ),
        (
            "pyramid",
            ((-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0), (0, 0, 1)),
            "0321 014 124 234 304",
            "01 12 23 30 04 14 24 34 0123",
            lambda i, j, k: max(i, j) + k,
        ),
    ]
}


@dataclass(frozen=True, eq=False, repr=False)
class CellType:
    """A cell shape with a number of nodes. There is one instance of each: see `CELL_TYPES`."""

    name: str
    shape: CellShape
    size: int
    order: int

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Callable[[str], "CellType"], tuple[str]]:
        return cell_type, (self.name,)

    @property
    def dim(self) -> int:
        return len(self.shape.corners[0])

    @property
    def corner_count(self) -> int:
        return len(self.shape.corners)

    @property
    def is_simplex(self) -> bool:
        return self.corner_count == self.dim + 1

    @property
    def linear(self) -> "CellType":
        return CELL_TYPES[self.shape.name]

    @property
    def quadratic(self) -> "CellType":
        """The complete second-order cell of this shape."""
        return _type_of(self.shape, self.corner_count + len(self.shape.extra_nodes))

    @property
    def cubic(self) -> "CellType":
        return _CUBIC_TYPES[self.shape.name]

    @cached_property
    def parents(self) -> tuple[Corners, ...]:
        """For each node, the corners that it lies between."""
        if self.order == 3:
            return tuple(tuple(np.flatnonzero(weights > 1e-9).tolist()) for weights in self.corner_weights.T)
        return (*((corner,) for corner in range(self.corner_count)), *self.shape.extra_nodes)[: self.size]

    @cached_property
    def reference_nodes(self) -> FloatArray:
        """The nodes' reference coordinates, as (dim, size). The corners come first."""
        if self.order == 3:
            return _cubic_nodes(self.shape)
        corners = np.array(self.shape.corners, dtype=float)
        return np.array([corners[list(parents)].mean(axis=0) for parents in self.parents]).T

    @cached_property
    def corner_weights(self) -> FloatArray:
        """The linear shape functions at the nodes, as (corners, size)."""
        return np.round(self.linear.values(self.reference_nodes) * WEIGHT_DENOMINATOR) / WEIGHT_DENOMINATOR

    @cached_property
    def centre(self) -> FloatArray:
        """Shape (dim, 1)."""
        return self.reference_nodes[:, : self.corner_count].mean(axis=1, keepdims=True)

    @cached_property
    def faces(self) -> tuple[tuple["CellType", IntArray], ...]:
        """Each face's own type, and its nodes among this cell's."""
        faces = []
        for corners in self.shape.faces:
            linear = CELL_TYPES[("vertex", "line", "triangle", "quad")[len(corners) - 1]]
            complete = (linear, linear.quadratic, linear.cubic)[self.order - 1]
            offsets = self.corner_weights[list(corners), None] - complete.corner_weights[..., None]
            nodes = np.nonzero(np.abs(offsets).max(axis=0) < 1e-9)[1]
            faces.append((complete if len(nodes) == complete.size else _type_of(linear.shape, len(nodes)), nodes))
        return tuple(faces)

    def values(self, reference: FloatArray) -> FloatArray:
        """Shape functions at reference points (dim, points), as (size, points)."""
        return self._coefficients @ self._monomials(reference)

    def gradients(self, reference: FloatArray) -> FloatArray:
        """Their reference gradients, as (size, dim, points), by a complex step, which has no truncation error."""
        gradients = np.empty((self.size, self.dim, reference.shape[1]))
        for axis, step in enumerate(1e-40j * np.eye(self.dim)):
            gradients[:, axis] = self._coefficients @ self._monomials(reference + step[:, None]).imag * 1e40
        return gradients

    @cached_property
    def _exponents(self) -> IntArray:
        exponents = [e for e in product(range(4), repeat=self.dim) if self.shape.degree(*e) <= self.order]
        if len(exponents) > self.size:  # serendipity cells keep at most one squared direction
            planar = self.shape.name == "wedge"
            exponents = [e for e in exponents if ((e[0] + e[1], e[2]) if planar else e).count(2) < 2]
        return np.array(exponents, dtype=int).reshape(self.size, self.dim)

    def _monomials(self, reference: FloatArray) -> FloatArray:
        powers = np.array([np.ones_like(reference), reference, square := reference * reference, square * reference])
        monomials = np.ones((self.size, reference.shape[1]), dtype=powers.dtype)
        for axis, exponents in enumerate(self._exponents.T):
            monomials *= powers[exponents, axis]
        if self.shape.name == "pyramid":
            # Rational terms make the triangular faces match tetrahedra (Bergot, Cohen and Duruflé, 2010).
            to_apex = 1 - reference[2]
            to_apex = np.where(np.abs(to_apex) < 1e-12, 1e-12, to_apex)
            monomials = monomials / to_apex ** self._exponents[:, :2].min(axis=1, keepdims=True)
        return monomials

    @cached_property
    def _coefficients(self) -> FloatArray:
        # They are multiples of a small fraction, so rounding makes the shape functions sum to one exactly.
        return np.round(np.linalg.inv(self._monomials(self.reference_nodes)) * 256) / 256


def _cubic_nodes(shape: CellShape) -> FloatArray:
    """The corners, and then the other points of the lattice that divides each edge in three."""
    steps = np.array([s for s in product(range(4), repeat=len(shape.corners[0])) if shape.degree(*s) <= 3])
    if shape.name == "pyramid":
        steps[:, :2] = 2 * steps[:, :2] - (3 - steps[:, 2:])
    corners = 3 * np.array(shape.corners)
    is_corner = (steps[:, None] == corners).all(axis=2).any(axis=1)
    return np.vstack([corners, steps[~is_corner]]).T / 3


CELL_TYPES = {
    cell.name: cell
    for name, sizes in {
        "vertex": (),
        "line": (3,),
        "triangle": (6,),
        "quad": (8, 9),
        "tetra": (10,),
        "hexahedron": (20, 27),
        "wedge": (15, 18),
        "pyramid": (13, 14),
    }.items()
    for cell in (
        CellType(name, _SHAPES[name], len(_SHAPES[name].corners), 1),
        *(CellType(f"{name}{size}", _SHAPES[name], size, 2) for size in sizes),
    )
}
_CUBIC_TYPES = {"vertex": CELL_TYPES["vertex"]} | {
    name: CellType(f"cubic_{name}", shape, _cubic_nodes(shape).shape[1], 3)
    for name, shape in _SHAPES.items()
    if name != "vertex"
}


def cell_type(name: str) -> CellType:
    return CELL_TYPES.get(name) or _CUBIC_TYPES[name.removeprefix("cubic_")]


def _type_of(shape: CellShape, size: int) -> CellType:
    return CELL_TYPES[shape.name if size == len(shape.corners) else f"{shape.name}{size}"]

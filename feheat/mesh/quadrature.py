"""Quadrature rules on the reference cells. All weights are positive and all points are inside."""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.mesh.cells import CellType


class Rule(NamedTuple):
    points: FloatArray
    """Shape (dim, points)."""
    weights: FloatArray


def quadrature(cell: CellType, degree: int) -> Rule:
    """A rule that is exact for polynomials of this degree (in each direction, for tensor-product cells)."""
    return _rule(cell.shape.name, max(degree, 1))


@cache
def _rule(shape: str, degree: int) -> Rule:
    if shape == "vertex":
        return Rule(np.empty((0, 1)), np.ones(1))
    if shape == "line":
        points, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
        return Rule((points[None] + 1) / 2, weights / 2)
    if shape in ("quad", "hexahedron", "wedge"):
        section = {"quad": "line", "hexahedron": "quad", "wedge": "triangle"}[shape]
        return _extruded(_rule(section, degree), _rule("line", degree))
    if shape == "pyramid":
        square = _rule("quad", degree)
        return _tapered(Rule(2 * square.points - 1, 4 * square.weights), degree)
    if shape == "triangle" and degree > 6:
        return _tapered(_rule("line", degree), degree)
    if shape == "tetra" and degree > 2:
        return _fourteen_point_rule() if degree <= 5 else _tapered(_rule("triangle", degree), degree)

    from skfem.quadrature import get_quadrature_tet, get_quadrature_tri

    if shape == "tetra":
        return Rule(*get_quadrature_tet(degree))
    return Rule(*get_quadrature_tri(4 if degree == 3 else degree))  # its third-degree rule has a negative weight


def _extruded(section: Rule, axis: Rule) -> Rule:
    points = np.vstack([np.tile(section.points, len(axis.weights)), np.repeat(axis.points, len(section.weights), 1)])
    return Rule(points, np.outer(axis.weights, section.weights).ravel())


def _tapered(base: Rule, degree: int) -> Rule:
    """The rule on a cone over `base`, with its apex at 1 on the last axis."""
    dim = len(base.points)
    points, weights = _extruded(base, _rule("line", degree + dim))
    taper = 1 - points[-1]
    return Rule(np.vstack([points[:-1] * taper, points[-1]]), weights * taper**dim)


def _fourteen_point_rule() -> Rule:
    """Fifth degree (Walkington, "Quadrature on simplices of arbitrary dimension").

    scikit-fem's rules of this size have a negative weight or points on the faces.
    """
    a, b, c = 0.3108859192633006098, 0.0927352503108912264, 0.0455037041256496495
    orbits = {
        (a, a, a, 1 - 3 * a): 0.0187813209530026418,
        (b, b, b, 1 - 3 * b): 0.0122488405193936583,
        (c, c, 0.5 - c, 0.5 - c): 0.0070910034628469111,
    }
    rows = np.array([(*p[:3], weight) for orbit, weight in orbits.items() for p in sorted(set(permutations(orbit)))])
    return Rule(rows[:, :3].T.copy(), rows[:, 3].copy())

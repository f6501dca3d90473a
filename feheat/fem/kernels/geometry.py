"""Loops over the quadrature points of cells.

Everything is 3D here: points and reference gradients are padded with zeros, and a Jacobian is completed with unit
normals. `reference` holds shape-function gradients as (points, nodes, 3). Straight simplices give it for one point and
their corners only. A coefficient is (cells or 1, points or 1, ...).
"""

import numpy as np
from numba import prange

from feheat.linalg.compiling import inlined, serial, threaded
from feheat.linalg.kernels import Array

Vector = tuple[float, float, float]


@inlined
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def _plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def _mapping(
    points: Array, nodes: Array, cell: int, reference: Array, q: int, dim: int
) -> tuple[float, Vector, Vector, Vector]:
    """The Jacobian's determinant, and the gradients of the three reference coordinates."""
    u = v = w = (0.0, 0.0, 0.0)
    origin = nodes[cell, 0]
    for n in range(1, reference.shape[1]):
        node = nodes[cell, n]
        x = (
            points[node, 0] - points[origin, 0],
            points[node, 1] - points[origin, 1],
            points[node, 2] - points[origin, 2],
        )
        u, v, w = _plus(u, reference[q, n, 0], x), _plus(v, reference[q, n, 1], x), _plus(w, reference[q, n, 2], x)
    if dim < 1:
        u = (1.0, 0.0, 0.0)
    if dim < 2:
        v = _scaled((-u[1], u[0], 0.0), 1 / np.sqrt(_dot(u, u)))
    normal = _cross(u, v)
    if dim < 3:
        w = _scaled(normal, 1 / np.sqrt(_dot(normal, normal)))
    determinant = _dot(normal, w)
    inverse = 1 / determinant if determinant != 0 else 0.0
    return abs(determinant), _scaled(_cross(v, w), inverse), _scaled(_cross(w, u), inverse), _scaled(normal, inverse)


@threaded
def determinants(points: Array, nodes: Array, reference: Array, dim: int) -> Array:
    out = np.empty((len(nodes), len(reference)))
    for cell in prange(len(nodes)):
        for q in range(len(reference)):
            out[cell, q] = _mapping(points, nodes, cell, reference, q, dim)[0]
    return out


@threaded
def pull_back(points: Array, nodes: Array, reference: Array, dim: int, coefficient: Array, out: Array) -> None:
    """A vector (3 entries), a scalar (1) or a symmetric tensor (9) in reference coordinates, times the determinant.

    A tensor comes out as its entries 00, 11, 01, 22, 02, 12, as far as `out` has room.
    """
    kind, room = coefficient.shape[2], out.shape[2]
    for cell in prange(len(nodes)):
        c = min(np.int64(cell), len(coefficient) - 1)
        size, a, b, e = _mapping(points, nodes, cell, reference, 0, dim)
        for q in range(out.shape[1]):
            if 0 < q < len(reference):
                size, a, b, e = _mapping(points, nodes, cell, reference, q, dim)
            p = min(q, coefficient.shape[1] - 1)
            if kind == 1:
                k = coefficient[c, p, 0]
                ka, kb, ke = _scaled(a, k), _scaled(b, k), _scaled(e, k)
                entries = (_dot(ka, a), _dot(kb, b), _dot(ka, b), _dot(ke, e), _dot(ka, e), _dot(kb, e))
            elif kind == 3:
                x = (coefficient[c, p, 0], coefficient[c, p, 1], coefficient[c, p, 2])
                entries = (_dot(x, a), _dot(x, b), _dot(x, e), 0.0, 0.0, 0.0)
            else:
                x = (coefficient[c, p, 0], coefficient[c, p, 1], coefficient[c, p, 2])
                y = (coefficient[c, p, 3], coefficient[c, p, 4], coefficient[c, p, 5])
                z = (coefficient[c, p, 6], coefficient[c, p, 7], coefficient[c, p, 8])
                ka, kb = (_dot(x, a), _dot(y, a), _dot(z, a)), (_dot(x, b), _dot(y, b), _dot(z, b))
                ke = (_dot(x, e), _dot(y, e), _dot(z, e))
                entries = (_dot(ka, a), _dot(kb, b), _dot(ka, b), _dot(ke, e), _dot(ka, e), _dot(kb, e))
            for m in range(6):
                if m < room:
                    out[cell, q, m] = size * entries[m]


@inlined
def _gradient(field: Array, nodes: Array, cell: int, shapes: Array, q: int, a: Vector, b: Vector, e: Vector) -> Vector:
    along = (0.0, 0.0, 0.0)
    level = field[nodes[cell, 0]]
    for n in range(1, nodes.shape[1]):
        along = _plus(along, field[nodes[cell, n]] - level, (shapes[q, n, 0], shapes[q, n, 1], shapes[q, n, 2]))
    return _plus(_plus(_scaled(a, along[0]), along[1], b), along[2], e)


@threaded
def gradients(points: Array, nodes: Array, reference: Array, dim: int, shapes: Array, field: Array) -> Array:
    """`shapes` are the gradients of all shape functions at all points."""
    out = np.empty((3, len(nodes), len(shapes)))
    for cell in prange(len(nodes)):
        _, a, b, e = _mapping(points, nodes, cell, reference, 0, dim)
        for q in range(len(shapes)):
            if 0 < q < len(reference):
                _, a, b, e = _mapping(points, nodes, cell, reference, q, dim)
            out[0, cell, q], out[1, cell, q], out[2, cell, q] = _gradient(field, nodes, cell, shapes, q, a, b, e)
    return out


@threaded
def nodal_gradients(
    points: Array, nodes: Array, reference: Array, dim: int, shapes: Array, field: Array, sums: Array
) -> None:
    """Add weighted gradients and their weights to `sums`, (threads, nodes, 4). The points are the cells' nodes."""
    linear = nodes.shape[1] == dim + 1
    for part in prange(len(sums)):
        for cell in range(len(nodes) * np.int64(part) // len(sums), len(nodes) * (np.int64(part) + 1) // len(sums)):
            size, a, b, e = _mapping(points, nodes, cell, reference, 0, dim)
            gradient = _gradient(field, nodes, cell, shapes, 0, a, b, e)
            for q in range(len(shapes)):
                if 0 < q < len(reference):
                    size, a, b, e = _mapping(points, nodes, cell, reference, q, dim)
                if q and not linear:
                    gradient = _gradient(field, nodes, cell, shapes, q, a, b, e)
                node = nodes[cell, q]
                sums[part, node, 0] += size * gradient[0]
                sums[part, node, 1] += size * gradient[1]
                sums[part, node, 2] += size * gradient[2]
                sums[part, node, 3] += size


@threaded
def values(nodes: Array, table: Array, field: Array) -> Array:
    """`table` is (nodes, points)."""
    out = np.empty((len(nodes), table.shape[1]))
    for cell in prange(len(nodes)):
        for q in range(table.shape[1]):
            total = 0.0
            for n in range(nodes.shape[1]):
                total += field[nodes[cell, n]] * table[n, q]
            out[cell, q] = total
    return out


@serial
def scatter(nodes: Array, factors: Array, table: Array, size: int) -> Array:
    """The sum at the nodes of factors (cells, m) contracted with a table (nodes of a cell, m)."""
    out = np.zeros(size)
    for cell in range(len(nodes)):
        for n in range(nodes.shape[1]):
            total = 0.0
            for m in range(table.shape[1]):
                total += factors[cell, m] * table[n, m]
            out[nodes[cell, n]] += total
    return out


@threaded
def are_straight(points: Array, nodes: Array, parents: Array) -> Array:
    """Whether each quadratic simplex has its extra nodes midway between their two parents, to round-off."""
    out = np.empty(len(nodes), dtype=np.bool_)
    corners = nodes.shape[1] - len(parents)
    for cell in prange(len(nodes)):
        straight = True
        for n in range(len(parents)):
            first, second, middle = nodes[cell, parents[n, 0]], nodes[cell, parents[n, 1]], nodes[cell, corners + n]
            offset = length = 0.0
            for axis in range(3):
                offset += abs(points[first, axis] + points[second, axis] - 2 * points[middle, axis])
                length += abs(points[first, axis] - points[second, axis])
            straight &= offset <= 1e-11 * length
        out[cell] = straight
    return out

"""How much of a field lies in the highest degree of its elements, cell by cell."""

from functools import cache
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.mesh.cells import CellType, cell_type
from feheat.mesh.mesh import Mesh
from feheat.mesh.sheets import splittable_axes


class Detail(NamedTuple):
    top: FloatArray
    """For each cell, the root mean square of what elements of one order less would miss."""
    decay: FloatArray
    """The ratio of that to the part of the degree below. It is small where the field is smooth and resolved."""


def detail_of(mesh: Mesh, field: FloatArray) -> Detail:
    parts = []
    for cell, nodes in mesh.blocks:
        values = field[nodes] - field[nodes[:, :1]]
        parts.append([np.sqrt(np.mean((values @ matrix) ** 2, axis=1)) for matrix in _highest_degrees(cell)])
    top, below = np.concatenate(parts, axis=1)
    return Detail(top, np.minimum(top / (below + 1e-300), 1.0))


@cache
def _highest_degrees(cell: CellType) -> tuple[FloatArray, FloatArray]:
    """The matrices that take a cell's nodal values to the parts of the highest degree and of the one below."""
    interpolants = [np.full((cell.size, cell.size), 1 / cell.size)]
    for lower in (cell.linear, cell.quadratic)[: cell.order - 1]:
        interpolants.append(cell.values(lower.reference_nodes) @ lower.values(cell.reference_nodes))
    interpolants.append(np.eye(cell.size))
    return interpolants[-1] - interpolants[-2], interpolants[-2] - interpolants[max(-3, -len(interpolants))]


def detail_by_axis(mesh: Mesh, field: FloatArray) -> FloatArray:
    """The top part of the field along each reference axis, as (cells, dim).

    The axes of a triangle or tetrahedron have no meaning of their own, so they share what the other axes leave.
    """
    parts = []
    for cell, nodes in mesh.blocks:
        values = field[nodes] - field[nodes[:, :1]]
        squares = np.zeros((len(nodes), mesh.dim))
        for axis in (axes := splittable_axes(cell)):
            squares[:, axis] = np.mean((values @ _highest_degree_along(cell, axis)) ** 2, axis=1)
        if others := [axis for axis in range(mesh.dim) if axis not in axes]:
            rest = np.mean((values @ _highest_degrees(cell)[0]) ** 2, axis=1) - squares.sum(axis=1)
            squares[:, others] = np.maximum(rest, 0)[:, None] / len(others)
        parts.append(np.sqrt(squares))
    return np.concatenate(parts)


@cache
def _highest_degree_along(cell: CellType, axis: int) -> FloatArray:
    line = cell_type("line3" if cell.order == 3 else "line")
    matrix = np.eye(cell.size)
    for knot, weights in zip(line.reference_nodes[0], line.values(cell.reference_nodes[[axis]]), strict=True):
        matrix -= weights * cell.values(np.where(np.arange(cell.dim)[:, None] == axis, knot, cell.reference_nodes))
    return matrix

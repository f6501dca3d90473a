"""How much of a field lies in the highest degree of its elements, cell by cell."""

from functools import cache
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.mesh.cells import CellType
from feheat.mesh.mesh import Mesh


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

"""Faces as their cells see them, so that a field has its whole gradient on them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.fem.basis import Basis
from feheat.fem.space import FunctionSpace
from feheat.mesh import mapping
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock
from feheat.mesh.quadrature import Rule


class Trace(NamedTuple):
    cells: Basis
    """The cells, with the quadrature points of the faces."""
    faces: Basis
    normals: FloatArray
    """The outward unit normals, as (dim, faces, points)."""
    sides: IntArray


def traces(space: FunctionSpace, sides: IntArray) -> Iterator[Trace]:
    """These sorted sides, in groups of one cell type and one local face."""
    cells, local = np.divmod(sides, SIDES_PER_CELL)
    for face in np.unique(local):
        for block, numbers in space.mesh.cell_blocks(cells[local == face]):
            face_type, places = block.type.faces[face]
            faces = space.basis(CellBlock(face_type, np.ascontiguousarray(block.nodes[:, places])))
            reference = block.type.reference_nodes[:, places] @ faces.shape_values
            if space.mesh.dim == 1:
                normals = np.full((1, *faces.shape), 2.0 * face - 1)
            else:
                normals = mapping.normals(mapping.jacobians(faces.points, faces.block, faces.rule.points))
            seen = space.basis(block, Rule(reference, faces.rule.weights))
            yield Trace(seen, faces, normals / np.linalg.norm(normals, axis=0), numbers * SIDES_PER_CELL + face)

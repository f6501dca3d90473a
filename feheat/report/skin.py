"""What can be seen of a mesh, as small flat triangles that follow its curved cells."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.mesh.cells import CellType
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.topology import exterior_sides

_TRIANGLES = 120_000
"""Faces are divided until there are about this many."""


class _FacetBlock(NamedTuple):
    block: CellBlock
    weights: FloatArray
    """Shape (lattice points, nodes of a face)."""


@cache
def _lattice(cell: CellType, divisions: int) -> tuple[FloatArray, IntArray]:
    """Shape functions at a lattice on a triangle or square, and the lattice's counterclockwise triangles."""
    steps = [s for s in product(range(divisions + 1), repeat=2) if not cell.is_simplex or sum(s) <= divisions]
    index = {step: number for number, step in enumerate(steps)}
    halves = (((0, 0), (1, 0), (0, 1)), ((1, 0), (1, 1), (0, 1)))
    candidates = [[index.get((i + a, j + b), -1) for a, b in half] for i, j in steps for half in halves]
    return cell.values(np.array(steps).T / divisions).T, np.array(
        [simplex for simplex in candidates if -1 not in simplex]
    )


class DrawnSurface:
    """The cells of a 2D mesh, or the exterior faces of a 3D one."""

    def __init__(self, mesh: Mesh, sides: IntArray | None = None) -> None:
        if mesh.dim == 3:
            self.sides = exterior_sides(mesh) if sides is None else sides
            self.cells = self.sides // SIDES_PER_CELL
            blocks = list(mesh.side_blocks(self.sides))
        else:
            self.cells = np.arange(mesh.cell_count)
            blocks = list(mesh.cell_blocks())
        self._parts: list[_FacetBlock] = []
        triangles, faces, start = [], [], 0
        for block, numbers in blocks:
            divisions = int(np.clip((_TRIANGLES / len(self.cells)) ** 0.5, 1, 8))
            weights, pieces = _lattice(block.type, 1 if block.type.name == "triangle" else divisions)
            self._parts.append(_FacetBlock(block, weights))
            firsts = start + len(weights) * np.arange(len(numbers))
            triangles.append((firsts[:, None, None] + pieces).reshape(-1, 3))
            faces.append(np.repeat(numbers, len(pieces)))
            start += len(weights) * len(numbers)
        self.triangles: IntArray = np.concatenate(triangles)
        self.faces: IntArray = np.concatenate(faces)
        """For each triangle, its position in `cells` and `sides`."""
        self.points = np.column_stack([self.sample(axis) for axis in mesh.points.T])

    def sample(self, nodal: FloatArray) -> FloatArray:
        """A scalar field at the triangles' points."""
        return np.concatenate([(nodal[block.nodes] @ weights.T).ravel() for block, weights in self._parts])

"""Materials such as a gas, which conduct while the walls round them exchange radiation."""

from collections.abc import Mapping

import numpy as np

from feheat.arrays import BoolArray, IntArray
from feheat.errors import InputError
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh
from feheat.mesh.topology import opposite_sides
from feheat.model.case import Case


def transparent_cells(case: Case, mesh: Mesh, materials: Mapping[str, IntArray]) -> BoolArray:
    is_transparent = np.zeros(mesh.cell_count, dtype=bool)
    for name, cells in materials.items():
        is_transparent[cells] = case.materials[name].transparent
    return is_transparent


def radiating_walls(mesh: Mesh, sides: IntArray, is_transparent: BoolArray, key: str) -> IntArray:
    """Return the opaque side of each of these faces, whose other side must be transparent or empty."""
    others = opposite_sides(mesh, sides)
    is_clear = is_transparent[sides // SIDES_PER_CELL]
    if (is_clear == ((others < 0) | is_transparent[others // SIDES_PER_CELL])).any():
        raise InputError(
            f"{key} has faces that cannot radiate. Each must have an opaque material on one side, and on the other "
            "nothing or a material with transparent = true. Narrow it with `where`."
        )
    return np.unique(np.where(is_clear, others, sides))


def opaque_part(mesh: Mesh, is_transparent: BoolArray, sides: IntArray) -> tuple[Mesh, IntArray]:
    """Return the mesh that casts shadows, and the numbers that these sides have in it."""
    if not is_transparent.any():
        return mesh, sides
    opaque, (cells, local) = np.flatnonzero(~is_transparent), np.divmod(sides, SIDES_PER_CELL)
    part = Mesh(mesh.points, tuple(block for block, _ in mesh.cell_blocks(opaque)))
    return part, np.searchsorted(opaque, cells) * SIDES_PER_CELL + local

"""The names that every mesh has for the faces on its bounding box."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from feheat.arrays import BoolArray, FloatArray
from feheat.errors import warn
from feheat.mesh.mesh import Mesh
from feheat.mesh.topology import exterior_sides, sides_within, with_exterior_of

NOTHING_LEFT = "The voids or holes leave nothing of the solid. Check their sizes; later parts overwrite earlier ones."


def box_planes(
    points: FloatArray, bounds: FloatArray, tolerance: FloatArray | float
) -> Iterator[tuple[str, BoolArray]]:
    """For each side of the box, its name and which of these points (..., dim) lie on it."""
    for axis, reach in enumerate(np.broadcast_to(tolerance, bounds.shape[1])):
        for end, level in zip(("min", "max"), bounds[:, axis], strict=True):
            yield "xyz"[axis] + end, np.abs(points[..., axis] - level) <= reach


def box_tolerance(bounds: FloatArray) -> FloatArray:
    """Wide enough for coordinates that a file rounded, and narrow enough for a foil."""
    extents = bounds[1] - bounds[0]
    return np.minimum(1e-7 * extents.max(), 1e-4 * extents) + 4 * np.spacing(np.abs(bounds).max())


def with_box_faces(mesh: Mesh, first_axis: int = 0) -> Mesh:
    """Adds xmin ... zmax, where the name is free and some exterior faces lie there."""
    faces = dict(mesh.faces)
    for name, nodes in list(box_planes(mesh.points, mesh.bounds, box_tolerance(mesh.bounds)))[2 * first_axis :]:
        if name in faces:
            continue
        sides = sides_within(mesh, exterior_sides(mesh), nodes)
        for block, rows in list(mesh.side_blocks(sides)):
            sides[rows[~nodes[block.nodes].all(axis=1)]] = -1  # a curved face can bulge away from its corners
        if (sides >= 0).any():
            faces[name] = sides[sides >= 0]
    return with_exterior_of(mesh, replace(mesh, faces=faces))


def with_aliases(mesh: Mesh, aliases: Mapping[str, str]) -> Mesh:
    added = {alias: mesh.faces[name] for alias, name in aliases.items() if name in mesh.faces}
    return replace(mesh, faces={**added, **mesh.faces})


def warn_of_lost_parts(mesh: Mesh, regions: set[str], voids: set[str]) -> None:
    for name in sorted(regions - mesh.regions.keys()):
        warn(f"Later parts overwrite the whole of '{name}', so the model has no such region.")
    for name in sorted(voids - mesh.faces.keys()):
        warn(f"'{name}' borders no material, so the model has no such faces. Check its position and size.")

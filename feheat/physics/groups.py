"""From the names in a case to the cells and sides of a mesh."""

from collections.abc import Mapping, Sequence

import numpy as np

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.errors import InputError, suggest, warn
from feheat.mesh.building import sorted_set
from feheat.mesh.mapping import positions, side_centres, side_measures
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh
from feheat.mesh.names import expanded, matching
from feheat.mesh.quadrature import quadrature
from feheat.mesh.topology import exterior_sides, side_pairs
from feheat.model.materials import Material
from feheat.model.values import Selector

_SLIVER = 0.04
"""The share of a face that may lie between its corner and the nearest quadrature point."""


def place(point: Sequence[float]) -> str:
    return f"({', '.join(f'{coordinate:.6g}' for coordinate in point)})"


def extent(mesh: Mesh) -> str:
    return ", ".join(
        f"{axis} from {low:.6g} to {high:.6g}" for axis, low, high in zip("xyz", *mesh.bounds, strict=False)
    )


def union(parts: Sequence[IntArray]) -> IntArray:
    return parts[0] if len(parts) == 1 else sorted_set(np.concatenate([np.empty(0, dtype=np.int64), *parts]))


def cells_named(mesh: Mesh, regions: Mapping[str, IntArray], names: Sequence[str], key: str) -> IntArray:
    if "*" in names:
        return np.arange(mesh.cell_count)
    names = expanded(names, regions, key, "regions")
    for name in names:
        if name not in regions:
            kind = "is a face, not a region" if name in mesh.faces else "is not a region"
            raise InputError(f"{key}: '{name}' {kind}. {suggest(name, regions, 'regions')} Name them with `in`.")
    return union([regions[name] for name in names])


def sides_named(
    mesh: Mesh, names: Sequence[str], where: Selector | None, key: str, hidden: IntArray | None = None
) -> IntArray:
    """`hidden` sides, such as those on the axis or under a contact, do not count as exterior.

    Where no face has the name, a region stands for its exterior faces. A pattern that fits no face is tried on the
    regions in the same way.
    """
    for name in expanded(names, {**mesh.faces, **mesh.regions}, key, "faces and regions"):
        if name != "*" and name not in mesh.faces and name not in mesh.regions:
            is_mark = any(mark.name == name for mark in mesh.marks)
            kind = "has no area, so it is not" if is_mark else "is not"
            raise InputError(
                f"{key}: '{name}' {kind} a face. {suggest(name, mesh.faces, 'faces')} "
                "Name faces with `on`, or choose them with `where`."
            )
    faces = {name: face_names(mesh, name) for name in names}
    parts = [mesh.faces[face] for matches in faces.values() for face in matches]
    for name in (name for name in names if not faces[name]):
        exterior = exterior_sides(mesh) if hidden is None else np.setdiff1d(exterior_sides(mesh), hidden, True)
        if name != "*":
            exterior = exterior[np.isin(exterior // SIDES_PER_CELL, cells_named(mesh, mesh.regions, [name], key))]
            if not len(exterior):
                raise InputError(f"{key}: the region '{name}' has no exterior face. Name faces with `on`.")
        parts.append(exterior)
    return narrowed(mesh, union(parts), where, key)


def face_names(mesh: Mesh, name: str) -> list[str]:
    """The groups of faces that this name or pattern stands for. The exact name of a region is never a pattern."""
    is_region = name in mesh.regions and name not in mesh.faces
    return [] if name == "*" or is_region else matching(name, mesh.faces)


def narrowed(mesh: Mesh, sides: IntArray, where: Selector | None, key: str) -> IntArray:
    if where is None:
        return sides
    chosen = where(side_centres(mesh, sides), mesh.diameter, f"{key}.where")
    if not chosen.any():
        inner = side_pairs(mesh)[:, 0]
        if len(inner) and where(side_centres(mesh, inner), mesh.diameter, f"{key}.where").any():
            raise InputError(
                f"{key}.where: '{where.text}' matches only faces inside the body, but it chooses among the exterior "
                "faces, or those named by `on`. Name an inner face with `on`; between two regions, use a contact."
            )
        raise InputError(
            f"{key}.where: '{where.text}' matches no face. It is tested at face centres, in metres, and the body has "
            f"{extent(mesh)}. On a curved face, use a range in place of ==."
        )
    if mesh.dim > 1:
        _warn_of_cut_faces(mesh, sides, where, chosen, f"{key}.where")
    return sides[chosen]


def _warn_of_cut_faces(mesh: Mesh, sides: IntArray, where: Selector, chosen: BoolArray, key: str) -> None:
    wrong, areas = wrong_shares(mesh, sides, where, chosen, key), side_measures(mesh, sides)
    if np.median(wrong[chosen]) > 0.6:  # the equation of a curve holds only at the centres of the faces on it
        return
    taken = areas[chosen].sum()
    error = taken / (taken - np.where(chosen, wrong, -wrong) @ areas) - 1
    if abs(error) > 0.01:
        warn(
            f"{key} cuts through faces, which count whole or not at all, so its area is about {abs(error):.0%} too "
            f"{'large' if error > 0 else 'small'}. Let a part end at its edge, refine there, or use [accuracy]."
        )


def wrong_shares(mesh: Mesh, sides: IntArray, where: Selector, chosen: BoolArray, key: str) -> FloatArray:
    """Of each face, the part on which the condition differs from that at its centre."""
    shares = np.zeros(len(sides))
    for block, rows in mesh.side_blocks(sides):
        cell, rule = block.type, quadrature(block.type, 9)
        corners = cell.centre + 0.99 * (cell.reference_nodes[:, : cell.corner_count] - cell.centre)
        inside, at_corners = (
            where(positions(mesh.points, block, reference), mesh.diameter, key) != chosen[rows, None]
            for reference in (rule.points, corners)
        )
        shares[rows] = inside @ rule.weights / rule.weights.sum() + _SLIVER * at_corners.any(axis=1)
    return shares


def cells_of_materials(mesh: Mesh, materials: Mapping[str, Material]) -> dict[str, IntArray]:
    """A material in "*" takes the cells that no other claims. A region inside a larger one keeps its own material."""
    if not materials:
        raise InputError(f"The case has no materials. Add one, such as [materials.{next(iter(mesh.regions), 'body')}].")
    materials = {name: material for name, material in materials.items() if material.regions != ()}
    names = list(materials)
    owner = np.full(mesh.cell_count, -1, dtype=np.int16)
    regions = {name: material.regions or (name,) for name, material in materials.items()}
    if len(names) == 1 and materials[names[0]].regions is None and names[0] not in mesh.regions:
        regions[names[0]] = ("*",)
    fillers = [name for name in names if "*" in regions[name]]
    if fillers[1:]:
        raise _claimed_twice(fillers[1], fillers[0])
    claims = [
        (names.index(name), cells_named(mesh, mesh.regions, [region], f"materials.{name}"))
        for name in names
        if name not in fillers
        for region in expanded(regions[name], mesh.regions, f"materials.{name}", "regions")
    ]
    claims.sort(key=lambda claim: -len(claim[1]))
    last_claim = np.full(mesh.cell_count, -1, dtype=np.int32)
    for number, (material, cells) in enumerate(claims):
        rivals = np.unique(last_claim[cells[(owner[cells] >= 0) & (owner[cells] != material)]])
        for rival, around in (claims[index] for index in rivals):
            if not (owner[cells] == rival).all() or np.isin(around, cells).all():
                raise _claimed_twice(names[material], names[rival])
        owner[cells], last_claim[cells] = material, number
    if fillers:
        owner[owner < 0] = names.index(fillers[0])
    if owner.min() < 0:
        bare = [name for name, cells in mesh.regions.items() if owner[cells].max() < 0]
        bare = bare or [name for name, cells in mesh.regions.items() if owner[cells].min() < 0] or ["ungrouped"]
        raise InputError(
            f"No material fills the region{'s' * (len(bare) > 1)} {', '.join(repr(name) for name in bare)}. "
            f"Add [materials.{bare[0]}], or list the region in a material's `in`."
        )
    return {name: cells for index, name in enumerate(names) if len(cells := np.flatnonzero(owner == index))}


def _claimed_twice(first: str, second: str) -> InputError:
    return InputError(
        f"materials.{first} and materials.{second} claim the same cells. Give each its own regions, or a region that "
        "lies wholly inside the other's."
    )

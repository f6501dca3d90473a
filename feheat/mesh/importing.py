"""From a mesh file, or another library's mesh, to a sound `Mesh`."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from feheat.arrays import IntArray
from feheat.errors import InputError, warn
from feheat.mesh import mending
from feheat.mesh.building import ElementGroup, build_mesh, sorted_set
from feheat.mesh.mesh import LowerDimGroup, Mesh
from feheat.mesh.readers import read_listing
from feheat.mesh.readers.listing import ABSENT, Group, RawMesh
from feheat.mesh.readers.objects import from_object
from feheat.mesh.topology import exterior_sides, sides_within

if TYPE_CHECKING:
    import meshio
    import skfem


class ImportedMesh(NamedTuple):
    mesh: Mesh
    axisymmetric: bool
    """The file uses axisymmetric element names."""


def import_mesh(
    source: "Path | str | meshio.Mesh | skfem.Mesh", *, scale: float = 1.0, merge: bool = False
) -> ImportedMesh:
    """Read and mend a mesh. Its points are multiplied by `scale`; `merge` joins coincident nodes."""
    path = Path(source) if isinstance(source, str | PathLike) else None
    try:
        listing = _mended(read_listing(path) if path else from_object(source), merge)
    except InputError as error:
        raise InputError(f"Cannot use the mesh{f' {path}' if path else ''}: {error}") from error
    if not np.isclose(listing.unit, 1) and not np.isclose(listing.unit, scale):
        warn(f"The mesh file's unit of length is {listing.unit:g} m, but {scale:g} m is used. Check unit in [mesh].")
    groups = [ElementGroup(name, dict(listing.by_block(members))) for name, members in _by_name(listing.groups).items()]
    mesh = build_mesh(listing.points * scale, listing.elements, groups)
    return ImportedMesh(_with_node_sets(_with_all_cells_named(mesh), listing), listing.axisymmetric)


def _mended(listing: RawMesh, merge: bool) -> RawMesh:
    _check(listing)
    listing = mending.joined(listing)
    unused = np.count_nonzero(~mending.used_nodes(listing))
    if listing.ends_mid_line and unused:
        raise InputError(
            f"the file seems truncated: it ends in mid-line, and {unused} nodes belong to no cell. "
            "Export the mesh again or, if it is whole, end its last line."
        )
    if listing.ends_mid_line:
        warn("The mesh file ends in mid-line, so it may be truncated. If it is whole, end its last line.")
    if unused:
        warn(f"{unused} of the mesh's {len(listing.points)} nodes belong to no cell and were left out.")
    if merge:
        listing = mending.with_merged_nodes(listing)
    listing = mending.without_duplicates(mending.with_one_order(mending.without_collapsed(listing)))
    return mending.oriented(mending.flattened(listing))


def _check(listing: RawMesh) -> None:
    if not listing.dim:
        raise InputError("it has no cells. Generate the mesh before saving it, and check that the file is whole.")
    if listing.points.ndim != 2 or listing.points.shape[1] > 3 or not (np.abs(listing.points) < 1e50).all():
        raise InputError("some of its coordinates are not finite numbers. Export the mesh again.")
    for cell, nodes in listing.elements:
        if nodes.ndim != 2 or nodes.shape[1] != cell.size:
            raise InputError(f"its {cell} cells do not have {cell.size} nodes each. Export the mesh again.")
        if len(nodes) and (
            nodes[:, : cell.corner_count].min() < 0 or nodes.min() < ABSENT or nodes.max() >= len(listing.points)
        ):
            raise InputError(f"its {cell} cells use nodes that do not exist. Export the mesh again.")
    for groups, count in ((listing.groups, listing.starts[-1]), (listing.node_sets, len(listing.points))):
        for name, members in groups:
            if len(members) and (members.min() < 0 or members.max() >= count):
                raise InputError(f"its group '{name}' has members that do not exist. Export the mesh again.")


def _by_name(groups: list[Group]) -> dict[str, IntArray]:
    parts: dict[str, list[IntArray]] = {}
    for name, members in groups:
        if len(members):
            parts.setdefault(name, []).append(members)
    return {name: sorted_set(np.concatenate(own)) for name, own in parts.items()}


def _with_all_cells_named(mesh: Mesh) -> Mesh:
    """A cell in no region could not be given a material of its own."""
    unnamed = np.ones(mesh.cell_count, dtype=bool)
    for cells in mesh.regions.values():
        unnamed[cells] = False
    name = "ungrouped" if mesh.regions else "body"
    if not unnamed.any() or name in mesh.regions:
        return mesh
    return replace(mesh, regions={**mesh.regions, name: np.flatnonzero(unnamed)})


def _with_node_sets(mesh: Mesh, listing: RawMesh) -> Mesh:
    if not listing.node_sets:
        return mesh
    faces, marks = dict(mesh.faces), list(mesh.marks)
    used = mending.used_nodes(listing)
    for name, nodes in _by_name(listing.node_sets).items():
        marked = np.zeros(len(used), dtype=bool)
        marked[nodes] = True
        sides = sides_within(mesh, exterior_sides(mesh), marked[used])
        if name in mesh.faces:
            # Files often hold a face both as sides and as nodes, under one name.
            if np.isin(np.flatnonzero(marked[used]), mesh.nodes_of_sides(mesh.faces[name])).all():
                continue
            name = f"{name}_nodes"
        if len(sides):
            faces.setdefault(name, sides)
        else:
            marks.append(LowerDimGroup(name, 0, len(nodes), float(len(nodes))))
    return replace(mesh, faces=faces, marks=tuple(marks))

"""What a mesh holds, and what may be wrong with it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.errors import warn
from feheat.mesh.gaps import Exterior, region_labels
from feheat.mesh.mapping import determinants, measures, side_centres, side_measures
from feheat.mesh.mending import MERGE_DISTANCE, edge_lengths, place, side_normals
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.readers.listing import positions_by_value
from feheat.mesh.topology import body_of_nodes, exterior_sides

POOR_QUALITY = 0.02
_NEIGHBOURS = 6
_MOST_WARNINGS = 10
_CHUNK = 50_000


class Touch(NamedTuple):
    """Two bodies whose surfaces meet without sharing nodes, so that no heat passes."""

    location: tuple[float, ...]
    regions: tuple[str, str]
    """On each side, the region that describes the cell best."""
    sides: tuple[int, int]
    coincident: bool
    """The nodes of the two surfaces coincide, so `merge` would join them."""

    @property
    def message(self) -> str:
        first, second = self.regions
        bodies = f"Two parts of '{first}'" if first == second else f"The parts '{first}' and '{second}'"
        remedy = (
            "Set merge = true in [mesh] to join them, or add a contact between them."
            if self.coincident
            else "Their nodes do not coincide, so merge cannot join them: add a contact (resistance = 0 ties them)."
        )
        near = place(np.array(self.location))
        return f"{bodies} touch near {near} but share no nodes there, so no heat passes. {remedy}"


def warn_of_loose_bodies(
    mesh: Mesh, joined: Sequence[int] | IntArray = (), loaded: Sequence[int] | IntArray = (), *, is_generated: bool
) -> None:
    """Warns of bodies that overlap, lie a narrow gap apart, or touch without sharing nodes.

    A contact or an enclosure already passes heat through the `joined` sides. The case names the `loaded` ones for a
    condition, which shows that a gap between them is meant. `is_generated` says that the mesh comes from a geometry.
    """
    exterior = Exterior(mesh)
    intrusions, gaps = exterior.intrusions(), exterior.gaps()
    explained = {frozenset(fault.regions) for fault in intrusions} | {frozenset(gap.regions) for gap in gaps}
    messages = {fault.regions: fault.message for fault in reversed(intrusions)}
    for gap in gaps:
        if np.isin(gap.sides, joined).mean() < 0.5 and np.isin(gap.sides, loaded).mean() < 0.9:
            messages.setdefault(gap.regions, gap.message(can_join=is_generated))
    for touch in touching_bodies(mesh):
        if frozenset(touch.regions) not in explained and not np.isin(touch.sides, joined).all():
            messages.setdefault(touch.regions, touch.message)
    for message in list(messages.values())[:_MOST_WARNINGS]:
        warn(message)
    if len(messages) > _MOST_WARNINGS:
        warn(f"{len(messages) - _MOST_WARNINGS} more pairs of bodies overlap, nearly touch or share no nodes.")


def inspect_mesh(mesh: Mesh, *, is_generated: bool = False) -> dict[str, Any]:
    """A JSON-ready description. Warns of loose bodies and poor cells."""
    sizes = np.concatenate([measures(mesh.points, block) for block in mesh.blocks])
    groups = [
        *((name, mesh.dim, len(cells), sizes[cells].sum()) for name, cells in mesh.regions.items()),
        *((name, mesh.dim - 1, len(sides), side_measures(mesh, sides).sum()) for name, sides in mesh.faces.items()),
        *mesh.marks,
    ]
    body = body_of_nodes(mesh)
    warn_of_loose_bodies(mesh, is_generated=is_generated)
    return {
        "dim": mesh.dim,
        "nodes": mesh.node_count,
        "cells": mesh.cell_count,
        "cell_types": {block.type.name: len(block.nodes) for block in mesh.blocks},
        "order": mesh.order,
        "measure": float(sizes.sum()),
        "bodies": int(body.max()) + 1,
        "bounding_box": mesh.bounds.tolist(),
        "quality": _quality(mesh),
        "groups": [
            {"name": name, "dim": int(dim), "count": int(count), "measure": float(measure)}
            for name, dim, count, measure in groups
        ],
    }


def _quality(mesh: Mesh) -> dict[str, Any]:
    chunks = [
        CellBlock(cell, rows) for cell, nodes in mesh.blocks for rows in np.array_split(nodes, len(nodes) // _CHUNK + 1)
    ]
    quality = np.concatenate([_scaled_jacobians(mesh.points, chunk) for chunk in chunks])
    lengths = (edge_lengths(mesh.points, chunk) for chunk in chunks)
    aspect = max((own.max(axis=0) / own.min(axis=0).clip(min=1e-16 * mesh.diameter)).max() for own in lengths)
    worst_at = mesh.points[mesh.nodes_of_cells(quality.argmin(axis=0, keepdims=True))].mean(axis=0)
    if poor := int(np.count_nonzero(quality < POOR_QUALITY)):
        warn(
            f"{poor} of the {mesh.cell_count} cells are badly shaped; the worst, of quality {quality.min():.2g}, is "
            f"near {place(worst_at)}. Heat fluxes there may be inaccurate: improve the mesh if that place matters."
        )
    return {
        "min": float(quality.min()),
        "mean": float(quality.mean()),
        "poor_cells": poor,
        "worst_at": worst_at.tolist(),
        "max_aspect_ratio": float(aspect),
    }


def _scaled_jacobians(points: FloatArray, block: CellBlock) -> FloatArray:
    """The volume spanned by unit edges at a corner: 1 for right angles, 0 for a flat cell.

    A simplex is judged by its best corner, because thin right-angled ones are accurate; other cells by their worst.
    """
    cell = block.type
    if cell.dim == 1:
        return np.ones(len(block.nodes))
    corners = points.T[:, block.nodes[:, : cell.corner_count].T]
    edges = [parents for parents in cell.shape.extra_nodes if len(parents) == 2]
    volumes = []
    for corner in range(cell.corner_count):
        ends = [a + b - corner for a, b in edges if corner in (a, b)]
        if len(ends) == cell.dim:
            spokes = corners[:, ends] - corners[:, [corner]]
            spokes /= np.sqrt((spokes * spokes).sum(axis=0)).clip(min=1e-300)
            reference = cell.reference_nodes[:, ends] - cell.reference_nodes[:, [corner]]
            volumes.append(determinants(spokes) * np.sign(np.linalg.det(reference)))
    return np.max(volumes, axis=0) if cell.is_simplex else np.min(volumes, axis=0)


def touching_bodies(mesh: Mesh) -> list[Touch]:
    """One entry for each pair of bodies, and of regions in them, that touch. A body can also touch itself."""
    return _touches(mesh, body_of_nodes(mesh))


class _ExteriorSurface(NamedTuple):
    """The exterior sides. Arrays have a row for each."""

    sides: IntArray
    body: IntArray
    centres: FloatArray
    normals: FloatArray
    corners: FloatArray
    """Shape (sides, 4, dim); a face with fewer corners repeats its last."""
    radii: FloatArray


def _surface(mesh: Mesh, body: IntArray) -> _ExteriorSurface:
    sides = exterior_sides(mesh)
    nodes = np.empty((len(sides), 4), dtype=np.int64)
    for block, rows in mesh.side_blocks(sides):
        nodes[rows] = block.nodes[:, np.arange(4).clip(max=block.type.corner_count - 1)]
    centres, corners = side_centres(mesh, sides).T, mesh.points[nodes]
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    if mesh.dim == 1:
        radii += 100 * MERGE_DISTANCE * mesh.diameter
    return _ExteriorSurface(sides, body[nodes[:, 0]], centres, side_normals(mesh, sides).T, corners, radii)


def _touches(mesh: Mesh, body: IntArray) -> list[Touch]:
    surface = _surface(mesh, body)
    pairs = np.concatenate([_facing_pairs(surface), _seams(surface, MERGE_DISTANCE * mesh.diameter)])
    if not len(pairs):
        return []
    names, region = region_labels(mesh)
    region = region[surface.sides // SIDES_PER_CELL]
    rank = surface.body.astype(np.int64) * len(names) + region
    pairs = np.where(rank[pairs[:, :1]] <= rank[pairs[:, 1:]], pairs, pairs[:, ::-1])
    regions = region[pairs]
    _, interface = np.unique(np.hstack([surface.body[pairs], regions]), axis=0, return_inverse=True)

    first, second = surface.corners[pairs[:, 0]], surface.corners[pairs[:, 1]]
    apart = np.linalg.norm(first[:, :, None] - second[:, None], axis=3)
    mismatch = np.maximum(apart.min(axis=1).max(axis=1), apart.min(axis=2).max(axis=1))
    matches = mismatch <= np.minimum(MERGE_DISTANCE * mesh.diameter, 0.01 * surface.radii[pairs[:, 0]])
    touches = []
    for _, own in positions_by_value(interface.ravel()):
        centres = surface.centres[pairs[own, 0]]
        middle = own[np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()]
        a, b = pairs[middle]
        touches.append(
            Touch(
                location=tuple(surface.centres[min(a, b, key=lambda side: surface.radii[side])].tolist()),
                regions=(names[regions[middle, 0]], names[regions[middle, 1]]),
                sides=(int(surface.sides[a]), int(surface.sides[b])),
                coincident=bool(np.isin(pairs[own], pairs[own][matches[own]]).all()),
            )
        )
    return touches


def _facing_pairs(surface: _ExteriorSurface) -> IntArray:
    """Rows of two sides of different bodies, the centre of one lying on the other."""
    pairs = [np.empty((0, 2), dtype=np.int64)]
    # Any two bodies differ in some bit of their labels, so a few searches cover every pair of them.
    for bit in range(int(surface.body.max()).bit_length()):
        is_set = surface.body >> bit & 1 == 1
        for seeking in (is_set, ~is_set):
            own, others = np.flatnonzero(seeking), np.flatnonzero(~seeking)
            reach = 1.1 * surface.radii[others].max()
            distances, nearest = KDTree(surface.centres[others]).query(surface.centres[own], _NEIGHBOURS, 0, 2, reach)
            found = np.isfinite(distances)
            first, second = own[np.nonzero(found)[0]], others[nearest[found]]
            pairs.append(np.column_stack([first, second])[_lies_on(surface, first, second)])
    return np.concatenate(pairs)


def _seams(surface: _ExteriorSurface, reach: float) -> IntArray:
    """Rows of two coincident sides of one body, as between parts that were merged only along their edges."""
    first, second = KDTree(surface.centres, balanced_tree=False).query_pairs(reach, output_type="ndarray").T
    # The two faces of a very thin layer are as close, but each lies behind the other.
    ahead = ((surface.centres[second] - surface.centres[first]) * surface.normals[first]).sum(axis=1) > -1e-6 * reach
    is_seam = (surface.body[first] == surface.body[second]) & ahead & _lies_on(surface, first, second)
    return np.column_stack([first, second])[is_seam]


def _lies_on(surface: _ExteriorSurface, first: IntArray, second: IntArray) -> BoolArray:
    normal, offset = surface.normals[second], surface.centres[first] - surface.centres[second]
    cosine = -(surface.normals[first] * normal).sum(axis=1)
    gap = (offset * normal).sum(axis=1)
    # Two meshes of one curved surface part by more, the more their facets are inclined to each other.
    allowed = surface.radii[second] * (0.01 + 0.25 * np.sqrt((1 - cosine**2).clip(min=0)))
    if offset.shape[1] < 3:
        inside = np.linalg.norm(offset - gap[:, None] * normal, axis=1) <= surface.radii[second]
    else:
        corners = surface.corners[second] - surface.centres[first, None]
        turns = (np.cross(corners, np.roll(corners, -1, axis=1)) * normal[:, None]).sum(axis=2)
        inside = turns.min(axis=1) >= -1e-6 * surface.radii[second] ** 2
    return (cosine > 0.9) & (np.abs(gap) <= allowed) & inside

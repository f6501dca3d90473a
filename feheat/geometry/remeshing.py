"""A new mesh of the body that a distorted mesh fills, with the same groups."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.geometry.refilling import Filling, Shell, refill
from feheat.geometry.skin import Skin, flat_normals, nearest_points, ridges, simplices
from feheat.mesh.cells import cell_type
from feheat.mesh.mapping import determinants, jacobians, measures
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.numbering import without_unused_nodes
from feheat.mesh.order import with_order
from feheat.mesh.topology import components, find_sides, opposite_sides

_SHARP = np.cos(np.radians(40))
_VANISHING = 0.15
"""A stretch of outline that is shorter than this share of a cell is closed up."""


class _Sheet(NamedTuple):
    corners: IntArray
    rows: IntArray
    """Its sides, as positions in the skin."""


class Rebuilt(NamedTuple):
    mesh: Mesh
    parts: IntArray
    """For each cell, its part of the old skin."""


def rebuild(mesh: Mesh, skin: Skin, sizes: FloatArray, moving: IntArray, seconds: float) -> Rebuilt | None:
    """Triangles or tetrahedra with edges of about the nodes' `sizes`, or None if there is no valid mesh to be had.

    The mesh's groups must be among those that the skin was made from. The `moving` nodes are those of a face that
    may have eaten up its neighbour.
    """
    sheets = _sheets(mesh, skin)
    if mesh.dim == 2:
        sheets = _without_vanishing(mesh.points, sheets, sizes, moving)
    pairs = np.array([(skin.sides[own.rows[0]], skin.partners[own.rows[0]]) for own in sheets])
    beside = np.where(pairs < 0, -1, skin.parts[pairs // SIDES_PER_CELL])
    if (beside[:, 0] == beside[:, 1]).any():  # a face that ends inside a part
        return None
    around = [np.flatnonzero((beside == part).any(axis=1)).tolist() for part in range(skin.parts.max() + 1)]
    filling = refill(Shell(mesh.points, [own.corners for own in sheets], around, mesh.points, sizes), seconds)
    if filling is None:
        return None
    new, parts = _cells(filling)
    found = [find_sides(new, corners) for corners in filling.sheets]
    if min(own.min() for own in found) < 0:
        return None
    sides = np.concatenate(found)
    sheet = np.repeat(np.arange(len(found)), [len(own) for own in found])
    others = opposite_sides(new, sides)
    sides, sheet = np.append(sides, others[others >= 0]), np.append(sheet, sheet[others >= 0])
    old_sides = np.where(parts[sides // SIDES_PER_CELL] == beside[sheet, 0], *pairs[sheet].T)
    old_cells = np.unique(skin.parts, return_index=True)[1][parts]
    regions = {name: np.flatnonzero(np.isin(old_cells, cells)) for name, cells in mesh.regions.items()}
    faces = {}
    for name, group in mesh.faces.items():
        listed = np.isin(old_sides, group)
        if listed.any():
            faces[name] = np.sort(sides[listed])
    new = with_order(without_unused_nodes(replace(new, regions=regions, faces=faces)), mesh.order)

    points = new.points.copy()
    # Sheets that stay come last, so that the nodes which they share with a moving one end up exactly on them.
    for index in sorted(range(len(sheets)), key=lambda index: -np.isin(sheets[index].corners, moving).mean()):
        nodes = new.nodes_of_sides(found[index])
        points[nodes] = nearest_points(mesh, skin.sides[sheets[index].rows], points[nodes])
    valid = _untangled(new, points)
    volume = sum(measures(mesh.points, block).sum() for block in mesh.blocks)
    if valid is None or abs(measures(valid.points, valid.blocks[0]).sum() / volume - 1) > 0.05:
        return None
    return Rebuilt(valid, parts)


def _sheets(mesh: Mesh, skin: Skin) -> list[_Sheet]:
    """The skin, cut at sharp edges and wherever its label changes."""
    listed = np.flatnonzero(skin.sides > skin.partners)
    corners, owners = simplices(mesh, skin.sides[listed])
    rows = listed[owners]
    outward = flat_normals(mesh.points, corners)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    part = skin.parts[skin.sides[rows] // SIDES_PER_CELL]
    flipped = (skin.partners[rows] >= 0) & (part < skin.parts[skin.partners[rows] // SIDES_PER_CELL])
    outward[flipped], corners[flipped] = -outward[flipped], corners[flipped, ::-1]
    ends, first, second = ridges(corners)
    _, ridge, counts = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    smooth = (counts[ridge.ravel()] == 1) & ((outward[first] * outward[second]).sum(axis=1) > _SHARP)
    smooth &= skin.labels[rows[first]] == skin.labels[rows[second]]
    sheet = components(len(rows), first[smooth], second[smooth])
    # A sheet that curls round has no plain parametrisation, so it is halved.
    curl = np.linalg.norm([np.bincount(sheet, axis) for axis in outward.T], axis=0) / np.bincount(sheet)
    inner = np.bincount(sheet[first], sheet[first] == sheet[second], len(curl))
    is_closed = inner >= np.bincount(sheet) * mesh.dim / 2
    centres = mesh.points[corners].mean(axis=1) @ np.array([1.0, 0.13, 0.07])[: mesh.dim]
    is_upper = centres > (np.bincount(sheet, centres) / np.bincount(sheet))[sheet]
    is_upper &= (is_closed | (curl < 0.2) & (mesh.dim == 3))[sheet]
    smooth &= is_upper[first] == is_upper[second]
    sheet = components(len(rows), first[smooth], second[smooth])
    return [_Sheet(corners[sheet == index], np.unique(rows[sheet == index])) for index in range(sheet.max() + 1)]


def _without_vanishing(points: FloatArray, sheets: list[_Sheet], sizes: FloatArray, moving: IntArray) -> list[_Sheet]:
    target, kept = np.arange(len(points)), []
    for sheet in sheets:
        nodes = np.unique(sheet.corners)
        length = np.linalg.norm(flat_normals(points, sheet.corners), axis=1).sum()
        is_moving = np.isin(nodes, moving)
        ends = nodes[np.bincount(sheet.corners.ravel())[nodes] == 1]
        # Both ends of the wall of a thin plate are corners of the plate, which is about to burn through.
        beyond = [own for own in sheets if own is not sheet and np.isin(own.corners, ends).any()]
        outward = [flat_normals(points, own.corners[np.isin(own.corners, ends).any(axis=1)])[0] for own in beyond]
        units = np.array([own / np.linalg.norm(own) for own in outward])
        if length < _VANISHING * sizes[nodes].min() and is_moving.any() and (units @ units.T).min() > -0.9:
            target[np.isin(target, target[nodes])] = target[ends[np.isin(ends, moving).argmin()]]
        else:
            kept.append(sheet)
    return [_Sheet(target[sheet.corners], sheet.rows) for sheet in kept]


def _cells(filling: Filling) -> tuple[Mesh, IntArray]:
    nodes = np.concatenate(filling.parts)
    block = CellBlock(cell_type("triangle" if nodes.shape[1] == 3 else "tetra"), nodes)
    inverted = measures(filling.points, block) < 0
    nodes[inverted, :2] = nodes[inverted, 1::-1]
    return Mesh(filling.points, (block,)), np.repeat(np.arange(len(filling.parts)), [len(own) for own in filling.parts])


def _untangled(straight: Mesh, points: FloatArray) -> Mesh | None:
    """With its nodes at these points, except in cells that this would fold."""
    block = straight.blocks[0]
    plain = determinants(jacobians(straight.points, block, block.type.centre))
    for _ in range(20):
        folded = (determinants(jacobians(points, block, block.type.reference_nodes)) <= 0.2 * plain).any(axis=1)
        if not folded.any():
            return replace(straight, points=points)
        nodes = np.unique(block.nodes[folded])
        points[nodes] = (points[nodes] + straight.points[nodes]) / 2
    return None

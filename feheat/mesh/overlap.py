"""Quadrature between two sets of sides whose nodes do not match.

Each face of the second set is projected along the normal of a face of the first and clipped against it, so that no
quadrature rule straddles an edge of either (Puso and Laursen's segment-based mortar method).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.errors import InputError
from feheat.mesh.box_tree import BoxTree
from feheat.mesh.cells import CellType, cell_type
from feheat.mesh.clipping import common_simplices, cross
from feheat.mesh.dual_mortar import Overlap, tie_weights
from feheat.mesh.facets import Facets
from feheat.mesh.mapping import determinants, inverses
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.quadrature import quadrature

__all__ = ["Overlap", "overlap", "tie_weights"]

_DEFAULT_GAP = 0.1  # of the larger face's size
_LARGEST_TILT = np.radians(20)  # between flat faces
_DEGREE_FOR_TAPERED_QUADS = 13  # their shape functions are not polynomials of position
_CHUNK = 50_000


class _CommonSimplices(NamedTuple):
    """Simplices that a facet of each set shares, in the plane of the first."""

    first: IntArray
    second: IntArray
    corners: FloatArray
    """Shape (dim, dim, pieces)."""
    measures: FloatArray

    def where(self, kept: BoolArray | IntArray) -> "_CommonSimplices":
        return _CommonSimplices(self.first[kept], self.second[kept], self.corners[..., kept], self.measures[kept])


def overlap(
    mesh: Mesh,
    first: IntArray,
    second: IntArray,
    *,
    gap: float | None = None,
    shift: Callable[[FloatArray], FloatArray] | None = None,
) -> Overlap:
    """Quadrature over the parts of the first sides that face the second; it has no points if none do.

    `gap` is the largest distance to bridge, by default a tenth of the faces' size. The faceting of curved surfaces
    is allowed for on top of it. `shift` moves points (n, dim) of the second sides rigidly onto the first.
    """
    if gap is not None and not 0 <= gap < np.inf:
        raise InputError(f"The gap is {gap}. Give the largest distance to bridge, as zero or a positive length.")
    moved = mesh.points if shift is None else np.asarray(shift(mesh.points), dtype=float)
    none = csr_array((0, mesh.node_count))
    nothing = Overlap(np.empty((mesh.dim, 0)), np.empty(0), none, none, first[:0], second[:0], np.empty(0), moved)
    if not len(first) or not len(second):
        return nothing
    near, far = Facets(mesh, np.unique(first), mesh.points), Facets(mesh, np.unique(second), moved)
    pieces = _facing(near, far, _clipped(near, far, gap), gap)
    if not len(pieces.measures):
        return nothing

    faces, other_faces = near.faces[pieces.first], far.faces[pieces.second]
    # A product of two quadrilaterals' functions has twice the total degree of two triangles'.
    degree = 2 * mesh.order + 1 if max(near.corners.shape[1], far.corners.shape[1]) < 4 else 4 * mesh.order
    degrees = np.where(near.is_tapered[faces] | far.is_tapered[other_faces], _DEGREE_FOR_TAPERED_QUADS, degree)
    parts = [
        _integrated(near, far, pieces.where(rows), int(own), moved)
        for own in np.unique(degrees)
        for rows in np.array_split(np.flatnonzero(degrees == own), np.sum(degrees == own) * own**2 // (4 * _CHUNK) + 1)
    ]
    x, weights, values, other_values, sides, other_sides, distance, _ = zip(*parts, strict=True)
    return Overlap(
        np.hstack(x),
        _completed(near, np.hstack(weights), np.searchsorted(near.sides, np.hstack(sides))),
        vstack(values, format="csr"),
        vstack(other_values, format="csr"),
        np.hstack(sides),
        np.hstack(other_sides),
        np.hstack(distance),
        moved,
    )


def _gaps(sizes: FloatArray, gap: float | None) -> FloatArray:
    return _DEFAULT_GAP * sizes if gap is None else gap + 1e-6 * sizes


def _frames(normals: FloatArray) -> FloatArray:
    """Unit tangents that make a right-handed frame with each normal: (dim - 1, dim, normals)."""
    if len(normals) == 1:
        return np.empty((0, *normals.shape))
    if len(normals) == 2:
        return np.array([[-normals[1], normals[0]]])
    tangents = np.cross(normals, np.eye(3)[:, np.abs(normals).argmin(axis=0)], axis=0)
    tangents /= np.linalg.norm(tangents, axis=0)
    return np.array([tangents, np.cross(normals, tangents, axis=0)])


def _in_plane(frames: FloatArray, origins: FloatArray, corners: FloatArray) -> FloatArray:
    return np.einsum("aip,icp->acp", frames, corners - origins[:, None])


def _clipped(near: Facets, far: Facets, gap: float | None) -> _CommonSimplices:
    reach, other_reach = ((_gaps(own.sizes, gap) + own.sags)[own.faces] for own in (near, far))
    tree = BoxTree(far.corners.min(axis=1) - other_reach, far.corners.max(axis=1) + other_reach)
    first, second = tree.near(near.corners.min(axis=1), near.corners.max(axis=1), reach)
    faces, other_faces = near.faces[first], far.faces[second]
    tilts = np.minimum(_LARGEST_TILT + (near.turns[faces] + far.turns[other_faces]) / 2, np.radians(75))
    opposed = np.flatnonzero(-(near.normals[:, faces] * far.normals[:, other_faces]).sum(axis=0) > np.cos(tilts))

    parts = []
    for rows in np.array_split(opposed, len(opposed) // _CHUNK + 1):
        own, other = near.corners[..., first[rows]], far.corners[..., second[rows]]
        frames, origins = _frames(near.normals[:, faces[rows]]), own.mean(axis=1)
        flat, measures, pairs = common_simplices(_in_plane(frames, origins, own), _in_plane(frames, origins, other))
        corners = origins[:, None, pairs] + np.einsum("aip,acp->icp", frames[..., pairs], flat)
        parts.append(_CommonSimplices(first[rows[pairs]], second[rows[pairs]], corners, measures))
    return _CommonSimplices(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def _heights(facets: Facets, chosen: IntArray, points: FloatArray, directions: FloatArray) -> FloatArray:
    """How far along each direction the plane of a facet lies from a point."""
    normals = facets.normals[:, facets.faces[chosen]]
    offsets = facets.corners[..., chosen].mean(axis=1) - points
    with np.errstate(divide="ignore", invalid="ignore"):
        return (offsets * normals).sum(axis=0) / (directions * normals).sum(axis=0)


def _facing(near: Facets, far: Facets, pieces: _CommonSimplices, gap: float | None) -> _CommonSimplices:
    """The pieces that are close enough, with no other face in between."""
    faces, other_faces = near.faces[pieces.first], far.faces[pieces.second]
    centres, directions = pieces.corners.mean(axis=1), near.normals[:, faces]
    heights = _heights(far, pieces.second, centres, directions)
    gaps = _gaps(np.maximum(near.sizes[faces], far.sizes[other_faces]), gap)
    sags = near.sags[faces] + far.sags[other_faces]
    # The outer faces of two thin sheets in contact also have opposed normals, but lie behind each other's cells.
    overlaps = np.minimum(gaps, 0.4 * (near.depths[faces] + far.depths[other_faces]))
    close = (heights <= gaps + sags) & (-heights <= overlaps + sags)
    pieces, centres, directions, heights = pieces.where(close), centres[:, close], directions[:, close], heights[close]

    hidden = np.zeros(len(heights), dtype=bool)
    margins = 1e-6 * near.sizes[faces[close]]
    for shared, rivals, facets in ((pieces.first, pieces.second, far), (pieces.second, pieces.first, near)):
        nearest = np.full(shared.max(initial=0) + 1, np.inf)
        np.minimum.at(nearest, shared, heights)
        doubtful = np.flatnonzero(heights > nearest[shared] + margins)
        if not len(doubtful):
            continue
        partners = csr_array((np.ones(len(shared)), (shared, rivals)))
        for some in np.array_split(doubtful, len(doubtful) // 10_000 + 1):
            rows, others = partners[shared[some]].nonzero()
            rows = some[rows]
            met = _heights(facets, others, centres[:, rows], directions[:, rows])
            between = (met < heights[rows] - margins[rows] if facets is far else met > margins[rows]) & (
                facets.faces[others] != facets.faces[rivals[rows]]
            )
            rows, others = rows[between], others[between]
            outlines = _in_plane(_frames(directions[:, rows]), centres[:, rows], facets.corners[..., others])
            hidden[rows[_surround_origin(outlines)]] = True
    return pieces.where(~hidden)


def _surround_origin(polygons: FloatArray) -> BoolArray:
    if len(polygons) == 0:
        return np.ones(polygons.shape[2], dtype=bool)
    if len(polygons) == 1:
        return polygons[0, 0] * polygons[0, 1] < 0
    turns = cross(polygons, np.roll(polygons, -1, axis=1))
    return (turns.min(axis=0) >= 0) | (turns.max(axis=0) <= 0)


def _tangents(cell: CellType, nodes: FloatArray, reference: FloatArray) -> FloatArray:
    return np.einsum("inp,nap->iap", nodes - nodes[:, :1], cell.gradients(reference))


def _pierced(cell: CellType, nodes: FloatArray, points: FloatArray, frames: FloatArray) -> FloatArray:
    """Where lines through the points, normal to the frames, meet the faces, in reference coordinates."""
    if cell.dim == 0:
        return np.empty((0, points.shape[1]))
    flat = _in_plane(frames, points, nodes)
    jacobian: FloatArray
    miss, jacobian = cell.values(cell.centre)[:, 0] @ flat, cell.gradients(cell.centre)[..., 0].T @ flat
    reference = np.repeat(cell.centre, points.shape[1], axis=1)
    tolerance = 1e-14 * np.abs(flat).max(axis=(0, 1))
    rows = np.arange(points.shape[1])
    for _ in range(20):
        reference[:, rows] = (reference[:, rows] - np.einsum("aip,ip->ap", inverses(jacobian), miss)).clip(-1, 2)
        miss = np.einsum("inp,np->ip", flat[..., rows], cell.values(reference[:, rows]))
        unsettled = np.abs(miss).max(axis=0) > tolerance[rows]
        rows, miss = rows[unsettled], miss[:, unsettled]
        if not len(rows):
            break
        jacobian = _tangents(cell, flat[..., rows], reference[:, rows])
    return reference


def _integrated(near: Facets, far: Facets, pieces: _CommonSimplices, degree: int, moved: FloatArray) -> Overlap:
    dim = len(pieces.corners)
    simplex = cell_type(("vertex", "line", "triangle")[dim - 1])
    rule = quadrature(simplex, degree)
    planar = (pieces.corners.swapaxes(1, 2) @ simplex.values(rule.points)).reshape(dim, -1)
    weights = np.outer(pieces.measures, rule.weights / rule.weights.sum()).ravel()
    faces = np.repeat(near.faces[pieces.first], len(rule.weights))
    other_faces = np.repeat(far.faces[pieces.second], len(rule.weights))
    frames = np.repeat(_frames(near.normals[:, near.faces[pieces.first]]), len(rule.weights), axis=2)

    x, distance = np.empty_like(planar), np.empty_like(weights)
    parts, other_parts = [], []
    for block, rows, own in near.by_type(faces):
        cell, true, straightened = block.cells.type, block.true[..., own], block.straightened[..., own]
        reference = _pierced(cell, straightened, planar[:, rows], frames[..., rows])
        values = cell.values(reference)
        x[:, rows] = np.einsum("inp,np->ip", true, values)
        if (near.is_curved | near.is_tapered)[faces[rows]].any():
            shadow = _tangents(cell, _in_plane(frames[..., rows], planar[:, rows], straightened), reference)
            weights[rows] *= np.abs(determinants(_tangents(cell, true, reference)) / determinants(shadow))
        parts.append((CellBlock(cell, block.cells.nodes[own]), rows, values.T))
    for block, rows, own in far.by_type(other_faces):
        cell, true = block.cells.type, block.true[..., own]
        values = cell.values(_pierced(cell, true, x[:, rows], frames[..., rows]))
        distance[rows] = np.linalg.norm(np.einsum("inp,np->ip", true - x[:, None, rows], values), axis=0)
        other_parts.append((CellBlock(cell, block.cells.nodes[own]), rows, values.T))
    matrices = near.matrix(parts, len(weights)), far.matrix(other_parts, len(weights))
    return Overlap(x, weights, matrices[0], matrices[1], near.sides[faces], far.sides[other_faces], distance, moved)


def _completed(near: Facets, weights: FloatArray, faces: IntArray) -> FloatArray:
    """Weights that add up to the area of each covered face, though two meshes trace a curve slightly differently."""
    cover = np.bincount(faces, weights, len(near.areas)) / near.areas
    covered = np.abs(cover - 1) < np.where(near.is_curved, 1e-2, np.where(near.is_tapered, 1e-5, 0))
    return weights / np.where(covered, cover, 1)[faces]

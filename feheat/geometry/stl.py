"""Reading the closed surfaces of an STL file as solids, with faces that end at sharp edges."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.mending import place
from feheat.mesh.mesh import CellBlock
from feheat.mesh.readers.listing import positions_by_value
from feheat.mesh.surfaces import FacetSurface
from feheat.mesh.topology import components

_BINARY_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_SAME_POINT = 1e-6  # of the extent


class StlModel(NamedTuple):
    surface: FacetSurface
    """Triangles in metres, whose normals point out of their body."""
    bodies: IntArray
    """For each triangle, the number of its body from 1."""
    shells: IntArray
    """For each triangle, a label of its closed surface. A body with cavities has several."""
    faces: IntArray
    """For each triangle, the number of its face from 1."""
    regions: dict[str, list[int]]
    face_groups: dict[str, list[int]]


def read_stl(path: Path, unit: float | None) -> StlModel:
    """A text file may name each body, or each of the patches that make up a surface."""
    if unit is None:
        raise InputError('an STL file does not say what unit it is in. State it beside the file, as in unit = "mm".')
    names, corners, blocks = _triangles(path.read_bytes())
    corners = corners * unit
    points, triangles, kept = _welded(corners, blocks)
    names_are_bodies = not len(_edges_used(triangles, odd=True))
    if not names_are_bodies:
        points, triangles, kept = _welded(corners, 0 * blocks)
    blocks = blocks[kept]
    _require_closed(points, triangles)
    triangles, shells = _oriented(points, triangles)
    bodies, is_cavity = _bodies(points[triangles], shells, blocks if names_are_bodies else 0 * blocks)
    triangles = np.where(is_cavity[:, None], triangles[:, ::-1], triangles)
    surface = FacetSurface(points, [CellBlock(CELL_TYPES["triangle"], triangles)])
    faces = surface.faces(blocks) + 1
    regions = {str(body): [body] for body in range(1, bodies.max() + 1)}
    face_groups = {str(face): [face] for face in range(1, faces.max() + 1)}
    for block, name in enumerate(names):
        if name and not name.isdigit() and (blocks == block).any():
            groups, members = (regions, bodies) if names_are_bodies else (face_groups, faces)
            groups.setdefault(name, []).extend(np.unique(members[blocks == block]).tolist())
    if bodies.max() == 1:
        regions.setdefault("body", [1])
    return StlModel(surface, bodies, shells, faces, regions, face_groups)


def _triangles(data: bytes) -> tuple[list[str], FloatArray, IntArray]:
    """The names of the file's blocks, the corners of each triangle, and its block."""
    count = int.from_bytes(data[80:84], "little")
    if len(data) >= 84 + count * _BINARY_FACET.itemsize > 84:
        names, parts = [""], [np.frombuffer(data, _BINARY_FACET, count, 84)["corners"].astype(float)]
    else:
        _, *texts = re.split(r"(?im)^\s*solid\b(.*)", data.decode("utf-8-sig", errors="replace"))
        names = [name.strip() for name in texts[::2]]
        try:
            words = (re.findall(r"(?i)vertex\s+(\S+)\s+(\S+)\s+(\S+)", text) for text in texts[1::2])
            parts = [np.array(vertices, dtype=float).reshape(-1, 3, 3) for vertices in words]
        except ValueError:
            parts = []
    if not sum(map(len, parts)) or not all(np.isfinite(part).all() for part in parts):
        raise InputError("the file cannot be read as STL. Check that it is whole, or export it again.")
    return names, np.concatenate(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])


def _welded(corners: FloatArray, blocks: IntArray) -> tuple[FloatArray, IntArray, IntArray]:
    """Merges the equal corners within each block. Returns the points, the triangles left, and which those are."""
    extent = np.ptp(corners, axis=(0, 1)).max()
    keyed = np.column_stack([corners.reshape(-1, 3), np.repeat(blocks, 3) * extent])
    points, nodes = np.unique(keyed, axis=0, return_inverse=True)
    labels = components(len(points), *cKDTree(points).query_pairs(_SAME_POINT * extent, output_type="ndarray").T)
    triangles = labels[nodes].reshape(-1, 3)
    kept = np.flatnonzero((triangles != np.roll(triangles, 1, axis=1)).all(axis=1))
    if not len(kept):
        raise InputError("its triangles have no area. Export it again.")
    return points[np.unique(labels, return_index=True)[1], :3], triangles[kept], kept


def edges_of(triangles: IntArray) -> IntArray:
    """The three edges of each triangle in turn, as pairs of nodes in the triangle's own direction."""
    return np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)


def _edges_used(triangles: IntArray, *, odd: bool) -> IntArray:
    """The edges that an odd number of triangles share, or else those that more than two do."""
    edges, counts = np.unique(np.sort(edges_of(triangles), axis=1), axis=0, return_counts=True)
    return edges[counts % 2 == 1 if odd else counts > 2]


def _require_closed(points: FloatArray, triangles: IntArray) -> None:
    if len(crowded := _edges_used(triangles, odd=False)):
        raise InputError(
            f"more than two triangles meet at the edge near {place(points[crowded[0]].mean(axis=0))} m, so the surface "
            "does not bound one solid. Unite the bodies or remove the doubled triangles, and export it again."
        )
    if len(rims := _edges_used(triangles, odd=True)):
        holes = components(len(points), *rims.T)[rims[:, 0]]
        largest = holes == np.bincount(holes, np.linalg.norm(np.diff(points[rims], axis=1)[:, 0], axis=1)).argmax()
        rim, others = points[np.unique(rims[largest])], len(set(holes)) - 1
        raise InputError(
            f"the surface is not closed: it has a hole {np.ptp(rim, axis=0).max():.3g} m across near "
            f"{place(rim.mean(axis=0))} m{f', and {others} more' if others else ''}. Close it and export it again."
        )


def edge_pairs(triangles: IntArray) -> IntArray:
    """Of a closed surface: the two positions in `edges_of` at which each edge occurs."""
    return np.lexsort(np.sort(edges_of(triangles), axis=1).T).reshape(-1, 2)


def _oriented(points: FloatArray, triangles: IntArray) -> tuple[IntArray, IntArray]:
    """The triangles, turned to face out of their closed surfaces, and a label for the surface of each."""
    count, edges, pairs = len(triangles), edges_of(triangles), edge_pairs(triangles)
    first, second = pairs.T // 3
    disagree = edges[pairs[:, 0], 0] == edges[pairs[:, 1], 0]
    # Each triangle and its reverse are linked to those of their neighbours that agree with them.
    labels = components(
        2 * count, np.append(first, first + count), np.append(second + count * disagree, second + count * ~disagree)
    ).reshape(2, count)
    triangles = np.where((labels[0] > labels[1])[:, None], triangles[:, ::-1], triangles)
    shells = components(count, first, second)
    volumes = np.bincount(shells, np.linalg.det(points[triangles] - points.mean(axis=0)))
    for shell in np.flatnonzero(np.abs(volumes) < 1e-18 * np.ptp(points, axis=0).max() ** 3):
        where = place(points[triangles[shells == shell][0, 0]])
        raise InputError(f"the surface near {where} m encloses no volume. Remove it, or give it a thickness.")
    return np.where((volumes < 0)[shells, None], triangles[:, ::-1], triangles), shells


def _bodies(corners: FloatArray, shells: IntArray, blocks: IntArray) -> tuple[IntArray, IntArray]:
    """For each triangle its body, and whether it lines a cavity: a surface within an odd number of others."""
    members = [facets for _, facets in positions_by_value(shells)]
    lower, upper = np.array(
        [(corners[rows].min(axis=(0, 1)), corners[rows].max(axis=(0, 1))) for rows in members]
    ).swapaxes(0, 1)
    around = []
    for facets, low, high in zip(members, lower, upper, strict=True):
        larger = np.flatnonzero(((lower < low) & (upper > high)).all(axis=1))
        larger = larger[[blocks[members[other][0]] == blocks[facets[0]] for other in larger]]
        around.append([other for other in larger if _encloses(corners[members[other]], corners[facets[0], 0])])
    depths = np.array([len(outer) for outer in around])
    outermost = [max(outer, key=depths.__getitem__) if len(outer) % 2 else shell for shell, outer in enumerate(around)]
    return np.unique(np.array(outermost), return_inverse=True)[1][shells] + 1, depths[shells] % 2 == 1


def _encloses(corners: FloatArray, point: FloatArray) -> bool:
    """Whether a closed surface winds round a point, by the solid angles of Van Oosterom and Strackee."""
    rays = corners - point
    rays /= np.linalg.norm(rays, axis=2, keepdims=True).clip(min=1e-300)
    return bool(np.arctan2(np.linalg.det(rays), 1 + (rays * np.roll(rays, 1, axis=1)).sum(axis=(1, 2))).sum() > np.pi)

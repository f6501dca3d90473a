"""The `[faces]` table: groups of whole geometric faces, chosen by what they are like."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.geometry.sizing import known_names
from feheat.mesh.mapping import side_centres
from feheat.mesh.mending import place
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh
from feheat.mesh.readers.listing import positions_by_value
from feheat.mesh.surfaces import FaceFacts, FacetSurface
from feheat.mesh.topology import exterior_sides, node_keys, side_pairs, with_exterior_of
from feheat.model.shapes import FaceRule

_PARALLEL = np.cos(np.radians(1))
_SAME_RADIUS = 1e-3
_ON_FACE = 1e-3  # of the model's diagonal

Rules = Mapping[str, FaceRule]


class FaceList(NamedTuple):
    """The geometric faces of a model, in metres."""

    faces: Sequence[FaceFacts]
    distances: Callable[[FloatArray], FloatArray]
    """From a point to each face. Those far beyond the nearest may be overstated."""
    regions: Collection[str]
    bounds: FloatArray


def apply_rules(rules: Rules, listed: FaceList, taken: Collection[str]) -> dict[str, list[int]]:
    """For each rule, the positions of its faces in the list. `taken` holds the names that other faces have."""
    for name in rules.keys() & taken:
        raise InputError(f"faces.{name}: the model already has faces of that name. Choose another.")
    return {name: _chosen(rule, listed, f"faces.{name}") for name, rule in rules.items()}


def _chosen(rule: FaceRule, listed: FaceList, key: str) -> list[int]:
    dim = listed.bounds.shape[1]
    # A face inside the model is a candidate from each of its sides.
    views = [
        (index, face, side)
        for index, face in enumerate(listed.faces)
        for side in range(len(face.regions))
        if rule.at or len(face.regions) == (2 if rule.touching else 1)
    ]
    for word, names in (("of", rule.of), ("touching", rule.touching)):
        if names:
            wanted = set(known_names(names, listed.regions, f"{key}.{word}", "region"))
            views = [
                (index, face, side)
                for index, face, side in views
                if wanted & (*face.regions, frozenset())[side if word == "of" else 1 - side]
            ]
    if not views:
        hint = "Check which bodies touch with `feheat inspect`." if rule.touching else "Name inner faces by `touching`."
        raise InputError(f"{key} matches no face: those regions have no such face. {hint}")
    if rule.normal is not None:
        direction = _vector(rule.normal, dim, f"{key}.normal")
        if not direction.any():
            raise InputError(f"{key}.normal has no length. Give a direction, such as {[0] * (dim - 1) + [1]}.")
        direction /= np.linalg.norm(direction)
        flat = [(view, (1 - 2 * view[2]) * view[1].normal) for view in views if view[1].normal is not None]
        views = [view for view, normal in flat if normal @ direction > _PARALLEL]
        if not views:
            present = [place(normal.round(3) + 0.0) for _, normal in flat]
            raise InputError(f"{key} matches no face: none has the normal {place(direction)}. {_instead(present)}")
    if (wanted_radius := rule.radius) is not None:
        radii = [face.radius for _, face, _ in views if face.radius]
        radii.sort(key=lambda radius: abs(np.log(radius / wanted_radius)))
        views = [view for view in views if abs((view[1].radius or 0) / wanted_radius - 1) <= _SAME_RADIUS]
        if not views:
            present = [f"{radius:.5g} m" for radius in radii]
            raise InputError(f"{key} matches no face: none has the radius {rule.radius:g} m. {_instead(present)}")
    candidates = np.unique([index for index, _, _ in views])
    if rule.at is None:
        return candidates.tolist()
    found = (_through(_vector(point, dim, f"{key}.at"), candidates, listed, key) for point in rule.at)
    return np.unique(np.concatenate(list(found))).tolist()


def _vector(given: Sequence[float], dim: int, key: str) -> FloatArray:
    if len(given) < dim or any(given[dim:]):
        raise InputError(f"{key} has {len(given)} coordinates, but the model is {dim}D.")
    return np.array(given[:dim], dtype=float)


def _instead(present: list[str]) -> str:
    distinct = list(dict.fromkeys(present))
    if not distinct:
        return "No candidate is of that kind."
    return f"The candidates have {', '.join(distinct[:8])}{' and others' * (len(distinct) > 8)}."


def _through(point: FloatArray, candidates: IntArray, listed: FaceList, key: str) -> IntArray:
    """The nearest of the candidates, or all that meet at the point."""
    diagonal = np.linalg.norm(np.ptp(listed.bounds, axis=0))
    distances = listed.distances(point)
    nearest = distances[candidates].min()
    if nearest > _ON_FACE * diagonal:
        reason = (
            "lies only on faces that the other keys exclude"
            if distances.min() <= _ON_FACE * diagonal
            else f"is {distances.min():.3g} m from the nearest face"
        )
        raise InputError(
            f"{key} matches no face: the point {place(point)} m {reason}. The model runs from "
            f"{place(listed.bounds[0])} to {place(listed.bounds[1])} m."
        )
    return candidates[distances[candidates] <= nearest + 1e-7 * diagonal]


def with_ruled_faces(mesh: Mesh, rules: Rules) -> Mesh:
    """Adds the groups of these rules to a mesh whose geometry is known only from its cells."""
    if not rules:
        return mesh
    listed, sides = _faces_of_mesh(mesh)
    found = apply_rules(rules, listed, mesh.faces.keys())
    added = {name: np.sort(np.concatenate([sides[face] for face in faces])) for name, faces in found.items()}
    return with_exterior_of(mesh, replace(mesh, faces={**mesh.faces, **added}))


def _faces_of_mesh(mesh: Mesh) -> tuple[FaceList, list[IntArray]]:
    """The faces on the outside and between regions, and the sides that make up each."""
    keys = node_keys(len(mesh.regions) + len(mesh.faces))
    membership = np.zeros(mesh.cell_count, dtype=np.uint64)
    for cells, region_key in zip(mesh.regions.values(), keys, strict=False):
        membership[cells] += region_key
    _, zones = np.unique(membership, return_inverse=True)
    names: list[set[str]] = [set() for _ in range(zones.max() + 1)]
    for name, cells in mesh.regions.items():
        for zone in np.unique(zones[cells]):
            names[zone].add(name)
    pairs = side_pairs(mesh) if len(names) > 1 else np.empty((0, 2), dtype=int)
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    pairs = pairs[zones[pairs[:, 0] // SIDES_PER_CELL] < zones[pairs[:, 1] // SIDES_PER_CELL]]
    pairs = np.concatenate([np.column_stack([exterior_sides(mesh)] * 2), pairs])
    blocks = list(mesh.side_blocks(pairs[:, 0]))
    pairs = pairs[np.concatenate([rows for _, rows in blocks])]
    sides, zone_pairs = pairs[:, 0], zones[pairs // SIDES_PER_CELL]

    def regions(facet: int) -> tuple[frozenset[str], ...]:
        return tuple(frozenset(names[zone]) for zone in dict.fromkeys(zone_pairs[facet]))

    if mesh.dim == 1:
        points, outward = side_centres(mesh, sides).T, 2.0 * (sides[:, None] % SIDES_PER_CELL) - 1
        ends = [FaceFacts("point", 1, x, x, outward[i], None, regions(i)) for i, x in enumerate(points)]
        return FaceList(ends, lambda x: np.abs(points - x)[:, 0], mesh.regions, mesh.bounds), list(sides[:, None])
    classes = (zone_pairs @ [len(names), 1]).astype(np.uint64)
    for group, face_key in zip(mesh.faces.values(), keys[len(mesh.regions) :], strict=True):
        classes[np.isin(pairs, group).any(axis=1)] += face_key
    surface = FacetSurface(mesh.points, [block for block, _ in blocks])
    members = [facets for _, facets in positions_by_value(surface.faces(classes))]
    faces = [surface.facts(facets, regions(facets[0])) for facets in members]
    return FaceList(faces, nearest_of(surface, members), mesh.regions, mesh.bounds), [sides[rows] for rows in members]


def nearest_of(surface: FacetSurface, members: Sequence[IntArray]) -> Callable[[FloatArray], FloatArray]:
    """The function from a point to its distance from each of these sets of facets."""

    def distances(point: FloatArray) -> FloatArray:
        from_facets = surface.distances(point)
        return np.array([from_facets[facets].min() for facets in members])

    return distances

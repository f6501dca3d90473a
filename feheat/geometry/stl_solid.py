"""Handing the surfaces of an STL file to Gmsh, as faces that it can mesh anew."""

from collections.abc import Iterable

import gmsh
import numpy as np
from scipy.spatial import cKDTree

from feheat.arrays import FloatArray, IntArray
from feheat.geometry.drawing import Frame
from feheat.geometry.face_rules import FaceList, Rules, apply_rules, nearest_of
from feheat.geometry.solid import Entity, Solid
from feheat.geometry.stl import StlModel, edge_pairs, edges_of
from feheat.mesh.readers.listing import positions_by_value
from feheat.mesh.surfaces import SHARP_ANGLE

_LINE, _TRIANGLE = 1, 2


def stl_faces(model: StlModel) -> FaceList:
    surface = model.surface
    members = [facets for _, facets in positions_by_value(model.faces)]
    owners = (model.bodies[facets[0]] for facets in members)
    regions = [frozenset(name for name, bodies in model.regions.items() if owner in bodies) for owner in owners]
    faces = [surface.facts(facets, (names,)) for facets, names in zip(members, regions, strict=True)]
    bounds = np.array([surface.points.min(axis=0), surface.points.max(axis=0)])
    return FaceList(faces, nearest_of(surface, members), model.regions, bounds)


def stl_volumes(model: StlModel) -> FloatArray:
    surface = model.surface
    heights = ((surface.centres - surface.points.mean(axis=0)) * surface.normals).sum(axis=1)
    return np.bincount(model.bodies, heights * surface.areas / 3)[1:]


def stl_solid(model: StlModel, rules: Rules, *, keep_triangles: bool = False) -> Solid:
    """With `keep_triangles`, the file's own triangles become the faces of the cells."""
    listed, triangles = stl_faces(model), model.surface.blocks[0].nodes
    frame = Frame.around(listed.bounds)
    points = frame.point(model.surface.points)
    gmsh.clear()
    gmsh.model.addDiscreteEntity(2, 1)
    gmsh.model.mesh.addNodes(2, 1, np.arange(len(points)) + 1, points.ravel())
    gmsh.model.mesh.addElementsByType(1, _TRIANGLE, [], triangles.ravel() + 1)
    pairs = edge_pairs(triangles)
    first, second = pairs.T // 3
    is_border = model.faces[first] != model.faces[second]
    cosines = (model.surface.normals[first] * model.surface.normals[second]).sum(axis=1)
    borders = edges_of(triangles)[pairs[is_border | (cosines < np.cos(SHARP_ANGLE)), 0]]
    if len(borders):
        gmsh.model.mesh.addElementsByType(gmsh.model.addDiscreteEntity(1), _LINE, [], borders.ravel() + 1)
    gmsh.model.mesh.classifySurfaces(np.pi, True, not keep_triangles, SHARP_ANGLE)

    # Gmsh cuts a face into patches that it can flatten. Each is recognised by its triangles.
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    positions = np.zeros((int(tags.max()) + 1, 3))
    positions[tags] = coordinates.reshape(-1, 3)
    tree = cKDTree(points[triangles].mean(axis=1))
    facets = {
        patch: tree.query(positions[_nodes(_TRIANGLE, patch)].mean(axis=1))[1] for _, patch in gmsh.model.getEntities(2)
    }
    facets = {patch: rows for patch, rows in facets.items() if len(rows)}
    shells, faces = (
        {patch: np.bincount(labels[rows]).argmax() for patch, rows in facets.items()}
        for labels in (model.shells, model.faces)
    )
    turns = {(1, tag): _turn_of_curve(positions, _nodes(_LINE, tag)) for _, tag in gmsh.model.getEntities(1)}
    bends = np.bincount(
        model.faces[first[~is_border]],
        np.arccos(cosines[~is_border].clip(-1, 1)) * _lengths(points, edges_of(triangles)[pairs[~is_border, 0]]),
        len(listed.faces) + 1,
    )
    for patch, face in faces.items():
        if listed.faces[face - 1].normal is None:
            turns[2, patch] = _turn_of_face(
                listed.faces[face - 1].area / frame.unit**2,
                bends[face],
                _lengths(
                    points,
                    edges_of(triangles)[
                        pairs[is_border & ((model.faces[first] == face) | (model.faces[second] == face)), 0]
                    ],
                ).sum(),
            )
    if keep_triangles:
        turns = {}
    else:
        gmsh.model.mesh.createGeometry()
    for body, rows in positions_by_value(model.bodies):
        outer_first = sorted(
            set(model.shells[rows]),
            key=lambda shell: -np.ptp(points[triangles[model.shells == shell]], axis=(0, 1)).max(),
        )
        loops = [[patch for patch in shells if shells[patch] == shell] for shell in outer_first]
        gmsh.model.geo.addVolume([gmsh.model.geo.addSurfaceLoop(loop) for loop in loops], body)
    gmsh.model.geo.synchronize()

    def patches(numbers: Iterable[int]) -> list[int]:
        wanted = set(numbers)
        return [patch for patch, face in faces.items() if face in wanted]

    groups = {name: patches(numbers) for name, numbers in model.face_groups.items()}
    for name, chosen in apply_rules(rules, listed, groups.keys()).items():
        groups[name] = patches(index + 1 for index in chosen)
    bodies = np.unique(model.bodies).tolist()
    solid = Solid(3, frame, bodies, dict(model.regions), groups, is_detailed=True)
    solid.turns = {entity: turn for entity, turn in turns.items() if turn[1] > 1e-3}
    solid.curved = list[Entity](solid.turns)
    solid.measures = stl_volumes(model).sum() / frame.unit**3, model.surface.areas.sum() / frame.unit**2
    return solid


def _nodes(cell: int, entity: int) -> IntArray:
    return gmsh.model.mesh.getElementsByType(cell, entity)[1].astype(np.int64).reshape(-1, cell + 1)  # type: ignore[no-any-return]


def _lengths(points: FloatArray, edges: IntArray) -> FloatArray:
    return np.asarray(np.linalg.norm(points[edges[:, 1]] - points[edges[:, 0]], axis=1))


def _turn_of_curve(points: FloatArray, edges: IntArray) -> tuple[float, float]:
    """The length of a chain of edges, and the angle through which it turns."""
    lengths = _lengths(points, edges)
    directions = (points[edges[:, 1]] - points[edges[:, 0]]) / lengths[:, None]
    order = np.argsort(edges.ravel(), kind="stable")
    shared = np.flatnonzero(np.diff(edges.ravel()[order]) == 0)
    cosines = np.abs((directions[order[shared] // 2] * directions[order[shared + 1] // 2]).sum(axis=1))
    return float(lengths.sum()), float(np.arccos(cosines.clip(max=1)).sum())


def _turn_of_face(area: float, bend: float, perimeter: float) -> tuple[float, float]:
    """The length and the turn of a circle with the face's mean curvature. `bend` is that curvature's integral.

    A fillet, which is narrower than twice its radius, counts as straight: its edges alone then divide it.
    """
    radius = area / max(bend, 1e-12)
    return 2 * np.pi * radius, 2 * np.pi if area > radius * perimeter else 2e-3

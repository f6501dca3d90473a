"""Handing the surfaces of an STL file to Gmsh, which keeps their shape exactly."""

from collections.abc import Callable
from pathlib import Path

import gmsh
import numpy as np

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.errors import InputError
from feheat.geometry.drawing import Placement
from feheat.geometry.face_rules import FaceList, Rules, apply_rules, nearest_of
from feheat.geometry.sizing import Sizing
from feheat.geometry.solid import Solid
from feheat.geometry.stl import StlModel, edge_pairs, edges_of, read_stl
from feheat.geometry.worker import CadSource
from feheat.mesh.readers.listing import positions_by_value
from feheat.mesh.topology import components

_TRIANGLE = 2
_LEVEL = 1e-4  # radians


def read_source(source: CadSource) -> StlModel:
    assert isinstance(source.origin, Path)
    if source.join:
        raise InputError(
            "geometry.join cannot move the triangles of an STL file. Tie its bodies by a contact with resistance = 0 "
            "and `gap`, or export them as STEP."
        )
    return read_stl(source.origin, source.unit)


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
    return np.bincount(model.bodies, heights * surface.areas / 3)[1:].astype(float)


def stl_solid(model: StlModel, rules: Rules, sizing: Sizing) -> Solid:
    """Each flat patch that is larger than a cell becomes a plane face, and the smaller facets stay as they are.

    Gmsh's remeshing of whole curved faces hangs or fails on the long thin triangles that CAD programs export.
    """
    surface, listed = model.surface, stl_faces(model)
    frame, volume, area = Placement.around(listed.bounds), stl_volumes(model).sum(), surface.areas.sum()
    size = sizing.field.sizes.min() if sizing.field else sizing.base_size([volume, area, 0.0])
    size = min([size, *(local.size for local in sizing.local)]) * sizing.factor
    patches, is_plane = _patches(model, size)
    add_facets = _build(frame.point(surface.points), surface.blocks[0].nodes, patches, is_plane)
    first_facets = np.unique(patches, return_index=True)[1]
    tags, faces, shells = np.arange(len(is_plane)) + 1, model.faces[first_facets], model.shells[first_facets]
    volumes = np.bincount(
        model.shells, ((surface.centres - frame.origin) * surface.normals).sum(axis=1) * surface.areas
    )
    for body, facets in positions_by_value(model.bodies):
        outer_first = sorted(np.unique(model.shells[facets]), key=lambda shell: -volumes[shell])
        gmsh.model.geo.addVolume([gmsh.model.geo.addSurfaceLoop(tags[shells == shell]) for shell in outer_first], body)
    gmsh.model.geo.synchronize()
    add_facets()  # until then, their faces have no extent

    numbers = dict(model.face_groups)
    for name, chosen in apply_rules(rules, listed, numbers.keys()).items():
        numbers[name] = [index + 1 for index in chosen]
    groups = {name: tags[np.isin(faces, some)].tolist() for name, some in numbers.items()}
    bodies = np.unique(model.bodies).tolist()
    solid = Solid(3, frame, bodies, dict(model.regions), groups, is_detailed=True, add_facets=add_facets)
    solid.bounds = frame.point(listed.bounds)
    solid.curved, solid.measures = [], (volume / frame.unit**3, area / frame.unit**2)
    return solid


def _patches(model: StlModel, size: float) -> tuple[IntArray, BoolArray]:
    """A label for each triangle, and for each label whether it is a plane face or a face's set of small facets."""
    surface = model.surface
    triangles = surface.blocks[0].nodes
    corners, count = surface.points[triangles], len(triangles)
    first, second = edge_pairs(triangles).T // 3
    is_level = np.linalg.norm(surface.normals[first] - surface.normals[second], axis=1) < _LEVEL
    is_level &= model.faces[first] == model.faces[second]
    flats = components(count, first[is_level], second[is_level])
    lower, upper = np.full((flats.max() + 1, 3), np.inf), np.full((flats.max() + 1, 3), -np.inf)
    np.minimum.at(lower, flats, corners.min(axis=1))
    np.maximum.at(upper, flats, corners.max(axis=1))
    is_large = (upper - lower).max(axis=1) > size
    labels, patches = np.unique(np.where(is_large[flats], flats, count + model.faces), return_inverse=True)
    return patches, labels < count


def _build(points: FloatArray, triangles: IntArray, patches: IntArray, is_plane: BoolArray) -> Callable[[], None]:
    """Adds a surface for each patch, tagged from 1. Returns the function that puts the small facets on theirs."""
    geo, mesh = gmsh.model.geo, gmsh.model.mesh
    pairs = edge_pairs(triangles)
    pairs = pairs[patches[pairs[:, 0] // 3] != patches[pairs[:, 1] // 3]]
    lines, sides = edges_of(triangles)[pairs[:, 0]] + 1, patches[pairs // 3]
    corners = np.unique(lines)
    for tag in corners:
        geo.addPoint(*points[tag - 1], tag=tag)
    for tag, ends in enumerate(lines, 1):
        geo.addLine(*ends, tag)
    signed = np.outer(np.arange(len(lines)) + 1, [1, -1]).ravel()
    outlines = {patch: signed[rows] for patch, rows in positions_by_value(sides.ravel())}
    for patch in np.flatnonzero(is_plane):
        geo.addPlaneSurface([geo.addCurveLoop(outlines[int(patch)])], patch + 1)
    for row in np.flatnonzero(~is_plane[sides].all(axis=1)):
        geo.mesh.setTransfiniteCurve(row + 1, 2)
    geo.synchronize()
    kept = {patch + 1: triangles[facets] for patch, facets in positions_by_value(patches) if not is_plane[patch]}
    for tag in kept:
        gmsh.model.addDiscreteEntity(2, tag, outlines.get(tag - 1, []))

    def add_facets() -> None:
        mesh.clear()
        mesh.generate(1)
        tags = np.zeros(len(points), dtype=np.int64)
        tags[corners - 1] = [mesh.getNodes(0, corner)[0][0] for corner in corners]
        for tag, facets in kept.items():
            new = np.unique(facets[tags[facets] == 0])
            tags[new] = mesh.getMaxNodeTag() + 1 + np.arange(len(new))
            mesh.addNodes(2, tag, tags[new], points[new].ravel())
            mesh.addElementsByType(tag, _TRIANGLE, [], tags[facets].ravel())

    return add_facets

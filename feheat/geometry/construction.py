"""Building a drawing in OpenCASCADE."""

from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import gmsh
import numpy as np
from pygmsh.occ import Geometry

from feheat.errors import InputError
from feheat.geometry.cad_faces import faces_of
from feheat.geometry.cad_parts import move, place_files, read_files
from feheat.geometry.drawing import (
    FINEST_DETAIL,
    UNIT_EXTENT,
    Ball,
    Block,
    Drawing,
    Figure,
    Loop,
    Placement,
    Rod,
    TurnedBlock,
    bounds_of,
)
from feheat.geometry.joining import face_successors, inherited, recorded
from feheat.geometry.naming import NOTHING_LEFT
from feheat.geometry.solid import Entity, Solid, boundary, bounding_box


def construct(drawing: Drawing) -> Solid:
    drawing, files = read_files(drawing)
    frame, dim = Placement.around(drawing.bounds), drawing.dim
    _check_details(drawing)
    pieces, built, named_faces = place_files(drawing, files, frame)
    old_faces = recorded(faces_of(dim, [tag for _, tag in built.values()])) if named_faces else []
    covers = _fragments(replace(drawing, pieces=tuple(pieces)), frame, built)
    owners = {body: covering[-1] for body, covering in covers.items()}
    bodies = sorted(body for body, owner in owners.items() if not pieces[owner].void)
    if not bodies:
        raise InputError(NOTHING_LEFT)
    solid = Solid(dim, frame, bodies, aliases=dict(drawing.aliases))
    owned: dict[int, list[int]] = {}
    for body, covering in sorted(covers.items()):
        for owner in covering if drawing.overlay else covering[-1:]:
            owned.setdefault(owner, []).append(body)
    unnamed = set(solid.exterior)
    for owner, own in sorted(owned.items()):
        piece = pieces[owner]
        if piece.void:
            own = [face for _, face in boundary([(dim, body) for body in own]) if face in solid.bodies_of_face]
            unnamed.difference_update(own)
            if own:
                solid.holes.append(own)
        for name in piece.names if own else ():
            (solid.faces if piece.void else solid.regions).setdefault(name, []).extend(own)
        if piece.size and own:
            solid.sized_parts.append(([(dim - piece.void, tag) for tag in own], piece.size))
    _name_outline(solid, drawing, sorted(unnamed))
    if drawing.traces:
        _name_traces(solid, drawing)
    solid.is_detailed = dim == 3 and (bool(files) or drawing.has_copies)
    if named_faces:
        children = {tag: owned.get(index, []) for index, (_, tag) in built.items()}
        successors = face_successors(old_faces, faces_of(dim, bodies), children, 1e-5 * UNIT_EXTENT)
        for name, tags in named_faces.items():
            if left := inherited(tags, successors, set(solid.exterior)):
                solid.faces.setdefault(name, left)
    gmsh.model.removeEntities([(dim, body) for body in owners.keys() - set(bodies)], recursive=True)
    return solid


def _check_details(drawing: Drawing) -> None:
    extent = np.ptp(drawing.bounds, axis=0).max()
    for piece in drawing.pieces:
        if (least := np.ptp(bounds_of(piece.figure), axis=0).min()) < FINEST_DETAIL * extent:
            raise InputError(
                f"A hole or part {least:.3g} m across is too small to build in a model of {extent:.3g} m. Check its "
                "unit. A thin film is best stated as a contact resistance."
            )


def _fragments(drawing: Drawing, frame: Placement, built: dict[int, Entity]) -> dict[int, list[int]]:
    """Cuts the pieces along each other's outlines. For each resulting body, the pieces that cover it, in order."""
    geometry = Geometry()
    entities = [
        built.get(index) or add_figure(geometry, piece.figure, frame) for index, piece in enumerate(drawing.pieces)
    ]
    if drawing.height:
        swept = (gmsh.model.occ.extrude([entity], 0, 0, frame.length(drawing.height)) for entity in entities)
        entities = [next(entity for entity in made if entity[0] == 3) for made in swept]
    # pygmsh's fragments do not say which piece each came from.
    children = gmsh.model.occ.fragment(entities, [])[1] if len(entities) > 1 else [entities]
    geometry.synchronize()
    covering: dict[int, list[int]] = {}
    for index, own in enumerate(children):
        for _, body in own:
            covering.setdefault(body, []).append(index)
    return covering


def add_figure(geometry: Geometry, figure: Figure, frame: Placement) -> Entity:
    match figure:
        case Block(lower, upper):
            corner, size = frame.point(lower).tolist(), (frame.point(upper) - frame.point(lower)).tolist()
            made = geometry.add_box(corner, size) if len(lower) == 3 else geometry.add_rectangle(corner, *size[:2])
        case Ball(centre, radii):
            middle, (along_x, along_y) = frame.point(centre).tolist(), map(frame.length, radii[:2])
            if along_y > along_x:
                return 2, gmsh.model.occ.addDisk(*middle, along_y, along_x, zAxis=[0, 0, 1], xAxis=[0, 1, 0])
            made = (
                geometry.add_ball(middle, along_x) if len(radii) == 3 else geometry.add_disk(middle, along_x, along_y)
            )
        case Rod(base, tip, radius):
            axis = frame.point(tip) - frame.point(base)
            made = geometry.add_cylinder(frame.point(base).tolist(), axis.tolist(), frame.length(radius))
        case TurnedBlock(Block(lower, upper), motion):
            box = 3, gmsh.model.occ.addBox(*lower / frame.unit, *(upper - lower) / frame.unit)
            move([box], motion, frame)
            return box
        case Loop(stretches):
            corners = [geometry.add_point(frame.point(stretch[0]).tolist()) for stretch in stretches]
            curves = []
            for stretch, (start, end) in zip(stretches, pairwise([*corners, corners[0]]), strict=True):
                between = [geometry.add_point(point) for point in frame.point(stretch[1:-1]).tolist()]
                if len(between) == 1:
                    arc = gmsh.model.occ.addCircleArc(*(p.dim_tag[1] for p in (start, *between, end)), center=False)
                    curves.append(SimpleNamespace(_id=arc, points=[start, end]))  # pygmsh's own arcs need their centre
                else:
                    curves.append(
                        geometry.add_spline([start, *between, end]) if between else geometry.add_line(start, end)
                    )
                gmsh.model.occ.remove([point.dim_tag for point in between])
            made = geometry.add_plane_surface(geometry.add_curve_loop(curves))
    return made.dim_tag  # type: ignore[no-any-return]


def _name_outline(solid: Solid, drawing: Drawing, faces: list[int]) -> None:
    if drawing.height:
        solid.aliases.update(bottom="zmin", top="zmax")
        half = solid.frame.length(drawing.height) / 2
        faces = [face for face in faces if np.ptp(bounding_box([(2, face)])[:, 2]) > half]
    if drawing.outline and faces:
        solid.faces[drawing.outline] = faces
    if drawing.edges:
        centres = np.array([gmsh.model.occ.getCenterOfMass(solid.dim - 1, face)[:2] for face in faces])
        for name, ends in drawing.edges.items():
            middle = solid.frame.point(ends.mean(axis=0))[:2]
            solid.faces[name] = [faces[np.linalg.norm(centres - middle, axis=1).argmin()]]


def _name_traces(solid: Solid, drawing: Drawing) -> None:
    import shapely

    dim, faces = solid.dim - 1, list(solid.bodies_of_face)
    if drawing.height:
        half = solid.frame.length(drawing.height) / 2
        faces = [face for face in faces if np.ptp(bounding_box([(2, face)])[:, 2]) > half]
    parameters = (np.mean(gmsh.model.getParametrizationBounds(dim, face), axis=0) for face in faces)
    middles = np.array([gmsh.model.getValue(dim, face, at)[:2] for face, at in zip(faces, parameters, strict=True)])
    points = shapely.points(solid.frame.in_metres(middles))
    reach = shapely.distance(points, drawing.traces[""]) + 1e-6 * solid.frame.unit
    for name, lines in drawing.traces.items():
        if name and (named := np.array(faces)[shapely.distance(points, lines) <= reach].tolist()):
            solid.faces[name] = named

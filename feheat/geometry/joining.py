"""Making bodies share the faces where they touch, and finding and closing the narrow gaps between them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import gmsh
import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.geometry.cad_faces import CadFace, faces_of, names_of_bodies
from feheat.geometry.solid import Entity, Solid, boundary, measure, opening
from feheat.mesh.box_tree import BoxTree
from feheat.mesh.mending import place

_OPPOSED = -0.99
_SHARES = np.array([(0.5, 0.5, 0.5), *product((0.2, 0.8), repeat=3)])


class BodyGap(NamedTuple):
    """Faces of two bodies that look at each other from close by, in Gmsh's coordinates."""

    faces: tuple[CadFace, CadFace]
    width: float
    point: FloatArray

    @property
    def bodies(self) -> tuple[int, int]:
        return self.faces[0].bodies[0], self.faces[1].bodies[0]


def narrow_gaps(faces: Sequence[CadFace], reach: float) -> list[BodyGap]:
    """One entry for each pair of exterior faces of different bodies that are at most `reach` apart."""
    faces = [face for face in faces if len(face.bodies) == 1]
    owners = np.array([face.bodies[0] for face in faces])
    if len(set(owners)) < 2:
        return []
    lower, upper = np.array([face.box for face in faces]).transpose(1, 2, 0)
    first, second = BoxTree(lower, upper).near(lower, upper, np.full(len(faces), reach))
    apart = owners[first] < owners[second]
    gaps = (_gap(faces[i], faces[j], reach) for i, j in zip(first[apart], second[apart], strict=True))
    return [gap for gap in gaps if gap]


def _gap(first: CadFace, second: CadFace, reach: float) -> BodyGap | None:
    if first.is_flat and second.is_flat and first.normal @ second.normal > _OPPOSED:
        return None
    # The normals of a cylinder are at right angles to its axis, which rules out most of the flat faces round it.
    for flat, other in ((first, second), (second, first)):
        if flat.is_flat and other.axis is not None and abs(flat.normal @ other.axis) > 0.15:
            return None
    start, end = np.maximum(first.box[0], second.box[0]), np.minimum(first.box[1], second.box[1])
    trials = np.vstack([start + _SHARES * (end - start), first.points, second.points])
    for trial in trials[((trials >= start - 2 * reach) & (trials <= end + 2 * reach)).all(axis=1)]:
        if (near := first.projected(trial)) and (far := second.projected(near[0])):
            normal = first.normal_at(near[1])
            width = float((far[0] - near[0]) @ normal)
            is_straight = np.linalg.norm(far[0] - near[0]) <= 1.02 * width
            if 0 < width <= reach and is_straight and normal @ second.normal_at(far[1]) < _OPPOSED:
                return BodyGap((first, second), width, (near[0] + far[0]) / 2)
    return None


def recorded(faces: Sequence[CadFace]) -> Sequence[CadFace]:
    """Reads what `face_successors` needs to know of these faces, before an operation removes them."""
    for face in faces:
        _ = face.box, face.area, face.kind, face.radius, face.is_flat and (face.normal, face.points)
    return faces


def face_successors(
    old: Sequence[CadFace], new: Sequence[CadFace], children: Mapping[int, Sequence[int]], tolerance: float
) -> dict[int, list[int]]:
    """The new faces that each old one has become. `children` holds the same for the bodies.

    Gmsh keeps no such history, so a face descends from the smallest of its kind and body that holds it.
    """
    by_body: dict[int, list[CadFace]] = {}
    for face in sorted(old, key=lambda face: face.area):
        for child in {child for body in face.bodies for child in children.get(body, ())}:
            by_body.setdefault(child, []).append(face)
    boxes = {body: np.array([face.box for face in faces]) for body, faces in by_body.items()}
    successors: dict[int, list[int]] = {}
    for face in new:
        for body in (body for body in face.bodies if body in boxes):
            excess = np.maximum(boxes[body][:, 0] - face.box[0], face.box[1] - boxes[body][:, 1]).max(axis=1)
            # The boxes of curved faces are loose, and looser once they have been cut.
            slack = tolerance + (0 if face.is_flat else 0.1 * np.ptp(face.box, axis=0).max())
            holding = np.flatnonzero(excess <= slack)
            holding = holding[np.argsort(excess[holding].clip(min=tolerance), kind="stable")]
            parents = [by_body[body][index] for index in holding if _may_hold(by_body[body][index], face, tolerance)]
            if parents:
                nearest = min(parents, key=lambda parent: round(100 * _offset(parent, face) / tolerance))
                successors.setdefault(nearest.tag, []).append(face.tag)
    return successors


def _may_hold(parent: CadFace, face: CadFace, tolerance: float) -> bool:
    if parent.kind != face.kind or face.area > 1.001 * parent.area + 10 * tolerance * np.ptp(face.box, axis=0).max():
        return False
    is_tilted = face.is_flat and abs(parent.normal @ face.normal) < -_OPPOSED
    return not is_tilted and _offset(parent, face) <= tolerance


def _offset(parent: CadFace, face: CadFace) -> float:
    """The distance between the surfaces of two flat or two round faces."""
    if face.is_flat:
        return abs(float((face.points[0] - parent.points[0]) @ parent.normal))
    return abs((parent.radius or 0) - (face.radius or 0))


def inherited(tags: Iterable[int], successors: Mapping[int, Sequence[int]], exterior: set[int]) -> list[int]:
    """What is left of a group of faces: its exposed part, or all of it where other bodies cover it entirely."""
    found = sorted({new for tag in tags for new in successors.get(tag, ())})
    return [tag for tag in found if tag in exterior] or found


def rebuilt(solid: Solid, old: Sequence[CadFace], children: Mapping[int, Sequence[int]], tolerance: float) -> Solid:
    """The solid with its names, after an operation has replaced each body by its children."""
    dim = solid.dim
    owners = {child: body for body in solid.bodies for child in children[body]}
    faces = faces_of(dim, sorted(owners))
    successors = face_successors(old, faces, children, tolerance)
    exterior = {face.tag for face in faces if len(face.bodies) == 1}

    def renewed(entity_dim: int, tags: Iterable[int]) -> list[int]:
        if entity_dim < dim:
            return inherited(tags, successors, exterior)
        return [child for tag in tags for child in children.get(tag, ()) if owners[child] == tag]

    sized = [(entities[0][0], [tag for _, tag in entities], size) for entities, size in solid.sized_parts]
    return replace(
        solid,
        bodies=sorted(owners),
        overlaps=[(earlier, later, new) for earlier, later, tag in solid.overlaps for new in renewed(dim, [tag])],
        regions={name: new for name, tags in solid.regions.items() if (new := renewed(dim, tags))},
        faces={name: new for name, tags in solid.faces.items() if (new := renewed(dim - 1, tags))},
        holes=[new for tags in solid.holes if (new := renewed(dim - 1, tags))],
        sized_parts=[([(k, tag) for tag in new], size) for k, tags, size in sized if (new := renewed(k, tags))],
    )


def remove_other_bodies(dim: int, bodies: Sequence[int]) -> None:
    """OpenCASCADE keeps the voids that Gmsh's model has dropped, and would bring them back."""
    kept = set(bodies)
    gmsh.model.occ.remove([body for body in gmsh.model.occ.getEntities(dim) if body[1] not in kept], recursive=True)


def with_gaps_closed(solid: Solid, metres: float) -> Solid:
    """Merges the faces of bodies that are at most this far apart."""
    dim, unit = solid.dim, solid.frame.unit
    faces = faces_of(dim, solid.bodies)
    gaps = narrow_gaps(faces, metres / unit * (1 + 1e-6))
    if not gaps:
        return solid
    widest = max(gaps, key=lambda gap: gap.width)
    names = names_of_bodies(solid.regions)
    refusal = InputError(
        f"geometry.join cannot close the gap of {widest.width * unit:.3g} m between '{names[widest.bodies[0]][0]}' and "
        f"'{names[widest.bodies[1]][0]}' near {place(solid.frame.in_metres(widest.point[:dim]))} m without damage to "
        "details of that size. Give a smaller join, and bridge this gap by a contact with resistance = 0 and `gap`."
    )
    recorded(faces)
    before = {body: measure((dim, body)) for body in solid.bodies}
    remove_other_bodies(dim, solid.bodies)
    # The tolerance merges everything within it, so it is as small as the gaps allow and acts only on their bodies.
    tolerance, near = 1.02 * widest.width, sorted({body for gap in gaps for body in gap.bodies})
    try:
        children = {body: [body] for body in solid.bodies} | _fragments(dim, near, tolerance=tolerance)
        if len(near) < len(solid.bodies):
            again = _fragments(dim, sorted({tag for tags in children.values() for tag in tags}))
            children = {body: [new for tag in tags for new in again[tag]] for body, tags in children.items()}
    except Exception as error:  # Gmsh raises the bare class
        raise refusal from error
    for body in near:
        made = [(dim, child) for child in children[body]]
        allowed = tolerance * sum(face.area for face in faces if body in face.bodies)
        is_open = dim == 3 and any(opening(boundary([child]), before[body] ** (1 / 3)) is not None for child in made)
        if not made or is_open or abs(sum(map(measure, made)) - before[body]) > allowed:
            raise refusal
    joined = rebuilt(solid, faces, children, 3 * tolerance + 1e-5)
    # OpenCASCADE's volume of a body whose faces meet only within a tolerance misses part of the gap.
    widths = {frozenset(gap.bodies): gap.width for gap in gaps}
    parents = {child: body for body, tags in children.items() for child in tags}

    def filling(listed: Sequence[CadFace], body_of: Mapping[int, int]) -> float:
        return sum(face.area * widths.get(frozenset(body_of[body] for body in face.bodies), 0) for face in listed)

    filled = filling(faces_of(dim, joined.bodies), parents) - filling(faces, {body: body for body in solid.bodies})
    joined.measures = sum(before.values()) + filled, joined.measures[1]
    return joined


def with_gaps_outlined(solid: Solid, metres: float) -> Solid:
    """Marks off on each flat face what lies opposite across a gap, so that a contact there covers whole cells."""
    faces = faces_of(solid.dim, solid.bodies)
    gaps = [gap for gap in narrow_gaps(faces, metres / solid.frame.unit * (1 + 1e-6)) if gap.faces[0].is_flat]
    gaps = [gap for gap in gaps if gap.faces[1].is_flat and gap.faces[0].normal @ gap.faces[1].normal < 1e-12 - 1]
    if not gaps:
        return solid
    recorded(faces)
    tolerance, measures, tools = 1e-5 * np.ptp(solid.bounds, axis=0).max(), solid.measures, []
    remove_other_bodies(solid.dim, solid.bodies)
    for gap in gaps:
        for face in gap.faces:
            tools += gmsh.model.occ.copy([face.entity])
            gmsh.model.occ.translate(tools[-1:], *gap.width * face.normal)
    children = _fragments(solid.dim, solid.bodies, tools)
    remove_loose_entities(solid.dim)
    outlined = rebuilt(solid, faces, children, tolerance)
    outlined.measures = measures
    return outlined


def _fragments(
    dim: int, bodies: Sequence[int], tools: Sequence[Entity] = (), tolerance: float = 0
) -> dict[int, list[int]]:
    """Cuts the bodies along each other and along the tools, and returns the pieces of each."""
    gmsh.option.setNumber("Geometry.ToleranceBoolean", tolerance)
    try:
        made = gmsh.model.occ.fragment([(dim, body) for body in bodies], list(tools))[1]
    finally:
        gmsh.option.setNumber("Geometry.ToleranceBoolean", 0)
    gmsh.model.occ.synchronize()
    return {body: [tag for k, tag in new if k == dim] for body, new in zip(bodies, made, strict=False)}


def remove_loose_entities(dim: int) -> None:
    """Gmsh would mesh the faces, curves and points that belong to no body."""
    for k in range(dim - 1, -1, -1):
        gmsh.model.occ.remove([entity for entity in gmsh.model.getEntities(k) if gmsh.model.isEntityOrphan(*entity)])
    gmsh.model.occ.synchronize()

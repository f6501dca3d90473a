"""What a CAD model holds, found without meshing it: its bodies, its faces, and the pairs of bodies that meet."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import gmsh
import numpy as np

from feheat.arrays import FloatArray
from feheat.geometry.cad_faces import CadFace, face_facts, faces_of, names_of_bodies
from feheat.geometry.cad_meshing import solid_of
from feheat.geometry.face_rules import apply_rules
from feheat.geometry.joining import narrow_gaps
from feheat.geometry.session import gmsh_session
from feheat.geometry.solid import Solid, bounding_box, measure
from feheat.geometry.worker import CadSource
from feheat.mesh.gaps import WIDEST_GAP
from feheat.mesh.surfaces import FaceFacts
from feheat.mesh.topology import components

Facts = dict[str, Any]


def survey(source: CadSource) -> Facts:
    """A JSON-ready description, in metres."""
    if source.is_stl:
        return _survey_stl(source)
    with gmsh_session():
        solid = solid_of(source)
        dim, unit = solid.dim, solid.frame.unit
        faces = faces_of(dim, solid.bodies)
        volumes = {body: measure((dim, body)) * unit**dim for body in solid.bodies}
        facts = {face.tag: (face.bodies, known) for face, known in zip(faces, face_facts(solid, faces), strict=True)}
        bounds = solid.frame.in_metres(solid.bounds)
        return _described(volumes, facts, solid.regions, solid.all_faces(), bounds, _pairs(solid, faces))


def _survey_stl(source: CadSource) -> Facts:
    from feheat.geometry.stl_solid import read_source, stl_faces, stl_volumes

    model = read_source(source)
    listed, owners = stl_faces(model), model.bodies[np.unique(model.faces, return_index=True)[1]].tolist()
    ruled = apply_rules(source.rules, listed, model.face_groups.keys())
    groups = model.face_groups | {name: [index + 1 for index in chosen] for name, chosen in ruled.items()}
    facts = {index + 1: ([owners[index]], face) for index, face in enumerate(listed.faces)}
    volumes = dict(enumerate(stl_volumes(model).tolist(), 1))
    return _described(volumes, facts, model.regions, groups, listed.bounds, None)


def _described(
    volumes: Mapping[int, float],
    faces: Mapping[int, tuple[Sequence[int], FaceFacts]],
    regions: Mapping[str, Sequence[int]],
    face_groups: Mapping[str, Sequence[int]],
    bounds: FloatArray,
    pairs: list[Facts] | None,
) -> Facts:
    """`faces` holds the bodies and the facts of each face, by its tag."""
    dim, names, rows = bounds.shape[1], names_of_bodies(regions), {body: row for row, body in enumerate(volumes)}
    face_names = names_of_bodies(face_groups)
    links = np.array([[rows[bodies[0]], rows[bodies[-1]]] for bodies, _ in faces.values()])
    groups = [(name, dim, tags, sum(volumes[tag] for tag in tags)) for name, tags in regions.items()]
    groups += [(name, dim - 1, tags, sum(faces[tag][1].area for tag in tags)) for name, tags in face_groups.items()]
    return {
        "dim": dim,
        **dict.fromkeys(("nodes", "cells", "cell_types", "order", "quality")),
        "measure": sum(volumes.values()),
        "bodies": int(components(len(rows), *links.T).max()) + 1,
        "bounding_box": bounds.tolist(),
        "groups": [{"name": name, "dim": k, "count": len(tags), "measure": size} for name, k, tags, size in groups],
        "solids": [{"name": names[body][0], "names": names[body], "volume": size} for body, size in volumes.items()],
        "faces": [
            {
                "names": sorted(face_names.get(tag, ()), key=lambda name: not name.isdigit()),
                "owners": [names[body][0] for body in bodies],
                "kind": face.kind,
                "centre": face.centre.tolist(),
                "point": face.point.tolist(),
                "normal": None if face.normal is None else face.normal.tolist(),
                "radius": face.radius,
                "area": float(face.area),
            }
            for tag, (bodies, face) in faces.items()
        ],
        "pairs": pairs,
    }


def _pairs(solid: Solid, faces: Sequence[CadFace]) -> list[Facts]:
    """Bodies that overlap have a volume, those that touch an area, and those that nearly touch a width."""
    dim, frame = solid.dim, solid.frame
    names = {body: some[0] for body, some in names_of_bodies(solid.regions).items()}
    found: dict[tuple[str, frozenset[str]], Facts] = {}

    def entry(relation: str, first: str, second: str, point: FloatArray) -> Facts:
        blank = {"bodies": [first, second], "relation": relation, "at": frame.in_metres(point[:dim]).tolist()}
        return found.setdefault((relation, frozenset((first, second))), blank)

    for earlier, later, body in solid.overlaps:
        pair = entry("overlap", earlier, later, bounding_box([(dim, body)]).mean(axis=0))
        pair["volume"] = pair.get("volume", 0.0) + measure((dim, body)) * frame.unit**dim
    for face in (face for face in faces if len(face.bodies) == 2):
        pair = entry("touch", names[face.bodies[0]], names[face.bodies[1]], face.points[0])
        pair["area"] = pair.get("area", 0.0) + face.area * frame.unit ** (dim - 1)
    holders: dict[int, list[int]] = {}
    for body in solid.bodies:
        for _, vertex in gmsh.model.getBoundary([(dim, body)], combined=False, oriented=False, recursive=True):
            holders.setdefault(vertex, []).append(body)
    for vertex, bodies in holders.items():
        for first, second in combinations(sorted(set(bodies)), 2):
            entry("touch", names[first], names[second], gmsh.model.getValue(0, vertex, [])).setdefault("area", 0.0)
    reach = 2 * WIDEST_GAP * float(np.linalg.norm(np.ptp(solid.bounds, axis=0)))
    for gap in sorted(narrow_gaps(faces, reach), key=lambda gap: gap.width):
        entry("gap", names[gap.bodies[0]], names[gap.bodies[1]], gap.point).setdefault("width", gap.width * frame.unit)
    # The pieces of one body that an overlap has cut up are no pair.
    return [pair for pair in found.values() if pair["bodies"][0] != pair["bodies"][1] or not solid.overlaps]

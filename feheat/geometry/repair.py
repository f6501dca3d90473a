"""What to do when Gmsh cannot mesh a shape: say where, and heal it."""

import re

import gmsh
import numpy as np

from feheat.errors import InputError
from feheat.geometry.cad_faces import faces_of, names_of_bodies
from feheat.geometry.joining import rebuilt, recorded, remove_loose_entities, remove_other_bodies
from feheat.geometry.solid import Entity, Solid, boundary, bounding_box, measure, opening
from feheat.mesh.mending import place

HEALED_SIZE = 1e-4
"""Healing removes edges and faces narrower than this share of the model's extent."""
_MENTION = re.compile(r"\b(curve|surface|volume|body) (\d+)", re.IGNORECASE)


class MeshingError(InputError):
    """Gmsh's generators failed on a shape that it could read."""


def place_of_fault(solid: Solid, fault: str) -> str:
    """A sentence that says where meshing has just failed, or nothing if that is unknown."""
    dim, names = solid.dim, names_of_bodies(solid.regions)
    for body in solid.bodies if dim == 3 else ():
        if (point := opening(boundary([(3, body)]), np.ptp(solid.bounds, axis=0).max())) is not None:
            where = place(solid.frame.in_metres(point))
            return f" The faces of '{names[body][0]}' do not close: there is a hole near {where} m."
    dims = {"curve": 1, "surface": 2, "volume": 3, "body": dim}
    known = {entity for entities in solid.entities.values() for entity in entities}
    suspects: list[Entity] = [(dims[kind.lower()], int(tag)) for kind, tag in _MENTION.findall(fault)]
    suspects += gmsh.model.mesh.getLastEntityError()
    suspects += [entity for k in (2, dim) for entity in solid.entities[k] if not _has_cells(entity)]
    for entity in (entity for entity in suspects if entity in known):
        point = bounding_box([entity]).mean(axis=0)
        while entity[0] < dim:
            entity = entity[0] + 1, gmsh.model.getAdjacencies(*entity)[0][0]
        return f" The fault is in '{names[entity[1]][0]}', near {place(solid.frame.in_metres(point[:dim]))} m."
    return ""


def _has_cells(entity: Entity) -> bool:
    return len(gmsh.model.mesh.getElementTypes(*entity)) > 0


def healed(solid: Solid) -> Solid | None:
    """The solid with its faces sewn and its slivers removed, or None if that loses a body."""
    occ, extent = gmsh.model.occ, np.ptp(solid.bounds, axis=0).max()
    faces = recorded(faces_of(3, solid.bodies))
    gmsh.model.mesh.clear()
    remove_other_bodies(3, solid.bodies)
    try:
        mended = []
        for body in solid.bodies:
            known = set(occ.getEntities(3))
            # Healing a copy leaves alone the faces that the body shares with others.
            made = occ.healShapes(occ.copy([(3, body)]), HEALED_SIZE * extent)
            made = [entity for entity in made if entity[0] == 3 and entity not in known]
            if len(made) != 1 or not abs(measure(made[0]) / measure((3, body)) - 1) < 0.05:
                return None
            mended += made
        remove_other_bodies(3, [tag for _, tag in mended])
        children = occ.fragment(mended, [])[1] if len(mended) > 1 else [mended]
        occ.synchronize()
        remove_loose_entities(3)
    except Exception:  # Gmsh raises the bare class
        return None
    tags = {body: [tag for _, tag in new] for body, new in zip(solid.bodies, children, strict=True)}
    return rebuilt(solid, faces, tags, 3 * HEALED_SIZE * extent)

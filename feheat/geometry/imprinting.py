"""Cutting the faces or bodies of a solid along the outlines at which its loads and properties switch."""

from collections.abc import Sequence
from dataclasses import replace

import gmsh
from pygmsh.occ import Geometry

from feheat.geometry.construction import add_figure
from feheat.geometry.joining import remove_other_bodies
from feheat.geometry.sizing import Imprint
from feheat.geometry.solid import Entity, Solid, bounding_box

_SLACK = 1e-3
"""Bounding boxes of curved entities are too wide by up to this share."""


def imprinted(solid: Solid, imprints: Sequence[Imprint]) -> Solid:
    """The same solid with the same names. One that Gmsh's own kernel built cannot be cut, and stays as it is."""
    dim, occ = solid.dim, gmsh.model.occ
    entities = [*solid.entities[dim], *solid.entities[dim - 1]]
    if not imprints or not set(entities) <= set(occ.getEntities()):
        return solid
    boxes = {entity: solid.frame.in_metres(bounding_box([entity])[:, :dim]) for entity in entities}
    remove_other_bodies(dim, solid.bodies)
    pieces: list[Entity] = []
    for figure, on_faces, (lower, upper) in imprints:
        slack = _SLACK * (upper - lower).max()
        targets = [
            entity
            for entity, (low, high) in boxes.items()
            if entity[0] == dim - on_faces
            and ((low + high) / 2 >= lower - slack).all()
            and ((low + high) / 2 <= upper + slack).all()
        ]
        if targets:
            tool = add_figure(Geometry(), figure, solid.frame)
            pieces += occ.intersect(occ.copy(targets), [tool])[0]
    children = dict(
        zip(entities, occ.fragment(entities, pieces)[1] if pieces else ([e] for e in entities), strict=False)
    )
    occ.synchronize()

    def after(entity_dim: int, tags: Sequence[int]) -> list[int]:
        return sorted({child for tag in tags for _, child in children.get((entity_dim, tag), [(entity_dim, tag)])})

    return replace(
        solid,
        bodies=after(dim, solid.bodies),
        regions={name: after(dim, tags) for name, tags in solid.regions.items()},
        faces={name: after(dim - 1, tags) for name, tags in solid.faces.items()},
        sized_parts=[([new for old in olds for new in children[old]], size) for olds, size in solid.sized_parts],
        holes=[after(dim - 1, faces) for faces in solid.holes],
    )

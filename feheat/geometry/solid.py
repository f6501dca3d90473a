"""The geometry in the present Gmsh session, with its names."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import gmsh
import numpy as np

from feheat.arrays import FloatArray
from feheat.geometry.drawing import Placement
from feheat.geometry.naming import box_planes

Entity = tuple[int, int]
"""Gmsh's dimension and tag."""

_BOX_PADDING = 1e-5  # OpenCASCADE widens bounding boxes by its tolerances, which grow with each cut
_STRAIGHT = ("Point", "Line", "Plane")


class Script(NamedTuple):
    """What a .geo file says about cell sizes."""

    has_sizes: bool
    largest_size: float
    background_fields: list[int]


@dataclass
class Solid:
    """Entities are given by their tags, and lengths are in Gmsh's coordinates unless stated."""

    dim: int
    frame: Placement
    bodies: list[int]
    regions: dict[str, list[int]] = field(default_factory=dict)
    faces: dict[str, list[int]] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    sized_parts: list[tuple[list[Entity], float]] = field(default_factory=list)
    """Bodies or faces, and their cell size in metres."""
    holes: list[list[int]] = field(default_factory=list)
    """The faces round each void."""
    script: Script | None = None
    overlaps: list[tuple[str, str, int]] = field(default_factory=list)
    """The names of two bodies of a file that overlapped, and the body that holds the space which they shared."""
    is_detailed: bool = False
    """It is a 3D CAD model or an array, whose small features get flat cells and do not set the size."""
    add_facets: Callable[[], None] | None = None
    """Meshes the curves anew, and puts an STL file's own triangles on the faces that keep them."""

    @cached_property
    def bodies_of_face(self) -> dict[int, list[int]]:
        owners: dict[int, list[int]] = {}
        for body in self.bodies:
            for _, face in boundary([(self.dim, body)]):
                owners.setdefault(face, []).append(body)
        return owners

    @cached_property
    def exterior(self) -> list[int]:
        return [face for face, bodies in self.bodies_of_face.items() if len(bodies) == 1]

    @cached_property
    def entities(self) -> dict[int, list[Entity]]:
        """By dimension, from the bodies down to their curves."""
        entities = {self.dim: [(self.dim, body) for body in self.bodies]}
        for dim in range(self.dim - 1, 0, -1):
            entities[dim] = boundary(entities[dim + 1])
        return entities

    @cached_property
    def curved(self) -> list[Entity]:
        rims = [entity for dim in range(1, self.dim) for entity in self.entities[dim]]
        return [entity for entity in rims if gmsh.model.getType(*entity) not in _STRAIGHT]

    @cached_property
    def bounds(self) -> FloatArray:
        return bounding_box(self.entities[self.dim])[:, : self.dim]

    @cached_property
    def measures(self) -> tuple[float, float]:
        """The volume, and the area of the exterior."""
        return sum(map(measure, self.entities[self.dim])), sum(measure((self.dim - 1, face)) for face in self.exterior)

    def all_faces(self) -> dict[str, list[int]]:
        """With those on the bounding box."""
        boxes = np.array([bounding_box([(self.dim - 1, face)]) for face in self.exterior])
        planes = box_planes(boxes, self.bounds, _BOX_PADDING)
        flat = {name: np.array(self.exterior)[on.all(axis=1)].tolist() for name, on in planes}
        faces = {**flat, **{alias: flat[name] for alias, name in self.aliases.items()}, **self.faces}
        return {name: tags for name, tags in faces.items() if tags}


def boundary(entities: list[Entity]) -> list[Entity]:
    return sorted({(dim, abs(tag)) for dim, tag in gmsh.model.getBoundary(entities, combined=False, oriented=False)})


def bounding_box(entities: list[Entity]) -> FloatArray:
    corners = np.array([gmsh.model.getBoundingBox(*entity) for entity in entities]).reshape(-1, 3)
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def measure(entity: Entity) -> float:
    if entity[0] == 0:
        return 1.0
    try:
        return abs(float(gmsh.model.occ.getMass(*entity)))
    except Exception:  # Gmsh's own kernel has no measures
        return float(np.sort(np.ptp(bounding_box([entity]), axis=0))[-entity[0] :].prod())


def opening(faces: list[Entity], extent: float) -> FloatArray | None:
    """A point on the rim of a hole in the shell of these faces, if it has one."""
    rims = gmsh.model.getBoundary(faces, combined=True, oriented=False)
    length, rim = max(((measure((1, abs(tag))), abs(tag)) for _, tag in rims), default=(0, 0))
    if length <= 1e-6 * extent:
        return None
    return np.array(gmsh.model.getValue(1, rim, [np.mean(gmsh.model.getParametrizationBounds(1, rim))]))

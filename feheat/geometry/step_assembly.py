"""The solids of a STEP file where its assembly puts them, with the names and colours that Gmsh drops."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray
from feheat.geometry.step_file import StepFile

_SOLIDS = ("MANIFOLD_SOLID_BREP", "BREP_WITH_VOIDS", "FACETED_BREP")
_SURFACE_MODEL = "SHELL_BASED_SURFACE_MODEL"
_PREFIXES = {None: 1.0, ".KILO.": 1e3, ".DECI.": 0.1, ".CENTI.": 1e-2, ".MILLI.": 1e-3, ".MICRO.": 1e-6, ".NANO.": 1e-9}
_KINDS = {
    "PLANE": "plane",
    "CYLINDRICAL_SURFACE": "cylinder",
    "CONICAL_SURFACE": "cone",
    "SPHERICAL_SURFACE": "sphere",
    "TOROIDAL_SURFACE": "torus",
}
_NAMED_COLOURS = {
    "red": "ff0000",
    "green": "00ff00",
    "blue": "0000ff",
    "yellow": "ffff00",
    "magenta": "ff00ff",
    "cyan": "00ffff",
    "black": "000000",
    "white": "ffffff",
}


class StepFace(NamedTuple):
    name: str
    colour: str | None
    """Six hexadecimal digits."""
    kind: str | None
    corners: FloatArray
    """In millimetres."""


class Occurrence(NamedTuple):
    """One step on the way from the whole assembly down to a part."""

    instance: str
    product: str


class StepBody(NamedTuple):
    name: str
    path: tuple[Occurrence, ...]
    colour: str | None
    faces: list[StepFace]


class StepAssembly:
    def __init__(self, file: StepFile) -> None:
        self._file = file
        self._faces_of = cache(self._faces)
        self._colours: dict[int, str] = {}
        for styled in (*file.all("STYLED_ITEM"), *file.all("OVER_RIDING_STYLED_ITEM")):
            if colour := self._colour(file[styled][1]):
                self._colours[file[styled][2]] = colour
        self._shapes: dict[int, list[int]] = {}
        """The representations of each product definition or occurrence."""
        for link in file.all("SHAPE_DEFINITION_REPRESENTATION"):
            self._shapes.setdefault(file[file[link][0]][2], []).append(file[link][1])
        self._linked: dict[int, list[int]] = {}
        for link in file.all("SHAPE_REPRESENTATION_RELATIONSHIP"):
            first, second = file[link][2:4]
            self._linked.setdefault(first, []).append(second)
            self._linked.setdefault(second, []).append(first)
        self._placements = {
            file[file[link][1]][2]: file[link][0] for link in file.all("CONTEXT_DEPENDENT_SHAPE_REPRESENTATION")
        }
        self._uses: dict[int, list[int]] = {}
        for use in file.all("NEXT_ASSEMBLY_USAGE_OCCURRENCE"):
            self._uses.setdefault(file[use][3], []).append(use)

    def bodies(self) -> Iterator[StepBody]:
        file = self._file
        children = {file[use][4] for uses in self._uses.values() for use in uses}
        for product in file.all("PRODUCT_DEFINITION", "PRODUCT_DEFINITION_WITH_ASSOCIATED_DOCUMENTS"):
            if product not in children:
                yield from self._bodies_of_product(product, "", (), np.eye(4))

    def _bodies_of_product(
        self, definition: int, instance: str, path: tuple[Occurrence, ...], motion: FloatArray
    ) -> Iterator[StepBody]:
        file = self._file
        identifier, name = file[file[file[definition][2]][2]][:2]
        path = (*path, Occurrence(instance, name or identifier or ""))
        uses = self._uses.get(definition, [])
        for shape in self._representations(definition):
            yield from self._bodies_of_shape(shape, path, motion)
        for use in (use for use in uses if use in self._placements):
            child = file[use][4]
            first, second, transformation = file[self._placements[use]][2:5]
            frames = zip(file[transformation][2:4], (first, second), strict=True)
            origin, target = (self._frame(frame, shape) for frame, shape in frames)
            if first not in self._representations(child):  # some programs list the parent first
                origin, target = target, origin
            yield from self._bodies_of_product(child, file[use][1] or "", path, motion @ target @ np.linalg.inv(origin))

    def _representations(self, definition: int) -> list[int]:
        shapes = self._shapes.get(definition, [])
        return list(dict.fromkeys([*shapes, *(other for shape in shapes for other in self._linked.get(shape, ()))]))

    def _bodies_of_shape(self, shape: int, path: tuple[Occurrence, ...], motion: FloatArray) -> Iterator[StepBody]:
        file, unit = self._file, self._millimetres(shape)
        for item in file[shape][1]:
            if file.kind(item) == "MAPPED_ITEM":
                name, source, target = file[item]
                origin, mapped = file[source]
                moved = motion @ self._frame(target, shape) @ np.linalg.inv(self._frame(origin, mapped))
                yield from self._bodies_of_shape(mapped, (*path, Occurrence(name or "", file[mapped][0] or "")), moved)
            elif file.kind(item) in (*_SOLIDS, _SURFACE_MODEL):
                shells = file[item][1] if file.kind(item) == _SURFACE_MODEL else [file[item][1]]
                shells = shells + (file[item][2] if file.kind(item) == "BREP_WITH_VOIDS" else [])
                colour = self._colours.get(item) or self._colours.get(shells[0]) or self._colours.get(shape)
                faces = [
                    face._replace(corners=unit * face.corners @ motion[:3, :3].T + motion[:3, 3])
                    for shell in shells
                    for face in self._faces_of(shell)
                ]
                yield StepBody(file[item][0] or "", path, colour, faces)

    def _faces(self, shell: int) -> list[StepFace]:
        """Their corners are in the unit and the frame of their own part."""
        file = self._file
        if file.kind(shell).startswith("ORIENTED"):
            return self._faces(file[shell][2])
        faces = []
        for face in file[shell][1]:
            name, bounds, *surface = file[face]
            points = sorted({point for bound in bounds for point in self._points_of_loop(file[bound][1])})
            corners = np.array([file[point][1] for point in points]).reshape(-1, 3)
            kind = _KINDS.get(file.kind(surface[0])) if surface else "plane"
            faces.append(StepFace(name or "", self._colours.get(face), kind, corners))
        return faces

    def _points_of_loop(self, loop: int) -> list[int]:
        file = self._file
        if file.kind(loop) == "POLY_LOOP":
            return list(file[loop][1])
        if file.kind(loop) == "VERTEX_LOOP":
            return [file[file[loop][1]][1]]
        return [file[vertex][1] for edge in file[loop][1] for vertex in file[file[edge][3]][1:3]]

    def _frame(self, placement: int, shape: int) -> FloatArray:
        """The matrix that takes a placement's own coordinates to those of its representation, in millimetres."""
        file = self._file
        _, origin, *directions = file[placement]
        z, x = (None if direction is None else np.array(file[direction][1]) for direction in directions)
        z = np.eye(3)[2] if z is None else z / np.linalg.norm(z)
        x = np.eye(3)[int(abs(z[0]) > 1 - 1e-9)] if x is None else x
        x = (x - (x @ z) * z) / np.linalg.norm(np.cross(x, z))
        frame = np.eye(4)
        frame[:3] = np.column_stack([x, np.cross(z, x), z, self._millimetres(shape) * np.array(file[origin][1])])
        return frame

    def _millimetres(self, shape: int) -> float:
        """The length unit of a representation."""
        file = self._file
        units = file.types(file[shape][2]).get("GLOBAL_UNIT_ASSIGNED_CONTEXT", [[]])[0]
        return next((1e3 * self._metres(unit) for unit in units if "LENGTH_UNIT" in file.types(unit)), 1.0)

    def _metres(self, unit: int) -> float:
        types = self._file.types(unit)
        if "SI_UNIT" in types:
            return _PREFIXES[types["SI_UNIT"][-2]]
        factor, base = self._file[types["CONVERSION_BASED_UNIT"][-1]][:2]
        return float(factor[1][0] if isinstance(factor, tuple) else factor) * self._metres(base)

    def _colour(self, style: object) -> str | None:
        """The first colour of a surface that this style leads to."""
        file = self._file
        if isinstance(style, list):
            return next(filter(None, map(self._colour, style)), None)
        if not isinstance(style, int) or file.kind(style) in ("CURVE_STYLE", "POINT_STYLE"):
            return None
        if file.kind(style) == "COLOUR_RGB":
            return "".join(f"{round(255 * share):02x}" for share in file[style][1:4])
        if file.kind(style) == "DRAUGHTING_PRE_DEFINED_COLOUR":
            return _NAMED_COLOURS.get(file[style][0])
        return self._colour(file[style][:1] if file.kind(style) == "PRESENTATION_STYLE_BY_CONTEXT" else file[style])

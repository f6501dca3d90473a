"""The `[geometry]` table: a built-in shape or a CAD file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, WithJsonSchema, model_validator

from feheat.errors import InputError, suggest
from feheat.model import units
from feheat.model.formula import Formula
from feheat.model.scope import Scope
from feheat.model.section import (
    PER_AXIS,
    Angle,
    Coordinate,
    Count,
    File,
    Length,
    Lengths,
    Names,
    Number,
    Point,
    Section,
    as_list,
    fixed,
    resolving,
)
from feheat.model.values import NOT_NEGATIVE

Pair = tuple[Coordinate, Coordinate]
Polygon = Annotated[tuple[Pair, ...], Field(min_length=3)]
Direction = Annotated[tuple[Number, ...], PER_AXIS]
InnerRadius = Annotated[float, fixed(units.LENGTH, NOT_NEGATIVE)]
CurveCoordinate = Annotated[
    Formula, resolving(lambda scope, raw: scope.expression(str(raw), "s")), WithJsonSchema({"type": "string"})
]


def _metres(scope: Scope, raw: Any) -> float:
    return units.conversion(str(raw), units.LENGTH, scope.degrees)[0]


LengthUnit = Annotated[float, resolving(_metres), WithJsonSchema({"type": "string"})]
"""Resolves to the unit's length in metres."""


class Geometry(Section):
    """What every geometry has. On its own, it goes with a mesh file."""

    symmetry: Literal["axial", "spherical"] | None = None
    """x is the radius. In 2D, y is the axis."""
    thickness: Length | None = None
    """The depth of a 2D model. Without it, heat flows are per metre."""

    @model_validator(mode="after")
    def _check_depth(self) -> Self:
        self.need_one("symmetry", "thickness", optional=True)
        return self


class CadFile(Geometry):
    """A STEP, IGES, BREP, STL or Gmsh .geo file, or a section in a DXF file."""

    file: File
    """The file. A .geo file is a program that can run commands: use only those that you trust."""
    unit: LengthUnit | None = None
    """The file's length unit. STEP, IGES and DXF state their own, STL needs it, and the others default to metres."""
    join: Length | None = None
    """Solids nearer to each other than this are in perfect contact. In a DXF file, gaps up to this are closed."""
    voids: Names | None = None
    """The layers of a DXF file whose outlines are holes."""
    ignore: Names | None = None
    """The layers of a DXF file that are left out."""
    origin: Pair | None = None
    """The point of a DXF file that becomes (0, 0)."""
    height: Length | None = None
    """Extrudes the section of a DXF file along z."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if str(self.file).lower().endswith(".dwg"):
            raise InputError("feheat cannot read DWG files. Save the drawing as DXF.")
        for key in () if self.is_section else self.given("voids", "ignore", "origin", "height"):
            raise InputError(f"{key} goes with a DXF file. Remove it.")
        return self

    @property
    def is_section(self) -> bool:
        return str(self.file).lower().endswith(".dxf")


class Box(Geometry):
    """A segment, a rectangle or a box."""

    shape: Literal["box"] = "box"
    size: Lengths
    """One, two or three lengths."""
    origin: Point | None = None
    """The lowest corner; default 0."""
    height: Length | None = None
    """Extrudes a rectangle along z."""


class Prism(Geometry):
    """A polygon, or a prism over it. Faces: `side1`..., `sides`."""

    shape: Literal["prism"] = "prism"
    points: Polygon | None = None
    """The corners in order."""
    sides: Count | None = None
    """For a regular polygon centred on the origin, with its first corner on the x axis."""
    radius: Length | None = None
    """From the centre of a regular polygon to its corners."""
    height: Length | None = None
    """Extrudes the section along z."""

    @model_validator(mode="after")
    def _check_outline(self) -> Self:
        self.need_one("points", "sides")
        self.need_one("points", "radius")
        return self


class Hole(Section):
    """A circle, an ellipse, a polygon or a closed curve."""

    center: Pair | None = None
    """Of a circle or an ellipse. A curve is moved by it."""
    radius: Length | None = None
    """Of a circle."""
    radii: tuple[Length, Length] | None = None
    """Of an ellipse, along x and y."""
    points: Polygon | None = None
    """The corners of a polygon."""
    curve: tuple[CurveCoordinate, CurveCoordinate] | None = None
    """x and y as expressions of s, which runs from 0 to 2 pi."""

    @model_validator(mode="after")
    def _check_outline(self) -> Self:
        self.need_one("radius", "radii", "points", "curve")
        if self.given("radius", "radii") and self.center is None:
            raise InputError("a round hole needs its center.")
        self.need_one("points", "center", optional=True)
        return self


class Pattern(Section):
    """Equal round holes on a grid that is centred on the plate."""

    type: Literal["square", "staggered"] = "square"
    """In a staggered pattern every second row is shifted by half a pitch, and has one hole fewer."""
    radius: Length
    """Of each hole."""
    pitch: Lengths | None = None
    """Between centres: one length, or one for x and one for y. Default: the holes share the plate evenly."""
    count: tuple[Count, Count] | None = None
    """Columns and rows. Default: as many as fit."""

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if not self.given("pitch", "count"):
            raise InputError("give pitch or count, or both.")
        return self


class PerforatedRectangle(Geometry):
    """A rectangle or plate with holes. Faces: `hole1`..., `holes`, `edges`."""

    shape: Literal["perforated_rectangle"] = "perforated_rectangle"
    size: tuple[Length, Length]
    """Along x and y."""
    origin: Pair | None = None
    """The lowest corner; default 0."""
    height: Length | None = None
    """Extrudes the section along z."""
    holes: tuple[Hole, ...] = ()
    """Holes of any outline."""
    pattern: Pattern | None = None
    """A grid of holes, numbered after the listed ones."""


class Cylinder(Geometry):
    """A disc, ring, ellipse or sector centred on z. Faces: `outer`, `inner`, `start`, `end`."""

    shape: Literal["cylinder"] = "cylinder"
    radius: Length | None = None
    """The outer radius."""
    radii: tuple[Length, Length] | None = None
    """Of an ellipse, along x and y."""
    inner_radius: InnerRadius | None = None
    """Of the bore."""
    angle: Angle | None = None
    """Of a sector, from the x axis."""
    height: Length | None = None
    """Extrudes the section along z."""

    @model_validator(mode="after")
    def _check_outline(self) -> Self:
        self.need_one("radius", "radii")
        return self


class Sphere(Geometry):
    """A ball or a shell centred on the origin. Faces: `outer`, `inner`."""

    shape: Literal["sphere"] = "sphere"
    radius: Length
    """The outer radius."""
    inner_radius: InnerRadius | None = None
    """Of the cavity."""


class Layer(Section):
    """One layer of a wall."""

    name: str
    """Of its region."""
    thickness: Length
    """Along x."""


class CompositeWall(Geometry):
    """Layers stacked along x; with `symmetry`, a layered pipe or ball. Faces: `inner`, `outer`."""

    shape: Literal["composite_wall"] = "composite_wall"
    layers: Annotated[tuple[Layer, ...], Field(min_length=1)]
    """From the lowest x."""
    start: Coordinate | None = None
    """The lowest x; default 0."""
    size: Lengths | None = None
    """One more length for 2D, two for 3D."""


class Rotation(Section):
    """A turn about an axis."""

    angle: Angle
    """Anticlockwise, when the axis points at the viewer."""
    axis: tuple[Number, Number, Number] | None = None
    """The direction of the axis; default z."""
    center: Point | None = None
    """A point on the axis; default the origin."""


class Repeat(Section):
    """Copies of a part on a grid, or round an axis. They are named NAME_1, NAME_2 and so on, with x running fastest."""

    count: Annotated[tuple[Count, ...], PER_AXIS]
    """The number of copies with the part itself, or that number along each of x, y and z."""
    pitch: Point | None = None
    """The step along each of x, y and z, or one for all. With a single count, it is the step from copy to copy."""
    angle: Angle | None = None
    """The turn from each copy to the next."""
    axis: tuple[Number, Number, Number] | None = None
    """The direction about which the copies turn; default z."""
    center: Point | None = None
    """A point on that axis; default the origin."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        self.need_one("pitch", "angle")
        if self.pitch is not None and (stray := self.given("axis", "center")):
            raise InputError(f"{stray[0]} goes with an angle, not with a pitch.")
        if self.angle is not None and len(self.count) > 1:
            raise InputError("copies round an axis take a single count.")
        return self


class Part(Section):
    """A box, a disc or ball, a cylinder, a polygon or a CAD file. It is rotated, then moved, then repeated."""

    name: str
    """Parts of one name form one region. A void's name goes to the faces that border it."""
    min: Point | None = None
    """The lowest corner of a box."""
    max: Point | None = None
    """Its highest corner."""
    center: Point | None = None
    """Of a disc or a ball."""
    radius: Length | None = None
    """Of a disc, a ball or a cylinder."""
    base: tuple[Coordinate, Coordinate, Coordinate] | None = None
    """The centre of one end of a cylinder."""
    axis: tuple[Coordinate, Coordinate, Coordinate] | None = None
    """From there to the centre of its other end."""
    points: Polygon | None = None
    """The corners of a polygon."""
    file: File | None = None
    """A STEP, IGES or BREP file."""
    unit: LengthUnit | None = None
    """The length unit of a BREP file; default metres."""
    rotate: Rotation | None = None
    """Turns the part."""
    move: Point | None = None
    """Shifts the part."""
    repeat: Repeat | None = None
    """Copies the part."""
    size: Length | None = None
    """The cell size in this part."""
    void: bool = False
    """Removes material."""

    @model_validator(mode="after")
    def _check_outline(self) -> Self:
        given = self.given("min", "max", "center", "base", "axis", "radius", "points", "file")
        if given not in (["min", "max"], ["center", "radius"], ["base", "axis", "radius"], ["points"], ["file"]):
            raise InputError("give min and max, center and radius, base, axis and radius, points, or file.")
        if self.unit is not None and self.file is None:
            raise InputError('unit goes with a file. Give other lengths as "12 mm".')
        return self


class Parts(Geometry):
    """A solid built from simple parts. Later parts overwrite earlier ones."""

    shape: Literal["parts"] = "parts"
    parts: Annotated[tuple[Part, ...], Field(min_length=1)]
    """The mesh follows the outline of each."""
    height: Length | None = None
    """Extrudes 2D parts along z."""
    join: Length | None = None
    """Parts nearer to each other than this are in perfect contact."""


def _points(raw: Any) -> Any:
    """A lone point stands for a list of one."""
    entries = as_list(raw)
    return [entries] if len(entries) and all(isinstance(entry, str | int | float) for entry in entries) else entries


class FaceRule(Section):
    """Names whole geometric faces by what they are like. A face must fit every key that is given."""

    at: Annotated[tuple[Point, ...], BeforeValidator(_points), Field(min_length=1)] | None = None
    """A point on each face."""
    normal: Direction | None = None
    """The outward direction of flat faces, to within a degree."""
    radius: Length | None = None
    """Of cylinders and spheres, or of arcs in 2D, to within 0.1%."""
    of: Names | None = None
    """The regions that the faces bound."""
    touching: Names | None = None
    """The regions on their other side. Without it, only `at` finds faces inside the model."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not self.given("at", "normal", "radius", "of", "touching"):
            raise InputError("give at, normal, radius, of or touching, or several of them.")
        if self.normal is not None and self.radius is not None:
            raise InputError("normal picks flat faces and radius picks round ones. Give only one of them.")
        return self


_SHAPES = ("box", "prism", "perforated_rectangle", "cylinder", "sphere", "composite_wall", "parts")


def _tag(given: Any) -> str:
    keys = given if isinstance(given, Mapping) else vars(given) if isinstance(given, Geometry) else {}
    return f"<{keys.get('shape', 'file' if 'file' in keys else 'none')}>"


def _known_shape(given: Any) -> Any:
    if isinstance(given, Mapping):
        if "shape" in given and given["shape"] not in _SHAPES:
            raise InputError(f"unknown shape '{given['shape']}'. {suggest(str(given['shape']), _SHAPES, 'shapes')}")
        for key in given.keys() - Geometry.model_fields.keys() if _tag(given) == "<none>" else ():
            raise InputError(f"'{key}' needs a `shape` or a `file` beside it. The shapes are: {', '.join(_SHAPES)}.")
    return given


AnyGeometry = Annotated[
    Annotated[Box, Tag("<box>")]
    | Annotated[Prism, Tag("<prism>")]
    | Annotated[PerforatedRectangle, Tag("<perforated_rectangle>")]
    | Annotated[Cylinder, Tag("<cylinder>")]
    | Annotated[Sphere, Tag("<sphere>")]
    | Annotated[CompositeWall, Tag("<composite_wall>")]
    | Annotated[Parts, Tag("<parts>")]
    | Annotated[CadFile, Tag("<file>")]
    | Annotated[Geometry, Tag("<none>")],
    Discriminator(_tag),
    BeforeValidator(_known_shape),
]

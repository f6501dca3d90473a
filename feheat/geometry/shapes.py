"""From a case's shape to its drawing."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import InputError
from feheat.geometry.drawing import (
    FINEST_DETAIL,
    KERNEL_SUFFIXES,
    Ball,
    Block,
    Drawing,
    Figure,
    Imported,
    Motion,
    Piece,
    Rod,
    bounds_of,
    polygon,
)
from feheat.geometry.outlines import curve_loop, polygon_loop
from feheat.geometry.placement import copy_names, motions, moved, with_gaps_filled
from feheat.model import shapes

_BODY = ("body",)
MOST_HOLES = 10_000
MOST_SIDES = 10_000


def draw(shape: shapes.Geometry) -> Drawing:
    match shape:
        case shapes.Box():
            drawing = Drawing((Piece(_block(shape.origin, shape.size), _BODY),))
        case shapes.Prism():
            drawing = _prism(shape)
        case shapes.PerforatedRectangle():
            drawing = _perforated(shape)
        case shapes.Cylinder():
            drawing = _cylinder(shape)
        case shapes.Sphere():
            drawing = Drawing(_hollow(np.full(3, shape.radius), shape.inner_radius), outline="outer")
        case shapes.CompositeWall():
            drawing = _wall(shape)
        case shapes.Parts():
            drawing = _parts(shape)
        case shapes.CadFile():
            from feheat.geometry.dxf_section import draw_section

            drawing = draw_section(shape)
    if height := getattr(shape, "height", None):
        if (dim := 3 if drawing.has_files else drawing.dim) != 2:
            raise InputError(f"geometry.height extrudes a 2D section, but this shape is {dim}D. Remove height.")
        drawing = replace(drawing, height=height)
    return drawing


def _block(origin: Sequence[float] | None, size: Sequence[float]) -> Block:
    if len(size) > 3:
        raise InputError(f"geometry.size has {len(size)} lengths. Give 1, 2 or 3.")
    lower = np.zeros(len(size)) if origin is None else np.array(origin, dtype=float)
    if len(lower) != len(size):
        raise InputError(f"geometry.origin has {len(lower)} coordinates, but size has {len(size)}. Give as many.")
    return Block(lower, lower + size)


def _directions(degrees: FloatArray) -> FloatArray:
    return np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]).round(15)


def _prism(shape: shapes.Prism) -> Drawing:
    if shape.points:
        loop = polygon_loop(shape.points, "geometry.points")
    else:
        assert shape.sides is not None and shape.radius is not None
        if not 3 <= shape.sides <= MOST_SIDES:
            raise InputError(f"geometry.sides is {shape.sides}. Give 3 to {MOST_SIDES}, or use a cylinder.")
        loop = polygon(shape.radius * _directions(np.arange(shape.sides) * 360 / shape.sides))
    edges = {f"side{number}": ends for number, ends in enumerate(loop.stretches, 1)}
    return Drawing((Piece(loop, _BODY),), outline="sides", edges=edges)


def _perforated(shape: shapes.PerforatedRectangle) -> Drawing:
    plate = _block(shape.origin, shape.size)
    figures = [_hole(hole, f"geometry.holes[{index}]") for index, hole in enumerate(shape.holes)]
    for index, (lower, upper) in enumerate(map(bounds_of, figures)):
        if (lower >= plate.upper).any() or (upper <= plate.lower).any():
            raise InputError(
                f"geometry.holes[{index}] lies outside the plate, which runs from {plate.lower.tolist()} to "
                f"{plate.upper.tolist()} m. Check its position and unit, and geometry.origin."
            )
    if shape.pattern:
        figures += [Ball(centre, np.full(2, shape.pattern.radius)) for centre in _centres(shape.pattern, plate)]
    holes = (Piece(figure, (f"hole{number}", "holes"), void=True) for number, figure in enumerate(figures, 1))
    return Drawing((Piece(plate, _BODY), *holes), outline="edges")


def _hole(hole: shapes.Hole, key: str) -> Figure:
    centre = np.array(hole.center or (0.0, 0.0))
    if hole.points:
        return polygon_loop(hole.points, f"{key}.points")
    if formulas := hole.curve:

        def curve(s: FloatArray) -> FloatArray:
            return centre + np.column_stack([np.broadcast_to(x.evaluate({"s": s}), s.shape) for x in formulas])

        return curve_loop(curve, f"{key}.curve")
    return Ball(centre, np.array(hole.radii or (hole.radius, hole.radius)))


def _centres(pattern: shapes.Pattern, plate: Block) -> FloatArray:
    """Row by row from the lowest y."""
    size = plate.upper - plate.lower
    if pattern.pitch and len(pattern.pitch) > 2:
        raise InputError("geometry.pattern.pitch takes one length, or one for x and one for y.")
    pitch = np.broadcast_to(pattern.pitch, 2) if pattern.pitch else size / np.array(pattern.count)
    count = np.array(pattern.count or np.ceil((size - 2 * pattern.radius) / pitch - 1e-9), dtype=float)
    if count.min() < 1 or ((count - 1) * pitch >= size + 2 * pattern.radius).any():
        raise InputError("geometry.pattern does not fit on the plate. Reduce its radius, pitch or count.")
    if count.prod() > MOST_HOLES:
        raise InputError(
            f"geometry.pattern has {count.prod():.3g} holes, over the limit of {MOST_HOLES}. "
            "Check the unit of pitch, or model a repeating part of the plate."
        )
    centres = []
    for row in range(int(count[1])):
        columns = count[0] - (pattern.type == "staggered" and row % 2)
        centres += [(column - (columns - 1) / 2, row - (count[1] - 1) / 2) for column in range(int(columns))]
    return (plate.lower + plate.upper) / 2 + pitch * np.array(centres)


def _hollow(radii: FloatArray, inner_radius: float | None) -> tuple[Piece, ...]:
    solid = Piece(Ball(0 * radii, radii), _BODY)
    if not inner_radius:
        return (solid,)
    if inner_radius >= radii.min() * (1 - 2 * FINEST_DETAIL):
        raise InputError(
            f"geometry.inner_radius ({inner_radius:g} m) must be less than the outer radius ({radii.min():g} m)."
        )
    return solid, Piece(Ball(0 * radii, np.full(len(radii), inner_radius)), ("inner",), void=True)


def _cylinder(shape: shapes.Cylinder) -> Drawing:
    radii = np.array(shape.radii or (shape.radius, shape.radius))
    pieces = _hollow(radii, shape.inner_radius)
    angle = 360.0 if shape.angle is None else shape.angle
    if not 0 < angle <= 360 + 1e-9:
        raise InputError(f"geometry.angle is {angle:g} degrees. Give more than 0 and at most 360.")
    if angle < 360 - 1e-9:
        # Two voids take away the rest of the disc, and each names the face that it leaves.
        for name, ends in zip(("end", "start"), pairwise(np.linspace(angle, 360, 3)), strict=True):
            fan = np.vstack([[0, 0], 2 * radii.max() * _directions(np.linspace(*ends, 4))])
            pieces += (Piece(polygon(fan), (name,), void=True),)
    return Drawing(pieces, outline="outer")


def _wall(shape: shapes.CompositeWall) -> Drawing:
    across = shape.size or ()
    if len(across) > 2:
        raise InputError("geometry.size of a wall takes one length (2D) or two (3D); the layers give the third.")
    levels = (shape.start or 0.0) + np.cumsum([0, *(layer.thickness for layer in shape.layers)])
    pieces = tuple(
        Piece(Block(np.array([low, *(0.0 for _ in across)]), np.array([high, *across])), (layer.name,))
        for layer, (low, high) in zip(shape.layers, pairwise(levels), strict=True)
    )
    return Drawing(pieces, aliases={"inner": "xmin", "outer": "xmax"}, is_wall=True)


def _parts(shape: shapes.Parts) -> Drawing:
    figures = [_part(part, f"geometry.parts[{index}]") for index, part in enumerate(shape.parts)]
    dims = [3 if isinstance(figure, Imported) else bounds_of(figure).shape[1] for figure in figures]
    for index in np.flatnonzero(np.array(dims) != dims[0]):
        raise InputError(
            f"geometry.parts[{index}] ('{shape.parts[index].name}') is {dims[index]}D, but the first part is "
            f"{dims[0]}D. Give all parts the same number of coordinates; `height` extrudes 2D parts."
        )
    if all(part.void for part in shape.parts):
        raise InputError("Every one of geometry.parts is a void. Add a part without void = true.")
    pieces = tuple(
        Piece(moved(figure, motion), (part.name, *copies[copy : copy + 1]), part.void, part.size)
        for index, (part, figure, copies) in enumerate(zip(shape.parts, figures, copy_names(shape), strict=True))
        for copy, motion in enumerate(motions(part, dims[0], f"geometry.parts[{index}]"))
    )
    # Boxes are joined here, so that they can still be meshed in layers.
    if shape.join and all(isinstance(piece.figure, Block) and not piece.void for piece in pieces):
        return Drawing(with_gaps_filled(pieces, shape.join))
    if shape.join and dims[0] == 1:
        raise InputError("geometry.join cannot close the voids of a 1D model. Remove the voids, or join.")
    return Drawing(pieces, join=shape.join, has_copies=len(pieces) > len(figures))


def _part(part: shapes.Part, key: str) -> Figure:
    if part.file:
        if part.file.suffix.lower() not in KERNEL_SUFFIXES:
            raise InputError(f"{key}.file takes STEP, IGES and BREP files. Export {part.file.name} as STEP.")
        if not part.file.is_file():
            raise InputError(f"{key}.file: there is no file {part.file}.")
        return Imported(part.file.resolve(), part.unit, Motion(np.eye(3), np.zeros(3)))
    if part.points:
        return polygon_loop(part.points, f"{key}.points")
    if part.min and part.max:
        if len(part.min) != len(part.max) or (np.array(part.min) >= part.max).any():
            raise InputError(f"{key}: max must have as many coordinates as min, and exceed it in each.")
        return Block(np.array(part.min, dtype=float), np.array(part.max, dtype=float))
    assert part.radius is not None
    if part.base and part.axis:
        if not any(part.axis):
            raise InputError(f"{key}.axis is zero. Give the vector from one end of the cylinder to the other.")
        return Rod(np.array(part.base, dtype=float), np.add(part.base, part.axis, dtype=float), part.radius)
    centre = np.array(part.center, dtype=float)
    if len(centre) == 1:
        return Block(centre - part.radius, centre + part.radius)
    return Ball(centre, np.full(len(centre), part.radius))

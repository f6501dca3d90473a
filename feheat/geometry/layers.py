"""Walls, thin plates and stacks: a section swept through the layers, whose cells are as flat as the layers are.

Equal-sided cells would be far too many in a thin layer, and Gmsh's flat ones are slivers that stiffen it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay

from feheat.arrays import FloatArray
from feheat.geometry.drawing import Ball, Block, Drawing, Figure, Piece, Rod, TurnedBlock, bounds_of, polygon
from feheat.geometry.lines import Division, Span, breaks_of, field_spans, line_mesh, painted
from feheat.geometry.naming import with_aliases, with_box_faces
from feheat.geometry.sizing import (
    CELLS_THROUGH_WALL,
    CORNER_REFINEMENT,
    DEFAULT_CELLS,
    LocalSize,
    SizeField,
    Sizing,
    check_point,
    known_names,
)
from feheat.geometry.sweeping import swept
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.mesh import CellBlock, Mesh

_THIN = 1 / 3  # of the cell size
_THIN_WHEN_GRADED = 1 / 15  # a sweep carries each small cell through all layers, so it is a last resort
_VOID_RIM = 0.1
_MOST_DEFAULT_LAYERS = {2: 200, 3: 60}


class SweptStack(NamedTuple):
    """A drawing whose pieces all keep their section along one axis."""

    axis: int
    section: Drawing
    ranges: FloatArray
    """Of each piece along the axis."""
    solid_range: FloatArray

    @property
    def thicknesses(self) -> FloatArray:
        """Of the layers that lie within the solid's range."""
        return np.diff(breaks_of(self.ranges.clip(*self.solid_range))[0])


def stack_of(drawing: Drawing, sizing: Sizing) -> SweptStack | None:
    """The way to sweep this drawing, if it has thin layers."""
    stacks = [stack for axis in range(drawing.dim) if (stack := stack_along(drawing, axis))]
    if not stacks:
        return None
    if drawing.is_wall and sizing.size is None and sizing.field is None:
        return stacks[0]
    base = _base_size(drawing, sizing)
    is_graded = sizing.field or sizing.local or any(piece.size for piece in drawing.pieces)
    thin = base * (_THIN_WHEN_GRADED if is_graded else _THIN)
    stack = min(stacks, key=lambda stack: stack.thicknesses.min())
    thicknesses = stack.thicknesses
    is_plate = sizing.size is None and sizing.field is None and thicknesses.sum() < base
    return stack if is_plate or thicknesses.min() < thin or _is_wire_or_tube(stack, thin) else None


def _is_wire_or_tube(stack: SweptStack, thin: float) -> bool:
    circles = [piece.figure for piece in stack.section.pieces if isinstance(piece.figure, Ball)]
    if not circles:
        return False
    rows = np.unique([[*circle.centre, circle.radii.min()] for circle in circles], axis=0)
    steps = np.diff(rows, axis=0)
    walls = steps[~steps[:, :2].any(axis=1), 2]
    return bool((walls < thin).any() or np.ptp(stack.section.bounds, axis=0).max() < 6 * thin)


def _base_size(drawing: Drawing, sizing: Sizing) -> float:
    if sizing.field:
        return float(sizing.field.sizes.max())
    sides = np.ptp(drawing.bounds, axis=0)
    return sizing.base_size([sides.prod(), 2 * (sides.prod() / sides).sum(), 4 * sides.sum()][: drawing.dim])


def stack_along(drawing: Drawing, axis: int) -> SweptStack | None:
    if drawing.height:
        whole = drawing.bounds[:, 2]
        return SweptStack(2, replace(drawing, height=None), whole[None], whole) if axis == 2 else None
    bounds, pieces = drawing.bounds, []
    if drawing.outline:
        return None
    for index, piece in enumerate(drawing.pieces):
        if (figure := _footprint(piece.figure, axis, bounds)) is None:
            return None
        pieces.append(Piece(figure, (str(index),), size=piece.size))
    ranges = np.array([bounds_of(piece.figure)[:, axis] for piece in drawing.pieces])
    return SweptStack(axis, Drawing(tuple(pieces), overlay=True), ranges, bounds[:, axis])


def _footprint(figure: Figure, axis: int, bounds: FloatArray) -> Figure | None:
    match figure:
        case Block(lower, upper):
            # A void may be far larger than the solid. A rim of it is enough to name the faces.
            rim = _VOID_RIM * np.ptp(bounds, axis=0)
            if ((lower <= bounds[1]) & (upper >= bounds[0])).all():
                lower, upper = np.maximum(lower, bounds[0] - rim), np.minimum(upper, bounds[1] + rim)
            return Block(np.delete(lower, axis), np.delete(upper, axis))
        case Rod(base, tip, radius) if not np.delete(tip - base, axis).any():
            return Ball(np.delete(base, axis), np.full(2, radius))
        case TurnedBlock(Block(lower, upper), motion) if np.abs(motion.rotation[axis]).max() == 1:
            first, second = np.delete(np.diag(upper - lower), np.abs(motion.rotation[axis]).argmax(), axis=0)
            corners = lower + np.array([0 * first, first, first + second, second])
            return polygon(np.delete(motion(corners), axis, axis=1))
    return None


def mesh_stack(drawing: Drawing, stack: SweptStack, sizing: Sizing, mesh_of: Callable[[Drawing, Sizing], Mesh]) -> Mesh:
    """`mesh_of` meshes the section."""
    dim, axis = drawing.dim, stack.axis
    breaks, ends = breaks_of(stack.ranges)
    local, spans = split_local(drawing, stack, sizing)
    middles, sizes = (breaks[1:] + breaks[:-1]) / 2, np.full(len(breaks) - 1, np.inf)
    within = (middles > stack.solid_range[0]) & (middles < stack.solid_range[1])
    sizes[within] = _layer_sizes(drawing, sizing, np.diff(breaks)[within])
    division = Division(breaks, sizes, spans, sizing.factor)
    copies = dim * division.counts.sum()
    share = (sizing.default_cells or DEFAULT_CELLS[dim]) / (copies * sizing.factor * sizing.order / 2)
    section_sizing = replace(
        sizing,
        local=local,
        field=sizing.field and _projected(sizing.field, axis),
        default_cells=max(share, 30 if dim == 2 or drawing.is_wall else min(500, 20_000 / copies)),
        copies=sizing.copies * copies,
        bounds=drawing.bounds if sizing.bounds is None else sizing.bounds,
    )
    section = mesh_of(stack.section, section_sizing)
    if drawing.height:
        return with_aliases(
            with_box_faces(swept(section, division.levels(), axis), 2), {"bottom": "zmin", "top": "zmax"}
        )

    mesh = swept(Mesh(section.points, section.blocks, section.regions), division.levels(), axis)
    intervals = np.repeat(division.interval_of_cells(), dim * section.cell_count)
    covers = []
    for index, (first, last) in enumerate(ends):
        cells = mesh.regions.get(str(index), np.empty(0, dtype=int))
        covers.append(cells[(intervals[cells] >= first) & (intervals[cells] < last)])
    return with_aliases(with_box_faces(painted(mesh, covers, drawing)), drawing.aliases)


def _layer_sizes(drawing: Drawing, sizing: Sizing, thicknesses: FloatArray) -> FloatArray:
    base = _base_size(drawing, sizing)
    if sizing.size or sizing.field:
        return np.full(len(thicknesses), base)
    base = max(base, thicknesses.sum() / _MOST_DEFAULT_LAYERS[drawing.dim] * sizing.order / 2)
    in_all, in_each = (
        (CELLS_THROUGH_WALL[drawing.dim], 3)
        if drawing.is_wall
        else (3, 2 if drawing.dim == 2 and sizing.copies == 1 else 1)
    )
    return np.minimum(base, np.minimum(thicknesses.sum() / in_all, thicknesses / in_each) * sizing.order / 2)


def split_local(drawing: Drawing, stack: SweptStack, sizing: Sizing) -> tuple[tuple[LocalSize, ...], list[Span]]:
    """The local sizes of the section, and those along the axis."""
    axis, bounds = stack.axis, drawing.bounds
    if sizing.field:
        return (), field_spans(sizing.field.mesh.points[:, axis], sizing.field.sizes)
    ranges = np.broadcast_to(stack.ranges, (len(drawing.pieces), 2))
    spans = [Span(own[0], own[1], piece.size) for piece, own in zip(drawing.pieces, ranges, strict=True) if piece.size]
    if sizing.size is None and drawing.dim == 2 and sizing.copies == 1:
        spans += [Span(x, x, _base_size(drawing, sizing) / CORNER_REFINEMENT) for x in np.unique(ranges)]
    local = []
    for entry in sizing.local:
        if entry.point is not None:
            point = check_point(entry, bounds)
            places = [(point[[axis, axis]], entry._replace(point=np.delete(point, axis)))]
        else:
            places = _named_places(drawing, stack, entry)
        for (low, high), own in places:
            spans.append(Span(low - entry.distance, high + entry.distance, entry.size))
            local.append(own)
    return tuple(local), spans


def _named_places(drawing: Drawing, stack: SweptStack, entry: LocalSize) -> list[tuple[FloatArray, LocalSize]]:
    """For each face or region that the entry names, its range along the axis and its entry for the section."""
    axis, whole = stack.axis, stack.solid_range
    places: dict[str, list[tuple[FloatArray, LocalSize]]] = {}
    blank = entry._replace(faces=(), regions=())
    for index, piece in enumerate(drawing.pieces):
        for name in piece.names if piece.void == bool(entry.faces) else ():
            if not drawing.height:
                places.setdefault(name, []).append((stack.ranges[index], blank._replace(regions=(str(index),))))
            else:
                places[name] = [
                    (whole, blank._replace(faces=(name,)) if piece.void else blank._replace(regions=(name,)))
                ]
    if entry.faces:
        for own_axis in range(drawing.dim):
            for end, level in zip(("min", "max"), whole, strict=True):
                across = (whole, blank._replace(faces=("xyz"[own_axis - (own_axis > axis)] + end,)))
                along = (np.full(2, level), blank._replace(regions=("*",)))
                places["xyz"[own_axis] + end] = [along if own_axis == axis else across]
        for name in filter(None, (drawing.outline, *drawing.edges, *drawing.traces)):
            places[name] = [(whole, blank._replace(faces=(name,)))]
        aliases = {"bottom": "zmin", "top": "zmax"} if drawing.height else drawing.aliases
        places |= {alias: places[name] for alias, name in aliases.items()}
    key, kind = ("on", "face") if entry.faces else ("in", "region")
    names = known_names(entry.faces or entry.regions, places, f"{entry.key}.{key}", kind)
    return [place for name in names for place in places[name]]


def _projected(field: SizeField, axis: int) -> SizeField:
    """The least size over each point of the section."""
    points, inverse = np.unique(np.delete(field.mesh.points, axis, axis=1), axis=0, return_inverse=True)
    sizes = np.full(len(points), np.inf)
    np.minimum.at(sizes, inverse.ravel(), field.sizes)
    if points.shape[1] == 1:
        return SizeField(line_mesh(points[:, 0]), sizes)
    triangles = Delaunay((points - points.mean(axis=0)) / np.ptp(points, axis=0).max()).simplices
    return SizeField(Mesh(points, (CellBlock(CELL_TYPES["triangle"], triangles),)), sizes)

"""Dividing a line into cells, and the meshes of 1D models."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.geometry.drawing import Drawing, bounds_of
from feheat.geometry.naming import NOTHING_LEFT, with_aliases, with_box_faces
from feheat.geometry.sizing import CORNER_REFINEMENT, DEFAULT_CELLS, GROWTH, Sizing, check_point, known_names
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.numbering import with_cells, without_unused_nodes
from feheat.mesh.order import with_order
from feheat.mesh.readers.listing import positions_by_value
from feheat.mesh.topology import side_pairs

_LEAST_CELLS_IN_A_LAYER = 8
_CROWDED = np.geomspace(1e-12, 0.5, 200)


class Span(NamedTuple):
    """A stretch of the line with small cells."""

    low: float
    high: float
    size: float


def breaks_of(ends: FloatArray) -> tuple[FloatArray, IntArray]:
    """The distinct values among these ends (pieces, 2), and the position of each end among them."""
    ordered = np.sort(ends.ravel())
    tolerance = 1e-12 * np.ptp(ordered) + 4 * np.spacing(np.abs(ordered).max())
    breaks = ordered[np.diff(ordered, prepend=-np.inf) > tolerance]
    return breaks, np.searchsorted(breaks, ends, side="right") - 1


class Division:
    """Cells between breaks, of a size that grows steadily away from each span."""

    def __init__(
        self,
        breaks: FloatArray,
        sizes: FloatArray,
        spans: Sequence[Span],
        factor: float,
        *,
        growth: float = GROWTH,
        further: Sequence[tuple[Sequence[Span], float]] = (),
        reach: float = np.inf,
        least: FloatArray | int = 1,
        spare: float = 1e-5,
    ) -> None:
        """`sizes` are the largest for each interval, and `least` the fewest cells. An infinite size gives one cell.

        `further` holds sets of spans with a growth of their own. Cells grow much faster further than `reach` from a
        small span. An interval gets no further cell for the sake of a `spare` share of one.
        """
        self._breaks = breaks
        sets = [(spans, growth), *further]
        ends = [end for members, _ in sets for span in members for end in span[:2]]
        stops = np.unique(np.concatenate([breaks, ends]).clip(breaks[0], breaks[-1]))
        largest = sizes[np.searchsorted(breaks, stops[:-1], side="right") - 1]
        shares = np.unique([0, *_CROWDED, *(1 - _CROWDED), 1]) if len(stops) < 2000 else np.linspace(0, 1, 5)
        lengths, middles = np.diff(stops)[:, None], (shares[1:] + shares[:-1]) / 2
        wanted = np.full((len(lengths), len(middles)), np.inf)
        for members, rate in sets:
            far = rate * reach
            near = _graded_sizes(stops, middles, [span for span in members if span.size < far / 2], rate)
            wanted = np.minimum(wanted, near * np.maximum(near / far, 1) ** 2 if np.isfinite(far) else near)
            if large := [span for span in members if span.size >= far / 2]:
                wanted = np.minimum(wanted, _graded_sizes(stops, middles, large, rate))
        cells = lengths * np.diff(shares) / np.minimum(wanted, largest[:, None]) * np.isfinite(largest)[:, None]
        self._x = np.append(stops[:-1, None] + lengths * shares[:-1], stops[-1])
        self._cells = np.append(0, np.cumsum(cells)) / factor
        self._at_breaks = self._cells[np.searchsorted(stops, breaks) * len(middles)]
        self.counts = np.maximum(least, np.ceil(np.diff(self._at_breaks) * (1 - 1e-9) - spare))

    def levels(self) -> FloatArray:
        levels = []
        for start, ends, count in zip(self._breaks, pairwise(self._at_breaks), self.counts, strict=False):
            levels += [[start], np.interp(np.linspace(*ends, int(count) + 1)[1:-1], self._cells, self._x)]
        return np.concatenate([*levels, self._breaks[-1:]])

    def interval_of_cells(self) -> IntArray:
        return np.repeat(np.arange(len(self.counts)), self.counts.astype(int))


def _graded_sizes(stops: FloatArray, shares: FloatArray, spans: Sequence[Span], growth: float) -> FloatArray:
    """The size that the spans allow at these shares of the way between each two stops, which include their ends."""
    lows, highs, sizes = np.array(spans, dtype=float).reshape(-1, 3).T
    inside, at_stops = np.full(len(stops) - 1, np.inf), np.full(len(stops), np.inf)
    for low, high, size in zip(*np.searchsorted(stops, np.clip([lows, highs], *stops[[0, -1]])), sizes, strict=True):
        inside[low:high] = np.minimum(inside[low:high], size)
        at_stops[low : high + 1] = np.minimum(at_stops[low : high + 1], size)
    rise, lengths = growth * (stops - stops[0]), np.diff(stops)[:, None]
    from_below = (np.minimum.accumulate(at_stops - rise) + rise)[:-1, None]
    from_above = (np.minimum.accumulate((at_stops + rise)[::-1])[::-1] - rise)[1:, None]
    graded = np.minimum(from_below + growth * lengths * shares, from_above + growth * lengths * (1 - shares))
    return np.minimum(graded, inside[:, None])


def line_mesh(levels: FloatArray) -> Mesh:
    nodes = np.add.outer(np.arange(len(levels) - 1), (0, 1)).astype(np.int32)
    return Mesh(levels[:, None], (CellBlock(CELL_TYPES["line"], nodes),))


def painted(mesh: Mesh, covers: Sequence[IntArray], drawing: Drawing) -> Mesh:
    """From the cells that each piece covers: names them, and removes those of voids and of no piece."""
    pieces, owners = drawing.pieces, np.full(mesh.cell_count, -1)
    for index, cells in enumerate(covers):
        owners[cells] = index
    is_solid = np.array([*(not piece.void for piece in pieces), False])[owners]
    if not is_solid.any():
        raise InputError(NOTHING_LEFT)
    pairs = np.empty((0, 2), dtype=int) if is_solid.all() else side_pairs(mesh)
    own, other = np.concatenate([pairs, pairs[:, ::-1]]).T
    bordering = is_solid[own // SIDES_PER_CELL] & ~is_solid[other // SIDES_PER_CELL]
    sides, voids = own[bordering], owners[other[bordering] // SIDES_PER_CELL]
    members: dict[tuple[bool, str], list[int]] = {}
    for index, piece in enumerate(pieces):
        for name in piece.names:
            members.setdefault((piece.void, name), []).append(index)
    # One pass over the cells serves all names, of which an array has thousands.
    held = dict(positions_by_value(owners)), {void: sides[rows] for void, rows in positions_by_value(voids)}
    groups: tuple[dict[str, IntArray], dict[str, IntArray]] = {}, {}
    for (void, name), indices in members.items():
        if found := [held[void][index] for index in indices if index in held[void]]:
            groups[void][name] = np.sort(np.concatenate(found))
    regions, faces = groups
    if drawing.overlay:
        regions = {piece.names[0]: cells for piece, cells in zip(pieces, covers, strict=True) if len(cells)}
    mesh = Mesh(mesh.points, mesh.blocks, regions, faces)
    rows: list[IntArray] = [np.flatnonzero(solid) for solid in np.split(is_solid, mesh.block_starts[1:-1])]
    return without_unused_nodes(with_cells(mesh, rows))


def mesh_line(drawing: Drawing, sizing: Sizing) -> Mesh:
    pieces = drawing.pieces
    breaks, ends = breaks_of(np.array([bounds_of(piece.figure)[:, 0] for piece in pieces]))

    def named(levels: FloatArray, intervals: IntArray) -> Mesh:
        covers = [np.arange(*np.searchsorted(intervals, own)) for own in ends]
        return with_aliases(with_box_faces(painted(line_mesh(levels), covers, drawing)), drawing.aliases)

    lengths = np.diff(breaks)
    coarse = named(breaks, np.arange(len(lengths)))
    solid = np.searchsorted(breaks, coarse.points[coarse.blocks[0].nodes[:, 0], 0])
    sizes = np.full(len(lengths), np.inf)
    if sizing.field:
        sizes[solid] = sizing.field.sizes.max()
        spans = field_spans(sizing.field.mesh.points[:, 0], sizing.field.sizes)
    else:
        base = lengths[solid].sum() / (sizing.default_cells or DEFAULT_CELLS[1]) * sizing.order / 2
        least = 1 if drawing.overlay else _LEAST_CELLS_IN_A_LAYER
        sizes[solid] = sizing.size or np.minimum(base, lengths[solid] / least * sizing.order / 2)
        spans = _asked_spans(coarse, sizing)
        spans += [
            Span(breaks[own[0]], breaks[own[1]], piece.size)
            for piece, own in zip(pieces, ends, strict=True)
            if piece.size
        ]
        if sizing.size is None and sizing.bounds is not None and sizing.bounds.shape[1] == 2:
            spans += [Span(x, x, base / CORNER_REFINEMENT) for x in breaks]
    division = Division(breaks, sizes, spans, sizing.factor)
    sizing.check_count(division.counts.sum(), coarse.bounds)
    return with_order(named(division.levels(), division.interval_of_cells()), sizing.order)


def field_spans(x: FloatArray, sizes: FloatArray) -> list[Span]:
    """Between each two neighbouring positions, the mean of the least sizes at them."""
    x, inverse = np.unique(x, return_inverse=True)
    least = np.full(len(x), np.inf)
    np.minimum.at(least, inverse, sizes)
    return list(map(Span, x[:-1], x[1:], np.sqrt(least[:-1] * least[1:])))


def _asked_spans(coarse: Mesh, sizing: Sizing) -> list[Span]:
    spans = []
    for local in sizing.local:
        if local.point is not None:
            places = [check_point(local, coarse.bounds)]
        elif local.regions:
            names = known_names(local.regions, coarse.regions, f"{local.key}.in", "region")
            places = [x for name in names for x in coarse.points[coarse.blocks[0].nodes[coarse.regions[name]]]]
        else:
            names = known_names(local.faces, coarse.faces, f"{local.key}.on", "face")
            places = [x for name in names for x in coarse.points[coarse.nodes_of_sides(coarse.faces[name])]]
        spans += [Span(x.min() - local.distance, x.max() + local.distance, local.size) for x in places]
    return spans

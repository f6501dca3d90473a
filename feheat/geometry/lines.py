"""Dividing a line into cells, and the meshes of 1D models."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.geometry.drawing import Drawing, Piece, bounds_of
from feheat.geometry.naming import NOTHING_LEFT, with_aliases, with_box_faces
from feheat.geometry.sizing import DEFAULT_CELLS, GROWTH, Sizing, check_point, known_names
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.numbering import with_cells, without_unused_nodes
from feheat.mesh.order import with_order
from feheat.mesh.topology import side_pairs

_LEAST_CELLS_IN_A_LAYER = 8
_CROWDED = np.geomspace(1e-12, 0.5, 400)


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

    def __init__(self, breaks: FloatArray, sizes: FloatArray, spans: Sequence[Span], factor: float) -> None:
        """`sizes` are the largest for each interval; one of infinite size gets a single cell."""
        self._breaks = breaks
        self._tables = []
        for (low, high), largest in zip(pairwise(breaks), sizes, strict=True):
            near = [s for s in spans if s.size + GROWTH * max(s.low - high, low - s.high, 0) < largest < np.inf]
            stops = np.unique(np.clip([low, high, *(end for span in near for end in span[:2])], low, high))
            shares = np.concatenate([[0], _CROWDED, 1 - _CROWDED, [1]]) if 0 < len(near) < 50 else np.linspace(0, 1, 5)
            x = np.unique(stops[:-1, None] + np.diff(stops)[:, None] * shares)
            middles = (x[1:] + x[:-1]) / 2
            wanted = np.full(len(middles), largest)
            for span in near:
                wanted = np.minimum(wanted, span.size + GROWTH * np.abs(middles - np.clip(middles, *span[:2])))
            self._tables.append((x, np.concatenate([[0], np.cumsum(np.diff(x) / wanted)]) / factor))
        self.counts = np.array([max(1.0, np.ceil(cells[-1] * (1 - 1e-6))) for _, cells in self._tables])

    def levels(self) -> FloatArray:
        levels = []
        for start, (x, cells), count in zip(self._breaks, self._tables, self.counts, strict=False):
            levels += [[start], np.interp(np.arange(1, count) / count * cells[-1], cells, x)]
        return np.concatenate([*levels, self._breaks[-1:]])

    def interval_of_cells(self) -> IntArray:
        return np.repeat(np.arange(len(self.counts)), self.counts.astype(int))


def line_mesh(levels: FloatArray) -> Mesh:
    nodes = np.arange(len(levels) - 1, dtype=np.int32)[:, None] + np.arange(2, dtype=np.int32)
    return Mesh(levels[:, None], (CellBlock(CELL_TYPES["line"], nodes),))


def painted(mesh: Mesh, owners: IntArray, pieces: Sequence[Piece]) -> Mesh:
    """Names the cells after the pieces that own them, and removes those of voids and of no piece (-1)."""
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
    regions = {name: np.flatnonzero(np.isin(owners, own)) for (void, name), own in members.items() if not void}
    faces = {name: np.sort(sides[np.isin(voids, own)]) for (void, name), own in members.items() if void}
    regions, faces = ({name: own for name, own in groups.items() if len(own)} for groups in (regions, faces))
    mesh = Mesh(mesh.points, mesh.blocks, regions, faces)
    return without_unused_nodes(with_cells(mesh, [np.flatnonzero(is_solid)]))


def mesh_line(drawing: Drawing, sizing: Sizing) -> Mesh:
    pieces = drawing.pieces
    breaks, ends = breaks_of(np.array([bounds_of(piece.figure)[:, 0] for piece in pieces]))
    owners = np.full(len(breaks) - 1, -1)
    for index, (first, last) in enumerate(ends):
        owners[first:last] = index
    coarse = with_aliases(with_box_faces(painted(line_mesh(breaks), owners, pieces)), drawing.aliases)
    is_solid = np.array([*(not piece.void for piece in pieces), False])[owners]
    lengths = np.diff(breaks)
    if sizing.field:
        sizes = np.full(len(lengths), sizing.field.sizes.max())
        spans = field_spans(sizing.field.mesh.points[:, 0], sizing.field.sizes)
    else:
        default = np.minimum(lengths[is_solid].sum() / DEFAULT_CELLS[1], lengths / _LEAST_CELLS_IN_A_LAYER)
        sizes = np.full(len(lengths), sizing.size) if sizing.size else default * sizing.order / 2
        spans = _asked_spans(coarse, sizing)
        spans += [
            Span(*breaks[i : i + 2], size) for i, own in enumerate(owners) if own >= 0 and (size := pieces[own].size)
        ]
    division = Division(breaks, np.where(is_solid, sizes, np.inf), spans, sizing.factor)
    sizing.check_count(division.counts.sum(), coarse.bounds)
    mesh = painted(line_mesh(division.levels()), owners[division.interval_of_cells()], pieces)
    return with_order(with_aliases(with_box_faces(mesh), drawing.aliases), sizing.order)


def field_spans(x: FloatArray, sizes: FloatArray) -> list[Span]:
    return [Span(*own) for own in zip(x, x, sizes, strict=True)]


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

"""Graded grids of lines, rectangles or bricks, for drawings that are made of boxes along the axes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.geometry.drawing import Block, Drawing
from feheat.geometry.extrusion import extruded
from feheat.geometry.features import MeshFeatures
from feheat.geometry.lines import Division, Span, breaks_of, line_mesh, painted
from feheat.geometry.naming import with_aliases, with_box_faces
from feheat.geometry.sizing import Sizing, check_point, known_names
from feheat.geometry.spots import Fineness, Spots, joined
from feheat.mesh.mesh import Mesh

_CELLS_ALONG = {1: 10, 2: 4, 3: 4}
"""The fewest cells along the longest axis, at the middle fineness."""
_CELLS_FOR_FRONTS = {1: 40, 2: 20, 3: 8}
"""The fewest along each axis, where a front may pass anywhere."""
_CELLS_ACROSS = 2
"""Across each part. With one, a symmetric field has no cubic term, and orders 2 and 3 would agree and both be wrong."""
_SPARE_CELL = 0.25
"""An interval that wants this much more than a whole number of cells gets no further one."""
_NEAR = 1e-7
"""A plane this near to another, as a share of the extent, is the same one."""


def as_blocks(drawing: Drawing) -> Drawing | None:
    """The drawing as blocks of the model's dimension, if it can be."""
    if drawing.outline or not all(isinstance(piece.figure, Block) for piece in drawing.pieces):
        return None
    if not drawing.height:
        return drawing
    pieces = tuple(
        piece._replace(figure=Block(*np.column_stack([np.array(piece.figure), [0, drawing.height]])))
        for piece in drawing.pieces
    )
    return replace(drawing, pieces=pieces, height=None, aliases={**drawing.aliases, "bottom": "zmin", "top": "zmax"})


class GridAxis:
    """One axis of a grid: the breaks at which pieces end or values switch, and the cells in between."""

    def __init__(
        self, ranges: FloatArray, solid_range: FloatArray, planes: FloatArray, is_layer: BoolArray | None = None
    ) -> None:
        """`is_layer` marks the pieces that span the whole model along the other axes."""
        self._is_part = np.ones(len(ranges), dtype=bool) if is_layer is None else ~is_layer
        low, high = self.solid_range = solid_range
        # A void may be far larger than the solid. A rim of it is enough to name the faces.
        self.ranges = ranges.clip(1.1 * low - 0.1 * high, 1.1 * high - 0.1 * low)
        breaks, ends = breaks_of(self.ranges)
        planes = np.sort(planes[(planes > low) & (planes < high)])
        planes = planes[np.diff(planes, prepend=-np.inf) > 1e-12 * (high - low)]
        after = np.searchsorted(breaks, planes).clip(1, len(breaks) - 1)
        is_new = np.minimum(planes - breaks[after - 1], breaks[after] - planes) > _NEAR * np.diff(breaks)[after - 1]
        self.breaks = np.union1d(breaks, planes[is_new])
        self.ends = breaks[ends]
        """Of each piece, moved onto the breaks."""

    def division(
        self, axis: int, features: MeshFeatures, limits: Spots, fineness: Fineness, bounds: FloatArray
    ) -> Division:
        """`limits` are the sizes that the user asked for. `bounds` are those of the whole model."""
        extents, scale = np.ptp(bounds, axis=0), fineness.scale
        dim, extent = len(extents), extents[axis]
        largest = min(extent / _CELLS_ACROSS * min(scale, 1), extents.max() / _CELLS_ALONG[dim] * scale)
        if features.has_fronts:
            largest = min(largest, extent / _CELLS_FOR_FRONTS[dim] * scale)
        middles = (self.breaks[1:] + self.breaks[:-1]) / 2
        sizes = np.where((middles > self.solid_range[0]) & (middles < self.solid_range[1]), largest, np.inf)
        least, across = np.ones(len(sizes)), 1 if features.is_for_means and scale > 1 else _CELLS_ACROSS
        for first, last in np.unique(np.searchsorted(self.breaks, self.ends[self._is_part]), axis=0):
            least[first:last] = np.maximum(least[first:last], across if last - first == 1 else 1)
        ordinary = joined([features.ridges.spots, features.spots], dim).scaled(scale)
        layers = fineness if features.is_for_means else fineness.of_layers
        asked = _spans(limits, axis)
        return Division(
            self.breaks,
            sizes,
            _spans(ordinary, axis) + asked,
            1.0,
            growth=fineness.growth,
            further=[
                (_spans(features.layers.spots.scaled(layers.scale), axis), layers.growth),
                (_spans(features.ridges.singular.scaled(fineness.singular_scale), axis), fineness.singular_growth),
            ],
            reach=features.reach,
            least=np.where(np.isfinite(sizes), least, 1),
            spare=0 if asked else _SPARE_CELL,
        )

    def covered(self, levels: FloatArray) -> IntArray:
        """For each piece, its first cell and the one after its last."""
        return np.searchsorted(levels, self.ends)


def _spans(spots: Spots, axis: int) -> list[Span]:
    rows = np.column_stack([array[:, axis] for array in spots])
    return [Span(*row) for row in np.unique(rows[np.isfinite(rows[:, 2])], axis=0)]


class Grid:
    def __init__(self, drawing: Drawing, planes: Sequence[FloatArray] | None = None) -> None:
        self.drawing = drawing
        corners = np.array([piece.figure for piece in drawing.pieces])
        spans = (corners[:, 0] <= drawing.bounds[0]) & (corners[:, 1] >= drawing.bounds[1])
        is_layer = spans.sum(axis=1) >= max(drawing.dim - 1, 1)
        self.axes = [
            GridAxis(corners[..., axis], drawing.bounds[:, axis], planes[axis] if planes else np.empty(0), is_layer)
            for axis in range(drawing.dim)
        ]
        self.coarse = self.mesh([axis.breaks for axis in self.axes])

    def mesh(self, levels: Sequence[FloatArray]) -> Mesh:
        """Linear cells between these coordinates, which include the breaks."""
        mesh = line_mesh(levels[0])
        for axis in range(1, len(levels)):
            mesh = extruded(mesh, levels[axis], axis).mesh
        numbers = np.arange(mesh.cell_count).reshape([len(along) - 1 for along in levels])
        ranges = np.stack([axis.covered(along) for axis, along in zip(self.axes, levels, strict=True)], axis=1)
        covers = [numbers[tuple(slice(*ends) for ends in piece)].ravel() for piece in ranges]
        return with_aliases(with_box_faces(painted(mesh, covers, self.drawing)), self.drawing.aliases)

    def divisions(self, features: MeshFeatures, limits: Spots, fineness: Fineness) -> list[Division]:
        return [axis.division(i, features, limits, fineness, self.coarse.bounds) for i, axis in enumerate(self.axes)]

    def cell_count(self, divisions: Sequence[Division]) -> float:
        lowest = self.coarse.points[self.coarse.blocks[0].nodes[:, 0]].T
        counts = [d.counts[np.searchsorted(a.breaks, x)] for a, d, x in zip(self.axes, divisions, lowest, strict=True)]
        return float(np.prod(counts, axis=0).sum())


def asked_spots(mesh: Mesh, drawing: Drawing, sizing: Sizing) -> Spots:
    """The entries of `mesh.refine` and the parts' sizes, on a coarse grid."""

    def boxes() -> Iterator[tuple[FloatArray, float, float]]:
        for piece in drawing.pieces:
            if piece.size and piece.void:
                faces = mesh.side_blocks(mesh.faces.get(piece.names[0], np.empty(0, dtype=int)))
                yield from ((mesh.points[block.nodes], piece.size, 0) for block, _ in faces)
            elif piece.size:
                yield np.array([piece.figure]), piece.size, 0
        for local in sizing.local:
            if local.point is not None:
                yield check_point(local, mesh.bounds)[None, None], local.size, local.distance
                continue
            key, kind, groups = ("in", "region", mesh.regions) if local.regions else ("on", "face", mesh.faces)
            for name in known_names(local.regions or local.faces, groups, f"{local.key}.{key}", kind):
                for block, _ in (mesh.cell_blocks if local.regions else mesh.side_blocks)(groups[name]):
                    yield mesh.points[block.nodes], local.size, local.distance

    spots = (
        Spots(points.min(axis=1) - reach, points.max(axis=1) + reach, np.full(points[:, 0].shape, size * sizing.factor))
        for points, size, reach in boxes()
    )
    return joined(spots, mesh.dim)

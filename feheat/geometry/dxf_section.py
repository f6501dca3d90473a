"""From the curves of a DXF file to a drawing.

All curves are snapped together and cut at their crossings, so neighbours share exactly the same lines and arcs.
"""

from collections import Counter
from collections.abc import Iterator
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from feheat.arrays import FloatArray
from feheat.errors import InputError, warn
from feheat.geometry.drawing import Drawing, Loop, Piece
from feheat.geometry.dxf_curves import DrawnCurve, DxfDocument
from feheat.mesh.clipping import cross
from feheat.mesh.names import expanded
from feheat.model.shapes import CadFile

_GAP = 3e-4
"""By default, gaps up to this share of the drawing's extent are closed."""
_GAP_IN_THIN_PARTS = 0.2
"""But they are at most this share of the thickness of the thinnest closed outline."""
_OVERSHOOT = 10
"""A line may run past a corner by this many such gaps."""
Vertex = tuple[float, ...]


class _Outline(NamedTuple):
    layer: str
    polygon: Any
    is_hatch: bool = False


def draw_section(given: CadFile) -> Drawing:
    document = DxfDocument(given)
    gap = given.join or _default_gap(document.curves())
    section = _SnappedSection(document, gap)
    voids = expanded(given.voids or (), dict.fromkeys(section.lines), "geometry.voids", "layers")
    for name in set(voids) - {outline.layer for outline in section.outlines}:
        section.refuse_loose_ends(name, shapely.Polygon())
        raise InputError(f"geometry.voids: {document.name} has no layer '{name}'. It has {', '.join(section.lines)}.")
    owners = [section.owner(area, voids) for area in section.areas]
    solid = [area for area, owner in zip(section.areas, owners, strict=True) if owner and owner not in voids]
    edges = shapely.union_all(shapely.boundary(solid))
    traces = {layer: lines for layer, lines in section.lines.items() if layer not in owners and layer not in voids}
    for layer in section.lines:
        section.refuse_loose_ends(layer, edges)
    if not solid:
        raise InputError(f"{document.name} has no closed outline that is not a void. Check geometry.voids and ignore.")
    body = shapely.union_all(solid)
    bodies = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(body))))
    shift, pieces = section.origin - (given.origin or 0.0), []
    for area, owner in zip(section.areas, owners, strict=True):
        if owner or bodies.contains(area.representative_point()):
            if owner is None and not any(island.contains(area.representative_point()) for _, island in section.islands):
                warn(
                    f"{document.name}: no outline covers the space at {section.place(area)}, so no heat crosses it. "
                    "Draw it as a cavity or as a void or, if it is a crack, close it with geometry.join."
                )
            loop = Loop(tuple(stretch + shift for stretch in section.stretches(area.exterior)))
            pieces.append(Piece(loop, (owner,) if owner else (), void=owner is None or owner in voids))
    moved = {name: shapely.transform(lines, lambda xy: xy + shift) for name, lines in ({"": edges} | traces).items()}
    return Drawing(tuple(pieces), traces=moved if traces else {})


def _default_gap(curves: list[DrawnCurve]) -> float:
    gap = _GAP * np.ptp(np.concatenate([curve.points for curve in curves]), axis=0).max()
    origin = curves[0].points[0]
    for layer in {curve.layer for curve in curves}:
        lines = [shapely.LineString(curve.points - origin) for curve in curves if curve.layer == layer]
        # Only whole curves meet here, so the slivers between doubled lines do not count as thin parts.
        for area in shapely.get_parts(shapely.polygonize(shapely.set_precision(lines, 1e-4 * gap or 1.0))):
            if area.is_valid and (thickness := 2 * area.area / area.length) > 0.02 * gap:
                gap = min(gap, _GAP_IN_THIN_PARTS * thickness)
    return float(gap)


def _areas(lines: Any) -> list[Any]:
    return list(shapely.get_parts(shapely.polygonize(shapely.get_parts(lines))))


def _filled(area: Any) -> Any:
    return shapely.Polygon(area.exterior)


class _SnappedSection:
    """Its coordinates are in metres from `origin`, so that a drawing far from zero loses no digits."""

    def __init__(self, document: DxfDocument, gap: float) -> None:
        self._document, self._gap = document, gap
        curves = document.curves(gap / 8)
        self.origin = curves[0].points[0]
        chains = self._snap(curves)
        drawn = [(curve, chain) for curve, chain in zip(curves, chains, strict=True) if len(chain) > 1]
        self.lines = {
            layer: shapely.union_all([shapely.LineString(chain) for curve, chain in drawn if curve.layer == layer])
            for layer in dict.fromkeys(curve.layer for curve, _ in drawn)
        }
        network = shapely.union_all([shapely.LineString(chain) for _, chain in drawn])
        self.areas = sorted(_areas(network), key=lambda area: -_filled(area).area)
        """The smallest areas that the curves enclose. One that lies within another comes after it."""
        ends = Counter(end for line in shapely.get_parts(network) for end in (line.coords[0], line.coords[-1]))
        self._corners |= {end for end, count in ends.items() if count != 2}
        self.outlines: list[_Outline] = []
        self.islands: list[tuple[str, Any]] = []
        self._find_outlines(drawn)

    def _snap(self, curves: list[DrawnCurve]) -> list[FloatArray]:
        """Merge points that are close, and lead each chord through the points that it passes closely."""
        stretches = [stretch - self.origin for curve in curves for stretch in curve.stretches]
        points = np.concatenate(stretches)
        starts = np.cumsum([0, *map(len, stretches)])
        ends = np.sort(np.concatenate([starts[:-1], starts[1:] - 1]))
        tree, leader = KDTree(points), np.full(len(points), -1)
        for index in (*ends, *range(len(points))):
            if leader[index] < 0:
                near = np.array(tree.query_ball_point(points[index], self._gap))
                leader[near[leader[near] < 0]] = index
        self._corners: set[Vertex] = set(map(tuple, points[leader[ends]].tolist()))
        kept, chains = np.unique(leader), []
        vertices = shapely.STRtree(shapely.points(points[kept]))
        for first, last in pairwise(np.cumsum([0, *(len(curve.points) for curve in curves)])):
            chain = [leader[first]]
            for a, b in ((a, b) for a, b in pairwise(leader[first:last]) if a != b):
                near = kept[vertices.query(shapely.LineString(points[[a, b]]), "dwithin", self._gap)]
                along = (points[near] - points[a]) @ (chord := points[b] - points[a]) / (chord @ chord)
                between = (along > 0) & (along < 1) & (near != b)
                chain += [*near[between][np.argsort(along[between])], b]
            chains.append(points[chain])
        return chains

    def _find_outlines(self, drawn: list[tuple[DrawnCurve, FloatArray]]) -> None:
        hatches: dict[tuple[str, int], list[Any]] = {}
        loose: dict[str, list[Any]] = {}
        for curve, chain in drawn:
            if len(chain) > 3 and (curve.hatch is not None or (chain[0] == chain[-1]).all()):
                polygon = shapely.Polygon(chain).buffer(0)
                if polygon.area < 0.999 * shapely.make_valid(shapely.Polygon(chain)).area:
                    raise InputError(f"{self._outline_at(curve.layer, chain[0])} crosses itself. Draw it again.")
                if curve.hatch is None:
                    self.outlines.append(_Outline(curve.layer, polygon))
                else:
                    hatches.setdefault((curve.layer, curve.hatch), []).append(polygon)
            else:
                loose.setdefault(curve.layer, []).append(shapely.LineString(chain))
            if np.linalg.norm(curve.points[0] - curve.points[-1]) < 1e-3 * self._gap and len(curve.points) > 4:
                area = shapely.Polygon(curve.points - self.origin).area
                if area > _OVERSHOOT * self._gap**2 and (len(chain) < 4 or shapely.Polygon(chain).area < area / 2):
                    raise InputError(
                        f"{self._outline_at(curve.layer, chain[0])} is thinner than the gaps of {self._gap:.3g} m "
                        "that are closed. Give a smaller geometry.join."
                    )
        for layer, lines in loose.items():
            self.outlines += [_Outline(layer, _filled(area)) for area in _areas(shapely.union_all(lines))]
        for (layer, _), polygons in hatches.items():
            hatched = reduce(shapely.symmetric_difference, polygons)
            self.outlines.append(_Outline(layer, hatched, is_hatch=True))
            self.islands.append((layer, shapely.union_all(polygons) - hatched))

    def place(self, geometry: Any) -> str:
        """Return a point of it in the drawing's own coordinates."""
        x, y = (np.array(geometry.representative_point().coords[0]) + self.origin) / self._document.unit
        return f"({round(x, 6) + 0:.10g}, {round(y, 6) + 0:.10g})"

    def _outline_at(self, layer: str, point: FloatArray) -> str:
        return f"{self._document.name}: the outline on the layer '{layer}' at {self.place(shapely.Point(point))}"

    def owner(self, area: Any, voids: list[str]) -> str | None:
        """Return the layer of the smallest outline round an area. A hatch's islands are not on its layer."""
        point, name = area.representative_point(), self._document.name
        unhatched = {layer for layer, island in self.islands if island.contains(point)}
        around = [o for o in self.outlines if (o.is_hatch or o.layer not in unhatched) and o.polygon.contains(point)]
        if not around:
            return None
        least = min(around, key=lambda outline: outline.polygon.area)
        larger = [outline for outline in around if outline.polygon.area > least.polygon.area * (1 + 1e-6)]
        layers = {outline.layer for outline in around if outline not in larger}
        outer = {outline.layer for outline in larger}
        first, *others = sorted(layers.intersection(voids) or layers - outer or layers)
        if others:
            raise InputError(
                f"{name}: the layers '{first}' and '{others[0]}' have the same outline round {self.place(area)}. "
                "Delete one, or list its layer in geometry.ignore."
            )
        for outline in larger:
            if outline.layer != first and (least.polygon - outline.polygon).area > 1e-6 * least.polygon.area:
                warn(f"{name}: '{first}' overlaps '{outline.layer}' at {self.place(area)}, and takes that space.")
        if outer == {first} and not any(outline.is_hatch for outline in around):
            warn(
                f"{name}: the outline round {self.place(area)} lies within another on the layer '{first}', so it is "
                "solid too. If it is a hole or a cavity, move it to a layer of its own."
            )
        return first

    def refuse_loose_ends(self, layer: str, edges: Any) -> None:
        """Refuse curves that neither close nor lie on these edges."""
        if layer not in self.lines:
            return
        closed = [outline.polygon.boundary for outline in self.outlines if outline.layer == layer]
        stray = self.lines[layer] - shapely.union_all([edges, *closed]).buffer(self._gap / 100)
        parts = shapely.get_parts(shapely.line_merge(stray))
        if len(parts) and (longest := max(parts, key=lambda part: part.length)).length > _OVERSHOOT * self._gap:
            tips = shapely.multipoints(shapely.get_coordinates(self.lines[layer].boundary))
            end = shapely.shortest_line(longest if tips.is_empty else tips, longest).coords[0]
            raise InputError(
                f"{self._outline_at(layer, np.array(end))} does not close, and does not lie on the edge of the solid. "
                f"Close it, raise geometry.join above the gap (now {self._gap:.3g} m), or list the layer in "
                "geometry.ignore."
            )

    def stretches(self, ring: Any) -> Iterator[FloatArray]:
        """Yield the lines, arcs and splines of a ring, from corner to corner."""
        points = np.array(ring.coords[:-1])
        corners = [index for index, point in enumerate(points.tolist()) if tuple(point) in self._corners] or [0]
        for first, last in pairwise([*corners, corners[0] + len(points)]):
            chain = points.take(range(first, last + 1), axis=0, mode="wrap")
            # Both neighbours must get the same curve, though they pass along it in opposite directions.
            step = 1 if tuple(chain[0]) < tuple(chain[-1]) else -1
            yield _simplest(chain[::step], self._gap)[::step]


def _simplest(chain: FloatArray, gap: float) -> FloatArray:
    """Return the ends of a line, three points of an arc, or all the points of a spline."""
    offsets = chain - chain[0]
    heights = np.abs(cross(offsets[-1][:, None], offsets.T)) / np.linalg.norm(offsets[-1])
    if heights.max() <= (1e-3 if len(chain) == 3 else 0.25) * gap:
        return chain[[0, -1]]
    through = offsets[[heights.argmax(), -1]]
    centre = np.linalg.solve(2 * through, (through**2).sum(axis=1))
    return chain[[0, heights.argmax(), -1]] if np.ptp(np.linalg.norm(offsets - centre, axis=1)) <= gap else chain

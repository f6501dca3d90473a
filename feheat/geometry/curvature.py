"""Cells for the curved faces of a detailed 3D model, so that small features do not set the size.

Each curve is divided by how far it turns. A fillet, a pin or a bore curves tightly in one direction only, so it gets
cells that are short in that direction and long in the other.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import gmsh
import numpy as np

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.geometry.solid import Entity, Solid, boundary, measure

_GROWTH = 0.9
"""The gain in cell size with the distance from the rim of a pin or a bore."""
_NARROW_TURN = np.radians(100)
_SLENDER = 2.5
_GRID = np.linspace(0.001, 0.999, 9)


class Resolution(NamedTuple):
    """How finely curves are divided, in Gmsh's coordinates."""

    largest: float
    """The size of cells away from all features."""
    finest_turn: float
    """The turn of one cell on a large radius, in radians."""
    coarsest_turn: float
    """That on a small radius."""
    tiny: float
    """One cell spans a fillet that is narrower than this."""

    @classmethod
    def of(cls, largest: float, round_circle: float, order: int, roundness: float) -> Self:
        """A small circle gets 8 quadratic cells, which miss its area by 0.08%. `roundness` rises on each new try."""
        coarsest = np.pi / 8 * order / roundness
        tiny = 0.15 * largest if roundness == 1 and order == 2 else 0.0
        return cls(largest, min(2 * np.pi / round_circle, coarsest), coarsest, tiny)

    def step(self, length: float, turn: float) -> float:
        """The length of each of the cells into which such a line is divided."""
        angle = np.clip(self.largest / 2 * turn / length, self.finest_turn, self.coarsest_turn)
        return float(length / max(np.ceil(turn / angle - 0.05), 1))


class SlenderFace(NamedTuple):
    tag: int
    across: int
    """The parameter along which the face curves tightly."""
    step: float
    """The length of a cell in that direction."""
    columns: int
    long_step: float
    is_narrow: bool
    """It turns so little that triangles may span it."""


@dataclass
class CurvedSizes:
    """The sizes that a solid's curves and faces need, before Gmsh's size factor."""

    solid: Solid
    resolution: Resolution
    factor: float
    sizes: dict[Entity, float] = field(default_factory=dict)
    rims: dict[int, float] = field(default_factory=dict)
    """Curves that turn far, with the size from which cells grow beside them."""
    slender: list[SlenderFace] = field(default_factory=list)
    other_fields: list[int] = field(default_factory=list)
    """Gmsh's fields for the sizes that are asked for other reasons."""

    def __post_init__(self) -> None:
        shortest = 1e-9 * np.ptp(self.solid.bounds, axis=0).max()
        for entity in self.solid.curved:
            if entity[0] == 2 or measure(entity) > shortest:  # the pole of a sphere is a curve of no length
                self._add(entity, *_lengths_and_turns(entity))

    def _add(self, entity: Entity, lengths: FloatArray, turns: FloatArray) -> None:
        largest = self.resolution.largest
        steps = np.array(list(map(self.resolution.step, lengths, turns)))
        is_spanned = (turns <= _NARROW_TURN) & (lengths < self.resolution.tiny)
        limits = np.where((steps < 0.99 * lengths) & ~is_spanned, steps, np.inf)
        across, step = int(limits.argmin()), float(limits.min())
        if step >= largest:
            return
        if entity[0] == 1 and turns[0] > _NARROW_TURN:
            self.rims[entity[1]] = step
        long_step = min(steps[1 - across], largest) if len(steps) == 2 else step
        if long_step > _SLENDER * step:
            count = round(lengths[across] / step / min(self.factor, 1))
            self.slender.append(SlenderFace(entity[1], across, step, count, long_step, turns[across] <= _NARROW_TURN))
        else:
            self.sizes[entity] = step

    def cell_count(self) -> float:
        """An estimate of the cells that these sizes add."""
        facets = sum(2.3 * measure(entity) / size**2 for entity, size in self.sizes.items() if entity[0] == 2)
        facets += sum(2 * measure((2, face.tag)) / face.step / face.long_step for face in self.slender)
        return 3 * facets / self.factor**2

    def _set_fields(self) -> None:
        """Gmsh asks every field at every point, so entities of nearly one size share a field."""
        fields, tags = gmsh.model.mesh.field, []
        groups: dict[tuple[int, float], list[int]] = {}
        for (dim, tag), size in self.sizes.items():
            groups.setdefault((dim, 1.06 ** np.ceil(np.log(size) / np.log(1.06) + 0.01)), []).append(tag)
        for (dim, size), members in groups.items():
            tags.append(fields.add("Constant"))
            fields.setNumbers(tags[-1], ("CurvesList", "SurfacesList")[dim - 1], members)
            fields.setNumber(tags[-1], "VIn", size)
            fields.setNumber(tags[-1], "IncludeBoundary", dim == 2)
        rims: dict[float, list[int]] = {}
        for tag, size in self.rims.items():
            rims.setdefault(1.5 ** np.ceil(np.log(size) / np.log(1.5) + 0.1), []).append(tag)
        for size, members in rims.items():
            distance, threshold = fields.add("Distance"), fields.add("Threshold")
            fields.setNumbers(distance, "CurvesList", members)
            fields.setNumber(distance, "Sampling", 40)
            options = {"InField": distance, "SizeMin": size, "SizeMax": size * (1 + 1e6 * _GROWTH)}
            for name, value in {**options, "DistMin": 0, "DistMax": 1e6 * size}.items():
                fields.setNumber(threshold, name, value)
            tags.append(threshold)
        least = fields.add("Min")
        fields.setNumbers(least, "FieldsList", self.other_fields + tags)
        fields.setAsBackgroundMesh(least)

    def mesh_slender_faces(self) -> None:
        """Sets the sizes, and meshes the curves and the slender faces. Gmsh is then to mesh only what is empty."""
        self._set_fields()
        gmsh.option.setNumber("Mesh.MinimumCircleNodes", 4 if self.resolution.tiny else 7)
        gmsh.model.mesh.generate(1)
        meshes = [_triangulation(face, self.factor) for face in self.slender]
        failed = [face for face, made in zip(self.slender, meshes, strict=True) if not made and not face.is_narrow]
        if failed:
            self.sizes |= {(2, face.tag): face.step for face in failed}
            self.slender = [face for face in self.slender if face not in failed]
            gmsh.model.mesh.clear()
            self.mesh_slender_faces()
            return
        last = gmsh.model.mesh.getMaxNodeTag()
        for face, made in zip(self.slender, meshes, strict=True):
            if made:
                nodes, inner, triangles = made
                added = last + 1 + np.arange(len(inner))
                last += len(inner)
                if len(inner):
                    points = gmsh.model.getValue(2, face.tag, inner.ravel())
                    gmsh.model.mesh.addNodes(2, face.tag, added, points, inner.ravel())
                gmsh.model.mesh.addElementsByType(face.tag, 2, [], np.append(nodes, added)[triangles].ravel())


def _lengths_and_turns(entity: Entity) -> tuple[FloatArray, FloatArray]:
    """Along each parameter: the length of a curve or face, and how far its tangent turns."""
    lower, upper = gmsh.model.getParametrizationBounds(*entity)
    if entity[0] == 1:
        tangents = gmsh.model.getDerivative(*entity, np.linspace(lower[0], upper[0], 33)).reshape(-1, 3)
        return np.array([measure(entity)]), np.array([_angles(tangents).sum()])
    parameters = (lower + (upper - lower) * np.stack(np.meshgrid(_GRID, _GRID, indexing="ij"), axis=-1)).ravel()
    shape = (len(_GRID), len(_GRID), 3)
    normals = gmsh.model.getNormal(entity[1], parameters).reshape(shape)
    speeds = np.linalg.norm(gmsh.model.getDerivative(*entity, parameters).reshape(*shape[:2], 2, 3), axis=3)
    lengths = np.array([speeds[..., axis].mean(axis=axis).max() for axis in range(2)]) * (upper - lower)
    return lengths, np.array([_angles(along).sum(axis=0).max() for along in (normals, normals.swapaxes(0, 1))])


def _angles(vectors: FloatArray) -> FloatArray:
    """Between each vector and the next along the first axis."""
    sines = np.linalg.norm(np.cross(vectors[:-1], vectors[1:]), axis=-1)
    return np.nan_to_num(np.arctan2(sines, (vectors[:-1] * vectors[1:]).sum(axis=-1)))


def _outline(face: int) -> list[tuple[IntArray, FloatArray, FloatArray]] | None:
    """For each curve round a face its nodes, their positions and their parameters on the face. A seam comes twice."""
    loops = gmsh.model.occ.getCurveLoops(face)[1]
    if len(loops) != 1:
        return None
    stretches: list[tuple[IntArray, FloatArray, FloatArray]] = []
    for _, curve in boundary([(2, face)]):
        ends = [abs(tag) for _, tag in gmsh.model.getBoundary([(1, curve)], combined=False, oriented=True)]
        inner, points, along = gmsh.model.mesh.getNodes(1, curve)
        if len(ends) != 2 or not len(gmsh.model.mesh.getElementTypes(1, curve)):
            return None
        (first, start, _), (last, end, _) = (gmsh.model.mesh.getNodes(0, tag) for tag in ends)
        order = np.argsort(along)
        nodes = np.concatenate([first, inner[order], last]).astype(np.int64)
        points = np.vstack([start, points.reshape(-1, 3)[order], end])
        lower, upper = gmsh.model.getParametrizationBounds(1, curve)
        for side in (1, -1)[: np.count_nonzero(np.abs(loops[0]) == curve)]:
            on_face = gmsh.model.reparametrizeOnSurface(1, curve, [*lower, *along[order], *upper], face, side)
            stretches.append((nodes, points, on_face.reshape(-1, 2)))
    return stretches


def _triangulation(face: SlenderFace, factor: float) -> tuple[IntArray, FloatArray, IntArray] | None:
    """The nodes round a face, the parameters of new nodes within it, and triangles that number both in turn.

    The face is triangulated in a plane where its flat cells are square. None leaves it to Gmsh's equal-sided cells.
    """
    if not (stretches := _outline(face.tag)):
        return None
    across, along = face.across, 1 - face.across
    nodes = np.concatenate([stretch[0] for stretch in stretches])
    parameters = np.concatenate([stretch[2] for stretch in stretches])
    lower, span = parameters.min(axis=0), np.ptp(parameters, axis=0)
    _, points, longest = max(stretches, key=lambda stretch: np.ptp(stretch[2][:, along]))
    if len(points) > 3 and np.linalg.norm(np.diff(points, axis=0), axis=1).min() < 0.9 * face.step * factor:
        return None  # other sizes ask for cells as small as the curvature does

    # The rows of cells follow the nodes of the longest side, and of the curves that continue it.
    is_in_line = np.abs(parameters[:, across] - longest[0, across]) < 1e-6 * span[across]
    rows = np.concatenate([longest[:, along], parameters[is_in_line, along], lower[along] + [0, span[along]]])
    rows = np.unique(rows)
    rows = rows[np.diff(rows, prepend=-np.inf) > 1e-4 * span[along]]
    plane = np.column_stack(
        [
            (parameters[:, across] - lower[across]) / span[across] * face.columns,
            np.interp(parameters[:, along], rows, np.arange(len(rows))),
        ]
    )
    ends = np.cumsum([len(stretch[0]) for stretch in stretches])
    starts = np.setdiff1d(np.arange(len(nodes)), ends - 1)
    # Where curves meet they share a node, but the two sides of a seam stay apart.
    rim = np.concatenate([ends - 1, [0], ends[:-1]])
    same = (nodes[rim, None] == nodes[rim]) & (np.abs(parameters[rim, None] - parameters[rim]) < 0.4 * span).all(axis=2)
    merged = np.arange(len(nodes))
    merged[rim] = rim[same.argmax(axis=1)]
    kept, merged = np.unique(merged, return_inverse=True)
    nodes, plane, edges = nodes[kept], plane[kept], merged[np.column_stack([starts, starts + 1])]
    if (np.bincount(edges.ravel()) != 2).any() or (edges[:, 0] == edges[:, 1]).any():
        return None

    grid = np.stack(np.meshgrid(np.arange(1.0, face.columns), np.arange(1.0, len(rows) - 1)), axis=-1).reshape(-1, 2)
    grid = grid[_encloses(plane[edges], grid) & (_distances(plane[edges], grid) > 0.3)]
    plane = np.vstack([plane, grid])
    try:
        triangles = gmsh.algorithm.triangulate(plane.ravel(), edges.ravel() + 1).astype(np.int64).reshape(-1, 3) - 1
    except Exception:  # Gmsh raises the bare class
        return None
    (a, b), (c, d) = (plane[triangles[:, 1:]] - plane[triangles[:, :1]]).transpose(1, 2, 0)
    areas = a * d - b * c
    is_kept = (np.abs(areas) > 1e-6) & _encloses(plane[edges], plane[triangles].mean(axis=1))
    triangles = np.where((areas[:, None] > 0) == (across == 0), triangles, triangles[:, ::-1])[is_kept]
    if len(triangles) != len(nodes) + 2 * len(grid) - 2 or np.ptp(plane[triangles, 0], axis=1).max() > 2.01:
        return None
    inner = np.empty(grid.shape)
    inner[:, across] = lower[across] + grid[:, 0] / face.columns * span[across]
    inner[:, along] = rows[grid[:, 1].astype(int)]
    return nodes, inner, triangles


def _encloses(edges: FloatArray, points: FloatArray) -> BoolArray:
    """Whether each point lies within the polygon of these edges, which have the shape (edges, 2, 2)."""
    (x0, y0), (x1, y1) = edges.transpose(1, 2, 0)[..., None] - points.T[:, None]
    crosses = ((y0 > 0) != (y1 > 0)) & ((x0 * y1 - x1 * y0 > 0) == (y1 > y0))
    return np.asarray(crosses.sum(axis=0) % 2 == 1)


def _distances(edges: FloatArray, points: FloatArray) -> FloatArray:
    """From each point to the nearest of these edges."""
    spans, offsets = edges[:, 1] - edges[:, 0], points[:, None] - edges[:, 0]
    shares = ((offsets * spans).sum(axis=2) / (spans**2).sum(axis=1).clip(min=1e-300)).clip(0, 1)
    return np.asarray(np.linalg.norm(offsets - shares[..., None] * spans, axis=2).min(axis=1))

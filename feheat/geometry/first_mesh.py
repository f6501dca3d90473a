"""The mesh of a case that gives no cell size: a coarse one, graded with flat cells towards the case's features.

A coarse mesh is made first, and the features are found on it. Boxes then get a graded grid. Any other body, or the
section of a prism, is meshed by Gmsh with small cells at spots and corners, and gets boundary layers under its faces.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from feheat.arrays import FloatArray, IntArray
from feheat.geometry.boundary_layers import with_layers
from feheat.geometry.bricks import Axis, Grid, as_blocks, asked_spots
from feheat.geometry.drawing import Ball, Block, Drawing, Rod
from feheat.geometry.extrusion import extruded
from feheat.geometry.face_rules import with_ruled_faces
from feheat.geometry.features import Features, features_of
from feheat.geometry.layers import Stack, split_local, stack_along
from feheat.geometry.lines import painted
from feheat.geometry.load_integrals import load_integrals
from feheat.geometry.naming import with_aliases, with_box_faces
from feheat.geometry.places import Places
from feheat.geometry.scales import Scales
from feheat.geometry.sizing import Grading, Imprint, Sizing
from feheat.geometry.spots import Fineness, Spots, joined, within_budget
from feheat.geometry.switches import Outline, Switches, switches_of
from feheat.geometry.worker import CadSource
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh
from feheat.mesh.order import with_order
from feheat.model.case import Case

_FINEST_START = {1: 2.5, 2: 2.0, 3: 1.0}
"""Level 0 is this much finer than the middle fineness where that is cheap."""
_COARSEST_START = -3.0
_CHEAP = {1: np.inf, 2: 8_000, 3: 15_000}
_COSTLY = {1: np.inf, 2: 150_000, 3: 120_000}
"""Numbers of unknowns, with cubic elements. Level 0 is coarser than the middle fineness where it would be costly."""
_LOAD_ERROR = 1e-3
_STRICTER = (4, 16, 64)
_TIMED_SHARE = 0.6
"""The factor on the costly number for a run that solves many times."""
_TRIANGLES, _SECTION_TRIANGLES, _TETRAHEDRA = 500, 30, 600
"""In a body without features."""
_FRONT_CELLS = 4
"""The factor on those numbers where a front may pass anywhere."""
_GMSH_GROWTH, _GMSH_SINGULAR_GROWTH = 0.7, 0.65
"""Triangles and tetrahedra must grow more slowly than a grid, by these factors."""


class Request(NamedTuple):
    case: Case
    scales: Scales
    sizing: Sizing
    level: int
    with_gmsh: Callable[[Drawing | CadSource, Sizing], Mesh]

    def fineness(self, level: float, dim: int) -> Fineness:
        return Fineness.of(level, dim, self.sizing.order, self.sizing.factor)

    def costly(self, dim: int) -> float:
        return _COSTLY[dim] * (1 if self.case.analysis.type == "steady" else _TIMED_SHARE)

    def _places(self, mesh: Mesh) -> Places:
        rules = {name: rule for name, rule in self.case.faces.items() if name not in mesh.faces}
        return Places(self.case, with_ruled_faces(mesh, rules))

    def load_error(self, mesh: Mesh) -> float:
        """The largest share of a load that the mesh gains or loses."""
        if not self.scales.values:
            return 0.0
        return max((load.error for load in load_integrals(self._places(mesh), mesh.order)), default=0.0)

    def switches(self, mesh: Mesh) -> Switches:
        return switches_of(self._places(mesh), self.scales)

    def features(self, mesh: Mesh, switches: Switches) -> Features:
        return features_of(self._places(mesh), self.scales, switches.followed)


def first_mesh(request: Request, source: Drawing | CadSource) -> Mesh:
    """The loads are followed more strictly until the mesh's quadrature gives their true power."""
    mesh = _graded_mesh(request, source)
    error = request.load_error(mesh)
    for strictness in _STRICTER:
        if error < _LOAD_ERROR:
            break
        finer = _graded_mesh(request._replace(scales=request.scales._replace(strictness=strictness)), source)
        if finer.node_count <= mesh.node_count:
            break
        if (finer_error := request.load_error(finer)) < error:
            mesh, error = finer, finer_error
    return mesh


def _graded_mesh(request: Request, source: Drawing | CadSource) -> Mesh:
    if isinstance(source, CadSource) or (not (stacks := _stacks(source)) and not as_blocks(source)):
        return _within_budget(request, _Unstructured(request, source).mesh)
    if blocks := as_blocks(source):
        coarse = Grid(blocks).coarse
        switches = request.switches(coarse)
        if all(isinstance(outline.figure, Block) for outline in switches.outlines):
            return _grid_mesh(request, Grid(blocks, switches.planes), switches)
        curved = {
            axis for outline in switches.outlines if not isinstance(outline.figure, Block) for axis in outline.axes
        }
        stacks = [stack for stack in stacks if stack.axis not in curved]
    return _within_budget(
        request, (_Swept(request, source, stacks[0]) if stacks else _Unstructured(request, source)).mesh
    )


def _stacks(drawing: Drawing) -> list[Stack]:
    """The ways to sweep a 3D drawing, the one with the thinnest layer first."""
    stacks = [stack for axis in range(3) if drawing.dim == 3 and (stack := stack_along(drawing, axis))]
    return sorted(stacks, key=lambda stack: stack.thicknesses.min())


def _grid_mesh(request: Request, grid: Grid, switches: Switches) -> Mesh:
    sizing, dim = request.sizing, grid.coarse.dim
    features, limits = request.features(grid.coarse, switches), asked_spots(grid.coarse, grid.drawing, sizing)
    start = _FINEST_START[dim]
    while start > _COARSEST_START:
        unknowns = 3**dim * grid.cell_count(grid.divisions(features, joined([], dim), Fineness.of(start, dim)))
        if unknowns <= (_CHEAP[dim] if start > 0 else request.costly(dim)):
            break
        start -= 0.5
    divisions = grid.divisions(features, limits, request.fineness(start + request.level, dim))
    sizing.check_count(grid.cell_count(divisions), grid.coarse.bounds)
    return with_order(grid.mesh([division.levels() for division in divisions]), sizing.order)


def _within_budget(request: Request, mesh_at: Callable[[float], Mesh]) -> Mesh:
    """Only meshing tells the size of an unstructured mesh, so one that proves costly is made again."""
    mesh, start = mesh_at(request.level), 0.0
    dim = mesh.dim
    allowed = request.costly(dim) * (request.fineness(request.level, dim).scale ** -dim)
    while start > _COARSEST_START and (excess := mesh.node_count * 1.5**dim / allowed) > 1:
        start = max(start - np.ceil(2 * np.log2(excess) + 0.5) / 2, _COARSEST_START)
        coarser = mesh_at(start + request.level)
        if coarser.node_count > 0.9 * mesh.node_count:  # the geometry or the user's sizes set the count
            break
        mesh = coarser
    return with_order(mesh, request.sizing.order)


class _Unstructured:
    """Triangles or tetrahedra from Gmsh, with boundary layers."""

    cells = {2: _TRIANGLES, 3: _TETRAHEDRA}  # noqa: RUF012
    round_circle = {2: 20, 3: 14}  # noqa: RUF012
    start = {2: 2.0, 3: 0.0}  # noqa: RUF012

    def __init__(self, request: Request, source: Drawing | CadSource) -> None:
        self.request, self.source, self.sizing = request, source, request.sizing
        self.dim = source.dim if isinstance(source, Drawing) else 3
        self.imprints: tuple[Imprint, ...] = ()
        self.switches: Switches | None = None

    def _meshed(self, level: float, spots: tuple[tuple[Spots, float], ...] = ()) -> Mesh:
        """Coarser levels leave the sizes on curves, and those that the user gave, as they are."""
        request, dim = self.request, self.dim
        scale = request.fineness(level, dim).scale
        factor = (
            min(scale, 1) if level <= 0 and request.sizing.factor == 1 else request.fineness(max(level, 0), dim).scale
        )
        cells = self.cells[dim] * (factor / scale) ** dim * (_FRONT_CELLS if request.scales.has_fronts else 1)
        growth = min(_GMSH_GROWTH * Fineness.of(self.start[dim] + min(level, 0), dim).growth, 0.9)
        grading = Grading(growth, self.round_circle[dim], self.imprints, spots)
        return request.with_gmsh(
            self.source, replace(self.sizing, order=2, factor=factor, default_cells=cells, grading=grading)
        )

    def _solid(self, mesh: Mesh) -> Mesh:
        return mesh

    def _imprints(self, outlines: list[Outline]) -> list[Imprint]:
        return [imprint for outline in outlines if (imprint := _imprint(outline, list(range(self.dim))))]

    def _spots(self, features: Features, fineness: Fineness) -> list[tuple[Spots, float]]:
        ridges, growth = features.ridges, _GMSH_GROWTH * fineness.growth
        if self.dim == 2:
            singular = ridges.singular.scaled(2 * fineness.singular_scale)
            ordinary = joined([features.spots, ridges.spots], 2).scaled(fineness.scale)
            return [(ordinary, growth), (singular, _GMSH_SINGULAR_GROWTH * fineness.singular_growth)]
        # Cells of equal sides along a whole edge are costly, so there they are only moderately small.
        along_edges = ridges.spots._replace(sizes=2 * np.sqrt(ridges.singular.sizes * ridges.spots.sizes))
        return [(features.spots.scaled(fineness.scale), growth), (along_edges.scaled(fineness.scale), growth)]

    def _layered(self, mesh: Mesh, features: Features, fineness: Fineness) -> Mesh:
        layers = features.layers
        return with_layers(
            mesh, layers.sides, _first_cells(layers.sizes, fineness), features.skin, np.exp(fineness.growth)
        )

    def mesh(self, level: float) -> Mesh:
        request, mesh = self.request, self._meshed(level)
        if self.switches is None:
            is_other_dim, self.dim = mesh.dim != self.dim, mesh.dim
            self.switches = request.switches(self._solid(mesh))
            self._follow(self.switches)
            if self.imprints or is_other_dim:
                mesh = self._meshed(level)
        solid = self._solid(mesh)
        fineness, features = (
            request.fineness(self.start[self.dim] + level, solid.dim),
            request.features(solid, self.switches),
        )
        budget = self._spot_cells() * fineness.scale**-self.dim * 2.0 ** min(level, 0)
        spots = [
            (within_budget(spots, mesh, budget), min(growth, 1)) for spots, growth in self._spots(features, fineness)
        ]
        if spots := [pair for pair in spots if len(pair[0].sizes)]:
            mesh = self._meshed(level, tuple(spots))
            features = request.features(self._solid(mesh), self.switches)
        return self._layered(mesh, features, fineness)

    def _spot_cells(self) -> float:
        return 3000 if self.dim == 2 else 6000

    def _follow(self, switches: Switches) -> None:
        self.imprints = tuple(self._imprints(switches.outlines))


class _Swept(_Unstructured):
    """A section from Gmsh, with boundary layers, swept through graded layers into wedges and bricks."""

    cells = {2: _SECTION_TRIANGLES}  # noqa: RUF012
    round_circle = {2: 12}  # noqa: RUF012
    start = {2: 0.0}  # noqa: RUF012

    def __init__(self, request: Request, drawing: Drawing, stack: Stack) -> None:
        super().__init__(request, stack.section)
        self.drawing, self.stack = drawing, stack
        self.across = [axis for axis in range(3) if axis != stack.axis]
        self.axis = Axis(stack.ranges, stack.solid_range, np.empty(0))
        local, spans = split_local(drawing, stack, request.sizing)
        columns = np.array(spans, dtype=float).reshape(-1, 3).T
        self.limits = Spots(*columns[..., None].repeat(3, axis=2)).scaled(request.sizing.factor)
        self.sizing = replace(request.sizing, local=local, copies=len(self.axis.breaks), bounds=drawing.bounds)

    def _follow(self, switches: Switches) -> None:
        self.axis = Axis(self.stack.ranges, self.stack.solid_range, switches.planes[self.stack.axis])
        self.imprints = tuple(imprint for outline in switches.outlines if (imprint := _imprint(outline, self.across)))

    def _solid(self, mesh: Mesh, levels: FloatArray | None = None) -> Mesh:
        drawing, axis = self.drawing, self.stack.axis
        levels = self.axis.breaks if levels is None else levels
        if drawing.height:
            return with_aliases(with_box_faces(extruded(mesh, levels, axis).mesh, 2), {"bottom": "zmin", "top": "zmax"})
        mesh, layers = extruded(Mesh(mesh.points, mesh.blocks, mesh.regions), levels, axis)
        columns = (mesh.regions.get(str(index), np.empty(0, dtype=int)) for index in range(len(drawing.pieces)))
        covers = [
            cells[(layers[cells] >= first) & (layers[cells] < last)]
            for cells, (first, last) in zip(columns, self.axis.covered(levels), strict=True)
        ]
        return with_aliases(with_box_faces(painted(mesh, covers, drawing)), drawing.aliases)

    def _spot_cells(self) -> float:
        return 500

    def _spots(self, features: Features, fineness: Fineness) -> list[tuple[Spots, float]]:
        ridges = features.ridges
        is_upright = np.ptp(ridges.ends[..., self.stack.axis], axis=1) > 0
        ordinary = joined([features.spots, ridges.spots.chosen(is_upright)], 3).along(self.across)
        singular = ridges.singular.chosen(is_upright).along(self.across)
        return [
            (ordinary.scaled(fineness.scale), 0.9 * fineness.growth),
            (singular.scaled(3 * fineness.singular_scale), _GMSH_SINGULAR_GROWTH * fineness.singular_growth),
        ]

    def _layered(self, mesh: Mesh, features: Features, fineness: Fineness) -> Mesh:
        layers, ridges, across = features.layers, features.ridges, self.across
        is_level = np.ptp(ridges.ends[..., self.stack.axis], axis=1) == 0
        is_upright = np.isinf(layers.spots.sizes[:, self.stack.axis])
        singular = 2 * fineness.singular_scale / fineness.scale * ridges.singular.sizes / 1.5
        at_ridges = np.minimum(singular, ridges.spots.sizes)[is_level][:, across].min(axis=1)
        centres = np.concatenate([layers.centres[is_upright], ridges.ends[is_level].mean(axis=1)])[:, across]
        sizes = np.concatenate([layers.sizes[is_upright], at_ridges])
        sides, rows = _sides_at(mesh, centres)
        walls = _sides_at(mesh, features.skin_centres[:, across])[0]
        section = with_layers(mesh, sides, _first_cells(sizes[rows], fineness), walls, np.exp(1.15 * fineness.growth))
        division = self.axis.division(self.stack.axis, features, self.limits, fineness, self.drawing.bounds)
        self.request.sizing.check_count(division.counts.sum() * section.cell_count, self.drawing.bounds)
        return self._solid(section, division.levels())


def _first_cells(sizes: FloatArray, fineness: Fineness) -> FloatArray:
    """The thickness of the first cell, where the size grows steadily from these."""
    return sizes * fineness.scale * np.expm1(fineness.growth) / fineness.growth


def _sides_at(section: Mesh, centres: FloatArray) -> tuple[IntArray, IntArray]:
    """The sides of the triangles whose ends have these means, and the row of each side's centre."""
    corners = section.points[section.blocks[0].nodes[:, :3]]
    middles = ((corners + np.roll(corners, -1, axis=1)) / 2).reshape(-1, 2)
    distances, found = cKDTree(middles).query(centres, k=2)
    rows, columns = np.nonzero(distances < 1e-11 * section.diameter + 8 * np.spacing(np.abs(section.bounds).max()))
    cells, faces = np.divmod(found[rows, columns], 3)
    return cells * SIDES_PER_CELL + faces, rows


def _imprint(outline: Outline, axes: list[int]) -> Imprint | None:
    """The outline in a model or a section with these axes, unless it leaves no mark there."""
    figure, bounds = outline.figure, outline.bounds[:, axes]
    margin = 0.01 * np.ptp(outline.bounds, axis=0).max()
    # The faces at the ends of a sweep are the bodies of its section.
    on_faces = outline.normals is not None and not np.delete(outline.normals, axes).max(initial=0) > 0.5
    if isinstance(figure, Block):
        corners = outline.bounds.copy()
        corners[:, list(outline.axes)] = figure
        is_at_rim = np.array([corners[0, axes] <= bounds[0], corners[1, axes] >= bounds[1]])
        if is_at_rim.all():
            return None
        return Imprint(Block(*(corners[:, axes] + [[-margin], [margin]] * is_at_rim)), on_faces, bounds)
    if list(outline.axes) == axes:
        return Imprint(figure, on_faces, bounds)
    if len(axes) == 3 and isinstance(figure, Ball) and not np.ptp(figure.radii):
        ends = bounds + np.array([[-margin], [margin]])
        ends[:, list(outline.axes)] = figure.centre
        return Imprint(Rod(ends[0], ends[1], figure.radii[0]), on_faces, bounds)
    return None

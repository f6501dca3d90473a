"""First meshes from Gmsh: small cells at spots and corners, and boundary layers under loaded faces.

A prism gets such a mesh of its section, swept through graded layers.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from feheat.arrays import FloatArray, IntArray
from feheat.geometry.boundary_layers import with_layers
from feheat.geometry.bricks import GridAxis
from feheat.geometry.drawing import Ball, Block, Drawing, Rod
from feheat.geometry.extrusion import extruded
from feheat.geometry.features import MeshFeatures
from feheat.geometry.layers import SweptStack, split_local
from feheat.geometry.lines import painted
from feheat.geometry.mesh_request import MeshRequest
from feheat.geometry.naming import with_aliases, with_box_faces
from feheat.geometry.sizing import Grading, Imprint
from feheat.geometry.spots import Fineness, Spots, joined, within_budget
from feheat.geometry.switches import Outline, Switches
from feheat.geometry.worker import CadSource
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh


class _Density(NamedTuple):
    """How finely one kind of model is meshed at level 0."""

    level: float
    """Above the middle fineness."""
    cells: float
    """In a body without features."""
    round_circle: float
    spot_cells: float
    """The most that one set of spots may add."""


_PLANE, _SOLID, _SECTION = _Density(2, 500, 20, 3000), _Density(0, 600, 14, 6000), _Density(0, 30, 12, 1200)
_ARRAY_SECTION = _SECTION._replace(round_circle=8)
"""Eight quadratic cells miss a circle's area by 0.08%."""
_FRONT_CELLS = 4
"""The factor on the number of cells where a front may pass anywhere."""
_SIMPLEX_GROWTH, _MOST_GROWTH = 0.7, 1.0
"""Triangles and tetrahedra must grow more slowly than a grid: by this factor, and at most so fast."""


class UnstructuredMesher:
    """Makes quadratic meshes of triangles or tetrahedra, with boundary layers."""

    def __init__(self, request: MeshRequest, source: Drawing | CadSource) -> None:
        self.request, self.source, self.sizing = request, source, request.sizing
        self.dim = source.dim if isinstance(source, Drawing) else 3
        """Of the model. That of a CAD file shows when it is first meshed."""
        self.imprints: tuple[Imprint, ...] = ()
        self.switches: Switches | None = None
        self.is_set_by_geometry = False
        """Whether the features added so little to the last mesh that a coarser level would save nothing."""

    @property
    def density(self) -> _Density:
        return _PLANE if self.dim == 2 else _SOLID

    def mesh(self, start: float, level: int = 0) -> Mesh:
        """`start` is at most zero, and coarsens the grading. `level` refines the grading and all other sizes."""
        request, mesh = self.request, self._from_gmsh(start, level)
        if self.switches is None:
            solid = self._solid(mesh)
            is_other_dim, self.dim, self.switches = solid.dim != self.dim, solid.dim, request.switches(solid)
            self._follow(self.switches)
            if self.imprints or is_other_dim:
                mesh = self._from_gmsh(start, level)
        plain = mesh.node_count
        fineness = request.fineness(self.density.level + start + level, self.dim)
        features = request.features(self._solid(mesh), self.switches)
        budget = self.density.spot_cells * request.fineness(start + level, self.dim).scale ** -mesh.dim
        sets = [(within_budget(spots, mesh, budget), growth) for spots, growth in self._spots(features, fineness)]
        if sets := [(spots, min(growth, _MOST_GROWTH)) for spots, growth in sets if len(spots.sizes)]:
            mesh = self._from_gmsh(start, level, tuple(sets))
            features = request.features(self._solid(mesh), self.switches)
        mesh = self._layered(mesh, features, fineness)
        self.is_set_by_geometry = mesh.node_count < 1.1 * plain
        return mesh

    def _from_gmsh(self, start: float, level: int, spots: tuple[tuple[Spots, float], ...] = ()) -> Mesh:
        """A negative level leaves the sizes on curves, and those that the user gave, as they are."""
        request, density, coarsening = self.request, self.density, start + min(level, 0)
        cells = density.cells * Fineness.of(coarsening, self.dim).scale ** -2
        growth = min(_SIMPLEX_GROWTH * Fineness.of(density.level + coarsening, self.dim).growth, _MOST_GROWTH)
        sizing = replace(
            self.sizing,
            order=2,
            factor=request.fineness(max(level, 0), self.dim).scale,
            default_cells=cells * (_FRONT_CELLS if request.scales.has_fronts else 1),
            grading=Grading(growth, density.round_circle, self.imprints, spots),
        )
        return request.with_gmsh(self.source, sizing)

    def _solid(self, mesh: Mesh) -> Mesh:
        """The model's mesh, from Gmsh's."""
        return mesh

    def _follow(self, switches: Switches) -> None:
        self.imprints = _imprints(switches.outlines, list(range(self.dim)))

    def _spots(self, features: MeshFeatures, fineness: Fineness) -> list[tuple[Spots, float]]:
        """The sets of spots for Gmsh, each with its growth."""
        ridges, growth = features.ridges, _SIMPLEX_GROWTH * fineness.growth
        if self.dim == 2:
            ordinary = joined([features.spots, ridges.spots, ridges.mitres], 2).scaled(fineness.scale)
            singular = ridges.singular.scaled(2 * fineness.singular_scale)
            return [(ordinary, growth), (singular, _SIMPLEX_GROWTH * fineness.singular_growth)]
        # Cells of equal sides along a whole edge are costly, so there they are only moderately small.
        along_edges = ridges.spots._replace(sizes=2 * np.sqrt(ridges.singular.sizes * ridges.spots.sizes))
        return [
            (features.spots.scaled(fineness.scale), growth),
            (along_edges.scaled(fineness.scale), growth),
            (ridges.tips.scaled(1.5 * fineness.scale), fineness.singular_growth),
        ]

    def _layered(self, mesh: Mesh, features: MeshFeatures, fineness: Fineness) -> Mesh:
        layers, fineness = features.layers, fineness.of_layers
        return with_layers(
            mesh, layers.sides, fineness.first_cells(layers.sizes), features.skin, np.exp(fineness.growth)
        )


class SweptMesher(UnstructuredMesher):
    """Sweeps a section with boundary layers through graded layers, into wedges and bricks."""

    def __init__(self, request: MeshRequest, drawing: Drawing, stack: SweptStack) -> None:
        super().__init__(request, stack.section)
        self.dim, self.drawing, self.stack = 3, drawing, stack
        self.across = [axis for axis in range(3) if axis != stack.axis]
        self.axis = GridAxis(stack.ranges, stack.solid_range, np.empty(0))
        local, spans = split_local(drawing, stack, request.sizing)
        columns = np.array(spans, dtype=float).reshape(-1, 3).T
        self.limits = Spots(*columns[..., None].repeat(3, axis=2)).scaled(request.sizing.factor)
        self.sizing = replace(request.sizing, local=local, copies=len(self.axis.breaks), bounds=drawing.bounds)

    @property
    def density(self) -> _Density:
        return _ARRAY_SECTION if self.drawing.has_copies else _SECTION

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

    def _follow(self, switches: Switches) -> None:
        self.axis = GridAxis(self.stack.ranges, self.stack.solid_range, switches.planes[self.stack.axis])
        self.imprints = _imprints(switches.outlines, self.across)

    def _spots(self, features: MeshFeatures, fineness: Fineness) -> list[tuple[Spots, float]]:
        """Ridges along the sweep are points of the section."""
        ridges, axis = features.ridges, self.stack.axis
        plain, mitres, singular = (
            spots.chosen(np.isinf(spots.sizes[:, axis])) for spots in (ridges.spots, ridges.mitres, ridges.singular)
        )
        return [
            (joined([features.spots, plain, mitres], 3).along(self.across).scaled(fineness.scale), fineness.growth),
            (singular.along(self.across).scaled(3 * fineness.singular_scale), fineness.singular_growth),
        ]

    def _layered(self, mesh: Mesh, features: MeshFeatures, fineness: Fineness) -> Mesh:
        """Faces along the sweep, and ridges across it, are curves of the section."""
        layers, ridges, axis = features.layers, features.ridges, self.stack.axis
        is_across, is_along = np.isfinite(ridges.singular.sizes[:, axis]), np.isinf(layers.spots.sizes[:, axis])
        singular = 1.5 * fineness.singular_scale / fineness.scale * ridges.singular.sizes
        at_ridges = np.minimum(singular, ridges.spots.sizes)[is_across][:, self.across].min(axis=1)
        centres = np.concatenate([layers.centres[is_along], ridges.centres[is_across]])
        sides, rows = _sides_at(mesh, centres[:, self.across])
        sizes = np.concatenate(
            [fineness.of_layers.first_cells(layers.sizes[is_along]), fineness.first_cells(at_ridges)]
        )
        walls = _sides_at(mesh, features.skin_centres[:, self.across])[0]
        section = with_layers(mesh, sides, sizes[rows], walls, np.exp(1.1 * fineness.growth))
        division = self.axis.division(axis, features, self.limits, fineness, self.drawing.bounds)
        self.request.sizing.check_count(division.counts.sum() * section.cell_count, self.drawing.bounds)
        return self._solid(section, division.levels())


def _sides_at(section: Mesh, centres: FloatArray) -> tuple[IntArray, IntArray]:
    """The sides of the triangles whose ends have these means, and the row of each side's centre."""
    corners = section.points[section.blocks[0].nodes[:, :3]]
    middles = ((corners + np.roll(corners, -1, axis=1)) / 2).reshape(-1, 2)
    distances, found = cKDTree(middles).query(centres, k=2)
    rows, columns = np.nonzero(distances < 1e-11 * section.diameter + 8 * np.spacing(np.abs(section.bounds).max()))
    cells, faces = np.divmod(found[rows, columns], 3)
    return cells * SIDES_PER_CELL + faces, rows


def _imprints(outlines: list[Outline], axes: list[int]) -> tuple[Imprint, ...]:
    return tuple(imprint for outline in outlines if (imprint := _imprint(outline, axes)))


def _imprint(outline: Outline, axes: list[int]) -> Imprint | None:
    """The outline in a model or a section with these axes, unless it leaves no mark there."""
    figure, bounds = outline.figure, outline.bounds[:, axes]
    margins = 0.01 * np.ptp(outline.bounds, axis=0).max() * np.array([[-1], [1]])
    # The faces at the ends of a sweep are the bodies of its section.
    on_faces = outline.normals is not None and not np.delete(outline.normals, axes).max(initial=0) > 0.5
    if isinstance(figure, Block):
        corners = outline.bounds.copy()
        corners[:, list(outline.axes)] = figure
        is_at_rim = np.array([corners[0, axes] <= bounds[0], corners[1, axes] >= bounds[1]])
        return None if is_at_rim.all() else Imprint(Block(*(corners[:, axes] + margins * is_at_rim)), on_faces, bounds)
    if list(outline.axes) == axes:
        return Imprint(figure, on_faces, bounds)
    if len(axes) == 3 and isinstance(figure, Ball) and not np.ptp(figure.radii):
        ends = bounds + margins
        ends[:, list(outline.axes)] = figure.centre
        return Imprint(Rod(ends[0], ends[1], figure.radii[0]), on_faces, bounds)
    return None

"""The meshes of a run, and the ways from one to a finer one."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np

from feheat.analyses.accuracy.trial import held_warnings
from feheat.arrays import BoolArray, FloatArray
from feheat.fem.basis import nodal_sum
from feheat.geometry.meshing import SizeField, has_geometry, mesh_for
from feheat.mesh.mapping import side_measures
from feheat.mesh.mesh import Mesh
from feheat.mesh.order import with_order
from feheat.mesh.refinement import refine, refine_all
from feheat.mesh.sheets import halve_sheets
from feheat.mesh.topology import exterior_sides
from feheat.model.case import Case
from feheat.model.settings import MeshOptions
from feheat.progress import timed

_EDGE_PER_SIZE = {1: 1.0, 2: 1.0, 3: 1.25}
_DEVIATION_SAFETY = 2.0
_MARK = "\0halvings "


@dataclass(frozen=True, eq=False)
class MeshLevel:
    """One mesh in a sequence. Straight bodies and mesh files are refined in place, and curved ones meshed again."""

    case: Case
    mesh: Mesh
    factor: float = 1.0
    sizes: SizeField | None = None
    warnings: list[str] = field(default_factory=list)
    level: int | None = None
    """Its place among the graded meshes of its case, if it is one of them."""

    @classmethod
    def meshed(
        cls, case: Case, factor: float = 1.0, sizes: SizeField | None = None, level: int = 0, time: float = np.inf
    ) -> Self:
        with timed("mesh"), held_warnings() as warnings:
            mesh = mesh_for(case, level, time=time, size_factor=factor, size_field=sizes)
        is_graded = has_geometry(case) and case.mesh.size is None and sizes is None
        return cls(case, mesh, factor, sizes, warnings, level if is_graded else None)

    def at_order(self, order: int) -> Mesh:
        """The cells for elements of this order."""
        return with_order(self.mesh, min(order, 2))

    @cached_property
    def misfit_of_curves(self) -> float:
        """The share by which quadratic cells may miss the true areas and volumes.

        A parabola through three points of an arc of angle a misses a^4 / 960 of the sector's area. Twice that covers
        a body with two curved directions. Each curved edge of the exterior counts by its length.
        """
        mesh, angles, lengths = self.mesh, [], []
        if mesh.deviation is not None:  # it was measured against the CAD faces, with any features that were removed
            return _DEVIATION_SAFETY * max(map(abs, mesh.deviation))
        if mesh.order == 1:
            return self._misfit_of_facets()
        for block, _ in mesh.side_blocks(exterior_sides(mesh)) if self.is_curved else ():
            for node, ends in enumerate(block.type.parents):
                if len(ends) == 2:
                    first, second = (mesh.points[block.nodes[:, end]] for end in ends)
                    lengths.append(np.linalg.norm(second - first, axis=1))
                    along = (second - first) / lengths[-1][:, None]
                    bulge = mesh.points[block.nodes[:, node]] - (first + second) / 2
                    across = bulge - along * (bulge * along).sum(axis=1, keepdims=True)
                    angles.append(4 * np.arctan(2 * np.linalg.norm(across, axis=1) / lengths[-1]))
        if not angles:
            return 0.0
        angle, length = np.concatenate(angles), np.concatenate(lengths)
        return float(np.average(angle**4, weights=length * (angle > 1e-6) + 1e-300) / 480)

    def _misfit_of_facets(self) -> float:
        """A chord that is short by some share misses four times that share of the area. Six times leaves room."""
        if not has_geometry(self.case) or self.mesh.dim == 1:
            return 0.0
        curved = self.meshed(self.case.model_copy(update={"mesh": MeshOptions()}), level=-2).mesh
        areas = [
            [side_measures(mesh, mesh.faces[name]).sum() for mesh in (self.mesh, curved)]
            for name in self.mesh.faces.keys() & curved.faces.keys()
        ]
        share = max((abs(flat / true - 1) for flat, true in areas), default=0.0)
        return 6 * share if share > 1e-9 else 0.0

    @cached_property
    def bends(self) -> FloatArray:
        """For each cell, how far it departs from the straight one."""
        points, parts = self.mesh.points, []
        for cell, nodes in self.mesh.blocks:
            straight = cell.linear.values(cell.reference_nodes)
            squares = sum((axis[nodes] - axis[nodes[:, : cell.corner_count]] @ straight) ** 2 for axis in points.T)
            parts.append(np.sqrt(np.max(squares, axis=1)))
        bends = np.concatenate(parts)
        return np.where(bends > 1e-7 * self.cell_sizes + 1e-13 * np.abs(points).max(), bends, 0.0)

    @cached_property
    def cell_sizes(self) -> FloatArray:
        points, parts = self.mesh.points, []
        for cell, nodes in self.mesh.blocks:
            edges = [pair for pair in cell.shape.extra_nodes if len(pair) == 2] or combinations(range(2), 2)
            parts.append(
                np.mean([np.linalg.norm(points[nodes[:, a]] - points[nodes[:, b]], axis=1) for a, b in edges], 0)
            )
        return np.concatenate(parts) / _EDGE_PER_SIZE[self.mesh.dim]

    @cached_property
    def is_curved(self) -> bool:
        """Whether there is a true geometry that the cells only approximate."""
        return has_geometry(self.case) and bool(self.bends.any() if self.mesh.order > 1 else self.misfit_of_curves)

    @property
    def is_local(self) -> bool:
        """Whether some cells can be refined without the others."""
        return self.is_curved or self.is_bisectable

    @property
    def is_bisectable(self) -> bool:
        return len(self.mesh.blocks) == 1 and self.mesh.blocks[0].type.is_simplex

    def halved(self, marks: BoolArray | None = None) -> "MeshLevel":
        """Halve every edge, or only the sheets with these marks."""
        with timed("mesh"):
            if marks is not None:
                return replace(self, mesh=halve_sheets(self.mesh, marks))
            return replace(self, mesh=refine_all(self.mesh), level=None)

    def scaled(self, factor: float) -> "MeshLevel":
        """The geometry meshed again, with all sizes times this factor."""
        return self.meshed(self.case, self.factor * factor, self.sizes, self.level or 0)

    def refined(self, halvings: FloatArray) -> "MeshLevel":
        if self.is_curved:
            return self.meshed(self.case, 1.0, self._size_field(halvings))
        if not self.is_local:
            return self.halved()
        # Children inherit regions, which so carry the marks from one pass to the next.
        marks = {f"{_MARK}{level}": np.flatnonzero(halvings > level) for level in range(int(np.ceil(halvings.max())))}
        mesh = replace(self.mesh, regions={**self.mesh.regions, **marks})
        with timed("mesh"):
            for name in marks:
                mesh = refine(mesh, np.isin(np.arange(mesh.cell_count), mesh.regions[name]))
        regions = {name: mesh.regions[name] for name in self.mesh.regions}
        return replace(self, mesh=replace(mesh, regions=regions), level=None)

    def _size_field(self, halvings: FloatArray) -> SizeField:
        mesh = self.mesh
        wanted = np.log2(self.cell_sizes) - halvings
        sums, counts, most = np.zeros((3, mesh.node_count))
        for block, cells in mesh.cell_blocks():
            size = block.type.size
            sums += nodal_sum(block, np.repeat(wanted[cells] + halvings[cells] / 2, size), mesh.node_count)
            counts += nodal_sum(block, np.ones(block.nodes.shape), mesh.node_count)
            np.maximum.at(most, block.nodes.ravel(), np.repeat(halvings[cells], size))
        # A node goes halfway from the mean of its cells' halvings to the most of them.
        return SizeField(mesh, 2 ** (sums / counts - most / 2))

"""The meshes of a study. Straight bodies and mesh files are refined in place; curved geometry is meshed again."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np

from feheat.analyses.accuracy.trial import held_warnings
from feheat.arrays import FloatArray
from feheat.fem.basis import nodal_sum
from feheat.geometry.meshing import SizeField, has_geometry, mesh_for
from feheat.mesh.mesh import Mesh
from feheat.mesh.order import with_order
from feheat.mesh.refinement import refine, refine_all
from feheat.model.case import Case
from feheat.progress import timed

_EDGE_PER_SIZE = {1: 1.0, 2: 1.0, 3: 1.25}
_MARK = "\0halvings "


@dataclass(frozen=True, eq=False)
class Grid:
    """A mesh, and the way to finer ones."""

    case: Case
    shaped: Mesh
    """Quadratic where there is curved geometry, whatever the case's order, so that new nodes land on the curves."""
    factor: float = 1.0
    sizes: SizeField | None = None
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def first(cls, case: Case, mesh: Mesh, factor: float = 1.0) -> Self:
        """From the case's own mesh, with cells `factor` times as large where there is geometry."""
        if not has_geometry(case) or (factor == 1 and (mesh.order == 2 or mesh.dim == 1)):
            return cls(case, mesh)
        is_default = case.mesh.size is None and case.mesh.order == 1  # default linear cells are half as large
        return cls.meshed(case, factor / 2 if is_default else factor)

    @classmethod
    def meshed(cls, case: Case, factor: float, sizes: SizeField | None = None) -> Self:
        quadratic = case.model_copy(update={"mesh": case.mesh.model_copy(update={"order": 2})})
        with timed("mesh"), held_warnings() as warnings:
            mesh = mesh_for(quadratic, size_factor=factor, size_field=sizes)
        return cls(case, mesh, factor, sizes, warnings)

    @cached_property
    def mesh(self) -> Mesh:
        return with_order(self.shaped, self.case.mesh.order)

    @cached_property
    def bends(self) -> FloatArray:
        """For each cell, how far it departs from the straight one."""
        points, parts = self.shaped.points, []
        for cell, nodes in self.shaped.blocks:
            straight = cell.linear.values(cell.reference_nodes)
            squares = sum((axis[nodes] - axis[nodes[:, : cell.corner_count]] @ straight) ** 2 for axis in points.T)
            parts.append(np.sqrt(np.max(squares, axis=1)))
        bends = np.concatenate(parts)
        return np.where(bends > 1e-7 * self.cell_sizes + 1e-13 * np.abs(points).max(), bends, 0.0)

    @cached_property
    def cell_sizes(self) -> FloatArray:
        points, parts = self.shaped.points, []
        for cell, nodes in self.shaped.blocks:
            edges = [pair for pair in cell.shape.extra_nodes if len(pair) == 2] or combinations(range(2), 2)
            parts.append(
                np.mean([np.linalg.norm(points[nodes[:, a]] - points[nodes[:, b]], axis=1) for a, b in edges], 0)
            )
        return np.concatenate(parts) / _EDGE_PER_SIZE[self.shaped.dim]

    @cached_property
    def is_curved(self) -> bool:
        """Whether there is a true geometry that the cells only approximate."""
        return has_geometry(self.case) and bool(self.bends.any())

    @property
    def is_local(self) -> bool:
        """Whether some cells can be refined without the others."""
        return self.is_curved or (len(self.shaped.blocks) == 1 and self.shaped.blocks[0].type.is_simplex)

    def halved(self) -> "Grid":
        with timed("mesh"):
            return replace(self, shaped=refine_all(self.shaped))

    def scaled(self, factor: float) -> "Grid":
        """The geometry meshed again, with all sizes times this factor."""
        return self.meshed(self.case, self.factor * factor, self.sizes)

    def refined(self, halvings: FloatArray) -> "Grid":
        if self.is_curved:
            return self.meshed(self.case, 1.0, self._size_field(halvings))
        if not self.is_local:
            return self.halved()
        # Children inherit regions, which so carry the marks from one pass to the next.
        marks = {f"{_MARK}{level}": np.flatnonzero(halvings > level) for level in range(int(np.ceil(halvings.max())))}
        mesh = replace(self.shaped, regions={**self.shaped.regions, **marks})
        with timed("mesh"):
            for name in marks:
                mesh = refine(mesh, np.isin(np.arange(mesh.cell_count), mesh.regions[name]))
        return replace(self, shaped=replace(mesh, regions={name: mesh.regions[name] for name in self.shaped.regions}))

    def _size_field(self, halvings: FloatArray) -> SizeField:
        mesh = self.shaped
        wanted = np.log2(self.cell_sizes) - halvings
        sums, counts, most = np.zeros((3, mesh.node_count))
        for block, cells in mesh.cell_blocks():
            size = block.type.size
            sums += nodal_sum(block, np.repeat(wanted[cells] + halvings[cells] / 2, size), mesh.node_count)
            counts += nodal_sum(block, np.ones(block.nodes.shape), mesh.node_count)
            np.maximum.at(most, block.nodes.ravel(), np.repeat(halvings[cells], size))
        # A node goes halfway from the mean of its cells' halvings to the most of them.
        return SizeField(mesh, 2 ** (sums / counts - most / 2))
